"""Our default learner, which fits the marginal value of an admission."""

from pathlib import Path

import scpf_agents
from scpf_baselines.benchmark import Game
from scpf_env import Scenario

# What the learner is given. The benchmark's tables show this beside its scores.
HELP = {"reward": "marginal cost", "hold": True, "starting_rule": True, "knows_model": False}

NUM_GAMES = 64  # simulated side by side
STEPS_PER_GAME = 32  # in a rollout
MOST_OF_BUDGET = 1.02  # the protocol marks a run that takes more


def train(game: Game, seed: int, folder: Path, learning_rate: float = 0.005, gamma: float = 0.99) -> int:
    """Train as `scpf train` does, with `folder` as the run folder, and return the steps taken.

    Args:
        game: the scenario's name, the budget, and the slice that learns if only one does.
        seed: of the network and the simulator.
        folder: for the files that `load` reads.
        learning_rate: Adam's at the start. It falls linearly to 0.
        gamma: the discount for each step.
    """
    # Take fewer games only if one rollout would pass the budget, as in a short trial.
    num_games = min(NUM_GAMES, max(1, game.budget // STEPS_PER_GAME))
    rollout_steps = num_games * STEPS_PER_GAME

    # Training finishes the rollout in which its steps run out. Stop before that one if the protocol does not allow it.
    most_rollouts = max(int(MOST_OF_BUDGET * game.budget) // rollout_steps, 1)
    steps = min(game.budget, most_rollouts * rollout_steps)

    run = scpf_agents.train(
        game.name,
        folder,
        resume=True,
        algorithm="marginal",
        agent=game.agent,
        seed=seed,
        steps=steps,
        games=num_games,
        learning_rate=learning_rate,
        gamma=gamma,
    )
    return run.steps


def load(folder: Path, scenario: Scenario) -> Path:
    """Return the policy of a run or of one of its snapshots. The benchmark takes such a folder as one."""
    return folder
