"""Estimates from independent runs, their intervals, and the rule that says whether a target is met."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from scpf_env.support import FloatArray, ratio

FEASIBLE, UNDECIDED, INFEASIBLE = "feasible", "undecided", "infeasible"
FALSE_ALARM = 1e-3  # the most often that noise alone marks a slice infeasible
ALLOWANCE = 0.005  # a simulated BTD up to this far over its target is never infeasible, and beyond it never feasible
RULED_OUT = 0.01  # a slice is feasible only if its interval rules out an overshoot of this much
MIN_CONTROLLED = 6  # runs; fewer cannot fit a slope to any use


class Estimate(NamedTuple):
    """A value, (...), and each run's first-order deviation from it, (runs, ...), which sum to 0."""

    value: FloatArray
    deviations: FloatArray

    def margin(self, tail: float = 0.025) -> FloatArray:
        """Student's one-sided margin of error. The default is half the width of a 95% interval."""
        from scipy.special import stdtrit

        runs = len(self.deviations)
        return np.asarray(stdtrit(runs - 1, 1 - tail) * self.deviations.std(axis=0, ddof=1) / np.sqrt(runs))

    def times(self, other: Estimate) -> Estimate:
        return Estimate(self.value * other.value, self.deviations * other.value + self.value * other.deviations)

    def over(self, other: Estimate) -> Estimate:
        """The quotient, or 0 where `other` is 0."""
        value = ratio(self.value, other.value)
        return Estimate(value, ratio(self.deviations - value * other.deviations, other.value))

    def plus(self, amount: float | FloatArray) -> Estimate:
        return Estimate(self.value + amount, self.deviations)

    def of(self, v: int) -> Estimate:
        """One slice's."""
        return Estimate(self.value[v], self.deviations[:, v])

    def controlled(self, control: Estimate) -> Estimate:
        """Less the noise that it shares with `control`, whose true value is 0: the intercept of a regression on it.

        The deviations are the residuals, scaled so that `margin` is the regression's own interval.
        """
        from scipy.special import stdtrit

        if (runs := len(self.deviations)) < MIN_CONTROLLED:
            return self
        spread = (control.deviations**2).sum(axis=0)
        spread = spread * (spread > 1e-20)
        slope = ratio((self.deviations * control.deviations).sum(axis=0), spread)
        widening = np.sqrt((runs - 1) / (runs - 2) * (1 + ratio(runs * control.value**2, spread)))
        widening *= stdtrit(runs - 2, 0.975) / stdtrit(runs - 1, 0.975)
        return Estimate(self.value - slope * control.value, (self.deviations - slope * control.deviations) * widening)


def certain(value: float | FloatArray, runs: int) -> Estimate:
    """A value that is known, not measured."""
    return Estimate(np.asarray(value, float), np.zeros((runs, *np.shape(value))))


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
    is_within = (excess <= ALLOWANCE) & (excess + btd_ratio.margin() < RULED_OUT)
    return tuple(np.select([is_over, is_within], [INFEASIBLE, FEASIBLE], UNDECIDED).tolist())
