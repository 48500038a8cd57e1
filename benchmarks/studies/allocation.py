"""The learning targets of the allocation game: `python -m benchmarks.studies.allocation [PART...]`.

The parts `yardsticks` and `learning` score the policies on `services` under each rule, and store the results for the
manual's table. `learning` takes about seven minutes of CPU time. `balancing` does the same for the manual's callback
that moves the weights. `targets` compares the stored results with the targets.

PPO's settings were chosen on another scenario, with other maps, shares, rates and caps.
"""

import sys
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecNormalize

import scpf_agents
import scpf_baselines
import scpf_env
from benchmarks.rows import Row, run_parts
from scpf_baselines.policies import YARDSTICKS
from tools.allocation_table import RULES, objective, read_records, select, write_records

TRAINING_STEPS = 30_000
SEEDS = (1000, 2000, 3000, 4000, 5000)  # far apart, since game i of a run has the seed plus i
OVER_FIXED = {"scpf": 0.9, "ss": 0.5}  # the targets for PPO's objective, as a part of that of `fixed`


def services(rule: str) -> scpf_env.Scenario:
    return scpf_env.load_scenario("services").replace(sharing=rule)


def new_model(scenario: scpf_env.Scenario, seed: int) -> PPO:
    """Return the model of docs/allocation.md."""
    env = VecNormalize(scpf_agents.AllocationVecEnv(scenario, num_games=8), norm_obs=False, gamma=0)
    network = {"net_arch": [32, 32], "log_std_init": -1.5}
    settings = {"n_steps": 8, "batch_size": 912, "n_epochs": 1, "gamma": 0, "seed": seed}
    return PPO("MlpPolicy", env, lambda left: 3e-3 * left, policy_kwargs=network, **settings)


class BalanceSlices(BaseCallback):
    """The callback of docs/allocation.md."""

    def _on_step(self) -> bool:
        game = self.training_env.unwrapped
        ratio = np.mean([info["target_ratio"] for info in self.locals["infos"]], axis=0)
        game.weights = game.weights * np.exp(0.003 * (ratio - ratio.mean()))
        return True


def score_and_store(
    rule: str, label: str, policy: Any, seed: int | None = None, seconds: float | None = None, weights: Any = None
) -> Row:
    """Play a default evaluation, and put it in place of any stored one of the same policy, rule and seed."""
    result = scpf_baselines.evaluate_allocation(services(rule), policy, weights=weights)
    key = {"rule": rule, "policy": label, "seed": seed}
    figures = {
        "objective": round(result.objective, 5),
        "target_ratio": result.target_ratio.round(5).tolist(),
        "seconds": seconds,
        "deviations": result.objective_deviations.round(5).tolist(),
    }
    others = [record for record in read_records() if not key.items() <= record.items()]
    write_records([*others, key | figures])
    return Row(f"Objective, {rule}, {label}", result.objective, detail=f"ratios {result.target_ratio.round(2)}")


def yardsticks() -> Iterator[Row]:
    for rule in RULES:
        for name in YARDSTICKS:
            yield score_and_store(rule, name, name)


def learning() -> Iterator[Row]:
    scpf_env.Simulator("services").reset()  # so that compiling the kernels, if that is due, is not timed as training
    for seed in SEEDS:
        for rule in RULES:
            model = new_model(services(rule), seed)
            began = time.process_time()
            model.learn(TRAINING_STEPS * model.env.scenario.num_sectors)
            yield score_and_store(rule, "ppo", model, seed, round(time.process_time() - began, 1))


def balancing() -> Iterator[Row]:
    model = new_model(services("scpf"), SEEDS[0])
    model.learn(TRAINING_STEPS * model.env.scenario.num_sectors, BalanceSlices())
    yield score_and_store("scpf", "balanced", model, SEEDS[0], weights=model.env.weights)


def targets() -> Iterator[Row]:
    """The first target and the time must hold for every seed. Leading `reactive` is a goal for their mean."""
    records = read_records()
    for rule in RULES:
        trained = select(records, rule, "ppo")
        (fixed,) = select(records, rule, "fixed")
        (reactive,) = select(records, rule, "reactive")
        worst = max(record["objective"] for record in trained)
        yield Row(f"PPO's worst seed over fixed, {rule}", worst / fixed["objective"], at_most=OVER_FIXED.get(rule))

        mean = np.mean([record["objective"] for record in trained])
        detail = "difference {:+.4f} ± {:.4f}".format(*objective(trained, reactive))
        yield Row(f"PPO over reactive, {rule}", mean / reactive["objective"], at_most=1, detail=detail)
        yield Row(f"Longest training in s of CPU, {rule}", max(record["seconds"] for record in trained), at_most=30)


if __name__ == "__main__":
    torch.set_num_threads(1)
    sys.exit(run_parts([yardsticks, learning, balancing, targets], sys.argv[1:]))
