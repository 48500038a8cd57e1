"""What a `min_rate`, the counts of users by rate, and share factors each cost in speed.

Usage: python -m benchmarks.speed.rates_speed [SCENARIO ...]

Each ratio compares two batches of 64 games that play the same episodes on one thread. They are timed in turns, by CPU
time, and the median ratio is reported. The exit status is 1 if a target is missed.
"""

import sys
import time
from collections.abc import Callable

import gymnasium
import numpy as np

import scpf_env
from scpf_env import Scenario

GAMES = 64
STEPS = 10  # in a turn
TURNS = 25
MIN_RATE = 0.5  # Mbit/s, for every slice
VIEW_TARGET = 0.7
FACTORS_TARGET = 0.85

Step = Callable[[], object]


def simulator_step(scenario: Scenario, *, count_rates: bool = False, with_factors: bool = False) -> Step:
    simulator = scpf_env.Simulator(scenario, GAMES, seed=0)
    simulator.count_rates = count_rates
    simulator.reset()
    admission = np.repeat(simulator.default_admission[:1], GAMES, axis=0)
    factors = None
    if with_factors:
        factors = np.random.default_rng(0).lognormal(size=admission.shape)
    return lambda: simulator.step(admission, share_factors=factors)


def slice_view_step(scenario: Scenario) -> Step:
    envs = gymnasium.make_vec("scpf_env:SliceVsOpponents-v0", GAMES, scenario=scenario, max_cycles=sys.maxsize)
    envs.reset(seed=0)
    actions = np.repeat(scpf_env.Simulator(scenario).default_admission[:1, 0], GAMES, axis=0)
    return lambda: envs.step(actions)


def sector_view_step(scenario: Scenario) -> Step:
    batch = scpf_env.SectorBatch(scenario, GAMES, 0, reward="sector", max_cycles=sys.maxsize)
    batch.reset()
    admission = batch.simulator.default_admission[0]
    levels = np.random.default_rng(0).binomial(1, admission, (GAMES, *admission.shape))
    return lambda: batch.step(levels)


def seconds(step: Step) -> float:
    began = time.process_time()
    for _ in range(STEPS):
        step()
    return time.process_time() - began


def meets(label: str, step: Step, plain_step: Step, target: float = 0) -> bool:
    """Print the speed of `step` over that of `plain_step`, and return whether it reaches the target."""
    ratio = np.median([seconds(plain_step) / seconds(step) for _ in range(TURNS)])
    line = f"  {label:42} {ratio:.2f}"
    if target:
        line += f" (target {target})"
    print(line)
    return bool(ratio >= target)


def meets_targets(name: str) -> bool:
    plain = scpf_env.load_scenario(name)
    rated = plain.replace(slices=[slice_.replace(min_rate=MIN_RATE) for slice_ in plain.slices])
    print(f"{name}: speed with, over speed without")
    bare = simulator_step
    results = [
        meets("a min_rate, in the vector view of a slice", slice_view_step(rated), slice_view_step(plain), VIEW_TARGET),
        meets("a min_rate, in SectorBatch", sector_view_step(rated), sector_view_step(plain), VIEW_TARGET),
        meets("a min_rate, in Simulator", bare(rated), bare(plain)),
        meets("count_rates, in Simulator", bare(plain, count_rates=True), bare(plain)),
        meets("both, in Simulator", bare(rated, count_rates=True), bare(plain)),
        meets("share_factors, in Simulator", bare(plain, with_factors=True), bare(plain), FACTORS_TARGET),
    ]
    return all(results)


if __name__ == "__main__":
    met = [meets_targets(name) for name in sys.argv[1:] or ["paper-game", "paper-game-queueing"]]
    sys.exit(not all(met))
