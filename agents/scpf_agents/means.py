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
        """BTD/target − 1, which is −1 for a slice with no users."""
        return np.where(self.carried_load > 0, ratio(self.cost, self.carried_load), -1)


class MeanTracker:
    """Adds up steps by period, until their `Means` are taken."""

    def __init__(self, periods: int, slices: list[int]) -> None:
        self._slices = slices
        self._sums, self._counts = np.zeros((periods, len(Means._fields), len(slices))), np.zeros(periods)

    def add(self, period: Array, step: StepResult) -> None:
        """`period` has an entry for each game."""
        values = np.stack([step.carried_load, step.cost, step.admitted, step.blocked, step.rewards], axis=1)
        np.add.at(self._sums, period, values[:, :, self._slices])
        np.add.at(self._counts, period, 1)

    def take(self) -> Means:
        """Over the steps since the last call."""
        seen = self._counts > 0
        means = Means(*(self._sums[seen] / self._counts[seen, None, None]).mean(axis=0))
        self._sums[:], self._counts[:] = 0, 0
        return means
