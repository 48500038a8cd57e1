"""What stock PPO learns with one agent for each slice: `python -m benchmarks.studies.slice_ppo [PART...]`.

The settings are those of examples/stock_ppo.py, and were tuned on the cities 3000 to 3011 with seed 100. Each figure
is the mean over three training seeds of the lowest slice's score, in a default evaluation. The exit status is 1 if a
target is missed.
"""

import sys
import time
from collections.abc import Iterator
from typing import Any

import gymnasium
import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import scpf_agents
import scpf_baselines
import scpf_env
from benchmarks.rows import Row, run_parts

CELLULAR = ("paper-game", "campus", "rush-hour", "underdog", "low-latency")
CITIES = range(2000, 2012)  # test draws that are neither in the suite nor were tuned on
SEEDS = (0, 1000, 2000)  # far apart, since game i of a batch plays the traffic of seed + i
GAMES = 8
GAMMA = 0.8


def train(scenario: Any, steps: int, seed: int) -> tuple[PPO, float]:
    """Return a model of all slices in self-play, and the seconds of CPU that its training took."""
    slices = scpf_agents.SliceVecEnv(scenario, GAMES, max_cycles=400, assisted=True, observation="sectors")
    env = VecNormalize(slices, norm_obs=False, gamma=GAMMA)
    model = PPO(
        scpf_agents.PerSectorPolicy,
        env,
        learning_rate=lambda progress_remaining: 0.006 * max(progress_remaining, 0),
        n_steps=32,
        batch_size=4 * env.num_envs,
        n_epochs=1,
        gamma=GAMMA,
        gae_lambda=0.7,
        policy_kwargs={"temperature": 1},
        seed=seed,
    )
    began = time.process_time()
    model.learn(steps * len(slices.agents))
    return model, time.process_time() - began


def scores(scenario: Any, policy: Any) -> np.ndarray:
    """Return the scores of the slices that the policy plays."""
    result = scpf_baselines.evaluate(scenario, policy, nash_conv=False)
    return result.score[list(result.judged)]


def over_seeds(what: str, by_seed: Any, seconds: Any, at_least: float) -> Row:
    detail = f"by seed {np.round(by_seed, 3)}, {np.mean(seconds):.0f} s of CPU"
    return Row(what, float(np.mean(by_seed)), at_least, detail=detail)


def games() -> Iterator[Row]:
    for scenario in CELLULAR:
        models, seconds = zip(*[train(scenario, 100_000, seed) for seed in SEEDS], strict=True)
        lowest = [scores(scenario, model).min() for model in models]
        yield over_seeds(f"{scenario}, 100,000 steps", lowest, seconds, 0.97)


def one_slice() -> Iterator[Row]:
    """PPO and its policy, with every setting at its default, play slice_0 through Gymnasium."""
    found = []
    seconds = []
    for seed in SEEDS:
        env = gymnasium.make("scpf_baselines:SliceVsNash-v0", scenario="campus", assisted=True, observation="sectors")
        began = time.process_time()
        model = PPO(scpf_agents.PerSectorPolicy, env, seed=seed).learn(100_000)
        seconds.append(time.process_time() - began)
        found.append(scores("campus", model)[0])
    yield over_seeds("campus through Gymnasium, 100,000 steps", found, seconds, 0.97)


def cities() -> Iterator[Row]:
    models, seconds = zip(*[train("cities", 300_000, seed) for seed in SEEDS], strict=True)
    lowest = []  # (cities, seeds)
    for draw in CITIES:
        city = scpf_env.sample_scenario("cities", draw)
        lowest.append([scores(city, model).min() for model in models])
        yield Row(f"  unseen city {draw}", float(np.mean(lowest[-1])))
    yield over_seeds("Unseen cities, 300,000 steps", np.mean(lowest, axis=0), seconds, 0.95)


def weakest() -> Iterator[Row]:
    """Why some slices stay low. This is the lowest one of the tuning cities, with one change at a time and one seed."""
    city = scpf_env.sample_scenario("cities", 3007)
    *others, last = city.slices
    slow = [*others, last.replace(mobility=last.mobility.replace(speed=last.mobility.speed / 10))]
    generalist, _ = train("cities", 300_000, SEEDS[0])
    specialist, _ = train(city, 100_000, SEEDS[0])
    held_nash = scpf_env.HoldTarget(city, scpf_baselines.make_policy("nash", city))
    for what, scenario, policy in [
        ("trained on the family", city, generalist),
        ("the same, against nash", city, {"slice_2": generalist}),
        ("the same, with its users a tenth as fast", city.replace(slices=slow), generalist),
        ("trained on this city", city, specialist),
        ("nash under the hold", city, held_nash),
        ("the rule adaptive", city, "adaptive"),
    ]:
        yield Row(f"slice_2 of city 3007, {what}", scores(scenario, policy)[-1])


if __name__ == "__main__":
    torch.set_num_threads(1)
    sys.exit(run_parts([games, one_slice, cities, weakest], sys.argv[1:]))
