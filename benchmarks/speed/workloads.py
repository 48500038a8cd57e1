"""The work that is timed against the last release. `against_release.py` runs this file with each version's packages.

So it may use only what both versions offer, and nothing else in this repository. It first prints the folder that
`scpf_env` came from and the names of its workloads. Then, for each name that it reads, it does one turn of that work
and prints the CPU seconds. Every seed is fixed, so all processes play the same episodes.
"""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

import scpf_agents
import scpf_env

GAME = "paper-game"
GAMES = 64  # in a batch
STEPS = 10  # of a batch, in one turn
ENDLESS = sys.maxsize  # an episode's length: resets are timed apart

Step = Callable[[], object]


def default_admission(scenario: str = GAME) -> np.ndarray:
    """Return (V, B) probabilities."""
    return scpf_env.Simulator(scenario).default_admission[0]


def simulator_step(scenario: str) -> Step:
    simulator = scpf_env.Simulator(scenario, GAMES, seed=0)
    simulator.reset()
    actions = np.tile(default_admission(scenario), (GAMES, 1, 1))
    return lambda: simulator.step(actions)


def simulator_reset() -> Step:
    return scpf_env.Simulator(GAME, GAMES, seed=0).reset


def pettingzoo_step() -> Step:
    env = scpf_env.parallel_env(GAME, ENDLESS)
    env.reset(seed=0)
    actions = dict(zip(env.agents, default_admission().astype(np.float32), strict=True))
    return lambda: env.step(actions)


def gymnasium_step() -> Step:
    envs = gymnasium.make_vec("scpf_env:SliceVsOpponents-v0", GAMES, scenario=GAME, max_cycles=ENDLESS)
    envs.reset(seed=0)
    actions = np.tile(default_admission()[0].astype(np.float32), (GAMES, 1))
    return lambda: envs.step(actions)


def sector_batch_step() -> Step:
    batch = scpf_env.SectorBatch(GAME, GAMES, 0, reward="difference", assisted=True, max_cycles=ENDLESS)
    batch.reset()
    admission = default_admission()
    levels = np.random.default_rng(0).binomial(1, admission, (GAMES, *admission.shape))
    return lambda: batch.step(levels)


def sb3_step(make_env: Callable[..., Any], **options: Any) -> Step:
    env = make_env(GAME, GAMES, seed=0, max_cycles=ENDLESS, **options)
    env.reset()
    actions = np.random.default_rng(0).normal(0, 0.2, (env.num_envs, *env.action_space.shape)).astype(np.float32)
    return lambda: env.step(actions)


def workloads() -> dict[str, tuple[Step, int]]:
    """Return each workload's step, and how many of them make a turn of some tens of milliseconds."""
    return {
        "Simulator, cellular": (simulator_step(GAME), STEPS),
        "Simulator, queueing": (simulator_step("paper-game-queueing"), 3),
        "Simulator.reset": (simulator_reset(), 1),
        "one PettingZoo environment": (pettingzoo_step(), 400),
        "Gymnasium vector": (gymnasium_step(), STEPS),
        "SliceVecEnv, assisted": (sb3_step(scpf_agents.SliceVecEnv, assisted=True, observation="sectors"), STEPS),
        "SectorBatch, assisted": (sector_batch_step(), STEPS),
        "BiddingVecEnv": (sb3_step(scpf_agents.BiddingVecEnv), STEPS),
    }


def serve() -> None:
    by_name = workloads()
    for step, _ in by_name.values():
        step()  # which compiles whatever it needs
    print(json.dumps({"tree": str(Path(scpf_env.__file__).resolve().parents[1]), "names": list(by_name)}), flush=True)

    for line in sys.stdin:
        step, count = by_name[line.strip()]
        step()  # the other processes have emptied the processor's caches
        began = time.process_time()
        for _ in range(count):
            step()
        print(time.process_time() - began, flush=True)


if __name__ == "__main__":
    serve()
