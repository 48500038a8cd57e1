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

from scpf_env.arrays import Array
from scpf_env.files.writing import replacing

log = logging.getLogger("scpf_env")


def cache_folder() -> Path:
    """`SCPF_CACHE_DIR`, or the platform's place for a user's caches."""
    return Path(os.environ.get("SCPF_CACHE_DIR") or platformdirs.user_cache_dir("scpf-env"))


def digest(*parts: object) -> str:
    """A short hash of arrays, and of other values by their `repr`."""
    sha = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            sha.update(repr((part.shape, part.dtype)).encode())
            sha.update(np.ascontiguousarray(part).reshape(-1).view(np.uint8).data)
        else:
            sha.update(repr(part).encode() + b"\0")
    return sha.hexdigest()[:24]


@functools.cache
def source_digest(*packages: str) -> str:
    """The version of some subpackages' code: any edit to them starts a new cache."""
    root = Path(__file__).parent
    return digest(*(path.read_bytes() for package in packages for path in sorted((root / package).glob("*.py"))))


def cached(kind: str, key: str, build: Callable[[], tuple[Array, ...]]) -> tuple[Array, ...]:
    """Return the arrays of `build()`, from disk if this code has already built them for this `key`."""
    path = cache_folder() / f"tables-{source_digest('cellular', 'kernels')}" / f"{kind}-{key}.npz"
    # A damaged archive fails in many ways (its checksums catch flipped bits), and all of them mean "build it again".
    with contextlib.suppress(Exception), path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        return tuple(archive[f"arr_{index}"] for index in range(int(archive["count"])))
    log.info("Building the %s (once; it is then cached)", kind.replace("-", " "))
    arrays = build()
    _store(path, arrays)
    return arrays


def _store(path: Path, arrays: tuple[Array, ...]) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as draft, draft.open("wb") as file:
            np.savez(file, *arrays, count=len(arrays))
    except OSError as error:
        log.debug("Not caching %s: %s", path, error)
