"""Independent PPO with shared weights: Stable-Baselines3's PPO, with an agent for each slice and sector."""

from pathlib import Path
from typing import Any

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import ConvertCallback, EveryNTimesteps
from stable_baselines3.common.vec_env import VecNormalize

from scpf_agents import SectorVecEnv
from scpf_baselines import make_policy
from scpf_baselines.benchmark import Game
from scpf_env import Scenario

HELP = {"reward": "difference", "hold": True, "knows_model": False}
FIRST_SEED = 2**64  # of the simulator, above all that evaluation uses


def train(game: Game, seed: int, folder: Path, learning_rate: float = 0.006, gamma: float = 0.75, **view: Any) -> int:
    """`view` holds arguments of `SectorVecEnv`, which the ablations change."""
    torch.set_num_threads(1)  # more only slow down networks this small
    games = 32 if game.agent else 8
    if game.agent:
        view |= {"teams": [game.agent], "opponents": make_policy("nash", game.name)}
    env = VecNormalize(SectorVecEnv(game.name, games, **view), norm_obs=not view.get("assisted", True), gamma=gamma)
    agents = env.num_envs // games
    model = PPO(
        "MlpPolicy",
        env,
        learning_rate=lambda remaining: learning_rate * max(remaining, 0),
        n_steps=256 // games,
        batch_size=32 * agents,  # 8 minibatches
        n_epochs=1,
        gamma=gamma,
        gae_lambda=0.8,
        policy_kwargs={"net_arch": [32, 32], "activation_fn": torch.nn.ReLU},
        seed=seed,
        device="cpu",
    )
    env.seed(FIRST_SEED + seed * games)

    def save(place: Path) -> bool:
        model.save(place / "model.zip")
        env.save(str(place / "model_vecnormalize.pkl"))
        return True

    checkpoint = ConvertCallback(lambda *_: save(game.checkpoint(folder, model.num_timesteps // agents)))
    model.learn(game.budget * agents, EveryNTimesteps(game.budget * agents // 5, checkpoint))
    save(folder)
    return model.num_timesteps // agents


def load(folder: Path, scenario: Scenario) -> Path:
    return folder / "model.zip"
