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
EVALUATION = 1  # the stream on which policies are scored
TUNING = 2  # the stream on which rules and responses are tuned
MAX_SEED = 2**32 - 1
MAX_RUNS = 10_000

# The size of a default evaluation.
BURN_IN = 6  # turnover times that a run discards
LENGTH = 30  # turnover times that it counts
PRECISION = 0.005  # the relative standard error of a slice's load that the number of runs aims at
DEFAULT_WORK = 5e7  # user-seconds, beyond which no runs are added for precision
MIN_RUNS = 16
MAX_DEFAULT_RUNS = 256
MAX_DEFAULT_STEPS = 1_000_000


@dataclass(frozen=True)
class RolloutPlan:
    """`runs` independent episodes, each of `burn_in` discarded steps and then `steps` counted ones."""

    runs: int
    steps: int
    burn_in: int
    seed: int
    stream: int = EVALUATION

    @property
    def length(self) -> int:
        """The steps in each run, with its burn-in."""
        return self.burn_in + self.steps

    @property
    def first_seed(self) -> int:
        """The simulator's seed for the first run. The others count up from it."""
        return (self.stream << 60) + (self.seed << 16)


def make_plan(
    scenario: Scenario, runs: int | None = None, steps: int | None = None, burn_in: int | None = None, seed: int = 0
) -> RolloutPlan:
    """Return a plan with what is given, and the rest sized to the scenario. `steps` is rounded up to whole days."""
    # Check what is given.
    if runs is not None:
        runs = _check_between(runs, "runs", 2, MAX_RUNS)
    seed = _check_between(seed, "seed", 0, MAX_SEED)
    if steps is not None:
        steps = check_int(steps, "steps")
    if burn_in is not None:
        burn_in = check_int(burn_in, "burn_in", 0)

    # Size the rest by the turnover time.
    turnover = turnover_time(scenario)
    default_steps = whole_days(scenario, math.ceil(LENGTH * turnover / scenario.ticks_per_step))
    if (steps is None or burn_in is None) and default_steps > MAX_DEFAULT_STEPS:
        raise ValueError(
            f"steps: with calls or a day this long, a default run would take {default_steps:,} steps; "
            "set steps and burn_in yourself, or raise ticks_per_step"
        )
    if runs is None:
        runs = default_runs(scenario, default_steps)
    if steps is None:
        steps = default_steps
    if burn_in is None:
        burn_in = math.ceil(BURN_IN * turnover / scenario.ticks_per_step)
    return RolloutPlan(runs, whole_days(scenario, steps), burn_in, seed)


def _check_between(value: int, name: str, minimum: int, maximum: int) -> int:
    if check_int(value, name, minimum) > maximum:
        raise ValueError(f"{name} must be at most {maximum}, not {value}")
    return int(value)


def default_runs(scenario: Scenario, steps: int, effort: float = 1.0) -> int:
    """Return how many runs of `steps` steps make up a default evaluation, or a part `effort` of one."""
    turnover = turnover_time(scenario)
    loads = Simulator(scenario).load_scale
    run_seconds = steps * scenario.ticks_per_step

    # Simulate enough seconds to measure the smallest load, if it is Poisson, unless that costs too much.
    for_precision = 2 * turnover / (loads.min() * PRECISION**2)
    affordable = DEFAULT_WORK / (loads + scenario.num_sectors).sum()
    seconds = min(for_precision, affordable, MAX_DEFAULT_RUNS * LENGTH * turnover)

    # Short runs make up for their length in number. Taking off a half rounds that number to the nearest.
    fewest_runs = MIN_RUNS * max(LENGTH * turnover / run_seconds, 1) - 0.5
    return math.ceil(effort * max(seconds / run_seconds, fewest_runs))


def whole_days(scenario: Scenario, steps: int) -> int:
    """Return the fewest steps, at least `steps`, that cover every period equally."""
    if scenario.num_periods == 1:
        return steps
    steps_per_day = (scenario.period_duration or 0) * scenario.num_periods // scenario.ticks_per_step
    days = (steps + steps_per_day - 1) // steps_per_day
    return days * steps_per_day


def turnover_time(scenario: Scenario) -> float:
    """Return the time, in seconds, over which the network forgets its state: an exponential call's mean duration.

    In general, all but e**−BURN_IN of the users present have left after BURN_IN of these. It is never shorter than a
    step, or than the memory of the observations.
    """
    times = [MEMORY, float(scenario.ticks_per_step)]
    for slice_ in scenario.slices:
        if isinstance(slice_, QueueingSlice):
            stay = _routed_turnover(Queues.of(slice_, scenario.num_sectors))
            times.append(stay * _tail_factor(slice_.sojourn_law, slice_.sojourn_cv))
        elif not slice_.population:  # a fixed population never leaves
            times.append(slice_.mean_duration * _tail_factor(slice_.duration_law, slice_.duration_cv))
    return max(times)


def _tail_factor(law: str, variation: float) -> float:
    """Return how much longer than exponential ones the stays under way take to end, and at least 1."""
    if law in ("exponential", "deterministic"):
        return 1.0
    times = np.geomspace(BURN_IN, 1e7, 400)  # in mean stays
    have_left = still_present(law, variation, times) <= math.exp(-BURN_IN)
    return float(times[np.argmax(have_left)]) / BURN_IN


def _routed_turnover(queues: Queues) -> float:
    """Return the turnover time with exponential sojourns, from the decay of the offered load through the routing."""
    from scipy.linalg import expm  # slow to import

    if not queues.arrival_rate.any():
        return 0.0
    load = queues.visit_rate(queues.arrival_rate) * queues.mean_sojourn
    mean_stay = load.sum() / queues.arrival_rate.sum()
    generator = (queues.routing - np.eye(len(load))) / queues.mean_sojourn[:, None]

    # Follow the users who are present, with no new ones, until nearly all have left.
    remaining = load / load.sum()
    elapsed = 0.0
    stride = mean_stay / 4
    transition = expm(generator * stride)
    while remaining.sum() > math.exp(-BURN_IN):
        remaining = remaining @ transition
        elapsed += stride
        if elapsed >= 64 * stride:  # a few users stay very long, so take longer strides
            transition = transition @ transition
            stride *= 2
    return elapsed / BURN_IN
