"""Estimates from independent runs, their intervals, and the rule that says whether a target is met."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from scpf_env.support import FloatArray, ratio

FEASIBLE, UNDECIDED, INFEASIBLE = "feasible", "undecided", "infeasible"
FALSE_ALARM = 1e-3  # the most often that noise alone marks a slice infeasible
ALLOWANCE = 0.005  # a simulated BTD this little over its target is never marked infeasible
RULED_OUT = 0.02  # a slice is feasible only if its interval rules out an overshoot of this much


class Estimate(NamedTuple):
    """A value, (...), and each run's first-order deviation from it, (runs, ...), which sum to 0."""

    value: FloatArray
    deviations: FloatArray

    def margin(self, tail: float = 0.025) -> FloatArray:
        """Student's one-sided margin of error. The default is half the width of a 95% interval."""
        from scipy.special import stdtrit

        runs = len(self.deviations)
        return np.asarray(stdtrit(runs - 1, 1 - tail) * self.deviations.std(axis=0, ddof=1) / np.sqrt(runs))


def mean_of(samples: FloatArray) -> Estimate:
    """The mean over runs, which lie along the first axis."""
    return Estimate(samples.mean(axis=0), samples - samples.mean(axis=0))


def ratio_of_sums(numerator: FloatArray, denominator: FloatArray) -> Estimate:
    """Σ numerator / Σ denominator over runs, linearised by the delta method; 0 where the denominator is 0."""
    value = ratio(numerator.sum(axis=0), denominator.sum(axis=0))
    return Estimate(value, ratio(numerator - value * denominator, denominator.mean(axis=0)))


def verdicts(btd_ratio: Estimate) -> tuple[str, ...]:
    """Whether each slice meets its target, given its simulated mean BTD over that target, (V,)."""
    excess = btd_ratio.value - 1
    is_over = excess > np.maximum(btd_ratio.margin(FALSE_ALARM), ALLOWANCE)
    is_within = excess + btd_ratio.margin() <= RULED_OUT
    return tuple(np.select([is_over, is_within], [INFEASIBLE, FEASIBLE], UNDECIDED).tolist())
