"""Movement as closed piecewise-linear paths, and the Random Waypoint model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scpf_env.arrays import Array, FloatArray
from scpf_env.cellular.layout import Area
from scpf_env.scenario.mobility import RandomWaypoint

WAYPOINTS = 1 << 15  # enough that a sector's share of the time is within about 2% of the endless model's


class Paths(NamedTuple):
    """The corners of closed loops, in seconds and metres. Loop i is rows `starts[i]:starts[i + 1]`.

    A new user joins at a uniformly drawn instant of all loops together, so it is in the stationary state from the
    start. From a loop's last corner it goes on at the first.
    """

    time: FloatArray
    x: FloatArray
    y: FloatArray
    starts: Array

    @classmethod
    def join(cls, loops: Sequence[FloatArray]) -> Paths:
        """From one array of (time, x, y) rows per loop."""
        time, x, y = np.concatenate(loops).T
        return cls(time, x, y, np.cumsum([0, *map(len, loops)]))


def tour(waypoints: FloatArray, speed: FloatArray | float, pause: FloatArray | float) -> FloatArray:
    """The (time, x, y) corners of pausing at each waypoint, walking on to the next, and in the end to the first."""
    corners = np.roll(np.repeat(waypoints, 2, axis=0), -1, axis=0)
    seconds = np.empty(len(corners))
    seconds[0::2] = pause
    seconds[1::2] = np.hypot(*(np.roll(waypoints, -1, axis=0) - waypoints).T) / speed
    return np.column_stack([np.append(0, np.cumsum(seconds)), np.vstack([waypoints[:1], corners])])


def random_waypoint(settings: RandomWaypoint, area: Area) -> Paths:
    rng = np.random.default_rng(0)
    waypoints = area.from_unit_square(rng.random((WAYPOINTS, 2)))
    speed = rng.uniform(settings.speed, settings.max_speed or settings.speed, WAYPOINTS)
    return Paths.join([tour(waypoints, speed, settings.pause)])
