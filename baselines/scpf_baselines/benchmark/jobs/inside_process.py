"""The program that runs inside a job's process. `fresh_process` starts it, and reads what it leaves."""

from __future__ import annotations

import contextlib
import io
import os
import pickle
import signal
import socket
import sys
import threading
import time
import traceback
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle

from scpf_baselines.benchmark.libraries import OUR_PACKAGES
from scpf_env.support import write_whole

JOB_FILE = "job.pickle"
OUTCOME_FILE = "outcome.pickle"
POLL_SECONDS = 0.2
INTERRUPTS = {signal.SIGINT, signal.SIGTERM}

_signals: _SignalLog | None = None  # only a job's process has one


class JobTraceback(Exception):
    """The `__cause__` of an error in a job's process. Its text is the traceback from the user's own code on, if any."""


class JobOutcome(NamedTuple):
    """What a job returned, or the error that it raised."""

    value: Any = None
    error: BaseException | None = None
    traceback: str = ""

    def result(self) -> Any:
        """Return the value, or raise the error."""
        if self.error is not None:
            raise self.error from JobTraceback(self.traceback)
        return self.value


class _SignalLog:
    """Learns of the signals that this process handles, even if the user's code has installed handlers of its own."""

    def __init__(self) -> None:
        self._received: set[int] = set()
        self._reader, self._writer = socket.socketpair()
        self._reader.setblocking(False)
        self._writer.setblocking(False)

        # Python writes each signal's number to this socket. A forked worker's signals are not the job's.
        signal.set_wakeup_fd(self._writer.fileno(), warn_on_full_buffer=False)
        if sys.platform != "win32":
            os.register_at_fork(after_in_child=lambda: signal.set_wakeup_fd(-1))

    def received(self) -> set[int]:
        """The numbers of all signals so far."""
        with contextlib.suppress(BlockingIOError):  # all have been read
            while numbers := self._reader.recv(4096):
                self._received.update(numbers)
        return self._received


def is_job_process() -> bool:
    """Whether this process was started for a job."""
    return _signals is not None


def raise_if_interrupted() -> None:
    """Raise KeyboardInterrupt if this job was told to stop, even if the user's code has caught that and returned."""
    if _signals and _signals.received() & INTERRUPTS:
        raise KeyboardInterrupt


def serve(folder: str, parent: int) -> None:
    """Run the job in `folder`, and leave its outcome there."""
    global _signals
    _signals = _SignalLog()
    if sys.platform != "win32":
        threading.Thread(target=_end_with_parent, args=(parent,), daemon=True).start()

    try:
        sys.argv, job = pickle.loads(Path(folder, JOB_FILE).read_bytes())
        outcome = JobOutcome(pickle.loads(job)())
    except BaseException as error:
        outcome = JobOutcome(error=_portable(error), traceback=_users_traceback(error))
    write_whole(Path(folder, OUTCOME_FILE), io.BytesIO(cloudpickle.dumps(tuple(outcome))))


def _end_with_parent(parent: int) -> None:
    """A process whose parent was killed gets another. Neither it nor its children may go on, and keep a run locked."""
    while os.getppid() == parent:
        time.sleep(POLL_SECONDS)
    os.killpg(os.getpid(), signal.SIGKILL)  # a job's process leads a group of its own


def _portable(error: BaseException) -> BaseException:
    """The error as one that the caller can unpickle without importing the user's code: of its nearest known class."""
    for kind in type(error).__mro__:
        package = kind.__module__.partition(".")[0]
        if issubclass(kind, BaseException) and package in ("builtins", *OUR_PACKAGES):
            try:
                return kind(str(error))
            except TypeError:  # it takes other arguments
                continue
    return RuntimeError(str(error))


def _users_traceback(error: BaseException) -> str:
    """The traceback from the first frame that is neither ours nor Python's. Empty if that is only a message of ours."""
    for candidate in (error.__cause__, error):
        entry = candidate.__traceback__ if candidate else None
        while entry:
            package = str(entry.tb_frame.f_globals.get("__name__")).partition(".")[0]
            if package not in OUR_PACKAGES and package not in sys.stdlib_module_names:
                return "".join(traceback.format_exception(None, candidate, entry))
            entry = entry.tb_next
    if isinstance(error, ValueError | OSError | ImportError | KeyboardInterrupt):
        return ""
    return "".join(traceback.format_exception(error))
