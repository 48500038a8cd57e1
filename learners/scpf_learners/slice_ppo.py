"""Stable-Baselines3's PPO with one agent for each slice, and one network that all slices and sectors share.

To change it, copy this file and run `scpf benchmark --train COPY.py`. The benchmark calls `train` and then `load`.
"""

from pathlib import Path

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import ConvertCallback, EveryNTimesteps
from stable_baselines3.common.vec_env import VecNormalize

from scpf_agents import PerSectorPolicy, SliceVecEnv
from scpf_baselines import make_policy
from scpf_baselines.benchmark import Game
from scpf_env import Scenario

# What the learner is given. The benchmark's tables show this beside its scores.
HELP = {"reward": "slice", "hold": True, "starting_rule": False, "knows_model": False}

FIRST_SEED = 2**64  # of the simulator, above all that evaluation uses
SELF_PLAY_GAMES = 8  # simulated side by side, if all slices learn
ONE_SLICE_GAMES = 32  # and if only one does
EPISODE_STEPS = 400
ROLLOUT_STEPS = 256  # summed over those games
CHECKPOINTS = 5  # evenly spaced, for the learning curve


def train(
    game: Game,
    seed: int,
    folder: Path,
    learning_rate: float = 0.00974,
    gamma: float = 0.856,
    *,
    gae_lambda: float = 0.7,
    epochs: int = 1,
    minibatches: int = 8,
) -> int:
    """Train for `game.budget` steps of the game, save the model in `folder`, and return the steps taken.

    Args:
        game: the scenario's name, the budget, and the slice that learns if only one does.
        seed: of the networks and the simulator.
        folder: for the files that `load` reads.
        learning_rate: Adam's at the start. It falls linearly to 0.
        gamma: the discount for each step.
        gae_lambda: the λ of the advantage estimate.
        epochs: passes over each rollout.
        minibatches: gradient steps in each pass.
    """
    torch.set_num_threads(1)  # more only slow down networks this small

    # Choose who learns: all slices in self-play, or one against rivals that play the Nash equilibrium.
    if game.agent is None:
        num_games = SELF_PLAY_GAMES
        agents = None
        opponents = None
    else:
        num_games = ONE_SLICE_GAMES
        agents = [game.agent]
        opponents = make_policy("nash", game.name)

    # Make the environment. Each slice has its target held, and sees a row for each sector.
    slices = SliceVecEnv(
        game.name, num_games, agents, opponents, max_cycles=EPISODE_STEPS, assisted=True, observation="sectors"
    )
    env = VecNormalize(slices, norm_obs=False, gamma=gamma)  # it scales only rewards, so playing does not need it
    agents_per_game = len(slices.agents)

    model = PPO(
        PerSectorPolicy,
        env,
        learning_rate=lambda progress_remaining: learning_rate * max(progress_remaining, 0),
        n_steps=ROLLOUT_STEPS // num_games,
        batch_size=ROLLOUT_STEPS * agents_per_game // minibatches,
        n_epochs=epochs,
        gamma=gamma,
        gae_lambda=gae_lambda,
        policy_kwargs={"temperature": 1},  # play the probabilities that were learned, unsharpened
        seed=seed,
        device="cpu",
    )
    env.seed(FIRST_SEED + seed * num_games)  # after PPO, which has given the environment its own seed

    def save_checkpoint(*_: object) -> bool:
        model.save(game.checkpoint(folder, model.num_timesteps // agents_per_game) / "model.zip")
        return True  # go on training

    # Train. Stable-Baselines3 counts a timestep for every slice, where the budget counts steps of the game.
    timesteps = game.budget * agents_per_game
    model.learn(timesteps, callback=EveryNTimesteps(timesteps // CHECKPOINTS, ConvertCallback(save_checkpoint)))
    model.save(folder / "model.zip")
    return model.num_timesteps // agents_per_game


def load(folder: Path, scenario: Scenario) -> Path:
    """Return the policy of a run or of a checkpoint. The benchmark takes the path of a model's .zip as one."""
    return folder / "model.zip"
