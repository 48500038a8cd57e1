"""NashConv and exploitability: what each slice could gain by playing something else while the others keep theirs."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from scpf_baselines.evaluation.charge import on_target
from scpf_baselines.evaluation.reference import Reference, brief, claims_in, correction, respond
from scpf_baselines.rollouts import INFEASIBLE, Estimate, Plan, Sums, certain, log, mean_of, play
from scpf_baselines.rules.threshold_tuning import replying_threshold
from scpf_env import Scenario, StaticPolicy
from scpf_env.envs import Lineup, Player
from scpf_env.support import FloatArray

EXACT, STATIC_BOUND, TRAINED_BOUND, UNBOUNDED = "exact", "static-lower-bound", "trained-lower-bound", "unbounded"
STATIC, FEEDBACK = "static", "threshold"  # the deviations that are always tried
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


class Total(NamedTuple):
    """A sum over slices of their best gains. It has a margin only if some of those were simulated."""

    value: float | None = None
    margin: float | None = None


class Findings(NamedTuple):
    kind: str
    nash_conv: Total = Total()
    exploitability: Total = Total()
    tried: tuple[str, ...] = ()


class Deviations:
    """Tries deviations from a profile that has been played."""

    def __init__(
        self,
        scenario: Scenario,
        policies: Mapping[str, Player],
        plan: Plan,
        reference: Reference,
        sums: Sums,
        label: str,
    ) -> None:
        self._scenario, self._policies, self._plan, self._label = scenario, policies, plan, label
        self._reference, self._day, self._standing = reference, reference.day, reference.standing(sums)
        static = Lineup(scenario, policies).static.clip(0, 1)
        self._is_static = not np.isnan(static).any()
        self._is_exact = self._is_static and scenario.num_periods == 1
        self._admission = np.where(np.isnan(static), sums.admission, static)
        self._rivals = self._day.rivals(self._day.loads(static)) if self._is_static else claims_in(self._day, sums)

    def measure(self, judged: Sequence[int], responses: Sequence[Response]) -> Findings:
        """NashConv is over all slices and leaves out the feedback rule. Exploitability is over the `judged` ones."""
        if any(self._standing.verdicts[v] == INFEASIBLE for v in judged):
            return Findings(INFEASIBLE)
        free = np.flatnonzero(self._day.population == 0).tolist()
        replies = {v: respond(self._day, self._admission, self._rivals, v) for v in free}
        gains = [self._static(v, *replies[v]) for v in free]
        gains += [self._supplied(response) for response in responses if response.v in free]
        nash_conv = _total(gains, free)
        kind = TRAINED_BOUND if responses else EXACT if self._is_exact else STATIC_BOUND
        if kind == EXACT and nash_conv.value is not None:
            nash_conv = Total(nash_conv.value, 0.0)
        own = [v for v in judged if v in free]
        if _total(gains, own).value is not None:
            gains += [self._feedback(v, *replies[v]) for v in own]
        tried = tuple(dict.fromkeys(gain.label for gain in gains if gain.v in own))
        return Findings(UNBOUNDED if nash_conv.value is None else kind, nash_conv, _total(gains, own), tried)

    def _static(self, v: int, admission: FloatArray, prices: FloatArray) -> Gain:
        """Rivals who react can push the response off its target. It is then solved once more, for another one."""
        best, now = self._day.carried_load(admission)[v], self._standing.load.value[v]
        if self._is_static:
            now = self._day.carried_load(self._admission)[v]
        if self._is_exact or best <= now * (1 + NEGLIGIBLE):
            gain = best / now - 1 if now else np.inf if best else 0.0
            return Gain(STATIC, v, certain(gain if self._is_exact else 0.0, self._plan.runs), False)
        sums = self._try(STATIC, v, StaticPolicy(self._scenario, admission), admission)
        if (loosening := correction(sums.btd_ratio.of(v), prices[v])) != 1:
            admission, prices = respond(self._day, admission, claims_in(self._day, sums), v, loosening)
            sums = self._try(STATIC, v, StaticPolicy(self._scenario, admission), admission)
        return self._aimed(STATIC, v, sums, prices)

    def _feedback(self, v: int, admission: FloatArray, prices: FloatArray) -> Gain:
        if not admission[:, v].any() or (admission[:, v] == 1).all():  # the rule would do as the static response does
            return Gain(FEEDBACK, v, certain(0.0, self._plan.runs), False)
        rule = replying_threshold(self._scenario, admission)
        return self._aimed(FEEDBACK, v, self._try(FEEDBACK, v, rule, admission), prices)

    def _supplied(self, response: Response) -> Gain:
        label, v, player = response
        sums = self._play(label, v, player, self._plan, self._reference.admission)
        if (after := self._reference.standing(sums)).verdicts[v] == INFEASIBLE:
            return Gain(label, v, certain(0.0, self._plan.runs), False)
        return self._gain(label, v, sums, after.load)

    def _aimed(self, label: str, v: int, sums: Sums, prices: FloatArray) -> Gain:
        return self._gain(label, v, sums, on_target(mean_of(sums.carried_load), sums.btd_ratio, sums, prices))

    def _gain(self, label: str, v: int, sums: Sums, load: Estimate) -> Gain:
        now = self._standing.load.of(v)
        if not (now.value and self._admission[:, v].any()):  # any load then is left over from the start
            return Gain(label, v, certain(np.inf if sums.admitted[:, v].any() else 0.0, self._plan.runs), False)
        return Gain(label, v, load.of(v).over(now).plus(-1), True)

    def _try(self, label: str, v: int, player: Player, start: FloatArray) -> Sums:
        return self._play(label, v, player, brief(self._scenario, self._plan), start)

    def _play(self, label: str, v: int, player: Player, plan: Plan, start: FloatArray) -> Sums:
        log.info("%s", progress := f"{self._label}: slice_{v} deviates to {label}")
        lineup = Lineup(self._scenario, {**self._policies, f"slice_{v}": player})
        return play(self._scenario, lineup, plan, start, progress)


def _total(gains: Sequence[Gain], slices: Iterable[int]) -> Total:
    """A slice can always keep its policy, so only gains above 0 count."""
    by_slice = ([gain for gain in gains if gain.v == v and gain.estimate.value > 0] for v in slices)
    best = [max(own, key=lambda gain: float(gain.estimate.value)) for own in by_slice if own]
    value = float(sum(gain.estimate.value for gain in best))
    if not np.isfinite(value):
        return Total()
    if not any(gain.is_simulated for gain in best):
        return Total(value)
    deviations = np.sum([gain.estimate.deviations for gain in best], axis=0)
    return Total(value, float(Estimate(np.asarray(value), deviations).margin()))
