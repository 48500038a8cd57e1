"""What a policy is measured against: a static profile, played on the same traffic, of which the truth is known.

A profile is a policy for every slice. Since the reference's true load and BTD follow from the load model, its errors
in some runs show how unusual their traffic was. That noise is then taken out of the policy's own estimates.
"""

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
    Measurements,
    Metrics,
    Plan,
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

SHORT_RUN = 0.2  # of a plan's steps, for a response of the evaluator's own, which starts close to its steady state
RESPONSE_TOLERANCE = 1e-8  # of the solver


class Assessment(NamedTuple):
    """How a profile fared, with as much of the traffic's noise taken out as is known. All have shape (V,)."""

    score: Estimate
    load: Estimate  # in users, after the charge
    btd: Estimate  # over the target
    verdicts: tuple[str, ...]


class Reference(NamedTuple):
    """The profile that scores 1, with what it did in a plan's runs."""

    name: str
    day: Day  # the load model of each period
    admission: FloatArray  # (periods, V, B), in whose steady state the runs start
    measured: Measurements
    true_load: FloatArray  # (V,), mean users
    btd_noise: Estimate  # by how much its runs erred, or something that moves with that; the true value is 0
    on_target_factor: Estimate  # by which its load would change if it met its targets exactly

    def assess(self, measured: Measurements) -> Assessment:
        """Return the scores and verdicts of a profile that was played in the same runs."""
        day = self.day
        runs = len(measured.carried_load)
        relative_load = ratio_of_sums(measured.carried_load, self.measured.carried_load)

        if measured.constant is not None and len(day.models) == 1:
            # The load model gives the truth about a static profile.
            admission = measured.constant[None]
            load = certain(day.carried_load(admission), runs)
            btd = certain(day.mean_btd(admission) / day.btd_target, runs)
            slice_verdicts = tuple(INFEASIBLE if value > 1 + ROUNDING else FEASIBLE for value in btd.value)
        else:
            # Otherwise the reference's errors serve as control variates.
            load_noise = _load_noise(self.measured, self.true_load)
            relative_load = _at_least_0(relative_load.controlled(load_noise))
            load = _at_least_0(mean_of(measured.carried_load).controlled(load_noise))
            btd = _at_least_0(measured.btd_ratio.controlled(self.btd_noise))
            slice_verdicts = verdicts(btd)

        score = charged(relative_load.over(self.on_target_factor), btd, measured)
        return Assessment(score, charged(load, btd, measured), btd, slice_verdicts)


def equilibrium_reference(scenario: Scenario, plan: Plan, label: str, metrics: Metrics | None = None) -> Reference:
    """Play the Nash equilibrium, and return it as the reference. `label` leads the messages on progress."""
    day = Day.of(scenario)
    policy = nash(scenario)
    measured = play(scenario, Lineup(scenario, policy), plan, policy.admission, label, metrics)
    true_btd_ratio = day.mean_btd(policy.admission) / day.btd_target
    return Reference(
        name="nash",
        day=day,
        admission=policy.admission,
        measured=measured,
        true_load=day.carried_load(policy.admission),
        btd_noise=measured.btd_ratio.plus(-true_btd_ratio),
        on_target_factor=certain(np.ones(scenario.num_slices), plan.runs),
    )


def response_reference(scenario: Scenario, plan: Plan, rivals: Mapping[str, Player], v: int, label: str) -> Reference:
    """Play slice `v`'s best static response to `rivals`, and return it as the reference for that slice.

    The response is found on seeds that evaluation never uses.
    """
    day = Day.of(scenario)
    equilibrium = nash(scenario)
    agent = scenario.agents[v]

    def play_response(admission: FloatArray, plan: Plan) -> Measurements:
        lineup = Lineup(scenario, {**rivals, agent: StaticPolicy(scenario, admission)})
        return play(scenario, lineup, plan, admission, label)

    # Find the response.
    static = Lineup(scenario, {**rivals, agent: equilibrium}).static.clip(0, 1)
    rivals_are_static = not np.isnan(static).any()
    if rivals_are_static:
        # Solve twice, since `Day.steady` depends on the slice's own admission.
        claims = day.rivals(day.loads(static))
        admission, _ = static_response(day, static, claims, v)
        admission, prices = static_response(day, admission, claims, v)
    else:
        # See where the rivals' users are in short runs. They may react, so look again at how they meet the response.
        pilot = dataclasses.replace(shortened(scenario, plan), seed=0, stream=TUNING)
        measured = play_response(equilibrium.admission, pilot)
        admission, prices = static_response(day, equilibrium.admission, rival_claims(day, measured), v)
        measured = play_response(admission, pilot)
        btd = measured.btd_ratio.controlled(_load_noise(measured, day.carried_load(admission)))
        target_factor = target_correction(btd.of(v), prices[v])
        admission, prices = static_response(day, admission, rival_claims(day, measured), v, target_factor)

    # Play it. Only slice v's true load is known.
    measured = play_response(admission, plan)
    is_responder = np.arange(scenario.num_slices) == v
    true_load = np.where(is_responder, day.carried_load(admission), measured.carried_load.mean(axis=0))

    # Its true BTD is known against static rivals. Against others, the noise of its load stands in for that of its BTD.
    if rivals_are_static:
        btd = certain(day.mean_btd(admission) / day.btd_target, plan.runs)
        btd_noise = measured.btd_ratio.plus(-btd.value)
    else:
        load_noise = _load_noise(measured, true_load)
        btd_noise = Estimate(load_noise.value * is_responder, load_noise.deviations * is_responder)
        btd = measured.btd_ratio.controlled(btd_noise)

    # If it missed its target a little, that must not change what a score of 1 means.
    responder_btd = Estimate(np.where(is_responder, btd.value, 0), btd.deviations * is_responder)
    ones = certain(np.ones(scenario.num_slices), plan.runs)
    factor = on_target(ones, responder_btd, measured, prices)
    return Reference("best-static-response", day, admission, measured, true_load, btd_noise, factor)


def static_response(
    day: Day, admission: FloatArray, claims: FloatArray, v: int, target_factor: float = 1.0
) -> tuple[FloatArray, FloatArray]:
    """Solve for slice `v`'s best static response.

    Args:
        day: the load model of each period.
        admission: (periods, V, B), what the slices play now.
        claims: (periods, V, B), the rivals' claim on each sector, as each slice meets it.
        v: the index of the slice that responds.
        target_factor: the response aims at its target times this.

    Returns:
        A copy of `admission` with the response in the slice's place, and prices, (V,), that are 0 but for that slice.
    """
    steady = day.steady(admission)
    responder = DayResponder(steady.with_targets(steady.target * target_factor), v)
    response = responder.respond(claims[:, v], RESPONSE_TOLERANCE)
    admission = admission.copy()
    admission[:, v] = response.admission
    prices = np.zeros(day.shape[1])
    if response.carried_load > 0:
        prices[v] = response.price
    return admission, prices


def rival_claims(day: Day, measured: Measurements) -> FloatArray:
    """Return the rivals' mean claims on the sectors in some runs, (periods, V, B)."""
    if day.rule.is_weighted:
        return measured.rivals
    # A step's mean users give a weight, but not how often a sector was idle. So ask the load model.
    return day.rivals(day.loads(measured.admission))


def target_correction(btd: Estimate, price: float) -> float:
    """Return the factor on its target that would bring back a response whose BTD ratio is clearly off; otherwise 1."""
    is_clearly_off = abs(btd.value - 1) > max(BAND / 2, float(btd.margin()))
    is_over = btd.value > 1
    could_admit_more = btd.value > 0 and price > 0  # at the price 0 it admits everyone already
    if is_clearly_off and (is_over or could_admit_more):
        return 1 / float(btd.value)
    return 1.0


def shortened(scenario: Scenario, plan: Plan) -> Plan:
    """Return the plan for a response of the evaluator's own."""
    steps = max(round(SHORT_RUN * plan.steps), 1)
    return dataclasses.replace(plan, steps=whole_days(scenario, steps), burn_in=plan.burn_in // 2)


def _load_noise(measured: Measurements, true_load: FloatArray) -> Estimate:
    """Return the relative error of the measured load."""
    return mean_of(ratio(measured.carried_load - true_load, true_load))


def _at_least_0(estimate: Estimate) -> Estimate:
    return Estimate(np.maximum(estimate.value, 0), estimate.deviations)
