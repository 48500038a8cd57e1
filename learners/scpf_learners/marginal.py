"""Our default learner, which fits the marginal value of an admission."""

from pathlib import Path

import scpf_agents
from scpf_baselines.benchmark import Game
from scpf_env import Scenario

# What the learner is given. The benchmark's tables show this beside its scores.
HELP = {"reward": "marginal cost", "hold": True, "knows_model": False}

NUM_GAMES = 64  # simulated side by side
STEPS_PER_GAME = 32  # in a rollout


def train(game: Game, seed: int, folder: Path, learning_rate: float = 0.005, gamma: float = 0.99) -> int:
    """Train as `scpf train` does, with `folder` as the run folder, and return the steps taken.

    Args:
        game: the scenario's name, the budget, and the slice that learns if only one does.
        seed: of the network and the simulator.
        folder: for the files that `load` reads.
        learning_rate: Adam's at the start. It falls linearly to 0.
        gamma: the discount for each step.
    """
    # Take the whole rollouts that fit in the budget, and fewer games only if not one does, as in a short trial.
    num_games = min(NUM_GAMES, max(1, game.budget // STEPS_PER_GAME))
    rollout_steps = num_games * STEPS_PER_GAME
    num_rollouts = max(game.budget // rollout_steps, 1)

    run = scpf_agents.train(
        game.name,
        folder,
        resume=True,
        algorithm="marginal",
        agent=game.agent,
        seed=seed,
        steps=num_rollouts * rollout_steps,
        games=num_games,
        learning_rate=learning_rate,
        gamma=gamma,
    )
    return run.steps


def load(folder: Path, scenario: Scenario) -> Path:
    """Return the policy of a run or of one of its snapshots. The benchmark takes such a folder as one."""
    return folder
