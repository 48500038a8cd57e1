"""What each slice could gain by playing something else, while the others keep their policies.

A profile is a player for every slice, and `v` is the index of the slice that deviates from it. The manual's page
"Evaluation in detail" says which deviations are tried, and how their gains are measured.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from scpf_baselines.evaluation.charge import on_target
from scpf_baselines.evaluation.reference import Reference, Rivals, shortened, static_response, target_correction
from scpf_baselines.rollouts import (
    INFEASIBLE,
    Deviation,
    Estimate,
    Measurements,
    Profile,
    RolloutPlan,
    certain,
    log,
    mean_of,
)
from scpf_baselines.rules.threshold_tuning import replying_threshold
from scpf_env import Scenario, StaticPolicy
from scpf_env.envs import Player
from scpf_env.support import FloatArray

# Values of `Evaluation.nash_conv_kind`, besides INFEASIBLE.
EXACT = "exact"
STATIC_BOUND = "static-lower-bound"
TRAINED_BOUND = "trained-lower-bound"
UNBOUNDED = "unbounded"
SKIPPED = "skipped"

# The labels of the deviations that are always tried.
STATIC = "static"
THRESHOLD = "threshold"

NEGLIGIBLE = 1e-3  # a static response that the load model expects to gain less than this is not simulated


class SuppliedResponse(NamedTuple):
    """A deviation that the user supplied."""

    label: str
    v: int
    player: Player


class Gain(NamedTuple):
    """What one deviation adds to one slice. All loads are charged for any overshoot of the target."""

    label: str
    v: int
    relative: Estimate  # the added load over the slice's own, which is infinite if that is 0
    score: Estimate  # the added load over the slice's load under the reference
    is_simulated: bool


class TotalGain(NamedTuple):
    """A sum over slices of their best gains, with half the width of its 95% interval."""

    value: float | None = None
    margin: float | None = None


class SearchResult(NamedTuple):
    """The fields of an `Evaluation` that are about deviations."""

    kind: str
    nash_conv: TotalGain = TotalGain()
    exploitability: TotalGain = TotalGain()
    nash_gap: TotalGain = TotalGain()
    tried: tuple[str, ...] = ()


class DeviationSearch:
    """Tries deviations from a profile that has been played.

    Args:
        scenario: what is simulated.
        profile: who plays each slice.
        plan: the runs in which it was played.
        reference: what was played beside it, in the same runs.
        measured: how it did.
        label: leads the messages on progress.
    """

    def __init__(
        self,
        scenario: Scenario,
        profile: Profile,
        plan: RolloutPlan,
        reference: Reference,
        measured: Measurements,
        label: str,
    ) -> None:
        self._scenario = scenario
        self._profile = profile
        self._plan = plan
        self._reference = reference
        self._label = label
        self._day = reference.day
        self._assessment = reference.assess(measured)

        # Responses are solved against a static admission. For a slice that reacts, its mean one stands in.
        static = profile.static.clip(0, 1)  # NaN for slices that react
        self._admission = np.where(np.isnan(static), measured.admission, static)
        self._is_static = not np.isnan(static).any()
        self._is_exact = self._is_static and scenario.num_periods == 1
        if self._is_static:
            self._rivals = Rivals.static(self._day, static)
        else:
            self._rivals = Rivals.measured(self._day, measured)

    def run(self, judged: Sequence[int], responses: Sequence[SuppliedResponse]) -> SearchResult:
        """Return NashConv, which is over all slices, and exploitability and the gap, which are over the `judged`."""
        over_target = [v for v in judged if self._assessment.verdicts[v] == INFEASIBLE]
        admitting = np.flatnonzero(self._day.population == 0).tolist()  # a fixed population has nothing to choose
        judged = [v for v in judged if v in admitting]
        if over_target:  # there is no NashConv then, which is all that the other slices count for
            admitting = judged
        solved = {v: static_response(self._day, self._admission, self._rivals, v) for v in admitting}

        # NashConv counts the static responses, and those that were supplied.
        gains = [self._static_gain(v, *solved[v], is_over_target=v in over_target) for v in admitting]
        gains += [self._supplied_gain(response) for response in responses if response.v in admitting]
        nash_conv = _sum_relative_gains(gains, admitting)

        # Exploitability and the gap also count the threshold rule.
        gains += [self._threshold_gain(v, *solved[v]) for v in judged]
        exploitability = _sum_relative_gains(gains, judged)
        nash_gap = _sum_score_gains(gains, judged)
        tried = tuple(dict.fromkeys(gain.label for gain in gains if gain.v in judged))

        if over_target:
            return SearchResult(INFEASIBLE, nash_gap=nash_gap, tried=tried)
        if nash_conv.value is None:
            kind = UNBOUNDED
        elif responses:
            kind = TRAINED_BOUND
        elif self._is_exact:
            kind = EXACT
            nash_conv = TotalGain(nash_conv.value, margin=0.0)
        else:
            kind = STATIC_BOUND
        return SearchResult(kind, nash_conv, exploitability, nash_gap, tried)

    def _static_gain(self, v: int, admission: FloatArray, prices: FloatArray, *, is_over_target: bool) -> Gain:
        """Return the gain of the static response, which `static_response` gave as `admission` and `prices`."""
        # See what the load model expects. That is the answer for a static profile with no periods.
        response_load = self._day.carried_load(admission)[v]
        if self._is_static and not is_over_target:
            present_load = self._day.carried_load(self._admission)[v]
        else:
            present_load = self._assessment.load.value[v]
        if self._is_exact:
            return self._exact_gain(v, response_load, present_load)
        if response_load <= present_load * (1 + NEGLIGIBLE):
            return self._no_gain(STATIC, v)

        # Play it. Rivals who react can push it off its target, and it is then solved once more, for another one.
        measured = self._play_short(STATIC, v, StaticPolicy(self._scenario, admission), admission)
        target_factor = target_correction(self._day, v, measured.target_ratio, prices)
        if target_factor != 1:
            rivals = Rivals.measured(self._day, measured)
            admission, prices = static_response(self._day, admission, rivals, v, target_factor)
            measured = self._play_short(STATIC, v, StaticPolicy(self._scenario, admission), admission)
        load = self._load_on_target(v, measured, prices)
        return self._simulated_gain(STATIC, v, measured, load)

    def _threshold_gain(self, v: int, admission: FloatArray, prices: FloatArray) -> Gain:
        """Return the gain of the threshold rule that is built on the static response."""
        admits_nobody = not admission[:, v].any()
        admits_everyone = (admission[:, v] == 1).all()
        if admits_nobody or admits_everyone:  # the rule would do as the static response does
            return self._no_gain(THRESHOLD, v)
        measured = self._play_short(THRESHOLD, v, replying_threshold(self._scenario, admission), admission)
        load = self._load_on_target(v, measured, prices)
        return self._simulated_gain(THRESHOLD, v, measured, load)

    def _supplied_gain(self, response: SuppliedResponse) -> Gain:
        """Return the gain of a user's response. It is charged like a score, and is 0 if it is infeasible."""
        label, v, player = response
        measured = self._play(label, v, player, self._plan, self._reference.admission)
        assessment = self._reference.assess(measured)
        if assessment.verdicts[v] == INFEASIBLE:
            return self._no_gain(label, v)
        return self._simulated_gain(label, v, measured, assessment.load)

    def _simulated_gain(self, label: str, v: int, measured: Measurements, load: Estimate) -> Gain:
        """Return the gain of a deviation that was played, and whose charged load, (V,), is `load`."""
        present_load = self._assessment.load.of(v)
        score = self._in_units_of_score(v, load.of(v).minus(present_load))

        # If the slice admits nobody, any load that it has is left over from the start.
        if present_load.value == 0 or not self._admission[:, v].any():
            relative = np.inf if measured.admitted[:, v].any() else 0.0
            return Gain(label, v, certain(relative, self._plan.runs), score, is_simulated=False)
        return Gain(label, v, load.of(v).over(present_load).plus(-1), score, is_simulated=True)

    def _load_on_target(self, v: int, measured: Measurements, prices: FloatArray) -> Estimate:
        return on_target(mean_of(measured.carried_load), measured.target_ratio.only(v), measured, prices, self._day)

    def _exact_gain(self, v: int, response_load: float, present_load: float) -> Gain:
        """Return the gain of the static response, whose load is known."""
        runs = self._plan.runs
        if present_load:
            relative = response_load / present_load - 1
        else:
            relative = np.inf if response_load else 0.0
        score = self._in_units_of_score(v, certain(response_load, runs).minus(self._assessment.load.of(v)))
        return Gain(STATIC, v, certain(relative, runs), score, is_simulated=False)

    def _no_gain(self, label: str, v: int) -> Gain:
        nothing = certain(0.0, self._plan.runs)
        return Gain(label, v, nothing, nothing, is_simulated=False)

    def _in_units_of_score(self, v: int, load: Estimate) -> Estimate:
        return load.over(certain(self._reference.true_load[v], self._plan.runs))

    def _play_short(self, label: str, v: int, player: Player, start: FloatArray) -> Measurements:
        return self._play(label, v, player, shortened(self._scenario, self._plan), start)

    def _play(self, label: str, v: int, player: Player, plan: RolloutPlan, start: FloatArray) -> Measurements:
        """Play the profile with `player` in the place of slice `v`, from the steady state of `start`."""
        progress = f"{self._label}: slice_{v} deviates to {label}"
        log.info("%s", progress)
        return self._profile.play(plan, start, progress, deviation=Deviation(v, player))


def _sum_relative_gains(gains: Sequence[Gain], slices: Iterable[int]) -> TotalGain:
    """Return the sum of each slice's best relative gain. It has a margin only if some of those were simulated."""
    best = _best_of_each_slice(gains, slices, lambda gain: float(gain.relative.value))
    value = float(sum(gain.relative.value for gain in best))
    if not np.isfinite(value):
        return TotalGain()
    if not any(gain.is_simulated for gain in best):
        return TotalGain(value)
    return _total([gain.relative for gain in best])


def _sum_score_gains(gains: Sequence[Gain], slices: Iterable[int]) -> TotalGain:
    """Return the sum of each slice's best gain in score."""
    best = _best_of_each_slice(gains, slices, lambda gain: float(gain.score.value))
    if not best:
        return TotalGain(0.0, margin=0.0)
    return _total([gain.score for gain in best])


def _best_of_each_slice(gains: Sequence[Gain], slices: Iterable[int], size: Callable[[Gain], float]) -> list[Gain]:
    """A slice can always keep its policy, so it has a best gain only if that is above 0."""
    best = []
    for v in slices:
        positive = [gain for gain in gains if gain.v == v and size(gain) > 0]
        if positive:
            best.append(max(positive, key=size))
    return best


def _total(estimates: Sequence[Estimate]) -> TotalGain:
    value = np.sum([estimate.value for estimate in estimates])
    deviations = np.sum([estimate.deviations for estimate in estimates], axis=0)
    return TotalGain(float(value), float(Estimate(np.asarray(value), deviations).margin()))
