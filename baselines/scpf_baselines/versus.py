"""One slice against opponents who play the equilibrium: the Gymnasium id `SliceVsNash-v0`.

In a family they play that of each draw. Saved Gymnasium specs name this module and its functions.
"""

from __future__ import annotations

from typing import Any

from scpf_baselines.rules.static import nash, period_nash
from scpf_env import SliceEnv, SliceVectorEnv
from scpf_env.envs import OpponentFactory
from scpf_env.scenario import FamilyLike, ScenarioLike


def slice_vs_nash(
    scenario: ScenarioLike | FamilyLike = "paper-game",
    agent: str = "slice_0",
    *,
    whole_day: bool = False,
    **settings: Any,
) -> SliceEnv:
    """With periods, the opponents play each period's own equilibrium, or with `whole_day` the policy `nash`."""
    return SliceEnv(scenario, agent, **_with_opponents(settings, whole_day))


def slice_vs_nash_vector(
    num_envs: int = 1,
    scenario: ScenarioLike | FamilyLike = "paper-game",
    agent: str = "slice_0",
    *,
    whole_day: bool = False,
    **settings: Any,
) -> SliceVectorEnv:
    return SliceVectorEnv(num_envs, scenario, agent, **_with_opponents(settings, whole_day))


def _with_opponents(settings: dict[str, Any], whole_day: bool) -> dict[str, Any]:
    """The settings have opponents of their own if they come from the spec of an environment that was assigned some."""
    return {"opponents": OpponentFactory(nash if whole_day else period_nash)} | settings


slice_vs_nash.metadata = SliceEnv.metadata  # type: ignore[attr-defined]  # gymnasium.make reads the render modes here
