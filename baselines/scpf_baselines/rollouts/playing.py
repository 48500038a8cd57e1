"""Playing a plan's runs, and measuring what happens in them."""

from __future__ import annotations

import logging
import time
from typing import NamedTuple

import numpy as np

from scpf_baselines.equilibrium import rule_of
from scpf_baselines.rollouts.episodes import Plan
from scpf_baselines.rollouts.intervals import Estimate, ratio_of_sums
from scpf_env import Scenario, Simulator, StepResult, load_model
from scpf_env.envs import Lineup
from scpf_env.simulation import engine_of
from scpf_env.support import Array, FloatArray, usable_cores

log = logging.getLogger("scpf_env")

REPORT_EVERY = 5.0  # s, between messages on progress
BATCH_ACTIONS = 15_000  # added up at once; larger arrays would fall out of the processor's cache
RANGE_TOLERANCE = 0.1  # an action further outside [0, 1] is no rounding or slight overshoot
USER_TICKS_PER_THREAD = 20_000  # about half a millisecond of a step


class Measurements(NamedTuple):
    """Means per counted step. The first six are each run's, (runs, V), and the rest are over all runs."""

    carried_load: FloatArray
    btd_load: FloatArray  # btd_sum / btd_target
    admitted: FloatArray
    blocked: FloatArray
    lone_btd_load: FloatArray  # what `btd_load` would be if no user met another of its own slice
    below_min_rate: FloatArray  # users
    period_cost: FloatArray  # (periods, V)
    rivals: FloatArray  # (periods, V, B): the other slices' claim on each sector
    admission: FloatArray  # (periods, V, B)
    out_of_range: FloatArray  # (V,): the share of actions that lay well outside [0, 1]
    rate_counts: FloatArray | None  # (V, bins), if some slice has a `min_rate`
    constant: FloatArray | None  # (V, B): the admission, if it never changed from the burn-in's first step on

    @property
    def btd_ratio(self) -> Estimate:
        """Mean BTD over its target, (V,)."""
        return ratio_of_sums(self.btd_load, self.carried_load)


def play(
    scenario: Scenario, lineup: Lineup, plan: Plan, start: FloatArray | None = None, label: str = ""
) -> Measurements:
    """Play the plan's runs side by side, and return the means over their counted steps.

    Args:
        scenario: what is simulated.
        lineup: who plays each slice.
        plan: the runs.
        start: an admission, (periods, V, B), in whose steady state the slices begin; by default the simulator's.
            Static slices begin in their own.
        label: leads the messages on progress. With none, there are none.
    """
    simulator = Simulator(scenario, plan.runs, plan.first_seed, threads=_count_threads(scenario, plan.runs))
    if start is None:
        start = simulator.default_admission
    result = simulator.reset(admission=lineup.start(start))
    lineup.reset(simulator.episode_seeds)

    accumulator = Accumulator(simulator)
    total_steps = plan.burn_in + plan.steps
    constant = None
    last_report = time.monotonic()
    for step in range(total_steps):
        period = simulator.time // (scenario.period_duration or 1) % scenario.num_periods
        action = lineup.act(result.observations)
        result = simulator.step(action)
        if step >= plan.burn_in:
            accumulator.add(period, action, result)

        # An admission that never changes can be scored exactly, so watch for one.
        if step == 0:
            constant = action[0].clip(0, 1)
        if constant is not None and (action.clip(0, 1) != constant).any():
            constant = None

        if label and time.monotonic() > last_report + REPORT_EVERY:
            log.info("%s: %.0f%%", label, 100 * (step + 1) / total_steps)
            last_report = time.monotonic()
    return accumulator.finish(constant)


def _count_threads(scenario: Scenario, runs: int) -> int:
    """Return as many threads as a step keeps busy, up to the cores that this process may use."""
    users = engine_of(scenario).parameters().slices["load_scale"].sum()
    user_ticks = runs * scenario.ticks_per_step * users
    wanted = max(user_ticks // USER_TICKS_PER_THREAD, 1)
    return int(min(wanted, usable_cores()))


class Accumulator:
    """Adds up the counted steps. It takes them in batches, since NumPy is slow on one step's small arrays."""

    def __init__(self, simulator: Simulator) -> None:
        scenario = simulator.scenario
        self._model = load_model(scenario)
        self._rule = rule_of(self._model)
        self._rival_shares = (1 - np.eye(scenario.num_slices)) * self._model.shares  # (V, V), 0 for the slice itself
        self._reciprocal_part = simulator.observation_layout["reciprocal_capacity"]
        self._periods = np.arange(scenario.num_periods)
        self._runs = simulator.num_envs
        self._steps = 0
        self._pending: list[tuple[Array, ...]] = []  # the steps that have not been added up yet

        # The sums behind the fields of `Measurements`.
        self._per_run = np.zeros((6, self._runs, scenario.num_slices))
        self._period_cost = np.zeros((scenario.num_periods, scenario.num_slices))
        self._rivals = np.zeros((scenario.num_periods, scenario.num_slices, scenario.num_sectors))
        self._admission = np.zeros_like(self._rivals)
        self._out_of_range = np.zeros(scenario.num_slices)
        self._rate_counts: FloatArray | None = None

    def add(self, period: Array, action: FloatArray, result: StepResult) -> None:
        """Count one step of all runs. `period`, (runs,), is the period of the day in which it fell."""
        self._steps += 1
        reciprocal = result.observations[..., self._reciprocal_part]
        totals = (result.carried_load, result.btd_sum, result.admitted, result.blocked, result.below_min_rate)
        self._pending.append((period, action, result.sector_load, reciprocal, *totals))
        if len(self._pending) * action.size >= BATCH_ACTIONS:
            self._add_pending()

        if result.rate_counts is not None:
            if self._rate_counts is None:
                self._rate_counts = np.zeros(result.rate_counts.shape[1:])
            self._rate_counts += result.rate_counts.sum(axis=0)

    def finish(self, constant: FloatArray | None) -> Measurements:
        """Return the means of all steps that were added. `constant` is the admission, if it never changed."""
        if self._pending:
            self._add_pending()
        load, btd_load, admitted, blocked, lone_btd_load, below_min_rate = self._per_run / self._steps
        steps_per_period = self._runs * self._steps / len(self._periods)  # runs last whole days
        actions_per_slice = self._steps * self._runs * self._model.shape[1]
        return Measurements(
            carried_load=load,
            btd_load=btd_load,
            admitted=admitted,
            blocked=blocked,
            lone_btd_load=lone_btd_load,
            below_min_rate=below_min_rate,
            period_cost=self._period_cost / steps_per_period,
            rivals=self._rivals / steps_per_period,
            admission=self._admission / steps_per_period,
            out_of_range=self._out_of_range / actions_per_slice,
            rate_counts=self._rate_counts,
            constant=constant,
        )

    def _add_pending(self) -> None:
        # Stack the steps. Each array then begins with an axis of steps and one of runs.
        columns = [np.array(column) for column in zip(*self._pending, strict=True)]
        period, action, users, reciprocal, load, btd_sum, admitted, blocked, below_min_rate = columns
        self._pending = []
        admission = action.clip(0, 1)
        btd_load = btd_sum / self._model.btd_target

        # Work out what the users would suffer from the rivals alone, with no other user of their own slice.
        shares = self._model.shares[:, None]
        rivals = self._rival_shares @ self._rule.claim(users)
        lone_slowdown = self._rule.stretch(rivals, shares) + self._rule.coupling(rivals, shares)
        lone_btd_load = np.einsum("...b,...b", users * reciprocal, lone_slowdown) / self._model.normalized_btd_target

        # Add up by run.
        self._per_run += np.sum([load, btd_load, admitted, blocked, lone_btd_load, below_min_rate], axis=1)

        # Add up by period of the day.
        in_period = (period.ravel() == self._periods[:, None]).astype(float)  # (periods, steps · runs)
        for total, values in (
            (self._period_cost, btd_load - load),
            (self._rivals, rivals),
            (self._admission, admission),
        ):
            total += (in_period @ values.reshape(period.size, -1)).reshape(total.shape)

        if action.min() < -RANGE_TOLERANCE or action.max() > 1 + RANGE_TOLERANCE:  # seldom, so test cheaply first
            self._out_of_range += (np.abs(action - admission) > RANGE_TOLERANCE).sum(axis=(0, 1, 3))
