"""Co-players that training never meets."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from scpf_baselines.policies import PolicySpec, named_slices, parse_policy
from scpf_baselines.rules.static import admit_all
from scpf_env import Scenario, StaticPolicy
from scpf_env.support import Array, FloatArray

SPELL = 1800  # s; a slice keeps its whole weight until its last user leaves, so a short silence would change little
OTHER_SEED = Path(__file__).with_name("other-seed")  # a run on `underdog`, from a seed outside the protocol's


def quiet(scenario: Scenario) -> StaticPolicy:
    """A policy that admits no one."""
    return StaticPolicy(scenario, np.zeros((scenario.num_slices, scenario.num_sectors)))


class Switching:
    """Admits everyone for `SPELL` seconds, and then no one for as long.

    The rows start at evenly spread points of that cycle, so no clock tells the phase, and the rivals of one episode,
    whose rows are neighbours, switch at about the same time.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._sectors = scenario.num_sectors
        self._ticks = scenario.ticks_per_step
        self._time = 0

    def reset(self, seeds: Array) -> None:
        self._time = 0

    def __call__(self, observations: Array, /) -> FloatArray:
        rows = len(observations)
        cycle = 2 * SPELL
        starts = cycle * np.arange(rows) // rows
        floods = (self._time + starts) % cycle < SPELL
        self._time += self._ticks
        return floods[:, None] * np.ones(self._sectors)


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
