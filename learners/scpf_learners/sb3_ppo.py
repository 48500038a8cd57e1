"""Stable-Baselines3's PPO with one `MlpPolicy` for all slices, on the plain game.

Each slice is one agent, with an action for every sector. It has no hold, no assisted observations and no weights that
sectors share. As in any Lagrangian method, `AdaptivePrices` moves the price in its reward until it meets its target.

To change it, copy this file and run `scpf benchmark --train COPY.py`. The benchmark calls `train` and then `load`.
"""

from pathlib import Path

import torch
from stable_baselines3 import PPO

from scpf_agents import AdaptivePrices, SliceVecEnv
from scpf_baselines import make_policy
from scpf_baselines.benchmark import Game
from scpf_env import Scenario

# What the learner is given. The benchmark's tables show this beside its scores.
HELP = {"reward": "slice", "hold": False, "starting_rule": False, "knows_model": False}

FIRST_SEED = 2**64  # of the simulator, above all that evaluation uses
NUM_GAMES = 64  # simulated side by side
STEPS_PER_GAME = 32  # in a rollout, which so has the 2,048 steps of a stock one
CHECKPOINTS = 10  # evenly spaced, for the learning curve


def train(
    game: Game,
    seed: int,
    folder: Path,
    learning_rate: float = 0.00252,
    gamma: float = 0.987,
    *,
    epochs: int = 2,
    minibatches: int = 8,
) -> int:
    """Train for the whole rollouts that fit in `game.budget`, save the model in `folder`, and return the steps taken.

    Args:
        game: the scenario's name, the budget, and the slice that learns if only one does.
        seed: of the networks and the simulator.
        folder: for the file that `load` reads.
        learning_rate: Adam's, throughout.
        gamma: the discount for each step.
        epochs: passes over each rollout. The stock 10 take three times as long. On `campus`, with one seed and the
            stock learning rate and discount, their slices scored 0.72, 0.61 and 0.69, against 0.57, 0.69 and 0.77.
        minibatches: gradient steps in each pass.
    """
    # Choose who learns: all slices in self-play, or one against rivals that play the Nash equilibrium.
    if game.agent is None:
        agents = None
        opponents = None
    else:
        agents = [game.agent]
        opponents = make_policy("nash", game.name)

    # Make the environment, with a row for each learning slice of each game. The prices move after every rollout.
    slices = SliceVecEnv(game.name, NUM_GAMES, agents, opponents)
    env = AdaptivePrices(slices, every=STEPS_PER_GAME)
    agents_per_game = len(slices.agents)

    threads_before = torch.get_num_threads()
    torch.set_num_threads(1)  # more only slow down networks this small
    try:
        # Make the model. All rows share its weights.
        model = PPO(
            "MlpPolicy",
            env,
            learning_rate=learning_rate,
            n_steps=STEPS_PER_GAME,
            batch_size=env.num_envs * STEPS_PER_GAME // minibatches,
            n_epochs=epochs,
            gamma=gamma,
            seed=seed,
            device="cpu",
        )
        env.seed(FIRST_SEED + seed * NUM_GAMES)  # after PPO, which has given the environment its own seed

        # Train from one checkpoint to the next. Stable-Baselines3 counts a timestep for every agent.
        num_rollouts = max(game.budget // (NUM_GAMES * STEPS_PER_GAME), 1)
        timesteps = num_rollouts * STEPS_PER_GAME * env.num_envs
        for part in range(1, CHECKPOINTS + 1):
            remaining = timesteps * part // CHECKPOINTS - model.num_timesteps
            if remaining > 0:  # with a small budget, one rollout passes several checkpoints
                model.learn(remaining, reset_num_timesteps=False)
                checkpoint = game.checkpoint(folder, model.num_timesteps // agents_per_game)
                model.save(checkpoint / "model.zip")
    finally:
        torch.set_num_threads(threads_before)
        env.close()

    model.save(folder / "model.zip")
    return model.num_timesteps // agents_per_game


def load(folder: Path, scenario: Scenario) -> Path:
    """Return the policy of a run or of a checkpoint. The benchmark takes the path of a model's .zip as one."""
    return folder / "model.zip"
