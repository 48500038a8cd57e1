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
    Plan,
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

RESPONSE_TIME = 6  # of the rule's own correction, in turnover times
FEW_USERS = 12  # below this load BTD is noisy, and the correction slows down in proportion
BURN_IN, LENGTH = 3, 12  # of a tuning run, in turnover times
ELASTICITY = 1.25  # a first guess at d log(BTD) / d log(threshold)
CLOSE = 0.015  # once BTD is this near its target, one more step is the last
MAX_TRIALS = 10
CAUTION = 1.0  # standard errors
WIDTHS = (0.4, 5)  # factors to try; stays of a fixed length make a sharp threshold oscillate
WORTHWHILE = 0.003  # the relative load that another width must be sure to add
POOLED_RESPONSE_TIME = 2  # of the correction that all runs of a deviation share
ROUNDS = 8  # of best responses, for an anchor against opponents who do not play the equilibrium


def tuned_threshold(
    scenario: Scenario, policies: Mapping[str, Player], agents: Sequence[str], reference: FloatArray
) -> ThresholdRule:
    """The rule for `agents`, with the thresholds at which they meet their targets while the rest play `policies`.

    `reference`, (periods, V, B), is the equilibrium.
    """
    log.info("Tuning the threshold rule")
    ruled = np.isin(scenario.agents, agents)
    anchor = Lineup(scenario, policies).start(reference).clip(0, 1)
    day = Day.of(scenario)
    if not np.array_equal(anchor, reference):
        anchor = _respond(day.steady(anchor), anchor, ruled)
    loads = day.carried_load(anchor)
    seconds = turnover_time(scenario)
    rule = ThresholdRule(scenario, anchor, RESPONSE_TIME * seconds * np.maximum(1, FEW_USERS / np.maximum(loads, 1e-9)))

    turnover = seconds / scenario.ticks_per_step
    steps = whole_days(scenario, math.ceil(LENGTH * turnover))
    if steps > MAX_DEFAULT_STEPS:
        raise ValueError(f"threshold: tuning it to these calls and periods takes {steps:,} steps; raise ticks_per_step")
    plan = Plan(max(default_runs(scenario, steps, 1 / 8), 2), steps, math.ceil(BURN_IN * turnover), 0, TUNING)
    lineup = Lineup(scenario, {**policies, **dict.fromkeys(agents, rule)})
    trial = functools.partial(play, scenario, lineup, plan, anchor, "Tuning the threshold rule")
    if not (ruled := ruled & (loads > 0) & (day.population == 0)).any():
        return rule
    rule.corrects = False
    sums = _find_thresholds(rule, trial, ruled)
    if _find_widths(rule, trial, ruled, sums):
        sums = _find_thresholds(rule, trial, ruled)
    # Start on the safe side of the trials' noise. The correction takes up what that leaves unused.
    noise = sums.target_ratio.deviations.std(axis=0, ddof=1) / math.sqrt(plan.runs)
    rule.threshold = rule.threshold * np.exp(-CAUTION * noise * sums.blocked.any(axis=0))
    rule.corrects = True
    return rule


def replying_threshold(scenario: Scenario, anchor: FloatArray) -> ThresholdRule:
    """The rule around `anchor` with no tuning. One quick correction for all runs finds its threshold as it plays."""
    day, seconds = Day.of(scenario), POOLED_RESPONSE_TIME * turnover_time(scenario)
    rule = ThresholdRule(scenario, anchor, np.full(scenario.num_slices, seconds))
    cost = day.btd_sums(anchor) / day.btd_target - day.loads(anchor).sum(axis=2)
    rule.usual_cost, rule.pools = cost - cost.mean(axis=0), True
    return rule


def _find_thresholds(rule: ThresholdRule, trial: Callable[[], Measurements], ruled: Array) -> Measurements:
    """The secant method on log(BTD / target), for all slices at once and on the same traffic in every trial."""
    slope, step, before = np.full(len(ruled), ELASTICITY), np.zeros(len(ruled)), np.zeros(len(ruled))
    for _ in range(MAX_TRIALS):
        sums = trial()
        error = np.log(np.maximum(sums.target_ratio.value, 0.1))
        error *= ruled & ((error > 0) | sums.blocked.any(axis=0))
        slope = np.where(np.abs(step) > CLOSE / 2, ratio(error - before, step).clip(0.05, 4), slope)
        step, before = (-error / slope).clip(-0.5, 0.5), error
        rule.threshold = rule.threshold * np.exp(step)
        rule.usual_cost = sums.period_cost - sums.period_cost.mean(axis=0)
        if (np.abs(step) < CLOSE).all():
            break
    return sums


def _find_widths(rule: ThresholdRule, trial: Callable[[], Measurements], ruled: Array, sums: Measurements) -> bool:
    """Try a sharper and a softer threshold, and keep what clearly pays. Says whether anything changed.

    Trials are compared at equal BTD, by load − price · cost. A threshold θ on the pressure is the price 1/(θ − 1).
    """
    price = np.where(sums.blocked.any(axis=0), 1 / np.maximum(rule.threshold - 1, 0.01), 0)

    def worth(sums: Measurements) -> FloatArray:
        return sums.carried_load - price * (sums.measure - sums.carried_load)

    usual, best, best_gain = rule.width, np.ones(len(ruled)), np.full(len(ruled), WORTHWHILE)
    for factor in WIDTHS:
        rule.width = usual * factor
        gain = ratio_of_sums(worth(trial()) - worth(sums), sums.carried_load)
        assured = (gain.value - gain.margin(0.1)) * ruled
        best, best_gain = np.where(assured > best_gain, factor, best), np.maximum(assured, best_gain)
    rule.width = usual * best[:, None]
    return bool((best != 1).any())


def _respond(day: Day, admission: FloatArray, ruled: Array) -> FloatArray:
    """Let the `ruled` slices take turns at best responses."""
    admission, responders = admission.copy(), {v: DayResponder(day, v) for v in np.flatnonzero(ruled).tolist()}
    for _ in range(ROUNDS if len(responders) > 1 else 1):
        for v, responder in responders.items():
            admission[:, v] = responder.respond_to(day.loads(admission), 1e-6).admission
    return admission
