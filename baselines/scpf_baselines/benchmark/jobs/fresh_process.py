"""Running one job in a fresh Python process, which shares no module or variable with any other.

The process is started with `subprocess`. Unlike `multiprocessing`, that works in a daemon such as a worker of Dask,
and does not run the user's script again.
"""

from __future__ import annotations

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cloudpickle

from scpf_baselines.benchmark.jobs.inside_process import (
    JOB_FILE,
    OUTCOME_FILE,
    POLL_SECONDS,
    JobOutcome,
    is_job_process,
    serve,
)
from scpf_baselines.benchmark.jobs.permits import Permit
from scpf_baselines.benchmark.libraries import is_library_file
from scpf_baselines.rollouts import log

THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
STANDARD_ERROR = 2  # its file descriptor
SAVING_SECONDS = 2  # for a process that was interrupted to save its work, before it is killed
EXIT_SECONDS = 15  # for a process whose job is done to close its logs, before it is killed

# The arguments are the job's folder, the parent's process id, and then the import path.
PROGRAM = f"""
import sys
sys.path[:] = sys.argv[3:]
from {serve.__module__} import serve
serve(sys.argv[1], int(sys.argv[2]))
"""


class NotStarted(RuntimeError):
    """The error of a job that found no permit to start."""


class ProcessJob:
    """A job that runs in a process of its own, on whichever machine this object is called.

    That process starts with the working folder, import path and arguments that the caller has now. When it ends, so do
    all the processes that it started, except on Windows.

    Args:
        name: what an error calls the job.
        job: is pickled at once, with cloudpickle.
        one_thread: whether to keep numerical libraries to one thread, unless the environment says otherwise.
        permit: says whether the job may start, and whether it may go on. Without one it always may.
        is_essential: whether its failure keeps the permit's other jobs from starting.
    """

    def __init__(
        self,
        name: str,
        job: Callable[[], Any],
        *,
        one_thread: bool = False,
        permit: Permit | None = None,
        is_essential: bool = False,
    ) -> None:
        if is_job_process():
            raise ValueError(
                "a learner's or policy's file starts the benchmark when it is imported; "
                'put that call under `if __name__ == "__main__":`'
            )
        self.name = name
        self.content = pickle.dumps((sys.argv, cloudpickle.dumps(job)))
        self.one_thread = one_thread
        self.working_folder = os.getcwd()
        self.permit = permit
        self.is_essential = is_essential
        self.python = sys.prefix
        self.import_path = [os.path.abspath(folder) for folder in sys.path]
        self.users_folders = _users_folders(self.import_path)
        # No two jobs are equal, so an executor such as Dask's cannot answer one with what it kept of another.
        self.token = uuid.uuid4().hex

    def __call__(self) -> JobOutcome:
        """Run the job and return its outcome."""
        if self.permit and not self.permit.may_start():
            advice = f"its worker does not see {self.permit.folder.parent}; every worker must, at that same path"
            return JobOutcome(error=NotStarted(f"{self.name} was not started, since {advice}"))

        outcome = self._run()
        if outcome.error is not None and self.permit and self.is_essential:
            self.permit.start_no_more()
        return outcome

    def _run(self) -> JobOutcome:
        with tempfile.TemporaryDirectory(prefix="scpf-job-") as folder:
            Path(folder, JOB_FILE).write_bytes(self.content)
            status = self.run_process(folder)
            outcome_file = Path(folder, OUTCOME_FILE)
            if outcome_file.is_file():
                return JobOutcome(*pickle.loads(outcome_file.read_bytes()))

        ending = f"ended with status {status}"
        if status < 0:
            ending = f"was killed by signal {-status}, perhaps for lack of memory"
        return JobOutcome(error=RuntimeError(f"{self.name}: its process {ending}. Finished work is kept"))

    def run_process(self, folder: str) -> int:
        """Start the process that serves the job in `folder`, wait for it, and return its exit status."""
        environment = dict(os.environ)
        if self.one_thread:
            for name in THREAD_LIMITS:
                environment.setdefault(name, "1")

        process = subprocess.Popen(
            [sys.executable, "-P", "-c", PROGRAM, folder, str(os.getpid()), *self._import_path_here()],
            cwd=self.working_folder,
            env=environment,
            stdout=STANDARD_ERROR,  # what a learner prints must not mix with the results
            start_new_session=True,  # it and its children form a group, which can be ended as one
        )
        try:
            self._wait_for(process, Path(folder, OUTCOME_FILE))
        finally:
            _end(process)
        return process.wait()

    def _import_path_here(self) -> list[str]:
        """The caller's import path. A worker with another installation of Python puts in its own libraries."""
        if sys.prefix == self.python:
            return self.import_path
        before, after = self.users_folders
        libraries = [folder for folder in sys.path if is_library_file(Path(folder))]
        return [*before, *libraries, *after]

    def _wait_for(self, process: subprocess.Popen[bytes], outcome_file: Path) -> None:
        """Return when the process has ended, or should be ended."""
        while _is_running(process, POLL_SECONDS):
            if self.permit and not self.permit.may_go_on():
                return
            if outcome_file.exists():
                if _is_running(process, EXIT_SECONDS):
                    log.warning("%s is done, but left a thread or a process running; ending that.", self.name)
                return


def _users_folders(import_path: list[str]) -> tuple[list[str], list[str]]:
    """The user's own folders on an import path: those before the first library's, and the others."""
    before: list[str] = []
    after: list[str] = []
    current = before
    for folder in import_path:
        if is_library_file(Path(folder)):
            current = after
        else:
            current.append(folder)
    return before, after


def _end(process: subprocess.Popen[bytes]) -> None:
    """End a job's process and its children. One that is still running is first interrupted, as by Ctrl-C."""
    if sys.platform == "win32":
        # There Ctrl-C reaches every process of the console by itself.
        if _is_running(process, SAVING_SECONDS):
            process.kill()
        return

    try:
        if process.poll() is None:
            _signal_group(process, signal.SIGINT)
            _is_running(process, SAVING_SECONDS)
    finally:
        _signal_group(process, signal.SIGKILL)


def _signal_group(process: subprocess.Popen[bytes], number: int) -> None:
    with contextlib.suppress(ProcessLookupError, PermissionError):  # all of it has ended; macOS raises the second
        os.killpg(process.pid, number)


def _is_running(process: subprocess.Popen[bytes], seconds: float) -> bool:
    """Whether a process is still running after some seconds."""
    try:
        process.wait(seconds)
    except subprocess.TimeoutExpired:
        return True
    return False
