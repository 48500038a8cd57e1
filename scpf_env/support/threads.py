"""Running a kernel over a batch on several threads.

Kernels release the GIL, so plain Python threads do. Unlike an OpenMP pool they sleep when idle, share nothing with
torch's, and are simply made again in a forked child.
"""

from __future__ import annotations

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="scpf")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def usable_cores() -> int:
    """Return the number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):  # on Linux
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def run_split(work: Callable[[int, int, int], None], size: int, threads: int) -> None:
    """Call `work(thread, first, last)` on consecutive parts of `range(size)`, one of them on this thread."""
    if threads == 1:  # a small batch would notice the cost of the rest
        work(0, 0, size)
        return
    edges = [size * part // threads for part in range(threads + 1)]
    others = [_pool().submit(work, part, edges[part], edges[part + 1]) for part in range(1, threads)]
    try:
        work(0, edges[0], edges[1])
    finally:
        wait(others)  # even after an error, since they are still writing to the caller's arrays
    for other in others:
        other.result()  # raises its error, if it had one
