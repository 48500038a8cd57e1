"""Stable-Baselines3's PPO with one `MlpPolicy` for all slices, changed only to suit a large batch of games."""

from pathlib import Path

import torch
from stable_baselines3 import PPO

from scpf_agents import AdaptivePrices, SliceVecEnv
from scpf_baselines import make_policy
from scpf_baselines.benchmark import Game
from scpf_env import Scenario

HELP = {"reward": "slice", "hold": False, "knows_model": False}
GAMES, ROLLOUT_STEPS = 64, 32  # together the 2,048 steps of a stock rollout
# The stock 10 epochs take three times as long. On `campus`, with one seed, their slices scored 0.72, 0.61 and 0.69,
# against 0.57, 0.69 and 0.77 with these.
MINIBATCHES, EPOCHS = 8, 2
FIRST_SEED = 2**64  # of the simulator, above all that evaluation uses


def train(game: Game, seed: int, folder: Path) -> int:
    agents, opponents = ([game.agent], make_policy("nash", game.name)) if game.agent else (None, None)
    games = SliceVecEnv(game.name, GAMES, agents, opponents)
    batch_size, slices = games.num_envs * ROLLOUT_STEPS // MINIBATCHES, len(games.agents)
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        env = AdaptivePrices(games, every=ROLLOUT_STEPS)
        model = PPO(
            "MlpPolicy", env, n_steps=ROLLOUT_STEPS, batch_size=batch_size, n_epochs=EPOCHS, seed=seed, device="cpu"
        )
        games.seed(FIRST_SEED + seed * GAMES)
        for tenth in range(1, 11):
            if (left := game.budget * slices * tenth // 10 - model.num_timesteps) > 0:
                model.learn(left, reset_num_timesteps=False)
                model.save(game.checkpoint(folder, model.num_timesteps // slices) / "model.zip")
    finally:
        torch.set_num_threads(threads)
        games.close()
    model.save(folder / "model.zip")
    return model.num_timesteps // slices


def load(folder: Path, scenario: Scenario) -> Path:
    return folder / "model.zip"
