"""The PPO of `scpf train`, whose weights are shared by all sectors."""

from pathlib import Path

import scpf_agents
from scpf_baselines.benchmark import Game
from scpf_env import Scenario

HELP = {"reward": "sector", "hold": True, "knows_model": False}
CANNOT_PLAY = {"cities": "ppo does not train on families"}


def train(game: Game, seed: int, folder: Path) -> int:
    games = min(64, max(1, game.budget // 32))  # fewer only if one rollout would pass a trial's budget
    run = scpf_agents.train(
        game.name, folder, resume=True, algorithm="ppo", agent=game.agent, seed=seed, steps=game.budget, games=games
    )
    return run.steps


def load(folder: Path, scenario: Scenario) -> Path:
    return folder  # a run folder names its policy, and so does each of its snapshots
