"""What the games that are trained on add up to."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from scpf_env import StepResult
from scpf_env.support import Array, FloatArray, ratio


class Means(NamedTuple):
    """Means per step for each learning slice, (A,), with equal weight on each period of the day that was seen."""

    carried_load: FloatArray
    cost: FloatArray
    admitted: FloatArray
    blocked: FloatArray
    reward: FloatArray

    @property
    def excess(self) -> FloatArray:
        """The mean BTD or outage over its target, less 1. It is −1 for a slice with no users."""
        return np.where(self.carried_load > 0, ratio(self.cost, self.carried_load), -1)


class MeanTracker:
    """Adds up steps by period, until their `Means` are taken.

    Args:
        periods: of the day.
        slices: the indices of those that learn.
    """

    def __init__(self, periods: int, slices: list[int]) -> None:
        self._slices = slices
        self._sums = np.zeros((periods, len(Means._fields), len(slices)))
        self._counts = np.zeros(periods)

    def add(self, period: Array, step: StepResult) -> None:
        """Count a step of every game. `period` has each game's."""
        values = np.stack([step.carried_load, step.cost, step.admitted, step.blocked, step.rewards], axis=1)
        np.add.at(self._sums, period, values[:, :, self._slices])
        np.add.at(self._counts, period, 1)

    def take(self) -> Means:
        """Return the means over the steps since the last call."""
        was_seen = self._counts > 0
        by_period = self._sums[was_seen] / self._counts[was_seen, None, None]
        self._sums[:] = 0
        self._counts[:] = 0
        return Means(*by_period.mean(axis=0))
