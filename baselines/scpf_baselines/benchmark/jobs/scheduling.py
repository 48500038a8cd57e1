"""Independent jobs: one after another, on all cores, or on an executor such as a cluster's."""

from __future__ import annotations

import contextlib
import threading
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent.futures import Executor, Future, ThreadPoolExecutor, as_completed
from typing import TypeVar

from scpf_baselines.benchmark.jobs.fresh_process import JobOutcome, ProcessJob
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
) -> list[T]:
    """Run jobs, and log the progress by their names. The first error ends them all.

    Args:
        workers: how many run at once, each in a process of its own. With one they run in this process.
        verb: heads each line of progress.
        executor: starts those processes, in place of `workers`.
        isolated: the jobs that never run in this process. Any other is repeated here if it cannot be pickled or fails
            elsewhere, so that a live object still plays, and its error has its own traceback.
        sizes: how long each job takes, in any unit, for the estimate of the time left. By default all are equal.

    Returns:
        What the jobs return, in their order.
    """
    progress = _Progress(verb, sizes or dict.fromkeys(jobs, 1.0))
    returned: dict[str, T] = {}

    if executor is None and min(workers, len(jobs)) <= 1:
        for name, job in jobs.items():
            if name in isolated:
                returned[name] = ProcessJob(name, job)().result()
            else:
                returned[name] = job()
            progress.finish(name)
        return list(returned.values())

    with _submitting(executor, workers) as submit:
        futures = {}
        for name, job in jobs.items():
            try:
                futures[submit(ProcessJob(name, job, one_thread=True))] = name
            except Exception as error:
                failed: Future[JobOutcome] = Future()
                failed.set_exception(error)
                futures[failed] = name

        for future in as_completed(futures):
            name = futures[future]
            outcome = _outcome_of(future, name)
            if outcome.error is None or name in isolated or isinstance(outcome.error, KeyboardInterrupt):
                returned[name] = outcome.result()
            else:
                log.warning("%s: %s failed in a worker (%s); running it in this process", verb, name, outcome.error)
                returned[name] = jobs[name]()
            progress.finish(name)
    return [returned[name] for name in jobs]


@contextlib.contextmanager
def _submitting(executor: Executor | None, workers: int) -> Iterator[Callable[[ProcessJob], Future[JobOutcome]]]:
    """Yield a function that submits a job. Jobs that have not begun when the block is left are cancelled.

    Without an executor, each of some threads waits for one job's process, and leaving the block ends those too.
    """
    pool = executor or ThreadPoolExecutor(workers)
    stop = threading.Event()
    futures: list[Future[JobOutcome]] = []

    def submit(job: ProcessJob) -> Future[JobOutcome]:
        if executor is None:
            futures.append(pool.submit(job, stop))
        else:
            futures.append(pool.submit(job))
        return futures[-1]

    try:
        yield submit
    finally:
        for future in futures:
            future.cancel()
        if executor is None:
            stop.set()
            pool.shutdown()


def _outcome_of(future: Future[JobOutcome], name: str) -> JobOutcome:
    """A job returns its own error. One that the future raises is the executor's, such as a lost worker."""
    try:
        return future.result()
    except Exception as error:
        return JobOutcome(error=RuntimeError(f"{name} could not be run: {type(error).__name__}: {error}"))


class _Progress:
    """Logs a line for each finished job. Its record has `fraction_done`, from which the command draws a bar."""

    def __init__(self, verb: str, sizes: Mapping[str, float]) -> None:
        self._verb = verb
        self._sizes = sizes
        self._finished: list[str] = []
        self._began = time.monotonic()
        if sizes:
            log.info("%s: 0 of %d done", verb, len(sizes), extra={"fraction_done": 0.0})

    def finish(self, name: str) -> None:
        self._finished.append(name)
        fraction = sum(self._sizes[each] for each in self._finished) / sum(self._sizes.values())
        elapsed = time.monotonic() - self._began

        text = f"{self._verb}: {len(self._finished)} of {len(self._sizes)} done in {_duration(elapsed)}"
        if len(self._finished) < len(self._sizes):
            text += f", about {_duration(elapsed * (1 - fraction) / fraction)} left"
        log.info("%s (%s)", text, name, extra={"fraction_done": fraction})


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    if seconds < 6000:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h"
