"""Fitting the threshold rule to a scenario and its opponents, on seeds that evaluation never uses."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from scpf_baselines.equilibrium import Day, DayResponder
from scpf_baselines.rollouts import (
    MAX_DEFAULT_STEPS,
    TUNING,
    Measurements,
    RolloutPlan,
    default_runs,
    log,
    play,
    ratio_of_sums,
    turnover_time,
    whole_days,
)
from scpf_baselines.rules.threshold import ThresholdRule
from scpf_env import Scenario
from scpf_env.envs import Lineup, Player
from scpf_env.support import Array, FloatArray, ratio

# The rule's own correction.
RESPONSE_TIME = 6  # turnover times
FEW_USERS = 12  # a measure that rests on fewer users is noisy, and the correction slows down in proportion
POOLED_RESPONSE_TIME = 2  # turnover times, for the correction that all runs of a deviation share

# A trial, in which the rule is played with one setting.
BURN_IN = 3  # turnover times that each of its runs discards
LENGTH = 12  # turnover times that each counts
EFFORT = 1 / 8  # the part of a default evaluation that it simulates
OUTAGE_EFFORT = 1.0  # the same for the last search if a slice has an outage target, since outages are rare events

# The search for the threshold.
ELASTICITY = 1.25  # a first guess at d log(BTD / target) / d log(threshold)
ELASTICITIES = (0.05, 4)  # the range in which later estimates are kept
MAX_STEP = 0.5  # of log(threshold)
CLOSE = 0.015  # a step this small is the last
MAX_TRIALS = 10
CAUTION = 1.0  # standard errors of a trial, by which the threshold is lowered in the end

# The search for the width.
WIDTHS = (0.4, 5)  # factors to try; stays of a fixed length make a sharp threshold oscillate
WORTHWHILE = 0.003  # the relative load that another width must be sure to add

ROUNDS = 8  # of best responses, for an anchor against opponents who do not play the equilibrium
PROGRESS = "Tuning the threshold rule"

Trial = Callable[[], Measurements]  # plays the rule as it is set now, on the same traffic every time


def tuned_threshold(
    scenario: Scenario, policies: Mapping[str, Player], agents: Sequence[str], reference: FloatArray
) -> ThresholdRule:
    """Return the rule for `agents`, with the thresholds at which they meet their targets.

    Args:
        scenario: the game.
        policies: a player for every agent. Those of `agents` are ignored.
        agents: who follows the rule.
        reference: (periods, V, B), the equilibrium.
    """
    log.info(PROGRESS)
    day = Day.of(scenario)
    follows_rule = np.isin(scenario.agents, agents)

    # The anchor is the equilibrium, unless some opponents are known to play another static admission.
    anchor = Lineup(scenario, policies).start(reference).clip(0, 1)
    if not np.array_equal(anchor, reference):
        anchor = _respond(day.steady(anchor), anchor, follows_rule)

    # A mean BTD rests on all of a slice's users, but an outage only on those who are below their rate.
    loads = day.carried_load(anchor)
    counted_users = np.where(day.has_outage_target, day.target * loads, loads)
    slowing = np.maximum(1, FEW_USERS / np.maximum(counted_users, 1e-9))
    rule = ThresholdRule(scenario, anchor, response_time=RESPONSE_TIME * turnover_time(scenario) * slowing)

    plan = _trial_plan(scenario, EFFORT)
    lineup = Lineup(scenario, {**policies, **dict.fromkeys(agents, rule)})
    trial = functools.partial(play, scenario, lineup, plan, anchor, PROGRESS)
    is_tuned = follows_rule & (loads > 0) & (day.population == 0)
    if not is_tuned.any():
        return rule

    # Find the thresholds, and find them again if other widths turn out better, or if longer trials are needed.
    rule.corrects = False
    measured = _find_thresholds(rule, trial, is_tuned)
    has_new_widths = _find_widths(rule, trial, is_tuned, measured)
    needs_precision = (is_tuned & day.has_outage_target).any()
    if needs_precision:
        plan = _trial_plan(scenario, OUTAGE_EFFORT)
        trial = functools.partial(play, scenario, lineup, plan, anchor, PROGRESS)
    if has_new_widths or needs_precision:
        measured = _find_thresholds(rule, trial, is_tuned)

    # Start on the safe side of the trials' noise. The correction takes up what that leaves unused.
    noise = measured.target_ratio.deviations.std(axis=0, ddof=1) / math.sqrt(plan.runs) / rule.exponent
    rule.threshold = rule.threshold * np.exp(-CAUTION * noise * measured.blocked.any(axis=0))
    rule.corrects = True
    return rule


def replying_threshold(scenario: Scenario, anchor: FloatArray) -> ThresholdRule:
    """Return the rule around `anchor`, untuned. One quick correction for all runs finds its threshold as it plays."""
    response_time = POOLED_RESPONSE_TIME * turnover_time(scenario)
    rule = ThresholdRule(scenario, anchor, np.full(scenario.num_slices, response_time))
    rule.pools = True

    day = Day.of(scenario)
    cost = day.measures(anchor) / day.target - day.loads(anchor).sum(axis=2)
    rule.usual_cost = (cost - cost.mean(axis=0)) / rule.exponent
    return rule


def _trial_plan(scenario: Scenario, effort: float) -> RolloutPlan:
    turnover = turnover_time(scenario) / scenario.ticks_per_step  # in steps
    steps = whole_days(scenario, math.ceil(LENGTH * turnover))
    if steps > MAX_DEFAULT_STEPS:
        raise ValueError(f"threshold: tuning it to these calls and periods takes {steps:,} steps; raise ticks_per_step")
    runs = max(default_runs(scenario, steps, effort), 2)
    return RolloutPlan(runs, steps, burn_in=math.ceil(BURN_IN * turnover), seed=0, stream=TUNING)


def _find_thresholds(rule: ThresholdRule, trial: Trial, is_tuned: Array) -> Measurements:
    """Put the slices on their targets, all at once, and return the last trial.

    This is the secant method on log(BTD / target), as a function of log(threshold). An outage over its cap takes the
    place of that ratio after the same root as its pressure.
    """
    slope = np.full(len(is_tuned), ELASTICITY)
    step = np.zeros(len(is_tuned))
    last_error = np.zeros(len(is_tuned))
    for _ in range(MAX_TRIALS):
        measured = trial()
        error = np.log(np.maximum(measured.target_ratio.value ** (1 / rule.exponent), 0.1))

        # A slice that is under its target although it admits everyone has nothing to mend.
        can_improve = (error > 0) | measured.blocked.any(axis=0)
        error *= is_tuned & can_improve

        # After a very small step, the change of the error is mostly noise.
        secant = ratio(error - last_error, step).clip(*ELASTICITIES)
        slope = np.where(np.abs(step) > CLOSE / 2, secant, slope)
        step = (-error / slope).clip(-MAX_STEP, MAX_STEP)
        last_error = error

        rule.threshold = rule.threshold * np.exp(step)
        rule.usual_cost = (measured.period_cost - measured.period_cost.mean(axis=0)) / rule.exponent
        if (np.abs(step) < CLOSE).all():
            break
    return measured


def _find_widths(rule: ThresholdRule, trial: Trial, is_tuned: Array, baseline: Measurements) -> bool:
    """Try a sharper and a softer threshold, and keep what clearly beats `baseline`. Return whether anything changed.

    Trials are compared at equal cost, by load − price · cost. A threshold θ on the pressure is the price 1/(θ − 1).
    """
    threshold = rule.threshold**rule.exponent
    price = np.where(baseline.blocked.any(axis=0), 1 / np.maximum(threshold - 1, 0.01), 0)

    def worth(measured: Measurements) -> FloatArray:
        cost = measured.measure - measured.carried_load
        return measured.carried_load - price * cost

    first_width = rule.width
    best_factor = np.ones(len(is_tuned))
    best_gain = np.full(len(is_tuned), WORTHWHILE)
    for factor in WIDTHS:
        rule.width = first_width * factor
        gain = ratio_of_sums(worth(trial()) - worth(baseline), baseline.carried_load)
        assured_gain = (gain.value - gain.margin(0.1)) * is_tuned
        best_factor = np.where(assured_gain > best_gain, factor, best_factor)
        best_gain = np.maximum(assured_gain, best_gain)
    rule.width = first_width * best_factor[:, None]
    return bool((best_factor != 1).any())


def _respond(day: Day, admission: FloatArray, responds: Array) -> FloatArray:
    """Return the admission after some slices, which `responds` marks, have taken turns at best responses."""
    admission = admission.copy()
    responders = {v: DayResponder(day, v) for v in np.flatnonzero(responds).tolist()}
    rounds = ROUNDS if len(responders) > 1 else 1
    for _ in range(rounds):
        for v, responder in responders.items():
            admission[:, v] = responder.respond_to(day.loads(admission), 1e-6).admission
    return admission
