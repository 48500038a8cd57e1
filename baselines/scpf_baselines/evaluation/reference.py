"""What a policy is measured against: a static profile, played on the same traffic, of which the truth is known."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from scpf_baselines.equilibrium import Day, DayResponder
from scpf_baselines.evaluation.charge import BAND, ROUNDING, charged, on_target
from scpf_baselines.rollouts import (
    FEASIBLE,
    INFEASIBLE,
    TUNING,
    Estimate,
    Plan,
    Sums,
    certain,
    mean_of,
    play,
    ratio_of_sums,
    verdicts,
    whole_days,
)
from scpf_baselines.rules import nash
from scpf_env import Scenario, StaticPolicy
from scpf_env.envs import Lineup, Player
from scpf_env.support import FloatArray, ratio

BRIEF = 0.2  # of a plan's steps, for a response of the scorer's own, which starts close to its steady state


class Standing(NamedTuple):
    """How a profile fared, with as much of the traffic's noise taken out as is known. All have shape (V,)."""

    score: Estimate
    load: Estimate  # in users, after the charge
    btd: Estimate  # over the target
    verdicts: tuple[str, ...]


class Reference(NamedTuple):
    name: str
    day: Day
    admission: FloatArray  # (periods, V, B), in whose steady state the runs start
    sums: Sums
    load: FloatArray  # (V,), its true mean users
    btd_noise: Estimate  # by how much its runs erred, or something that moves with that; the true value is 0
    worth: Estimate  # the factor that would put its load on the targets

    def standing(self, sums: Sums) -> Standing:
        """Of a profile that was played in the same runs."""
        day, runs = self.day, len(sums.carried_load)
        relative = ratio_of_sums(sums.carried_load, self.sums.carried_load)
        if sums.constant is not None and len(day.models) == 1:
            btd = certain(day.mean_btd(sums.constant[None]) / day.btd_target, runs)
            load = certain(day.carried_load(sums.constant[None]), runs)
            verdict = tuple(INFEASIBLE if value > 1 + ROUNDING else FEASIBLE for value in btd.value)
        else:
            noise = _load_noise(self.sums, self.load)
            relative, load = (_at_least_0(each.controlled(noise)) for each in (relative, mean_of(sums.carried_load)))
            verdict = verdicts(btd := _at_least_0(sums.btd_ratio.controlled(self.btd_noise)))
        return Standing(charged(relative.over(self.worth), btd, sums), charged(load, btd, sums), btd, verdict)


def equilibrium_reference(scenario: Scenario, plan: Plan, label: str) -> Reference:
    day, policy = Day.of(scenario), nash(scenario)
    sums = play(scenario, Lineup(scenario, policy), plan, policy.admission, label)
    noise = sums.btd_ratio.plus(-day.mean_btd(policy.admission) / day.btd_target)
    whole = certain(np.ones(scenario.num_slices), plan.runs)
    return Reference("nash", day, policy.admission, sums, day.carried_load(policy.admission), noise, whole)


def response_reference(scenario: Scenario, plan: Plan, rivals: Mapping[str, Player], v: int, label: str) -> Reference:
    """Slice `v`'s best static response to `rivals`. It is found on seeds that evaluation never uses."""
    day, start, agent = Day.of(scenario), nash(scenario).admission, scenario.agents[v]

    def played(admission: FloatArray, plan: Plan) -> Sums:
        lineup = Lineup(scenario, {**rivals, agent: StaticPolicy(scenario, admission)})
        return play(scenario, lineup, plan, admission, label)

    static = Lineup(scenario, {**rivals, agent: nash(scenario)}).static.clip(0, 1)
    if is_static := not np.isnan(static).any():
        claims = day.rivals(day.loads(static))
        admission, prices = respond(day, respond(day, static, claims, v)[0], claims, v)  # twice, for `Day.steady`
    else:  # rivals may react, so look again at how they meet the response
        pilot = dataclasses.replace(brief(scenario, plan), seed=0, stream=TUNING)
        admission, prices = respond(day, start, claims_in(day, played(start, pilot)), v)
        sums = played(admission, pilot)
        btd = sums.btd_ratio.controlled(_load_noise(sums, day.carried_load(admission)))
        admission, prices = respond(day, admission, claims_in(day, sums), v, correction(btd.of(v), prices[v]))
    sums, own = played(admission, plan), np.arange(scenario.num_slices) == v
    load = np.where(own, day.carried_load(admission), sums.carried_load.mean(axis=0))
    noise, whole = _load_noise(sums, load), certain(np.ones(len(own)), plan.runs)
    noise = Estimate(noise.value * own, noise.deviations * own)
    btd = sums.btd_ratio.controlled(noise)
    if is_static:
        btd = certain(day.mean_btd(admission) / day.btd_target, plan.runs)
        noise = sums.btd_ratio.plus(-btd.value)
    btd = Estimate(np.where(own, btd.value, 0), btd.deviations * own)
    return Reference("best-static-response", day, admission, sums, load, noise, on_target(whole, btd, sums, prices))


def respond(
    day: Day, admission: FloatArray, rivals: FloatArray, v: int, loosening: float = 1.0
) -> tuple[FloatArray, FloatArray]:
    """`admission` with slice `v`'s best static response to the claims `rivals`, and (V,) prices with only its own."""
    steady = day.steady(admission)
    response = DayResponder(steady.with_targets(steady.btd_target * loosening), v).respond(rivals[:, v], 1e-8)
    admission, prices = admission.copy(), np.zeros(day.shape[1])
    admission[:, v], prices[v] = response.admission, response.price * (response.carried_load > 0)
    return admission, prices


def claims_in(day: Day, sums: Sums) -> FloatArray:
    """The rivals' mean claims in some runs. A step's mean users give a weight, but not how often a sector was idle."""
    return sums.rivals if day.rule.is_weighted else day.rivals(day.loads(sums.admission))


def correction(btd: Estimate, price: float) -> float:
    """The factor on its target that would bring back a response whose BTD is clearly too far off; otherwise 1."""
    is_off = abs(btd.value - 1) > max(BAND / 2, float(btd.margin()))
    return 1 / float(btd.value) if is_off and btd.value > 0 and (btd.value > 1 or price > 0) else 1.0


def brief(scenario: Scenario, plan: Plan) -> Plan:
    steps = whole_days(scenario, max(round(BRIEF * plan.steps), 1))
    return dataclasses.replace(plan, steps=steps, burn_in=plan.burn_in // 2)


def _load_noise(sums: Sums, true_load: FloatArray) -> Estimate:
    return mean_of(ratio(sums.carried_load - true_load, true_load))


def _at_least_0(estimate: Estimate) -> Estimate:
    return Estimate(np.maximum(estimate.value, 0), estimate.deviations)
