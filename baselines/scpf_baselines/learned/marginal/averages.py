"""Running averages of named values, (n, ...), over the steps of one batch of episodes."""

from __future__ import annotations

import math

import numpy as np

from scpf_baselines.learned.marginal.constants import CONSTANTS
from scpf_env.simulation import MEMORY
from scpf_env.support import Array


class Averages:
    """Call `advance` at each step, and then give each name its value once."""

    def __init__(self, ticks: int) -> None:
        self.fresh = -math.expm1(-ticks / MEMORY)  # the weight of a step in a recent average
        self.overall_span = 0.0
        self._ticks, self._usual_span = ticks, np.zeros((1, 1), np.float32)
        self._kept: dict[str, Array] = {}

    def advance(self) -> None:
        self._usual_span = np.minimum(self._usual_span + self._ticks, max(CONSTANTS.usual_time, self._ticks))
        self.overall_span = min(self.overall_span + self._ticks, max(CONSTANTS.overall_time, self._ticks))

    def restart(self, rows: Array) -> None:
        """Let the usual values of some rows, (n,), count for little, because their traffic has changed."""
        self._usual_span = np.where(rows[:, None], np.minimum(self._usual_span, MEMORY), self._usual_span)

    def recent(self, name: str, value: Array) -> Array:
        """Averaged as the observation's own `recent_btd` is."""
        return self._average(f"recent {name}", value, self.fresh)

    def usual(self, name: str, value: Array) -> Array:
        """The mean of the episode so far, until that is longer than `usual_time`."""
        return self._average(f"usual {name}", value, self._ticks / self._usual_span)

    def overall(self, name: str, value: Array) -> Array:
        return self._average(f"overall {name}", value, self._ticks / self.overall_span)

    def change(self, name: str, value: Array) -> Array:
        """Since the step before."""
        before, self._kept[f"last {name}"] = self._kept.get(f"last {name}", value), value
        return value - before

    def _average(self, key: str, value: Array, rate: Array | float) -> Array:
        before = self._kept.get(key, value)
        self._kept[key] = mean = before + rate * (value - before)
        return mean
