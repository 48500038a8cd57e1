"""The speed of the allocation game's environments on `services`, over that of the bare simulator with the same users.

`rates.py` has the cost of the share factors themselves.
"""

import sys
from collections.abc import Iterator

import gymnasium
import numpy as np

import scpf_agents
import scpf_env
from benchmarks.rows import Row
from benchmarks.speed.rates import Step, simulator_step
from benchmarks.speed.simulating import GAMES
from benchmarks.speed.timing import repeated, speed_ratio

TURNS = 25
STEPS = 5  # in each turn
VIEW_GOAL = 0.6


def allocation_views() -> Iterator[Row]:
    scenario = scpf_env.load_scenario("services")
    shape = (GAMES, scenario.num_sectors, scenario.num_slices)
    actions = np.random.default_rng(0).normal(0, 0.2, shape).astype(np.float32)

    def row(name: str, key: str, step: Step) -> Row:
        works = repeated(step, STEPS), repeated(simulator_step(scenario), STEPS)
        return speed_ratio(f"{name} over the simulator", *works, TURNS, at_least=VIEW_GOAL, key=key)

    vector = gymnasium.make_vec("scpf_env:Provider-v0", GAMES, scenario=scenario, max_cycles=sys.maxsize)
    vector.reset(seed=0)
    yield row("Provider-v0's vector", "provider", lambda: vector.step(actions))

    sectors = scpf_agents.AllocationVecEnv(scenario, GAMES, seed=0, max_cycles=sys.maxsize)
    sectors.reset()
    yield row("AllocationVecEnv", "allocation", lambda: sectors.step(actions.reshape(-1, scenario.num_slices)))
