"""The benchmark's outside baseline: Stable-Baselines3's PPO, changed only to suit a large batch of games."""

from __future__ import annotations

import io
from pathlib import Path

import torch
from stable_baselines3 import PPO

from scpf_agents.adaptive_prices import AdaptivePrices
from scpf_agents.vec_env import SliceVecEnv
from scpf_baselines import make_policy
from scpf_baselines.benchmark import Game
from scpf_env.support import write_whole

GAMES, ROLLOUT_STEPS = 64, 32  # together the 2,048 steps of a stock rollout
MINIBATCHES, EPOCHS = 8, 2  # the stock 10 epochs take three times as long; docs/benchmark.md compares their scores
FIRST_SEED = 2**64  # of the simulator, above all that evaluation uses


def train_stock_ppo(game: Game, path: Path, seed: int, steps: int) -> None:
    """Train one `MlpPolicy` for all learning slices, under adaptive prices, and save it as the .zip `path`."""
    agents, opponents = ([game.agent], make_policy("nash", game.name)) if game.agent else (None, None)
    games = SliceVecEnv(game.name, GAMES, agents, opponents)
    batch_size = games.num_envs * ROLLOUT_STEPS // MINIBATCHES
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        env = AdaptivePrices(games, every=ROLLOUT_STEPS)
        model = PPO(
            "MlpPolicy", env, n_steps=ROLLOUT_STEPS, batch_size=batch_size, n_epochs=EPOCHS, seed=seed, device="cpu"
        )
        games.seed(FIRST_SEED + seed * GAMES)
        model.learn(steps * len(games.agents))
    finally:
        torch.set_num_threads(threads)
        games.close()
    model.save(content := io.BytesIO())
    path.parent.mkdir(parents=True, exist_ok=True)
    write_whole(path, content)
