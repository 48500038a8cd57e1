"""Independent jobs: one after another, on all cores, or on an executor such as a cluster's."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent.futures import Executor, Future, ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import TypeVar

from scpf_baselines.benchmark.jobs.fresh_process import NotStarted, ProcessJob
from scpf_baselines.benchmark.jobs.inside_process import JobOutcome
from scpf_baselines.benchmark.jobs.permits import Permit, permit_in
from scpf_baselines.benchmark.jobs.progress import JobProgress
from scpf_baselines.rollouts import log
from scpf_env.support import check_int, usable_cores

T = TypeVar("T")


def count_workers(workers: int | None) -> int:
    """The number of processes to use. None stands for every core that this process may use."""
    if workers is None:
        return usable_cores()
    return check_int(workers, "workers")


def check_executor(executor: object) -> None:
    """Refuse anything but None and an executor."""
    if executor is not None and not isinstance(executor, Executor):
        raise ValueError(
            f"executor must be a concurrent.futures.Executor, not {executor!r:.60}; for Dask give client.get_executor()"
        )


def run_jobs(
    jobs: Mapping[str, Callable[[], T]],
    workers: int,
    verb: str,
    *,
    executor: Executor | None = None,
    isolated: Collection[str] = (),
    sizes: Mapping[str, float] | None = None,
    shared_folder: Path | None = None,
) -> list[T]:
    """Run jobs, and log the progress by their names.

    After an error no further job starts. Those in progress are finished, and then the first error is raised.

    Args:
        workers: how many run at once, each in a process of its own. With one they run in this process.
        verb: heads each line of progress.
        executor: starts those processes, in place of `workers`.
        isolated: the jobs that never run in this process. Any other is repeated here if it cannot be pickled or fails
            elsewhere, so that a live object still plays, and its error has its own traceback.
        sizes: how long each job takes, in any unit, for the estimate of the time left. By default all are equal.
        shared_folder: one that the executor's workers see too, through which jobs in progress are told to stop.

    Returns:
        What the jobs return, in their order.
    """
    progress = JobProgress(verb, sizes or dict.fromkeys(jobs, 1.0))
    returned: dict[str, T] = {}

    if executor is None and min(workers, len(jobs)) <= 1:
        for name, job in jobs.items():
            if name in isolated:
                returned[name] = ProcessJob(name, job)().result()
            else:
                returned[name] = job()
            progress.finish(name)
        return list(returned.values())

    errors: list[Exception] = []
    with _submitting(executor, workers, shared_folder) as submitter:
        for name, job in jobs.items():
            submitter.submit(name, job, is_essential=name in isolated)

        for name, outcome in submitter.outcomes():
            try:
                if name not in isolated and _is_worth_repeating(outcome):
                    log.warning("%s: %s failed in a worker (%s); running it in this process", verb, name, outcome.error)
                    returned[name] = jobs[name]()
                else:
                    returned[name] = outcome.result()
                progress.finish(name)
            except NotStarted as error:
                errors.append(error)
            except Exception as error:
                errors.append(error)
                submitter.start_no_more()
                log.warning("%s: %s failed (%s). Any jobs in progress are finished first.", verb, name, error)

    # A job that was not started may be heard of before the failure that was the reason.
    if errors:
        raise next((error for error in errors if not isinstance(error, NotStarted)), errors[0])
    return [returned[name] for name in jobs]


def _is_worth_repeating(outcome: JobOutcome) -> bool:
    return outcome.error is not None and not isinstance(outcome.error, KeyboardInterrupt | NotStarted)


class _Submitter:
    """Hands jobs to an executor, and collects their outcomes."""

    def __init__(self, executor: Executor, permit: Permit | None) -> None:
        self._executor = executor
        self._permit = permit
        self._names: dict[Future[JobOutcome], str] = {}
        self._is_cancelled = False

    def submit(self, name: str, job: Callable[[], object], *, is_essential: bool) -> None:
        try:
            process_job = ProcessJob(name, job, one_thread=True, permit=self._permit, is_essential=is_essential)
            future = self._executor.submit(process_job)
        except Exception as error:  # it cannot be pickled
            future = Future()
            future.set_exception(error)
        self._names[future] = name

    def outcomes(self) -> Iterator[tuple[str, JobOutcome]]:
        """Each job's name and outcome, as they come."""
        for future in as_completed(self._names):
            name = self._names[future]
            yield name, _outcome_of(future, name)
            if self._is_cancelled:
                return

    def start_no_more(self) -> None:
        """Dask cannot cancel only the jobs that have not begun, so the permit stops those wherever there is one."""
        if self._permit:
            self._permit.start_no_more()
        else:
            self.cancel()

    def cancel(self) -> None:
        self._is_cancelled = True
        for future in self._names:
            future.cancel()


@contextlib.contextmanager
def _submitting(executor: Executor | None, workers: int, shared_folder: Path | None) -> Iterator[_Submitter]:
    """Yield a submitter whose jobs end when the block is left.

    Without an executor, each of some threads waits for one job's process. An executor's jobs in progress can be ended
    only through a shared folder.
    """
    with contextlib.ExitStack() as stack:
        permit = None
        if executor is None:
            executor = stack.enter_context(ThreadPoolExecutor(workers))
            permit = stack.enter_context(permit_in(None))
        elif shared_folder:
            permit = stack.enter_context(permit_in(shared_folder))

        submitter = _Submitter(executor, permit)
        stack.callback(submitter.cancel)
        yield submitter


def _outcome_of(future: Future[JobOutcome], name: str) -> JobOutcome:
    """A job returns its own error. One that the future raises is the executor's, such as a lost worker."""
    try:
        return future.result()
    except Exception as error:
        return JobOutcome(error=RuntimeError(f"{name} could not be run: {type(error).__name__}: {error}"))
