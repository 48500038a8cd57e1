"""Running one job in a fresh Python process, which shares no module or variable with any other.

The process is started with `subprocess`. Unlike `multiprocessing`, that works in a daemon such as a worker of Dask,
and does not run the user's script again.
"""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle

from scpf_baselines.benchmark.libraries import OUR_PACKAGES, is_library_file

THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
JOB_FILE = "job.pickle"
OUTCOME_FILE = "outcome.pickle"
POLL_SECONDS = 0.2
GRACE_SECONDS = 2  # for a process that was interrupted to save its work, before it is killed
PROGRAM = f"import sys; from {__name__} import serve; serve(sys.argv[1], int(sys.argv[2]))"

_is_job_process = False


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


class ProcessJob:
    """A job that runs in a process of its own, on whichever machine this object is called.

    That process starts with the working folder, import path and arguments that the caller has now.

    Args:
        name: what an error calls the job.
        job: is pickled at once, with cloudpickle.
        one_thread: whether to keep numerical libraries to one thread, unless the environment says otherwise.
    """

    def __init__(self, name: str, job: Callable[[], Any], *, one_thread: bool = False) -> None:
        if _is_job_process:
            raise ValueError(
                "a learner's or policy's file starts the benchmark when it is imported; "
                'put that call under `if __name__ == "__main__":`'
            )
        self.name = name
        self.content = pickle.dumps((sys.argv, cloudpickle.dumps(job)))
        self.one_thread = one_thread
        self.working_folder = os.getcwd()
        # Another machine has its own Python and libraries, so only the user's folders are passed on.
        self.import_path = [os.path.abspath(folder) for folder in sys.path if not is_library_file(Path(folder))]
        self.import_path += os.environ.get("PYTHONPATH", "").split(os.pathsep)

    def __call__(self, stop: threading.Event | None = None) -> JobOutcome:
        """Run the job and return its outcome. Setting `stop` ends it early."""
        with tempfile.TemporaryDirectory(prefix="scpf-job-") as folder:
            Path(folder, JOB_FILE).write_bytes(self.content)
            status = self.run_process(folder, stop or threading.Event())
            outcome_file = Path(folder, OUTCOME_FILE)
            if outcome_file.is_file():
                return JobOutcome(*pickle.loads(outcome_file.read_bytes()))

        ending = f"ended with status {status}"
        if status < 0:
            ending = f"was killed by signal {-status}, perhaps for lack of memory"
        return JobOutcome(error=RuntimeError(f"{self.name}: its process {ending}. Finished work is kept"))

    def run_process(self, folder: str, stop: threading.Event) -> int:
        """Start the process that serves the job in `folder`, wait for it, and return its exit status."""
        environment = dict(os.environ)
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, self.import_path))
        if self.one_thread:
            for name in THREAD_LIMITS:
                environment.setdefault(name, "1")

        # -P leaves the working folder off the import path, where a user's file could hide a library.
        command = [sys.executable, "-P", "-c", PROGRAM, folder, str(os.getpid())]
        process = subprocess.Popen(command, cwd=self.working_folder, env=environment)
        try:
            while not stop.is_set() and _is_running(process, POLL_SECONDS):
                pass
        finally:
            if _is_running(process, GRACE_SECONDS):
                process.kill()
        return process.wait()


def _is_running(process: subprocess.Popen[bytes], seconds: float) -> bool:
    """Whether a process is still running after some seconds."""
    try:
        process.wait(seconds)
    except subprocess.TimeoutExpired:
        return True
    return False


def is_job_process() -> bool:
    """Whether this process was started for a job."""
    return _is_job_process


def serve(folder: str, parent: int) -> None:
    """The program of a job's process: run the job in `folder`, and leave its outcome there."""
    global _is_job_process
    _is_job_process = True
    os.dup2(2, 1)  # what a learner prints must not mix with the results
    if os.name == "posix":
        threading.Thread(target=_exit_with_parent, args=(parent,), daemon=True).start()

    try:
        sys.argv, job = pickle.loads(Path(folder, JOB_FILE).read_bytes())
        outcome = JobOutcome(pickle.loads(job)())
    except BaseException as error:
        outcome = JobOutcome(error=_portable(error), traceback=_users_traceback(error))
    Path(folder, OUTCOME_FILE).write_bytes(cloudpickle.dumps(tuple(outcome)))


def _exit_with_parent(parent: int) -> None:
    """A process whose parent was killed gets another. It must not go on, and keep its run locked."""
    while os.getppid() == parent:
        time.sleep(POLL_SECONDS)
    os._exit(1)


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
