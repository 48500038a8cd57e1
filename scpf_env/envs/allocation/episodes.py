"""The batch of the allocation game. The provider is its only player, so it has no opponents."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, cast

from scpf_env.envs.core.episodes import Options
from scpf_env.envs.core.opponents import OpponentsLineup
from scpf_env.envs.core.policy import Lineup
from scpf_env.envs.core.static_admission import StaticAdmissionEpisodes
from scpf_env.rendering.split_renderer import SplitRenderer
from scpf_env.scenario.model import Scenario
from scpf_env.simulation.engine import engine_of
from scpf_env.simulation.results import StepResult
from scpf_env.simulation.simulator import Seed
from scpf_env.support.arrays import FloatArray


class AllocationEpisodes(StaticAdmissionEpisodes):
    """`scpf_env.allocation_env` describes the arguments.

    Attributes:
        split: (E, V, B), each slice's share times its factor in the latest step; None before an episode's first.
    """

    _renderer_class = SplitRenderer
    split: FloatArray | None = None

    def reset(self, seed: Seed = None, options: Options = None) -> StepResult:
        result = super().reset(seed, options)
        self.split = None
        return result

    def allocate(self, share_factors: FloatArray) -> StepResult:
        """Simulate one step with these share factors, (E, V, B)."""
        self.require_running()
        self.split = self.shares[..., None] * share_factors
        for env, renderer in enumerate(cast(list[SplitRenderer], self._renderers)):
            renderer.record_split(self.split[env])
        return self._advance_statically(share_factors)

    def _default_admission(self, scenario: Scenario, default: FloatArray) -> FloatArray:
        """It is that of SCPF, whatever the scenario's rule, so that all rules meet the same users."""
        if scenario.sharing == "scpf":
            return default
        return engine_of(scenario.model_copy(update={"sharing": "scpf"})).default_admission

    def _line_up(self, opponents: Any, slices: Sequence[int]) -> OpponentsLineup:
        return Lineup(self.simulator.family or self.simulator.scenario, {}, [])
