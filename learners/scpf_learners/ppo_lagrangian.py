"""PPO-Lagrangian: `ippo`'s network and reward, with the target held by a Lagrange multiplier and not by the hold.

`AdaptivePrices` moves each slice's multiplier by proportional and integral control. That holds the target for the
policy as it explores, so in play a sector admits with the probability that the policy gives to admitting.
"""

import pickle
from pathlib import Path

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import ConvertCallback, EveryNTimesteps
from stable_baselines3.common.vec_env import VecNormalize

from scpf_agents import AdaptivePrices, SectorVecEnv
from scpf_baselines import make_policy
from scpf_baselines.benchmark import Game
from scpf_env import Scenario, TeamPolicy

HELP = {"reward": "difference", "hold": False, "knows_model": False}
FIRST_SEED = 2**64  # of the simulator, above all that evaluation uses
FINE = 10_000  # levels in play, which stand for probabilities


def train(game: Game, seed: int, folder: Path, learning_rate: float = 0.006, gamma: float = 0.75) -> int:
    torch.set_num_threads(1)  # more only slow down networks this small
    teams, opponents = ([game.agent], make_policy("nash", game.name)) if game.agent else (None, None)
    games = 32 if game.agent else 8
    plain = SectorVecEnv(game.name, games, assisted=False, teams=teams, opponents=opponents)
    env, agents = VecNormalize(AdaptivePrices(plain, every=256 // games), gamma=gamma), plain.num_envs // games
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
        model.policy.save(str(place / "policy.pt"))
        env.save(str(place / "vecnormalize.pkl"))
        return True

    checkpoint = ConvertCallback(lambda *_: save(game.checkpoint(folder, model.num_timesteps // agents)))
    model.learn(game.budget * agents, EveryNTimesteps(game.budget * agents // 5, checkpoint))
    save(folder)
    return model.num_timesteps // agents


def load(folder: Path, scenario: Scenario) -> TeamPolicy:
    policy = PPO.policy_aliases["MlpPolicy"].load(str(folder / "policy.pt"), "cpu")
    statistics = pickle.loads((folder / "vecnormalize.pkl").read_bytes())

    @torch.no_grad()
    def team(seen: np.ndarray) -> np.ndarray:
        rows = torch.from_numpy(statistics.normalize_obs(seen)).flatten(0, 1)
        admit = policy.get_distribution(rows).distribution.probs[:, 1]  # type: ignore[operator]
        return (admit * FINE).round().reshape(seen.shape[:2]).numpy()

    return TeamPolicy(scenario, team, FINE + 1)
