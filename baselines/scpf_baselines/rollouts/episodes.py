"""Independent runs of the simulator: how long they are, and which seeds they use."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from scpf_baselines.equilibrium import still_present
from scpf_env import Scenario, Simulator
from scpf_env.scenario import QueueingSlice, Queues
from scpf_env.simulation import MEMORY
from scpf_env.support import check_int

# Simulator seeds are stream · 2**60 + seed · 2**16 + run. Training uses seeds from 2**64 up, and people use small ones.
EVALUATION, TUNING = 1, 2
MAX_SEED = 2**32 - 1
BURN_IN, LENGTH = 6, 30  # of a run, in turnover times
PRECISION = 0.005  # the relative standard error of a slice's load that the default number of runs aims at
MIN_RUNS, MAX_DEFAULT_RUNS, MAX_RUNS = 16, 256, 10_000
MAX_DEFAULT_STEPS = 1_000_000
DEFAULT_WORK = 5e7  # user-seconds, beyond which no runs are added for precision


@dataclass(frozen=True)
class Plan:
    """`runs` independent episodes, each of `burn_in` discarded steps and then `steps` counted ones."""

    runs: int
    steps: int
    burn_in: int
    seed: int
    stream: int = EVALUATION

    @property
    def first_seed(self) -> int:
        return (self.stream << 60) + (self.seed << 16)


def make_plan(
    scenario: Scenario, runs: int | None = None, steps: int | None = None, burn_in: int | None = None, seed: int = 0
) -> Plan:
    """Check what is given and size the rest to the scenario. With periods, `steps` is rounded up to whole days."""
    for name, value, least, most in (("runs", runs, 2, MAX_RUNS), ("seed", seed, 0, MAX_SEED)):
        if (name == "seed" or value is not None) and check_int(value, name, least) > most:
            raise ValueError(f"{name} must be at most {most}, not {value}")
    steps = None if steps is None else check_int(steps, "steps")
    burn_in = None if burn_in is None else check_int(burn_in, "burn_in", 0)
    seconds, ticks = turnover_time(scenario), scenario.ticks_per_step
    default_steps = whole_days(scenario, math.ceil(LENGTH * seconds / ticks))
    if None in (steps, burn_in) and default_steps > MAX_DEFAULT_STEPS:
        raise ValueError(
            f"steps: with calls or a day this long, a default run would take {default_steps:,} steps; "
            "set steps and burn_in yourself, or raise ticks_per_step"
        )
    runs = default_runs(scenario, default_steps) if runs is None else runs
    burn_in = math.ceil(BURN_IN * seconds / ticks) if burn_in is None else burn_in
    return Plan(int(runs), default_steps if steps is None else whole_days(scenario, steps), burn_in, int(seed))


def default_runs(scenario: Scenario, steps: int, effort: float = 1.0) -> int:
    """How many runs of `steps` steps make up a default evaluation, or a part `effort` of one."""
    seconds, loads = turnover_time(scenario), Simulator(scenario).load_scale
    needed = 2 * seconds / (loads.min() * PRECISION**2)  # simulated seconds, for Poisson loads
    needed = min(needed, DEFAULT_WORK / ((loads + scenario.num_sectors).sum()), MAX_DEFAULT_RUNS * LENGTH * seconds)
    duration = steps * scenario.ticks_per_step
    return math.ceil(effort * max(needed / duration, MIN_RUNS * max(LENGTH * seconds / duration, 1) - 0.5))


def whole_days(scenario: Scenario, steps: int) -> int:
    """The fewest steps, at least `steps`, that cover every period equally."""
    if scenario.num_periods == 1:
        return steps
    day = (scenario.period_duration or 0) * scenario.num_periods // scenario.ticks_per_step
    return -(-steps // day) * day


def turnover_time(scenario: Scenario) -> float:
    """The time, in seconds, over which the network forgets its state: an exponential call's mean duration.

    In general, all but e**−BURN_IN of the users present have left after BURN_IN of these. It is never shorter than a
    step, or than the memory of the observations.
    """
    times = [MEMORY, float(scenario.ticks_per_step)]
    for slice_ in scenario.slices:
        if isinstance(slice_, QueueingSlice):
            stay = _routed_turnover(Queues.of(slice_, scenario.num_sectors))
            times.append(stay * _tail_factor(slice_.sojourn_law, slice_.sojourn_cv))
        elif not slice_.population:
            times.append(slice_.mean_duration * _tail_factor(slice_.duration_law, slice_.duration_cv))
    return max(times)


def _tail_factor(law: str, variation: float) -> float:
    """How much longer than exponential ones the stays under way take to end, and at least 1."""
    if law in ("exponential", "deterministic"):
        return 1.0
    later = np.geomspace(BURN_IN, 1e7, 400)  # in mean stays
    return float(later[np.argmax(still_present(law, variation, later) <= math.exp(-BURN_IN))]) / BURN_IN


def _routed_turnover(queues: Queues) -> float:
    """The turnover time with exponential sojourns, from the decay of the offered load through the routing."""
    from scipy.linalg import expm

    present = queues.visit_rate(queues.arrival_rate) * queues.mean_sojourn
    if not queues.arrival_rate.any():
        return 0.0
    stay = present.sum() / queues.arrival_rate.sum()
    generator = (queues.routing - np.eye(len(present))) / queues.mean_sojourn[:, None]
    stride, elapsed, left = stay / 4, 0.0, present / present.sum()
    decay = expm(generator * stride)
    while left.sum() > math.exp(-BURN_IN):
        left, elapsed = left @ decay, elapsed + stride
        if elapsed >= 64 * stride:
            decay, stride = decay @ decay, 2 * stride
    return elapsed / BURN_IN
