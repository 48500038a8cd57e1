"""The locks by which several commands share one `out` folder."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path

import filelock

from scpf_baselines.rollouts import log

SILENT_SECONDS = 1  # a shorter wait is not worth a message


@contextlib.contextmanager
def holding(lock: filelock.BaseFileLock, reason: str) -> Iterator[None]:
    """Hold a lock. If that takes a wait, say so, with the `reason` why another process would have it."""
    try:
        lock.acquire(timeout=SILENT_SECONDS)
    except filelock.Timeout:
        report_wait(lock, reason)
        lock.acquire()
    try:
        yield
    finally:
        lock.release()


def report_wait(lock: filelock.BaseFileLock, reason: str) -> None:
    """On a file system without locks, the lock is a marker file, which stays behind if its process is killed."""
    log.warning("%s; waiting for that. If no such process is running, delete %s.", reason, lock.lock_file)


def locked(out: Path | None) -> contextlib.AbstractContextManager[None]:
    """Keep other commands from changing a folder's records and results. Nobody trains or scores under this lock."""
    if out is None:
        return contextlib.nullcontext()
    return holding(filelock.FileLock(out / ".lock"), f"Another process is using {out}")
