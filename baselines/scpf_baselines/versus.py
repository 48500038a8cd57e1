"""One slice against opponents who play the equilibrium: the Gymnasium id `SliceVsNash-v0`.

Saved Gymnasium specs name this module and its functions.
"""

from __future__ import annotations

from typing import Any

from scpf_baselines.policies import nash
from scpf_env import SliceEnv, SliceVectorEnv, load_scenario
from scpf_env.scenario import ScenarioLike


def slice_vs_nash(scenario: ScenarioLike = "paper-game", agent: str = "slice_0", **settings: Any) -> SliceEnv:
    scenario = load_scenario(scenario)
    return SliceEnv(scenario, agent, nash(scenario), **settings)


def slice_vs_nash_vector(
    num_envs: int = 1, scenario: ScenarioLike = "paper-game", agent: str = "slice_0", **settings: Any
) -> SliceVectorEnv:
    scenario = load_scenario(scenario)
    return SliceVectorEnv(num_envs, scenario, agent, nash(scenario), **settings)


slice_vs_nash.metadata = SliceEnv.metadata  # type: ignore[attr-defined]  # gymnasium.make reads the render modes here
