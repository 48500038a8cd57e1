"""What a policy is measured against: a static profile, played on the same traffic, of which the truth is known.

A profile is a policy for every slice. The reference's true load, BTD and outage follow from the load model, so its
errors in some runs show how unusual their traffic was. That noise is then taken out of the policy's own estimates.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from scpf_baselines.equilibrium import Day, DayResponder
from scpf_baselines.evaluation.charge import BAND, ROUNDING, charge_for, on_target, sensitivity
from scpf_baselines.rollouts import (
    FEASIBLE,
    INFEASIBLE,
    TUNING,
    Estimate,
    Measurements,
    Metrics,
    RolloutPlan,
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
    target_ratio: Estimate
    verdicts: tuple[str, ...]


class Reference(NamedTuple):
    """The profile that scores 1, with what it did in a plan's runs."""

    name: str
    day: Day  # the load model of each period
    admission: FloatArray  # (periods, V, B), in whose steady state the runs start
    measured: Measurements
    true_load: FloatArray  # (V,), mean users
    ratio_noise: Estimate  # the error of its target ratio in the runs, or something that moves with that; truly 0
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
            target_ratio = certain(day.target_ratio(admission), runs)
            slice_verdicts = tuple(INFEASIBLE if value > 1 + ROUNDING else FEASIBLE for value in target_ratio.value)
        else:
            # Otherwise the reference's errors serve as control variates.
            load_noise = _load_noise(self.measured, self.true_load)
            relative_load = _at_least_0(relative_load.controlled(load_noise))
            load = _at_least_0(mean_of(measured.carried_load).controlled(load_noise))
            target_ratio = _at_least_0(measured.target_ratio.controlled(self.ratio_noise))
            slice_verdicts = verdicts(target_ratio, sensitivity(day))

        charge = charge_for(target_ratio, measured, day)
        score = charge.applied_to(relative_load.over(self.on_target_factor))
        return Assessment(score, charge.applied_to(load), target_ratio, slice_verdicts)


class Rivals(NamedTuple):
    """Where the slices' users are on average, as a response needs it. Both have shape (periods, V, B)."""

    loads: FloatArray  # each slice's own, for a response with an outage target
    claims: FloatArray  # those of each slice's rivals, for a response with a BTD target

    @classmethod
    def static(cls, day: Day, admission: FloatArray) -> Rivals:
        """Return what the load model gives for a static admission."""
        loads = day.loads(admission)
        return cls(loads, day.rivals(loads))

    @classmethod
    def measured(cls, day: Day, measured: Measurements) -> Rivals:
        """Return the means of some runs."""
        rivals = cls.static(day, measured.admission)
        # A step's mean users give a weight, but not how often a sector was idle. For that, the load model must do.
        if day.rule.is_weighted:
            return rivals._replace(claims=measured.rivals)
        return rivals


def equilibrium_reference(
    scenario: Scenario, plan: RolloutPlan, label: str, metrics: Metrics | None = None
) -> Reference:
    """Play the Nash equilibrium, and return it as the reference. `label` leads the messages on progress."""
    day = Day.of(scenario)
    policy = nash(scenario)
    measured = play(
        scenario, Lineup(scenario, policy), plan, policy.admission, label, metrics=metrics, count_rates=True
    )
    return Reference(
        name="nash",
        day=day,
        admission=policy.admission,
        measured=measured,
        true_load=day.carried_load(policy.admission),
        ratio_noise=measured.target_ratio.plus(-day.target_ratio(policy.admission)),
        on_target_factor=certain(np.ones(scenario.num_slices), plan.runs),
    )


def response_reference(
    scenario: Scenario, plan: RolloutPlan, rivals: Mapping[str, Player], v: int, label: str
) -> Reference:
    """Play slice `v`'s best static response to `rivals`, and return it as the reference for that slice.

    The response is found on seeds that evaluation never uses.
    """
    day = Day.of(scenario)
    equilibrium = nash(scenario)
    agent = scenario.agents[v]

    def play_response(admission: FloatArray, plan: RolloutPlan, count_rates: bool = False) -> Measurements:
        lineup = Lineup(scenario, {**rivals, agent: StaticPolicy(scenario, admission)})
        return play(scenario, lineup, plan, admission, label, count_rates=count_rates)

    # Find the response.
    static = Lineup(scenario, {**rivals, agent: equilibrium}).static.clip(0, 1)
    rivals_are_static = not np.isnan(static).any()
    if rivals_are_static:
        # Solve twice, since `Day.steady` depends on the slice's own admission.
        present = Rivals.static(day, static)
        admission, _ = static_response(day, static, present, v)
        admission, prices = static_response(day, admission, present, v)
    else:
        # See where the rivals' users are in short runs. They may react, so look again at how they meet the response.
        pilot = dataclasses.replace(shortened(scenario, plan), seed=0, stream=TUNING)
        measured = play_response(equilibrium.admission, pilot)
        admission, prices = static_response(day, equilibrium.admission, Rivals.measured(day, measured), v)
        measured = play_response(admission, pilot)
        target_ratio = measured.target_ratio.controlled(_load_noise(measured, day.carried_load(admission)))
        target_factor = target_correction(day, v, target_ratio, prices)
        admission, prices = static_response(day, admission, Rivals.measured(day, measured), v, target_factor)

    # Play it. Only slice v's true load is known.
    measured = play_response(admission, plan, count_rates=True)
    is_responder = np.arange(scenario.num_slices) == v
    true_load = np.where(is_responder, day.carried_load(admission), measured.carried_load.mean(axis=0))

    # Its true target ratio is known against static rivals. Against others, the noise of its load stands in.
    if rivals_are_static:
        target_ratio = certain(day.target_ratio(admission), plan.runs)
        ratio_noise = measured.target_ratio.plus(-target_ratio.value)
    else:
        ratio_noise = _load_noise(measured, true_load).only(v)
        target_ratio = measured.target_ratio.controlled(ratio_noise)

    # If it missed its target a little, that must not change what a score of 1 means.
    ones = certain(np.ones(scenario.num_slices), plan.runs)
    factor = on_target(ones, target_ratio.only(v), measured, prices, day)
    return Reference("best-static-response", day, admission, measured, true_load, ratio_noise, factor)


def static_response(
    day: Day, admission: FloatArray, rivals: Rivals, v: int, target_factor: float = 1.0
) -> tuple[FloatArray, FloatArray]:
    """Solve for slice `v`'s best static response.

    Args:
        day: the load model of each period.
        admission: (periods, V, B), what the slices play now.
        rivals: where the other slices' users are.
        v: the index of the slice that responds.
        target_factor: the response aims at its target times this.

    Returns:
        A copy of `admission` with the response in the slice's place, and prices, (V,), that are 0 but for that slice.
    """
    steady = day.steady(admission)
    responder = DayResponder(steady.with_targets(steady.target * target_factor), v)
    if day.has_outage_target[v]:
        response = responder.respond_to(rivals.loads, RESPONSE_TOLERANCE)
    else:
        response = responder.respond(rivals.claims[:, v], RESPONSE_TOLERANCE)
    admission = admission.copy()
    admission[:, v] = response.admission
    prices = np.zeros(day.shape[1])
    if response.carried_load > 0:
        prices[v] = response.price
    return admission, prices


def target_correction(day: Day, v: int, target_ratio: Estimate, prices: FloatArray) -> float:
    """Return the factor on its target that would bring back slice `v`'s response if it is clearly off; otherwise 1."""
    own = target_ratio.of(v)
    is_clearly_off = abs(own.value - 1) > max(BAND / 2 * sensitivity(day)[v], float(own.margin()))
    is_over = own.value > 1
    could_admit_more = own.value > 0 and prices[v] > 0  # at the price 0 it admits everyone already
    if is_clearly_off and (is_over or could_admit_more):
        return 1 / float(own.value)
    return 1.0


def shortened(scenario: Scenario, plan: RolloutPlan) -> RolloutPlan:
    """Return the plan for a response of the evaluator's own."""
    steps = max(round(SHORT_RUN * plan.steps), 1)
    return dataclasses.replace(plan, steps=whole_days(scenario, steps), burn_in=plan.burn_in // 2)


def _load_noise(measured: Measurements, true_load: FloatArray) -> Estimate:
    """Return the relative error of the measured load."""
    return mean_of(ratio(measured.carried_load - true_load, true_load))


def _at_least_0(estimate: Estimate) -> Estimate:
    return Estimate(np.maximum(estimate.value, 0), estimate.deviations)
