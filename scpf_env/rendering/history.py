"""What a frame shows of an episode's past."""

from __future__ import annotations

from collections import deque

import numpy as np

from scpf_env.simulation.results import StepResult
from scpf_env.support.arrays import FloatArray, ratio

MAX_STEPS = 240  # that the charts show


class History:
    """One episode of one environment of a batch, from the step that led up to it.

    Attributes:
        env: the environment's index.
        step: the steps since the reset.
        admission: (V, B), the latest; NaN before the first step.
        sector_load: (V, B), users over the latest step.
        peak_sector_load: the most users that one sector has had over a step.
        btd_target: (V,), s/Mbit.
    """

    env = 0

    def __init__(self, start: StepResult, env: int) -> None:
        self.env, self.step = env, 0
        self.btd_target = start.btd_target[env].copy()
        self.sector_load = start.sector_load[env].copy()
        self.peak_sector_load = float(self.sector_load.sum(axis=0).max())
        self.admission = np.full(self.sector_load.shape, np.nan)
        self._recent = deque([_load_and_btd_sum(start, env)], maxlen=MAX_STEPS + 1)
        self._total = np.zeros_like(self._recent[0])

    def add(self, result: StepResult, admission: FloatArray) -> None:
        self.step += 1
        self.admission, self.sector_load = np.array(admission), result.sector_load[self.env].copy()
        self.peak_sector_load = max(self.peak_sector_load, float(self.sector_load.sum(axis=0).max()))
        self._recent.append(_load_and_btd_sum(result, self.env))
        self._total += self._recent[-1]

    def curves(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The latest n steps' numbers, (n,), then their loads and mean BTDs over target (NaN with no users), (n, V)."""
        load, btd_sum = np.array(self._recent).swapaxes(0, 1)
        steps = np.arange(self.step + 1.0 - len(load), self.step + 1)
        return steps, load, np.where(load > 0, ratio(btd_sum, load * self.btd_target), np.nan)

    def means(self) -> tuple[FloatArray, FloatArray]:
        """Each slice's load over the whole episode, and its mean BTD over users, Σ btd_sum / Σ carried_load."""
        load, btd_sum = self._total / self.step if self.step else self._recent[0]
        return load, ratio(btd_sum, load)


def _load_and_btd_sum(result: StepResult, env: int) -> FloatArray:
    return np.array([result.carried_load[env], result.btd_sum[env]])
