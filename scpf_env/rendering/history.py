"""What a frame shows of an episode's past."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from typing import Any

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
        target: (V,), each slice's `btd_target` or `max_outage`.
    """

    env = 0

    def __init__(self, start: StepResult, env: int) -> None:
        self.env = env
        self.step = 0
        self.target = start.target[env].copy()
        self.sector_load = start.sector_load[env].copy()
        self.peak_sector_load = float(self.sector_load.sum(axis=0).max())
        self.admission = np.full(self.sector_load.shape, np.nan)
        self._recent = deque([_load_and_measure(start, env)], maxlen=MAX_STEPS + 1)
        self._total = np.zeros_like(self._recent[0])

    def add(self, result: StepResult, admission: FloatArray) -> None:
        self.step += 1
        self.admission = np.array(admission)
        self.sector_load = result.sector_load[self.env].copy()
        self.peak_sector_load = max(self.peak_sector_load, float(self.sector_load.sum(axis=0).max()))
        self._recent.append(_load_and_measure(result, self.env))
        self._total += self._recent[-1]

    def curves(self, windows: Sequence[int]) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the latest n steps' numbers, (n,), their loads, (n, V), and their BTDs or outages over the target.

        A slice's ratio is the mean over its users in the last `windows[v]` steps, and NaN if it had none.
        """
        load, measure = np.array(self._recent).swapaxes(0, 1)
        steps = np.arange(self.step + 1.0 - len(load), self.step + 1)
        allowed = _trailing_sums(load, windows) * self.target
        return steps, load, np.where(allowed > 0, ratio(_trailing_sums(measure, windows), allowed), np.nan)

    def means(self) -> tuple[FloatArray, FloatArray]:
        """Return each slice's mean load over the whole episode, and its users' mean BTD or outage."""
        if self.step == 0:
            load, measure = self._recent[0]
        else:
            load, measure = self._total / self.step
        return load, ratio(measure, load)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "btd_target" in state:  # up to version 0.3.0, there was no other kind of target
            self.target = vars(self).pop("btd_target")


def _load_and_measure(result: StepResult, env: int) -> FloatArray:
    return np.array([result.carried_load[env], result.measure[env]])


def _trailing_sums(values: FloatArray, windows: Sequence[int]) -> FloatArray:
    """Sum each column of `values`, (n, V), over its window of steps, or over as many as there are."""
    sums = [
        np.convolve(column, np.ones(window))[: len(values)] for column, window in zip(values.T, windows, strict=True)
    ]
    return np.column_stack(sums)
