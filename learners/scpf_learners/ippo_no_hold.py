"""`ippo` on the plain view: no hold, a fixed price, and observations that `VecNormalize` scales."""

from pathlib import Path

from scpf_baselines.benchmark import Game
from scpf_learners import ippo

HELP = ippo.HELP | {"hold": False}
load = ippo.load


def train(game: Game, seed: int, folder: Path, learning_rate: float = 0.006, gamma: float = 0.9) -> int:
    """Train as `ippo` does, and return the steps taken. The defaults were tuned for this variant."""
    return ippo.train(game, seed, folder, learning_rate, gamma, assisted=False)
