"""The SAC of `scpf train`, whose weights are shared by all sectors."""

from pathlib import Path

import scpf_agents
from scpf_baselines.benchmark import Game
from scpf_env import Scenario

# What the learner is given. The benchmark's tables show this beside its scores.
HELP = {"reward": "slice", "hold": True, "starting_rule": False, "knows_model": False}
CANNOT_PLAY = {"cities": "sac does not train on families"}

NUM_GAMES = 64  # simulated side by side
STEPS_PER_GAME = 32  # in a rollout


def train(game: Game, seed: int, folder: Path) -> int:
    """Train as `scpf train` does, with `folder` as the run folder, and return the steps taken."""
    # Take fewer games only if one rollout would pass the budget, as in a short trial.
    num_games = min(NUM_GAMES, max(1, game.budget // STEPS_PER_GAME))
    run = scpf_agents.train(
        game.name,
        folder,
        resume=True,
        algorithm="sac",
        agent=game.agent,
        seed=seed,
        steps=game.budget,
        games=num_games,
    )
    return run.steps


def load(folder: Path, scenario: Scenario) -> Path:
    """Return the policy of a run or of one of its snapshots. The benchmark takes such a folder as one."""
    return folder
