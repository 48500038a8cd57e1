"""What stock PPO learns with an agent for each sector: `python -m benchmarks.studies.sector_ppo [PART...]`.

Each figure is the lowest slice's score in a default evaluation, for training seed 0. The exit status is 1 if a target
is missed.
"""

import sys
import time
from collections.abc import Iterator
from typing import Any

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize
from torch.nn import ReLU

import scpf_agents
import scpf_baselines
import scpf_env
from benchmarks.rows import Row, run_parts

CELLULAR = ("paper-game", "campus", "rush-hour", "underdog", "low-latency")
CITIES = range(2000, 2006)  # test draws that are not in the suite


def train(game: str, steps: int) -> tuple[PPO, float]:
    """The model, and the seconds of CPU that its training took."""
    env = VecNormalize(scpf_agents.SectorVecEnv(game, 8, seed=0), norm_obs=False, gamma=0.9)
    settings = {"n_steps": 32, "batch_size": 4 * env.num_envs, "n_epochs": 1, "gamma": 0.9, "gae_lambda": 0.8}
    model = PPO("MlpPolicy", env, lambda left: 3e-3 * left, policy_kwargs={"activation_fn": ReLU}, seed=0, **settings)
    began = time.process_time()
    return model.learn(steps * env.num_envs // 8), time.process_time() - began


def lowest(what: str, scenario: Any, policy: Any, at_least: float | None = None, seconds: float = 0) -> Row:
    result = scpf_baselines.evaluate(scenario, policy, nash_conv=False)
    detail = f"scores {result.score.round(3)}, BTD {result.btd_ratio.round(3)}"
    return Row(what, result.score.min(), at_least, detail=detail + f", {seconds:.0f} s of CPU" * (seconds > 0))


def games() -> Iterator[Row]:
    for game in CELLULAR:
        model, seconds = train(game, 30_000)
        yield lowest(f"{game}, 30,000 steps", game, model, 0.95, seconds)


def quick() -> Iterator[Row]:
    """The aim is 0.95 within 30 s of CPU."""
    model, seconds = train("campus", 15_000)
    yield lowest("campus, 15,000 steps", "campus", model, 0.95, seconds)


def cities() -> Iterator[Row]:
    model, seconds = train("cities", 100_000)
    for draw in CITIES:
        yield lowest(
            f"Unseen city {draw}, 100,000 steps", scpf_env.sample_scenario("cities", draw), model, 0.9, seconds
        )


def untrained() -> Iterator[Row]:
    """What the hold scores with no learning."""
    row = lowest("underdog, the hold alone", "underdog", scpf_env.HoldTarget("underdog", [0.5] * 57))
    yield row._replace(key="hold alone")


if __name__ == "__main__":
    torch.set_num_threads(1)
    sys.exit(run_parts([games, quick, cities, untrained], sys.argv[1:]))
