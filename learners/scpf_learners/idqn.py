"""Independent DQN with shared weights: Stable-Baselines3's DQN, with an agent for each slice and sector."""

from pathlib import Path

import torch
from stable_baselines3 import DQN
from stable_baselines3.common.callbacks import ConvertCallback, EveryNTimesteps
from stable_baselines3.common.vec_env import VecNormalize

from scpf_agents import SectorVecEnv
from scpf_baselines import make_policy
from scpf_baselines.benchmark import Game
from scpf_env import Scenario

HELP = {"reward": "difference", "hold": True, "knows_model": False}
FIRST_SEED = 2**64  # of the simulator, above all that evaluation uses


def train(game: Game, seed: int, folder: Path, learning_rate: float = 0.006, gamma: float = 0.75) -> int:
    torch.set_num_threads(1)  # more only slow down networks this small
    teams, opponents = ([game.agent], make_policy("nash", game.name)) if game.agent else (None, None)
    games = 32 if game.agent else 8
    env = VecNormalize(SectorVecEnv(game.name, games, teams=teams, opponents=opponents), norm_obs=False, gamma=gamma)
    agents = env.num_envs // games
    model = DQN(
        "MlpPolicy",
        env,
        learning_rate=lambda remaining: learning_rate * max(remaining, 0),
        learning_starts=0,
        batch_size=max(16 * agents, 256),
        gamma=gamma,
        train_freq=1,
        target_update_interval=20 * env.num_envs,
        exploration_initial_eps=0.5,
        policy_kwargs={"net_arch": [32, 32]},
        seed=seed,
        device="cpu",
    )
    env.seed(FIRST_SEED + seed * games)

    def save(place: Path) -> bool:
        model.save(place / "model.zip")
        return True

    checkpoint = ConvertCallback(lambda *_: save(game.checkpoint(folder, model.num_timesteps // agents)))
    model.learn(game.budget * agents, EveryNTimesteps(game.budget * agents // 5, checkpoint))
    save(folder)
    return model.num_timesteps // agents


def load(folder: Path, scenario: Scenario) -> Path:
    return folder / "model.zip"
