"""The rows that every format of trace ends in."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from scpf_env.importers.settings import TraceMobility
from scpf_env.support.arrays import FloatArray


@dataclass(frozen=True)
class Rows:
    """A file's rows in file order. Users count from 0; a missing user is -1 and any other missing value NaN."""

    user: NDArray[np.int64]
    time: FloatArray
    first: FloatArray
    second: FloatArray
    coordinates: str | None
    named_users: bool = True
    remarks: tuple[str, ...] = ()
    waypoints: bool = False  # the corners of paths, however far apart in time, and not samples of them


def waypoint_rows(paths: list[FloatArray], settings: TraceMobility) -> Rows:
    """From an array of (time, x, y) rows per user."""
    time, x, y = np.concatenate(paths).T
    user = np.repeat(np.arange(len(paths)), [len(path) for path in paths])
    return Rows(user, time, x, y, settings.coordinates or "metres", waypoints=True)
