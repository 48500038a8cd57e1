"""Movement as closed piecewise-linear paths, and what a model must do to produce them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from scpf_env.support.arrays import Array, FloatArray
from scpf_env.support.settings import Number, Settings

Speed = Annotated[Number, Field(ge=0.01, le=200)]  # m/s
Pause = Annotated[Number, Field(ge=0, le=1e6)]  # s


class Area(NamedTuple):
    """A rectangle, or the ellipse inside it if `round`. Users stay within it."""

    left: float
    bottom: float
    width: float
    height: float
    round: bool

    def from_unit_square(self, points: FloatArray) -> FloatArray:
        """Map points (n, 2) onto the area, keeping densities (for a disc, Shirley and Chiu's concentric map)."""
        if self.round:
            a, b = 2 * points.T - 1
            wide = np.abs(a) > np.abs(b)
            radius = np.where(wide, a, b)
            turn = math.pi / 4 * np.where(wide, b, a) / np.where(radius == 0, 1, radius)
            angle = np.where(wide, turn, math.pi / 2 - turn)
            points = (1 + np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])) / 2
        return np.array([self.left, self.bottom]) + points * [self.width, self.height]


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


class MobilityModel(Settings):
    """The settings of one way to move. A subclass has a field `model`, its name in scenario files."""

    def paths(self, area: Area) -> Paths:
        """Loops that stay within `area`. Equal settings must give equal paths."""
        raise NotImplementedError(f"{type(self).__name__} must define paths(area)")


def tour(waypoints: FloatArray, speed: FloatArray | float, pause: FloatArray | float) -> FloatArray:
    """The (time, x, y) corners of pausing at each waypoint, walking on to the next, and in the end to the first."""
    corners = np.roll(np.repeat(waypoints, 2, axis=0), -1, axis=0)
    seconds = np.empty(len(corners))
    seconds[0::2] = pause
    seconds[1::2] = np.hypot(*(np.roll(waypoints, -1, axis=0) - waypoints).T) / speed
    return np.column_stack([np.append(0, np.cumsum(seconds)), np.vstack([waypoints[:1], corners])])
