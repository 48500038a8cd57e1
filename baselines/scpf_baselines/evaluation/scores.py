"""The result of scoring one policy."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from scpf_baselines.evaluation.aggregates import traffic_noise, unpaired_noise
from scpf_baselines.rollouts import INFEASIBLE, UNDECIDED
from scpf_env.simulation import RATES
from scpf_env.support import FloatArray


def _unmeasured() -> FloatArray:
    """Return a stand-in, which `Evaluation` replaces by a NaN for each slice."""
    return np.zeros(0)


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The result of `evaluate`.

    Arrays have shape (V,) unless stated. An attribute that ends in `_ci` is half the width of a 95% Student's t
    interval over the independent runs. The **reference** is the policy that scores are relative to, which is the
    equilibrium.

    A ratio whose denominator counts no one is given as 0. That applies to the BTD of a slice with no users, the
    blocking of a slice with no arrivals, and the relative load and score of a slice that carries no one under the
    reference. A figure that was not measured is NaN in an array, and None otherwise.

    Attributes:
        score: the headline figure, on which the reference gets 1. It is `relative_load` minus a charge for exceeding
            the target. The charge is larger than the load that a slice gains by exceeding it.
        score_deviations: each run's contribution to the noise of `score`, of shape (runs, V). If two policies met the
            same traffic, the difference of their deviations gives a paired interval.
        carried_load: each slice's mean number of users.
        reference_load: its mean number of users under the reference, on the same traffic.
        relative_load: `carried_load` divided by `reference_load`, with no charge.
        target_ratio: the slice's measured mean BTD divided by its target, or its measured outage divided by its
            `max_outage`.
        adjusted_target_ratio: the best estimate of the true ratio, which the score and the verdict use. For a static
            policy with no periods it is computed exactly. Otherwise it is the measured ratio, corrected by how far the
            reference's measured ratio strayed on the same traffic.
        mean_btd: the slice's mean BTD in s/Mbit, which is Σ btd_sum / Σ carried_load over all steps and runs.
        btd_target, btd_ratio, adjusted_btd_ratio: for a slice whose target is a BTD, these are that target in s/Mbit,
            `target_ratio` and `adjusted_target_ratio`.
        blocking: the fraction of the slice's arrivals that were turned away.
        below_min_rate: the fraction of the slice's users whose rate was below its `min_rate`, if it has one. `outage`
            is another name for this.
        rate_distribution: the fraction of each slice's users who had each of the `rates`, of shape (V, bins). Rates are
            counted in 30 or more evenly spaced steps of each run.
        rate_p5, rate_p50, rate_p95: the 5th, 50th and 95th percentiles of the rates of the slice's users, in Mbit/s.
        verdicts: for each slice, "feasible" if it meets its target, "infeasible" if it does not, or "undecided" if the
            runs are too few to tell.
        judged: the indices of the slices that the policy was given to. `feasible` and `exploitability` cover only
            these.
        exploitability: how much the judged slices could gain by switching to another policy. For each, take the
            relative load that the best of the `deviations` adds; this is the sum. It is None if it was skipped, or if a
            judged slice is infeasible or carries no one although it could.
        nash_gap: the same idea in units of score. For each judged slice, take the best deviation's score minus the
            slice's own, or 0 if that is negative; this is the sum. Unlike `exploitability` it exists for every policy,
            so you can plot it over training. It is None only if it was skipped.
        deviations: the names of the policies that slices tried switching to. They are "static" (the best static
            response), "threshold" (a tuned feedback rule), and the labels of any `responses` that you gave.
        nash_conv: the same sum as `exploitability`, but over all slices, and trying only the static response and your
            `responses`. It is a lower bound, and has an interval only if a simulated deviation gained.
        nash_conv_kind: what kind of figure `nash_conv` is. It is "exact" (among static deviations),
            "static-lower-bound", or "trained-lower-bound" (which includes your `responses`). If there is no figure, it
            gives the reason: "infeasible" (a slice is over its target), "unbounded" (a slice carries no one but could)
            or "skipped".
        metrics: a dict with the mean of each of your own metrics. `metrics_ci` has their intervals.
        knows_model: for each slice, whether it played a built-in policy that is given the load model.
        notes: sentences about anything that may make the result misleading, such as an unfinished training run.
        reference: the name of the reference policy, "nash".
        runs, steps, burn_in, seed: the settings that the evaluation used.
    """

    carried_load: FloatArray
    carried_load_ci: FloatArray
    reference_load: FloatArray
    relative_load: FloatArray
    relative_load_ci: FloatArray
    mean_btd: FloatArray
    mean_btd_ci: FloatArray
    btd_target: FloatArray
    btd_ratio: FloatArray
    btd_ratio_ci: FloatArray
    blocking: FloatArray
    blocking_ci: FloatArray
    verdicts: tuple[str, ...]
    nash_conv: float | None
    nash_conv_ci: float | None
    nash_conv_kind: str
    reference: str
    runs: int
    steps: int
    burn_in: int
    seed: int
    score: FloatArray = field(default_factory=_unmeasured)
    score_ci: FloatArray = field(default_factory=_unmeasured)
    adjusted_btd_ratio: FloatArray = field(default_factory=_unmeasured)
    adjusted_btd_ratio_ci: FloatArray = field(default_factory=_unmeasured)
    below_min_rate: FloatArray = field(default_factory=_unmeasured)
    below_min_rate_ci: FloatArray = field(default_factory=_unmeasured)
    rate_p5: FloatArray = field(default_factory=_unmeasured)
    exploitability: float | None = None
    exploitability_ci: float | None = None
    deviations: tuple[str, ...] = ()
    judged: tuple[int, ...] = ()
    knows_model: tuple[bool, ...] = ()
    notes: tuple[str, ...] = ()
    score_deviations: FloatArray | None = field(default=None, repr=False)
    nash_gap: float | None = None
    nash_gap_ci: float | None = None
    metrics: dict[str, Any] = field(default_factory=dict)
    metrics_ci: dict[str, Any] = field(default_factory=dict)
    target_ratio: FloatArray = field(default_factory=_unmeasured)
    target_ratio_ci: FloatArray = field(default_factory=_unmeasured)
    adjusted_target_ratio: FloatArray = field(default_factory=_unmeasured)
    adjusted_target_ratio_ci: FloatArray = field(default_factory=_unmeasured)
    rate_p50: FloatArray = field(default_factory=_unmeasured)
    rate_p95: FloatArray = field(default_factory=_unmeasured)
    rate_distribution: FloatArray | None = field(default=None, repr=False)

    @property
    def outage(self) -> FloatArray:
        """The fraction of each slice's users who were below its `min_rate`, or NaN if it has none."""
        return self.below_min_rate

    @property
    def outage_ci(self) -> FloatArray:
        """Half the width of the 95% interval of `outage`."""
        return self.below_min_rate_ci

    @property
    def rates(self) -> FloatArray:
        """The rate in Mbit/s at the centre of each bin of `rate_distribution`."""
        return RATES

    @property
    def feasible(self) -> bool | None:
        """True if every judged slice is feasible, False if any is infeasible, and otherwise None."""
        verdicts = [self.verdicts[v] for v in self.judged]
        if INFEASIBLE in verdicts:
            return False
        if UNDECIDED in verdicts:
            return None
        return True

    def _score_noise(self, v: int) -> FloatArray:
        """Return draws of the error that the traffic's noise leaves in slice `v`'s score."""
        if self.score_deviations is None:  # an earlier release stored only the interval
            return unpaired_noise(self.score_ci[v], v)
        return traffic_noise(self.score_deviations[:, v])

    def __post_init__(self) -> None:
        """Give the fields that were left out an entry for each slice."""
        num_slices = len(self.verdicts)
        values = vars(self)  # the class is frozen
        for entry in fields(self):
            if entry.default_factory is _unmeasured and len(values.get(entry.name, ())) == 0:
                values[entry.name] = np.full(num_slices, np.nan)
        for name in ("target_ratio", "target_ratio_ci", "adjusted_target_ratio", "adjusted_target_ratio_ci"):
            if np.isnan(values[name]).all():  # earlier releases had only BTD targets
                values[name] = values[name.replace("target", "btd")]
        if not self.judged:
            values["judged"] = tuple(range(num_slices))
        if not self.knows_model:
            values["knows_model"] = (False,) * num_slices

    def __setstate__(self, state: dict[str, object]) -> None:
        """A result that an earlier release pickled lacks the newer fields, which count as not measured."""
        vars(self).update({"metrics": {}, "metrics_ci": {}} | state)
        self.__post_init__()
