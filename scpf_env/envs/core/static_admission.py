"""The batch of a game in which nobody chooses whom to admit: all slices follow one static admission."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from scpf_env.envs.core.episodes import Episodes, Options
from scpf_env.envs.core.opponents import DrawnLineup, OpponentsLineup
from scpf_env.envs.core.policy import StaticPolicy
from scpf_env.scenario.model import Scenario
from scpf_env.simulation.admission import per_period
from scpf_env.simulation.results import StepResult
from scpf_env.simulation.simulator import Seed, Simulator
from scpf_env.support.arrays import FloatArray, frozen

StaticAdmission: TypeAlias = ArrayLike | StaticPolicy | None
"""One probability for all, or an array of shape (V, B) or (periods, V, B). None stands for the game's default."""


class StaticAdmissionEpisodes(Episodes):
    """Users come, move and go in the same way whatever the agents do. `Episodes` describes the other arguments.

    Attributes:
        admission: (V, B) or (periods, V, B), or None for the game's default.
        admissions: those of the current episodes, each (periods, V, B): one for each game, or one for all.
        shares: (E, V), in the current episodes.
    """

    admissions: list[FloatArray]
    shares: FloatArray

    def __init__(
        self,
        simulator: Simulator,
        max_cycles: int,
        render_mode: str | None,
        admission: StaticAdmission,
        agents: Sequence[str] | None = None,
        opponents: Any = None,
    ) -> None:
        self.admission = _check_admission(simulator, admission)
        super().__init__(simulator, max_cycles, render_mode, agents, opponents)

    def reset(self, seed: Seed = None, options: Options = None) -> StepResult:
        self._starting: list[FloatArray] = []  # `_usual_start` adds an admission for each game, or one for all
        result = super().reset(seed, options)
        simulator = self.simulator
        scenarios = simulator.scenarios
        self.shares = np.array([[slice_.share for slice_ in scenario.slices] for scenario in scenarios])

        self.admissions = self._starting
        self._admitting = DrawnLineup(simulator, None, [])
        for scenario, admission in zip(scenarios, itertools.cycle(self.admissions)):
            self._admitting.draw(scenario, admission)
        self._admitting.reset(simulator.episode_seeds)
        return result

    def _advance_statically(self, share_factors: FloatArray | None = None) -> StepResult:
        """Simulate one step under the static admission."""
        return self._advance(self._admitting.act(self.last.observations), share_factors)

    def _usual_start(self, opponents: OpponentsLineup, scenario: Scenario, default: FloatArray) -> FloatArray:
        if self.admission is None:
            admission = self._default_admission(scenario, default)
        else:
            admission = per_period(scenario, self.admission)
        self._starting.append(admission)
        return admission

    def _default_admission(self, scenario: Scenario, default: FloatArray) -> FloatArray:
        """Return the game's default admission, (periods, V, B), given the simulator's."""
        return default


def _check_admission(simulator: Simulator, admission: Any) -> FloatArray | None:
    """Return a read-only copy of shape (V, B), or (periods, V, B) if it has several periods."""
    if admission is None:
        return None
    scenario = simulator.scenario
    if isinstance(admission, StaticPolicy):
        admission = admission.admission
    if isinstance(admission, Real):
        if not 0 <= float(admission) <= 1:
            raise ValueError(f"admission must be a probability, from 0 to 1, not {admission!r}")
        admission = np.full((scenario.num_slices, scenario.num_sectors), float(admission))
    if callable(admission) or isinstance(admission, str):
        raise ValueError(
            "admission must be static: one probability, or an array of shape (V, B) or (periods, V, B), not "
            f"{admission!r:.60}; for the equilibrium's, pass scpf_baselines.make_policy('nash', scenario).admission"
        )

    by_period = frozen(per_period(scenario, admission).clip(0, 1))
    if (by_period == by_period[0]).all():
        return by_period[0]
    if simulator.family is not None:
        raise ValueError("admission: the draws of a family have days of their own; give one of shape (V, B)")
    return by_period
