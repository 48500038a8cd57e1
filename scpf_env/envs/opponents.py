"""Who plays the slices that an environment's caller does not."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from scpf_env.envs.policy import Lineup, Players, StaticPolicy
from scpf_env.scenario.model import Scenario
from scpf_env.simulation.simulator import Simulator
from scpf_env.support.arrays import Array, FloatArray


@dataclass(frozen=True)
class OfEachDraw:
    """Static opponents that depend on the scenario, so that in a family every draw has its own."""

    make: Callable[[Scenario], StaticPolicy]


class DrawnLineup:
    """Plays each draw of a family with a static admission of its own: that of `make`, or else its default."""

    def __init__(
        self, simulator: Simulator, make: Callable[[Scenario], StaticPolicy] | None, slices: Sequence[int]
    ) -> None:
        self._simulator, self._make, self._slices = simulator, make, list(slices)
        self._drawn: list[FloatArray] = []

    def draw(self, scenario: Scenario, default: FloatArray) -> FloatArray:
        """Take on the next member of the batch, and return the admission that it starts from, (periods, V, B)."""
        admission = default.copy()
        if self._make is not None:
            admission[:, self._slices] = self._make(scenario).admission[:, self._slices]
        self._drawn.append(admission)
        return admission

    def reset(self) -> None:
        """Play the members that were drawn last."""
        drawn, self._drawn = self._drawn[-self._simulator.num_envs :], []
        self._admissions, self._periods = np.concatenate(drawn), np.array([len(one) for one in drawn])
        self._first = self._periods.cumsum() - self._periods
        self._durations = np.array([scenario.period_duration or 1 for scenario in self._simulator.scenarios])

    def act(self, observations: Array) -> FloatArray:
        return self._admissions[self._first + self._simulator.time // self._durations % self._periods]


def line_up(
    simulator: Simulator, opponents: Players | OfEachDraw | None, slices: Sequence[int]
) -> Lineup | DrawnLineup:
    """The players of some slices. None stands for the default admission."""
    if opponents is not None and not isinstance(opponents, OfEachDraw):
        return Lineup(simulator.family or simulator.scenario, opponents, slices)
    if simulator.family is not None:
        return DrawnLineup(simulator, None if opponents is None else opponents.make, slices)
    scenario = simulator.scenario
    return Lineup(scenario, simulator.default_admission if opponents is None else opponents.make(scenario), slices)
