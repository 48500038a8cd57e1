"""NashConv and exploitability: what each slice could gain by playing something else while the others keep theirs.

A profile is a policy for every slice, and `v` is the index of the slice that deviates from it.

Against static rivals with no periods, the gain of the static response is exact. Otherwise it is simulated, if the load
model expects a gain of 0.1%. That response and the threshold rule run for a fifth of the steps. If they miss their
target by under 3%, the miss is converted to load at the slice's price.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from scpf_baselines.evaluation.charge import on_target
from scpf_baselines.evaluation.reference import Reference, rival_claims, shortened, static_response, target_correction
from scpf_baselines.rollouts import INFEASIBLE, Estimate, Measurements, Plan, certain, log, mean_of, play
from scpf_baselines.rules.threshold_tuning import replying_threshold
from scpf_env import Scenario, StaticPolicy
from scpf_env.envs import Lineup, Player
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


class Response(NamedTuple):
    """A deviation that the user supplied."""

    label: str
    v: int
    player: Player


class Gain(NamedTuple):
    """The load that one deviation adds to one slice, relative to what the slice carries. Both are charged."""

    label: str
    v: int
    estimate: Estimate
    is_simulated: bool


class TotalGain(NamedTuple):
    """A sum over slices of their best gains. It has a margin only if some of those were simulated."""

    value: float | None = None
    margin: float | None = None


class SearchResult(NamedTuple):
    """The fields of an `Evaluation` that are about deviations."""

    kind: str
    nash_conv: TotalGain = TotalGain()
    exploitability: TotalGain = TotalGain()
    tried: tuple[str, ...] = ()


class DeviationSearch:
    """Tries deviations from a profile that has been played.

    Args:
        scenario: what is simulated.
        policies: the profile, by agent.
        plan: the runs in which it was played.
        reference: what was played beside it, in the same runs.
        measured: how it did.
        label: leads the messages on progress.
    """

    def __init__(
        self,
        scenario: Scenario,
        policies: Mapping[str, Player],
        plan: Plan,
        reference: Reference,
        measured: Measurements,
        label: str,
    ) -> None:
        self._scenario = scenario
        self._policies = policies
        self._plan = plan
        self._reference = reference
        self._label = label
        self._day = reference.day
        self._assessment = reference.assess(measured)

        # Responses are solved against a static admission. For a slice that reacts, its mean one stands in.
        static = Lineup(scenario, policies).static.clip(0, 1)  # NaN for slices that react
        self._admission = np.where(np.isnan(static), measured.admission, static)
        self._is_static = not np.isnan(static).any()
        self._is_exact = self._is_static and scenario.num_periods == 1
        if self._is_static:
            self._claims = self._day.rivals(self._day.loads(static))
        else:
            self._claims = rival_claims(self._day, measured)

    def run(self, judged: Sequence[int], responses: Sequence[Response]) -> SearchResult:
        """Return NashConv, which is over all slices, and exploitability, which is over the `judged` ones."""
        if any(self._assessment.verdicts[v] == INFEASIBLE for v in judged):
            return SearchResult(INFEASIBLE)
        admitting = np.flatnonzero(self._day.population == 0).tolist()  # a fixed population has nothing to choose
        solved = {v: static_response(self._day, self._admission, self._claims, v) for v in admitting}

        # NashConv counts the static responses, and those that were supplied.
        gains = [self._static_gain(v, *solved[v]) for v in admitting]
        gains += [self._supplied_gain(response) for response in responses if response.v in admitting]
        nash_conv = _sum_best_gains(gains, admitting)
        if nash_conv.value is None:
            kind = UNBOUNDED
        elif responses:
            kind = TRAINED_BOUND
        elif self._is_exact:
            kind = EXACT
            nash_conv = TotalGain(nash_conv.value, margin=0.0)
        else:
            kind = STATIC_BOUND

        # Exploitability also counts the threshold rule, unless it is unbounded already.
        judged = [v for v in judged if v in admitting]
        if _sum_best_gains(gains, judged).value is not None:
            gains += [self._threshold_gain(v, *solved[v]) for v in judged]
        tried = dict.fromkeys(gain.label for gain in gains if gain.v in judged)
        return SearchResult(kind, nash_conv, _sum_best_gains(gains, judged), tuple(tried))

    def _static_gain(self, v: int, admission: FloatArray, prices: FloatArray) -> Gain:
        """Return the gain of the static response, which `static_response` gave as `admission` and `prices`."""
        # See what the load model expects. That is the answer for a static profile with no periods.
        response_load = self._day.carried_load(admission)[v]
        if self._is_static:
            present_load = self._day.carried_load(self._admission)[v]
        else:
            present_load = self._assessment.load.value[v]
        if self._is_exact:
            if present_load:
                return self._known_gain(STATIC, v, response_load / present_load - 1)
            return self._known_gain(STATIC, v, np.inf if response_load else 0.0)
        if response_load <= present_load * (1 + NEGLIGIBLE):
            return self._known_gain(STATIC, v, 0.0)

        # Play it. Rivals who react can push it off its target, and it is then solved once more, for another one.
        measured = self._play_short(STATIC, v, StaticPolicy(self._scenario, admission), admission)
        target_factor = target_correction(measured.btd_ratio.of(v), prices[v])
        if target_factor != 1:
            claims = rival_claims(self._day, measured)
            admission, prices = static_response(self._day, admission, claims, v, target_factor)
            measured = self._play_short(STATIC, v, StaticPolicy(self._scenario, admission), admission)
        load = on_target(mean_of(measured.carried_load), measured.btd_ratio, measured, prices)
        return self._simulated_gain(STATIC, v, measured, load)

    def _threshold_gain(self, v: int, admission: FloatArray, prices: FloatArray) -> Gain:
        """Return the gain of the threshold rule that is built on the static response."""
        admits_nobody = not admission[:, v].any()
        admits_everyone = (admission[:, v] == 1).all()
        if admits_nobody or admits_everyone:  # the rule would do as the static response does
            return self._known_gain(THRESHOLD, v, 0.0)
        measured = self._play_short(THRESHOLD, v, replying_threshold(self._scenario, admission), admission)
        load = on_target(mean_of(measured.carried_load), measured.btd_ratio, measured, prices)
        return self._simulated_gain(THRESHOLD, v, measured, load)

    def _supplied_gain(self, response: Response) -> Gain:
        """Return the gain of a user's response. It is charged like a score, and is 0 if it is infeasible."""
        label, v, player = response
        measured = self._play(label, v, player, self._plan, self._reference.admission)
        assessment = self._reference.assess(measured)
        if assessment.verdicts[v] == INFEASIBLE:
            return self._known_gain(label, v, 0.0)
        return self._simulated_gain(label, v, measured, assessment.load)

    def _simulated_gain(self, label: str, v: int, measured: Measurements, load: Estimate) -> Gain:
        """Return the gain of a deviation that was played, and whose charged load, (V,), is `load`."""
        present_load = self._assessment.load.of(v)
        # If the slice admits nobody, any load that it has is left over from the start.
        if present_load.value == 0 or not self._admission[:, v].any():
            return self._known_gain(label, v, np.inf if measured.admitted[:, v].any() else 0.0)
        return Gain(label, v, load.of(v).over(present_load).plus(-1), is_simulated=True)

    def _known_gain(self, label: str, v: int, value: float) -> Gain:
        return Gain(label, v, certain(value, self._plan.runs), is_simulated=False)

    def _play_short(self, label: str, v: int, player: Player, start: FloatArray) -> Measurements:
        return self._play(label, v, player, shortened(self._scenario, self._plan), start)

    def _play(self, label: str, v: int, player: Player, plan: Plan, start: FloatArray) -> Measurements:
        """Play the profile with `player` in the place of slice `v`, from the steady state of `start`."""
        progress = f"{self._label}: slice_{v} deviates to {label}"
        log.info("%s", progress)
        lineup = Lineup(self._scenario, {**self._policies, f"slice_{v}": player})
        return play(self._scenario, lineup, plan, start, progress)


def _sum_best_gains(gains: Sequence[Gain], slices: Iterable[int]) -> TotalGain:
    """Return the sum of each slice's best gain, with no value if that is infinite."""
    best = []
    for v in slices:
        # A slice can always keep its policy, so only gains above 0 count.
        positive = [gain for gain in gains if gain.v == v and gain.estimate.value > 0]
        if positive:
            best.append(max(positive, key=lambda gain: float(gain.estimate.value)))

    value = float(sum(gain.estimate.value for gain in best))
    if not np.isfinite(value):
        return TotalGain()
    if not any(gain.is_simulated for gain in best):
        return TotalGain(value)
    deviations = np.sum([gain.estimate.deviations for gain in best], axis=0)
    return TotalGain(value, float(Estimate(np.asarray(value), deviations).margin()))
