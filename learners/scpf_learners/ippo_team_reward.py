"""`ippo` without exact credit: every agent gets its whole team's reward."""

from pathlib import Path

from scpf_baselines.benchmark import Game
from scpf_learners import ippo

HELP = ippo.HELP | {"reward": "slice"}
load = ippo.load


def train(game: Game, seed: int, folder: Path, learning_rate: float = 0.006, gamma: float = 0.75) -> int:
    """Train as `ippo` does, and return the steps taken. The defaults were tuned for this variant."""
    return ippo.train(game, seed, folder, learning_rate, gamma, reward="slice")
