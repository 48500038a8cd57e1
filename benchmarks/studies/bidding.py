"""How close policies come to the equilibrium of the bidding game: `python -m benchmarks.studies.bidding [PART...]`.

Regrets are those of a default `evaluate_bids`, for training seed 1000, which no setting was chosen with. Times are CPU
times on one thread. The exit status is 1 if a target is missed.
"""

import sys
import time
from collections.abc import Iterator

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import scpf_agents
import scpf_baselines
from benchmarks.rows import Row, run_parts
from scpf_env.envs import Observe

CELLULAR = ("paper-game", "campus", "rush-hour", "underdog", "low-latency")
TRAINING_STEPS = 100_000


def new_model(scenario: str, observe: Observe, seed: int) -> PPO:
    """Return the model of docs/bidding.md."""
    env = VecNormalize(scpf_agents.BiddingVecEnv(scenario, num_games=32, observe=observe), norm_obs=False, gamma=0)
    gaussian = {"exploration": "gaussian", "log_std_init": -1.8}
    settings = {"n_steps": 8, "batch_size": 96, "n_epochs": 2, "gamma": 0, "ent_coef": 0.005, "seed": seed}
    return PPO(scpf_agents.PerSectorPolicy, env, lambda left: 3e-3 * left, policy_kwargs=gaussian, **settings)


def timesteps_for(model: PPO, steps: int) -> int:
    """Return how many timesteps Stable-Baselines3 counts for some steps of the game: one for each slice."""
    return steps * len(model.env.agents)


def regret_row(what: str, scenario: str, policy: object, at_most: float | None = None, note: str = "") -> Row:
    result = scpf_baselines.evaluate_bids(scenario, policy)
    detail = f"regrets {result.regret.round(4)} ± {result.regret_ci.max():.4f}, BTD {result.btd_ratio.round(3)}{note}"
    key = f"regret/{what}/{scenario}"
    return Row(f"Largest regret, {scenario}, {what}", result.regret.max(), at_most=at_most, detail=detail, key=key)


def baselines() -> Iterator[Row]:
    for scenario in CELLULAR:
        for name in ("scpf", "myopic", "nash"):
            yield regret_row(name, scenario, name)


def learning() -> Iterator[Row]:
    """With all slices' users observed the goal is 0.005. With only a slice's own there is no target."""
    for observe, at_most, goal in (("all", 0.02, ", the goal beyond that limit is 0.005"), ("own", None, "")):
        for scenario in CELLULAR:
            model = new_model(scenario, observe, seed=1000)
            began = time.process_time()
            model.learn(timesteps_for(model, TRAINING_STEPS))
            cost = time.process_time() - began
            yield regret_row(f"PPO, {observe}", scenario, model, at_most, f", {cost:.0f} s of CPU{goal}")


if __name__ == "__main__":
    torch.set_num_threads(1)
    sys.exit(run_parts([baselines, learning], sys.argv[1:]))
