"""Independent jobs on all cores."""

from __future__ import annotations

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor, as_completed
from multiprocessing.connection import Connection, wait
from typing import TypeVar

from scpf_baselines.rollouts import log
from scpf_env.support import check_int, usable_cores

T = TypeVar("T")
THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def count_workers(workers: int | None) -> int:
    """None stands for every core that this process may use."""
    if workers is not None:
        return check_int(workers, "workers")
    return usable_cores()


def run_jobs(jobs: Mapping[str, Callable[[], T]], workers: int, verb: str) -> list[T]:
    """What the jobs return, in their order. Progress is logged by their names.

    If a worker fails, the rest is done in this process. An error then comes with its own traceback, and a job that
    cannot be pickled, or needs all the memory, still runs.
    """
    done: dict[str, T] = {}
    began = time.monotonic()

    def finish(name: str, value: T) -> None:
        done[name] = value
        log.info("%s: %d of %d done in %.0f s (%s)", verb, len(done), len(jobs), time.monotonic() - began, name)

    if jobs:
        log.info("%s: 0 of %d done", verb, len(jobs))
    if min(workers, len(jobs)) > 1:
        with _pool(min(workers, len(jobs))) as pool:
            futures = {pool.submit(job): name for name, job in jobs.items()}
            for future in as_completed(futures):
                if error := future.exception():
                    log.warning("%s: %s failed in a worker (%s); going on in one process", verb, futures[future], error)
                    break
                finish(futures[future], future.result())
    for name, job in jobs.items():
        if name not in done:
            finish(name, job())
    return [done[name] for name in jobs]


@contextlib.contextmanager
def _pool(workers: int) -> Iterator[ProcessPoolExecutor]:
    """Workers with one thread each, which end at once when the block is left or this process is killed."""
    context = multiprocessing.get_context("spawn")
    lifeline, held = context.Pipe(duplex=False)
    limits = dict.fromkeys(set(THREAD_LIMITS) - os.environ.keys(), "1")
    os.environ.update(limits)
    pool = ProcessPoolExecutor(workers, context, _start_worker, (lifeline,))
    try:
        yield pool
    finally:
        held.close()
        pool.shutdown()
        lifeline.close()
        for name in limits:
            del os.environ[name]


def _start_worker(lifeline: Connection) -> None:
    def watch() -> None:
        wait([lifeline])
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.stdout = sys.stderr  # what a policy prints must not mix with the results
    threading.Thread(target=watch, daemon=True).start()
