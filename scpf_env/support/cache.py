"""The disk cache of tables that take seconds to build. Losing or damaging it only costs time."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import logging
import os
from collections.abc import Callable
from pathlib import Path

import numpy as np
import platformdirs

from scpf_env.support.arrays import Array
from scpf_env.support.writing import replacing

log = logging.getLogger("scpf_env")

MAX_BYTES = 2 * 2**30  # of tables; beyond it, those that have gone unused the longest are deleted


def cache_folder() -> Path:
    """Return `SCPF_CACHE_DIR`, or the platform's place for a user's caches."""
    return Path(os.environ.get("SCPF_CACHE_DIR") or platformdirs.user_cache_dir("scpf-env"))


def digest(*parts: object) -> str:
    """Return a short hash of arrays, and of other values by their `repr`."""
    sha = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            sha.update(repr((part.shape, part.dtype)).encode())
            sha.update(np.ascontiguousarray(part).reshape(-1).view(np.uint8).data)
        else:
            sha.update(repr(part).encode() + b"\0")
    return sha.hexdigest()[:24]


@functools.cache
def source_digest(*patterns: str) -> str:
    """Return a hash of the package's files that match. In a key, it makes any edit to them build the entry again."""
    package = Path(__file__).parents[1]
    contents = []
    for pattern in patterns:
        for path in sorted(package.glob(pattern)):
            contents.append(path.read_bytes())
    return digest(*contents)


def cached(kind: str, key: str, build: Callable[[], tuple[Array, ...]]) -> tuple[Array, ...]:
    """Return the arrays of `build()`, from disk if they were built before for this `key`."""
    path = cache_folder() / "tables" / f"{kind}-{key}.npz"
    # A damaged archive fails in many ways (its checksums catch flipped bits), and all of them mean "build it again".
    with contextlib.suppress(Exception), path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        arrays = tuple(archive[f"arr_{index}"] for index in range(int(archive["count"])))
        with contextlib.suppress(OSError):
            os.utime(path)  # marks it as used, for `_evict`
        return arrays

    log.info("Building the %s (once; it is then cached)", kind.replace("-", " "))
    arrays = build()
    _store(path, arrays)
    return arrays


def _store(path: Path, arrays: tuple[Array, ...]) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as draft, draft.open("wb") as file:
            np.savez(file, *arrays, count=len(arrays))
        _evict(path)
    except OSError as error:
        log.debug("Not caching %s: %s", path, error)


def _evict(newest: Path) -> None:
    """Delete the least recently used tables until the rest fit. Other processes may be doing the same."""
    tables = []
    for path in newest.parent.glob("*.npz"):
        with contextlib.suppress(OSError):
            status = path.stat()
            tables.append((status.st_mtime_ns, status.st_size, path))

    excess = sum(size for _, size, _ in tables) - MAX_BYTES
    for _, size, path in sorted(tables):  # the oldest first
        if excess > 0 and path != newest:
            excess -= size
            path.unlink(missing_ok=True)
