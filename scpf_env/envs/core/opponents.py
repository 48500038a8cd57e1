"""Who plays the slices that an environment's caller does not."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from scpf_env.envs.core.policy import Lineup, Players, StaticPolicy
from scpf_env.scenario.model import Scenario
from scpf_env.simulation.simulator import Simulator
from scpf_env.support.arrays import Array, FloatArray

MakeStaticPolicy: TypeAlias = Callable[[Scenario], StaticPolicy]


@dataclass(frozen=True)
class OpponentFactory:
    """Static opponents that are made for a scenario, so that in a family every draw has its own."""

    make: MakeStaticPolicy


class DrawnLineup:
    """Plays each draw of a family with a static admission of its own: that of `make`, or else its default."""

    def __init__(self, simulator: Simulator, make: MakeStaticPolicy | None, slices: Sequence[int]) -> None:
        self._simulator = simulator
        self._make = make
        self._slices = list(slices)
        self._drawn: list[FloatArray] = []

    def draw(self, scenario: Scenario, default: FloatArray) -> FloatArray:
        """Take on the next game of the batch, and return the admission that it starts from, (periods, V, B)."""
        admission = default.copy()
        if self._make is not None:
            admission[:, self._slices] = self._make(scenario).admission[:, self._slices]
        self._drawn.append(admission)
        return admission

    def reset(self, episode_seeds: Array, *, reserve: bool = False) -> None:
        """Start to play the games that were drawn last. Static policies need neither argument."""
        drawn = self._drawn[-self._simulator.num_envs :]  # a reset that failed may have left earlier ones
        self._drawn = []

        # Draws differ in their periods, so all their admissions are stacked, and each game knows where its own begin.
        self._admissions = np.concatenate(drawn)
        self._periods = np.array([len(admission) for admission in drawn])
        self._first = self._periods.cumsum() - self._periods
        self._durations = np.array([scenario.period_duration or 1 for scenario in self._simulator.scenarios])

    def release(self) -> None:
        """Static policies have no state to give back."""

    def act(self, observations: Array) -> FloatArray:
        """Return a new admission, (E, V, B)."""
        period = self._simulator.time // self._durations % self._periods
        return self._admissions[self._first + period]


Opponents: TypeAlias = Players | OpponentFactory | None
"""As the caller names them. None stands for the default admission."""
OpponentsLineup: TypeAlias = Lineup | DrawnLineup


def line_up(simulator: Simulator, opponents: Opponents, slices: Sequence[int]) -> OpponentsLineup:
    """Return the players of some slices."""
    scenario = simulator.scenario
    is_family = simulator.family is not None
    if opponents is None:
        if is_family:
            return DrawnLineup(simulator, None, slices)
        return Lineup(scenario, simulator.default_admission, slices)
    if isinstance(opponents, OpponentFactory):
        if is_family:
            return DrawnLineup(simulator, opponents.make, slices)
        return Lineup(scenario, opponents.make(scenario), slices)
    return Lineup(simulator.family or scenario, opponents, slices)
