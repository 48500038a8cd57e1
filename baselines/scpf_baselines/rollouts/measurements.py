"""What is measured in the runs of the admission game."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scpf_baselines.equilibrium import rule_of
from scpf_baselines.rollouts.intervals import Estimate, ratio_of_sums
from scpf_baselines.rollouts.metrics import MetricMeter, Metrics, RunMeans, join_means
from scpf_baselines.rollouts.rates import RateMeter
from scpf_env import Simulator, StepResult, load_model
from scpf_env.support import Array, FloatArray

BATCH_ACTIONS = 15_000  # added up at once; larger arrays would fall out of the processor's cache
RANGE_TOLERANCE = 0.1  # an action further outside [0, 1] is no rounding or slight overshoot

# The fields of `Measurements` that have a row for each run, and those that are means over all runs.
PER_RUN = ("carried_load", "measure", "btd_sum", "admitted", "blocked", "lone_btd_load", "below_min_rate")
POOLED = ("period_cost", "rivals", "admission", "out_of_range")


class Measurements(NamedTuple):
    """Means per counted step. Those in PER_RUN have the shape (runs, V)."""

    carried_load: FloatArray
    measure: FloatArray  # in units of the target: the cost plus the load
    btd_sum: FloatArray
    admitted: FloatArray
    blocked: FloatArray
    lone_btd_load: FloatArray  # what btd_sum / btd_target would be if no user met another of its own slice
    below_min_rate: FloatArray  # users
    period_cost: FloatArray  # (periods, V)
    rivals: FloatArray  # (periods, V, B): the other slices' claim on each sector
    admission: FloatArray  # (periods, V, B)
    out_of_range: FloatArray  # (V,): the share of actions that lay well outside [0, 1]
    rate_counts: FloatArray  # (V, bins), which is 0 unless rates were counted
    constant: FloatArray | None  # (V, B): the admission, if it never changed from the burn-in's first step on
    metrics: RunMeans  # the caller's own

    @property
    def target_ratio(self) -> Estimate:
        """Each slice's mean BTD or outage over its target, (V,)."""
        return ratio_of_sums(self.measure, self.carried_load)


def join_measurements(batches: Sequence[Measurements]) -> Measurements:
    """Return the measurements of several batches as those of one."""
    first = batches[0]
    if len(batches) == 1:
        return first

    joined = {}
    for name in PER_RUN:
        joined[name] = np.concatenate([getattr(batch, name) for batch in batches])
    runs = [len(batch.carried_load) for batch in batches]
    for name in POOLED:
        joined[name] = np.average([getattr(batch, name) for batch in batches], axis=0, weights=runs)

    rate_counts = np.sum([batch.rate_counts for batch in batches], axis=0)
    constant = first.constant
    for batch in batches:
        if constant is None or batch.constant is None or (batch.constant != constant).any():
            constant = None
    metrics = join_means([batch.metrics for batch in batches])
    return Measurements(**joined, rate_counts=rate_counts, constant=constant, metrics=metrics)


class AdmissionMeter:
    """Measures the first `runs` games of a simulator.

    It keeps some steps and adds them up together, since NumPy is slow on one step's small arrays.
    """

    def __init__(self, simulator: Simulator, runs: int, metrics: Metrics) -> None:
        scenario = simulator.scenario
        self._simulator = simulator
        self._runs = runs
        self._model = load_model(scenario)
        self._rule = rule_of(self._model)
        self._rival_shares = (1 - np.eye(scenario.num_slices)) * self._model.shares  # (V, V), 0 for the slice itself
        self._reciprocal_part = simulator.observation_layout["reciprocal_capacity"]
        self._periods = np.arange(scenario.num_periods)
        self._metric_meter = MetricMeter(metrics, runs)
        self._rate_meter = RateMeter(scenario.num_slices, runs)
        self._steps = 0
        self._pending: list[tuple[Array, Array, StepResult]] = []  # each step's time, actions and result
        self._is_first_step = True
        self._constant: FloatArray | None = None

        # The sums behind the fields of `Measurements`.
        self._per_run = {name: np.zeros((runs, scenario.num_slices)) for name in PER_RUN}
        self._period_cost = np.zeros((scenario.num_periods, scenario.num_slices))
        self._rivals = np.zeros((scenario.num_periods, scenario.num_slices, scenario.num_sectors))
        self._admission = np.zeros_like(self._rivals)
        self._out_of_range = np.zeros(scenario.num_slices)

    def add(self, admission: Array, result: StepResult, is_counted: bool) -> None:
        action = admission[: self._runs].astype(float)  # a copy, since an agent may use its array again
        self._watch_for_constant(action)
        if not is_counted:
            return

        self._steps += 1
        self._metric_meter.add(admission, result, is_counted)
        self._rate_meter.add(admission, result, is_counted)
        self._pending.append((self._simulator.time[: self._runs], action, result))
        if len(self._pending) * admission.size >= BATCH_ACTIONS:
            self._add_pending()

    def finish(self) -> Measurements:
        if self._pending:
            self._add_pending()
        steps_per_period = self._runs * self._steps / len(self._periods)  # runs last whole days
        actions_per_slice = self._steps * self._runs * self._model.shape[1]
        return Measurements(
            **{name: total / self._steps for name, total in self._per_run.items()},
            period_cost=self._period_cost / steps_per_period,
            rivals=self._rivals / steps_per_period,
            admission=self._admission / steps_per_period,
            out_of_range=self._out_of_range / actions_per_slice,
            rate_counts=self._rate_meter.finish(),
            constant=self._constant,
            metrics=self._metric_meter.finish(),
        )

    def _watch_for_constant(self, action: FloatArray) -> None:
        """Keep the admission for as long as it never changes, since such a policy can be scored exactly."""
        if self._is_first_step:
            self._constant = action[0].clip(0, 1)
            self._is_first_step = False
        if self._constant is not None and (action.clip(0, 1) != self._constant).any():
            self._constant = None

    def _add_pending(self) -> None:
        scenario = self._simulator.scenario
        end_times, actions, results = zip(*self._pending, strict=True)
        self._pending = []

        # Stack the steps. Each array then begins with an axis of steps and one of runs.
        def stacked(name: str) -> FloatArray:
            return np.array([getattr(result, name) for result in results])[:, : self._runs]

        action = np.array(actions)
        admission = action.clip(0, 1)
        users = stacked("sector_load")
        reciprocal = np.array([result.observations[: self._runs, :, self._reciprocal_part] for result in results])
        totals = {name: stacked(name) for name in ("carried_load", "btd_sum", "admitted", "blocked", "below_min_rate")}
        totals["measure"] = stacked("measure") / self._model.target

        # Work out what the users would suffer from the rivals alone, with no other user of their own slice.
        shares = self._model.shares[:, None]
        rivals = self._rival_shares @ self._rule.claim(users)
        lone_slowdown = self._rule.stretch(rivals, shares) + self._rule.coupling(rivals, shares)
        lone_sum = np.einsum("...b,...b", users * reciprocal, lone_slowdown)
        totals["lone_btd_load"] = lone_sum / self._model.normalized_btd_target

        # Add up by run.
        for name in PER_RUN:
            self._per_run[name] += totals[name].sum(axis=0)

        # Add up by the period of the day in which each step began.
        start_time = np.array(end_times) - scenario.ticks_per_step
        period = start_time // (scenario.period_duration or 1) % scenario.num_periods
        in_period = (period.ravel() == self._periods[:, None]).astype(float)  # (periods, steps · runs)
        for total, values in (
            (self._period_cost, totals["measure"] - totals["carried_load"]),
            (self._rivals, rivals),
            (self._admission, admission),
        ):
            total += (in_period @ values.reshape(period.size, -1)).reshape(total.shape)

        if action.min() < -RANGE_TOLERANCE or action.max() > 1 + RANGE_TOLERANCE:  # seldom, so test cheaply first
            self._out_of_range += (np.abs(action - admission) > RANGE_TOLERANCE).sum(axis=(0, 1, 3))
