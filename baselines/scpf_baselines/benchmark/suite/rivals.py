"""Co-players that training never meets."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from scpf_baselines.policies import PolicySpec, named_slices, parse_policy
from scpf_baselines.rules.static import admit_all
from scpf_env import Scenario, StaticPolicy
from scpf_env.support import Array, FloatArray

SPELL = 1800  # s; a slice keeps its whole weight until its last user leaves, so a short silence would change little
CYCLE = 2 * SPELL
OTHER_SEED = Path(__file__).with_name("other-seed")  # a run on `underdog`, from a seed outside the protocol's


def quiet(scenario: Scenario) -> StaticPolicy:
    """A policy that admits no one."""
    return StaticPolicy(scenario, np.zeros((scenario.num_slices, scenario.num_sectors)))


class Switching:
    """Admits everyone for `SPELL` seconds, and then no one for as long.

    The rows start at evenly spread points of that cycle, so the rivals flood in half of the episodes at any time. The
    rivals of one episode, whose rows are neighbours, switch at about the same time.

    Args:
        scenario: the game.
        seed: shuffles the episodes' starting points, and shifts them all. With None they follow from the rows' numbers.
    """

    _seed: int | None = None  # for those that an earlier release pickled

    def __init__(self, scenario: Scenario, seed: int | None = None) -> None:
        self._sectors = scenario.num_sectors
        self._ticks = scenario.ticks_per_step
        self._rivals = max(scenario.num_slices - 1, 1)
        self._seed = seed
        self._time = 0

    def reset(self, seeds: Array) -> None:
        self._time = 0

    def __call__(self, observations: Array, /) -> FloatArray:
        floods = (self._time + self._starts(len(observations))) % CYCLE < SPELL
        self._time += self._ticks
        return floods[:, None] * np.ones(self._sectors)

    def _starts(self, rows: int) -> Array:
        """(rows,): how far into the cycle each row is at first, in seconds."""
        starts = CYCLE * np.arange(rows) // rows
        if self._seed is None:
            return starts
        rng = np.random.default_rng(self._seed)
        by_episode = starts.reshape(-1, math.gcd(rows, self._rivals))
        return rng.permutation(by_episode).ravel() + rng.integers(CYCLE)


SCRIPTED = {
    "flood": PolicySpec("flood", admit_all),
    "quiet": PolicySpec("quiet", quiet),
    "switching": PolicySpec("switching", Switching),
}
RIVALS = {
    **SCRIPTED,
    "nash": parse_policy("nash"),
    "threshold": parse_policy("threshold"),
    "other-seed": PolicySpec("other-seed", lambda scenario: named_slices(scenario, OTHER_SEED)),
}
