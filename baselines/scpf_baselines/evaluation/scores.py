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
    """How a policy fared. Arrays have shape (V,), and each `_ci` is half the width of a 95% interval.

    The intervals are Student's, over the independent runs.

    A ratio over nobody is 0: the BTD of a slice with no users, the blocking of one with no arrivals, and the relative
    load and score of one that carries no one under the reference. What was not measured is NaN in an array, and
    otherwise None.

    Attributes:
        score: the headline figure. It is the load relative to the reference, less a charge for exceeding the target,
            which takes back more than the overshoot bought. The reference scores 1.
        score_deviations: (runs, V), each run's part in the noise of `score`. With these, differences between policies
            that met the same traffic get a paired interval.
        carried_load: mean users.
        reference_load: mean users under the reference policy, on the same traffic.
        relative_load: the first over the second, with no charge.
        target_ratio: the slice's mean BTD over its target, or its outage over its `max_outage`, as it was measured.
        adjusted_target_ratio: the best estimate of that, on which the score and the verdict rest. It is exact for a
            static policy with no periods. Otherwise it is corrected by how far the reference strayed on the same
            traffic.
        mean_btd: s/Mbit, Σ btd_sum / Σ carried_load over all steps and runs.
        btd_target, btd_ratio, adjusted_btd_ratio: the target in s/Mbit, and the two ratios above, for a slice whose
            target is a BTD.
        blocking: the share of arrivals that were turned away.
        below_min_rate: the share of users whose rate was below the slice's `min_rate`, if it has one. `outage` is the
            same.
        rate_distribution: (V, bins), the share of each slice's users who had each of the `rates`. Rates are counted in
            30 or more steps of each run, evenly spread.
        rate_p5, rate_p50, rate_p95: Mbit/s, the rates that 5%, 50% and 95% of the slice's users did not exceed.
        verdicts: for each slice "feasible", "infeasible", or "undecided" if the runs are too few to tell.
        judged: the indices of the slices that the policy named. `feasible` and `exploitability` are about these.
        exploitability: the sum over the judged slices of the relative load that the best of `deviations` adds. It is
            None if it was skipped, or if a judged slice is infeasible or carries no one although it could.
        nash_gap: the sum over the judged slices of the best deviation's score less the slice's own, where that is
            positive. Unlike `exploitability` it exists for every policy, so it can be plotted over training. It is
            None only if it was skipped.
        deviations: those that were tried: "static", "threshold", and the labels of any responses given.
        nash_conv: the same sum over all slices, but for the static response and the responses given only. As
            a lower bound, it has an interval only if a simulated deviation gained.
        nash_conv_kind: "exact" (among static deviations), "static-lower-bound" or "trained-lower-bound" (with the
            responses given too); or why there is none: "infeasible" (a slice is over its target), "unbounded" (a slice
            carries no one but could) or "skipped".
        metrics: by name, the mean of each of the caller's own metrics, with its interval in `metrics_ci`.
        knows_model: for each slice, whether it played a built-in policy that is given the load model.
        notes: sentences on what may make the result mislead, such as an unfinished run.
        reference: "nash".
        runs, steps, burn_in, seed: what was simulated.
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
        """(V,): the share of each slice's users who were below its `min_rate`, and NaN if it has none."""
        return self.below_min_rate

    @property
    def outage_ci(self) -> FloatArray:
        """(V,): half the width of the 95% interval of `outage`."""
        return self.below_min_rate_ci

    @property
    def rates(self) -> FloatArray:
        """(bins,): the rate in Mbit/s at the centre of each bin of `rate_distribution`."""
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
