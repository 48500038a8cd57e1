"""Playing a plan's runs, and what they add up."""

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

REPORT_EVERY = 5.0  # s
BATCH = 15_000  # actions; larger arrays would fall out of the processor's cache
STRAY = 0.1  # an action this far outside [0, 1] is no rounding or slight overshoot


class Sums(NamedTuple):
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
    stray: FloatArray  # (V,): the share of actions that lay well outside [0, 1]
    rate_counts: FloatArray | None  # (V, bins), if some slice has a `min_rate`
    constant: FloatArray | None  # (V, B): the admission, if it never changed from the burn-in's first step on

    @property
    def btd_ratio(self) -> Estimate:
        """Mean BTD over its target, (V,)."""
        return ratio_of_sums(self.btd_load, self.carried_load)


class Ledger:
    """Adds up the counted steps. It takes them in batches, since NumPy is slow on one step's small arrays."""

    def __init__(self, simulator: Simulator) -> None:
        scenario, self._runs, self._steps = simulator.scenario, simulator.num_envs, 0
        self._model, self._periods = load_model(scenario), np.arange(scenario.num_periods)
        self._rule, self._reciprocal = rule_of(self._model), simulator.observation_layout["reciprocal_capacity"]
        self._others = (1 - np.eye(scenario.num_slices)) * self._model.shares
        self._totals = np.zeros((6, self._runs, scenario.num_slices))
        self._cost = np.zeros((scenario.num_periods, scenario.num_slices))
        self._sectors = np.zeros((2, scenario.num_periods, scenario.num_slices * scenario.num_sectors))
        self._stray = np.zeros(scenario.num_slices)
        self._rate_counts: FloatArray | None = None
        self._waiting: list[tuple[Array, ...]] = []

    def add(self, period: Array, action: FloatArray, out: StepResult) -> None:
        totals = (out.carried_load, out.btd_sum, out.admitted, out.blocked, out.below_min_rate)
        self._waiting.append((period, action, out.sector_load, out.observations[..., self._reciprocal], *totals))
        self._steps += 1
        if out.rate_counts is not None:
            self._rate_counts = out.rate_counts.sum(axis=0) + (0 if self._rate_counts is None else self._rate_counts)
        if len(self._waiting) * action.size >= BATCH:
            self._book()

    def close(self, constant: FloatArray | None) -> Sums:
        if self._waiting:
            self._book()
        per_period = self._runs * self._steps / len(self._periods)
        sectors = self._sectors.reshape(2, -1, *self._model.shape) / per_period
        stray = self._stray / (self._steps * self._runs * self._model.shape[1])
        means = (*(self._totals / self._steps), self._cost / per_period, *sectors, stray)
        return Sums._make((*means, self._rate_counts, constant))

    def _book(self) -> None:
        """The arrays here begin with an axis of steps and one of runs."""
        model, rule, shares = self._model, self._rule, self._model.shares[:, None]
        period, action, users, reciprocal, load, btd, admitted, blocked, below = map(
            np.array, zip(*self._waiting, strict=True)
        )
        self._waiting, rivals, btd = [], self._others @ rule.claim(users), btd / model.btd_target
        alone = rule.stretch(rivals, shares) + rule.coupling(rivals, shares)
        lone = np.einsum("...b,...b", users * reciprocal, alone) / model.normalized_btd_target
        self._totals += np.sum([load, btd, admitted, blocked, lone, below], axis=1)
        is_now, admission = (period.ravel() == self._periods[:, None]).astype(float), action.clip(0, 1)
        self._cost += is_now @ (btd - load).reshape(period.size, -1)
        self._sectors += [is_now @ part.reshape(period.size, -1) for part in (rivals, admission)]
        if action.min() < -STRAY or action.max() > 1 + STRAY:
            self._stray += (np.abs(action - admission) > STRAY).sum(axis=(0, 1, 3))


def play(scenario: Scenario, lineup: Lineup, plan: Plan, start: FloatArray | None = None, label: str = "") -> Sums:
    """Play the plan's runs. Static slices begin in their own steady state, and the others in that of `start`."""
    simulator = Simulator(scenario, plan.runs, plan.first_seed, threads=_threads(scenario, plan.runs))
    out = simulator.reset(admission=lineup.start(simulator.default_admission if start is None else start))
    lineup.reset(simulator.episode_seeds)
    ledger, reported, constant = Ledger(simulator), time.monotonic(), None
    for step in range(-plan.burn_in, plan.steps):
        period = simulator.time // (scenario.period_duration or 1) % scenario.num_periods
        out = simulator.step(action := lineup.act(out.observations))
        if step == -plan.burn_in:
            constant = action[0].clip(0, 1)
        if constant is not None and (action.clip(0, 1) != constant).any():
            constant = None
        if step >= 0:
            ledger.add(period, action, out)
        if label and time.monotonic() > reported + REPORT_EVERY:
            log.info("%s: %.0f%%", label, 100 * (plan.burn_in + step + 1) / (plan.burn_in + plan.steps))
            reported = time.monotonic()
    return ledger.close(constant)


def _threads(scenario: Scenario, runs: int) -> int:
    """One for each half millisecond or so of a step, up to the cores that this process may use."""
    user_ticks = runs * scenario.ticks_per_step * engine_of(scenario).game().slices["load_scale"].sum()
    return int(min(max(user_ticks // 20_000, 1), usable_cores()))
