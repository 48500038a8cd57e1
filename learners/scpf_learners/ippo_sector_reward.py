"""`ippo` without exact credit: an agent is paid for the users now in its sector, whoever admitted them."""

from pathlib import Path

from scpf_baselines.benchmark import Game
from scpf_learners import ippo

HELP = ippo.HELP | {"reward": "sector"}
load = ippo.load


def train(game: Game, seed: int, folder: Path, learning_rate: float = 0.006, gamma: float = 0.9) -> int:
    """Train as `ippo` does, and return the steps taken. The defaults were tuned for this variant."""
    return ippo.train(game, seed, folder, learning_rate, gamma, reward="sector")
