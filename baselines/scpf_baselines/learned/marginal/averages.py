"""Running averages of named values, (n, ...), over the steps of one batch of episodes."""

from __future__ import annotations

import math

import numpy as np

from scpf_baselines.learned.marginal.constants import CONSTANTS
from scpf_env.simulation import MEMORY
from scpf_env.support import Array


class Averages:
    """Recent, usual and overall averages. Call `advance` at each step, and then give each name its value once.

    Each method takes the step's value of a name, and returns the new average.
    """

    def __init__(self, ticks: int) -> None:
        self._ticks = ticks  # seconds in a step
        self.fresh = -math.expm1(-ticks / MEMORY)  # the weight of a step in a recent average
        self._usual_span = np.zeros((1, 1), np.float32)  # seconds that each row's usual averages cover so far
        self.overall_span = 0.0  # and the overall ones
        self._kept: dict[str, Array] = {}

    def advance(self) -> None:
        """Start the next step. The spans grow with the episode, up to their limits."""
        self._usual_span = np.minimum(self._usual_span + self._ticks, max(CONSTANTS.usual_time, self._ticks))
        self.overall_span = min(self.overall_span + self._ticks, max(CONSTANTS.overall_time, self._ticks))

    def restart(self, rows: Array) -> None:
        """Let the usual values of some rows, (n,) of bool, count for little, because their traffic has changed."""
        self._usual_span = np.where(rows[:, None], np.minimum(self._usual_span, MEMORY), self._usual_span)

    def recent(self, name: str, value: Array) -> Array:
        """Return the average over about a minute, which is how the observation's own `recent_btd` is averaged."""
        return self._average(f"recent {name}", value, self.fresh)

    def usual(self, name: str, value: Array) -> Array:
        """Return the mean of the episode so far. Once that is longer than `usual_time`, older steps fade."""
        return self._average(f"usual {name}", value, self._ticks / self._usual_span)

    def overall(self, name: str, value: Array) -> Array:
        """Return the same over the longer `overall_time`, with no restarts."""
        return self._average(f"overall {name}", value, self._ticks / self.overall_span)

    def change(self, name: str, value: Array) -> Array:
        """Return the change since the step before, which is 0 at the first."""
        key = f"last {name}"
        before = self._kept.get(key, value)
        self._kept[key] = value
        return value - before

    def _average(self, key: str, value: Array, rate: Array | float) -> Array:
        before = self._kept.get(key, value)
        average = before + rate * (value - before)
        self._kept[key] = average
        return average
