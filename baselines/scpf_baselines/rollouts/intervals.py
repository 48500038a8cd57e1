"""Estimates from independent runs, their intervals, and the rule that says whether a target is met."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from scpf_env.support import FloatArray, ratio

# The verdicts on whether a slice meets its target.
FEASIBLE = "feasible"
UNDECIDED = "undecided"
INFEASIBLE = "infeasible"

FALSE_ALARM = 1e-3  # the most often that noise alone marks a slice infeasible
ALLOWANCE = 0.005  # a simulated BTD up to this far over its target is never infeasible, and beyond it never feasible
RULED_OUT = 0.01  # a slice is feasible only if its interval rules out an overshoot of this much
MIN_CONTROLLED_RUNS = 6  # fewer cannot fit a slope to any use


class Estimate(NamedTuple):
    """A value, (...), and each run's first-order deviation from it, (runs, ...), which sum to 0.

    Arithmetic carries the deviations along by the delta method. So noise that two estimates have in common, because
    they come from the same runs, cancels in their quotient.
    """

    value: FloatArray
    deviations: FloatArray

    def margin(self, tail: float = 0.025) -> FloatArray:
        """Return Student's one-sided margin of error. The default is half the width of a 95% interval."""
        runs = len(self.deviations)
        spread = self.deviations.std(axis=0, ddof=1)
        return np.asarray(_student_quantile(runs - 1, 1 - tail) * spread / np.sqrt(runs))

    def times(self, other: Estimate) -> Estimate:
        """Return the product."""
        deviations = self.deviations * other.value + self.value * other.deviations
        return Estimate(self.value * other.value, deviations)

    def over(self, other: Estimate) -> Estimate:
        """Return the quotient, or 0 where `other` is 0."""
        value = ratio(self.value, other.value)
        deviations = ratio(self.deviations - value * other.deviations, other.value)
        return Estimate(value, deviations)

    def plus(self, amount: float | FloatArray) -> Estimate:
        """Return the sum with an amount that is known."""
        return Estimate(self.value + amount, self.deviations)

    def minus(self, other: Estimate) -> Estimate:
        """Return the difference."""
        return Estimate(self.value - other.value, self.deviations - other.deviations)

    def of(self, v: int) -> Estimate:
        """Return one slice's estimate, from one of shape (V,)."""
        return Estimate(self.value[v], self.deviations[:, v])

    def only(self, v: int) -> Estimate:
        """Return this estimate, of shape (V,), with a certain 0 for every slice but `v`."""
        is_kept = np.arange(len(self.value)) == v
        return Estimate(np.where(is_kept, self.value, 0), self.deviations * is_kept)

    def controlled(self, control: Estimate) -> Estimate:
        """Return this estimate less the noise that it shares with a control variate, whose true value is 0."""
        runs = len(self.deviations)
        if runs < MIN_CONTROLLED_RUNS:
            return self

        # Regress on the control. The intercept is the new value.
        sum_of_squares = (control.deviations**2).sum(axis=0)
        sum_of_squares = sum_of_squares * (sum_of_squares > 1e-20)  # less is only rounding, and gives the slope 0
        slope = ratio((self.deviations * control.deviations).sum(axis=0), sum_of_squares)
        intercept = self.value - slope * control.value
        residuals = self.deviations - slope * control.deviations

        # Scale the residuals so that `margin` gives the regression's own interval, with one degree of freedom fewer.
        extrapolation = ratio(runs * control.value**2, sum_of_squares)
        widening = np.sqrt((runs - 1) / (runs - 2) * (1 + extrapolation))
        widening *= _student_quantile(runs - 2, 0.975) / _student_quantile(runs - 1, 0.975)
        return Estimate(intercept, residuals * widening)


def certain(value: float | FloatArray, runs: int) -> Estimate:
    """Return an estimate with no noise, for a value that is known and not measured."""
    return Estimate(np.asarray(value, float), np.zeros((runs, *np.shape(value))))


def mean_of(samples: FloatArray) -> Estimate:
    """Return the mean over runs, which lie along the first axis."""
    mean = samples.mean(axis=0)
    return Estimate(mean, samples - mean)


def ratio_of_sums(numerator: FloatArray, denominator: FloatArray) -> Estimate:
    """Return Σ numerator / Σ denominator over runs, or 0 where the denominator is 0."""
    value = ratio(numerator.sum(axis=0), denominator.sum(axis=0))
    deviations = ratio(numerator - value * denominator, denominator.mean(axis=0))
    return Estimate(value, deviations)


def verdicts(target_ratio: Estimate, sensitivity: float | FloatArray = 1.0) -> tuple[str, ...]:
    """Return whether each slice meets its target, given its simulated mean BTD or outage over that target, (V,).

    ALLOWANCE and RULED_OUT are for a BTD. For a measure that moves more with the load, they are `sensitivity` times so.
    """
    overshoot = target_ratio.value - 1
    allowance = ALLOWANCE * sensitivity
    is_over = overshoot > np.maximum(target_ratio.margin(FALSE_ALARM), allowance)
    is_within = (overshoot <= allowance) & (overshoot + target_ratio.margin() < RULED_OUT * sensitivity)
    return tuple(np.select([is_over, is_within], [INFEASIBLE, FEASIBLE], default=UNDECIDED).tolist())


def _student_quantile(degrees_of_freedom: int, probability: float) -> float:
    from scipy.special import stdtrit  # slow to import

    return stdtrit(degrees_of_freedom, probability)
