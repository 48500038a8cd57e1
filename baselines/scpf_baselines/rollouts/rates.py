"""The distribution of users' rates in some runs."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from scpf_baselines.rollouts.episodes import RolloutPlan
from scpf_env import StepResult
from scpf_env.simulation import RATES, rate_quantile
from scpf_env.support import Array, FloatArray, ratio

SAMPLES = 30  # the fewest steps of a run in which rates are counted: by default, about one in each turnover time
QUANTILES = {"rate_p5": 0.05, "rate_p50": 0.5, "rate_p95": 0.95}


def is_sampled(plan: RolloutPlan, step: int) -> bool:
    """Return whether users' rates are counted in a step of a run, whose burn-in begins with step 0.

    Counting is slow, and steps that are close together have nearly the same users. So only some are counted, evenly
    spread. With periods, each run begins at a random time of day, so no period is favoured.
    """
    stride = max(plan.steps // SAMPLES, 1)
    return step >= plan.burn_in and (step - plan.burn_in) % stride == 0


class RateMeter:
    """Adds up the users by rate, (V, bins), in the first `runs` games of a batch. It needs `count_rates=True`."""

    def __init__(self, num_slices: int, runs: int) -> None:
        self._runs = runs
        self._counts = np.zeros((num_slices, len(RATES)))

    def add(self, admission: Array, result: StepResult, is_counted: bool) -> None:
        if is_counted and result.rate_counts is not None:
            self._counts += result.rate_counts[: self._runs].sum(axis=0)

    def finish(self) -> FloatArray:
        return self._counts


def rate_figures(counts: Sequence[FloatArray]) -> dict[str, FloatArray]:
    """From the readings of some `RateMeter`s, return a result's fields `rate_distribution` and those in QUANTILES."""
    total = np.sum(counts, axis=0)
    figures = {name: rate_quantile(total, quantile) for name, quantile in QUANTILES.items()}
    return figures | {"rate_distribution": ratio(total, total.sum(axis=-1, keepdims=True))}
