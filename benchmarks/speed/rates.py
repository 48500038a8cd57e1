"""What a `min_rate`, the counts of users by rate, and share factors each cost in speed.

Each ratio compares two batches that play the same episodes, one with the feature and one without.
"""

import sys
from collections.abc import Callable, Iterator

import gymnasium
import numpy as np

import scpf_env
from benchmarks.rows import Row
from benchmarks.speed.simulating import GAMES
from benchmarks.speed.timing import repeated, speed_ratio
from scpf_env import Scenario

TURNS = 25
MIN_RATE = 0.5  # Mbit/s, for every slice
VIEW_GOAL = 0.7
FACTORS_GOAL = 0.85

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


def rows_of(name: str, steps: int) -> Iterator[Row]:
    """Time each feature on a scenario, with so many steps in a turn."""
    plain = scpf_env.load_scenario(name)
    rated = plain.replace(slices=[slice_.replace(min_rate=MIN_RATE) for slice_ in plain.slices])

    def row(feature: str, step: Step, plain_step: Step, goal: float | None = None) -> Row:
        works = repeated(step, steps), repeated(plain_step, steps)
        return speed_ratio(f"{name}: {feature}", *works, TURNS, at_least=goal, key=f"{name}: {feature}")

    yield row("min_rate, Gymnasium vector", slice_view_step(rated), slice_view_step(plain), VIEW_GOAL)
    yield row("min_rate, SectorBatch", sector_view_step(rated), sector_view_step(plain), VIEW_GOAL)
    yield row("min_rate", simulator_step(rated), simulator_step(plain))
    yield row("count_rates", simulator_step(plain, count_rates=True), simulator_step(plain))
    yield row("min_rate and count_rates", simulator_step(rated, count_rates=True), simulator_step(plain))
    yield row("share_factors", simulator_step(plain, with_factors=True), simulator_step(plain), FACTORS_GOAL)


def rates() -> Iterator[Row]:
    yield from rows_of("paper-game", steps=10)
    yield from rows_of("paper-game-queueing", steps=3)
