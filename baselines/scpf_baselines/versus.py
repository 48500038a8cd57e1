"""One slice against opponents who play the equilibrium: the Gymnasium id `SliceVsNash-v0`."""

from __future__ import annotations

import functools
from typing import Any

from scpf_baselines.equilibrium import Equilibrium, solve_equilibrium
from scpf_env import Scenario, SliceEnv, SliceVectorEnv, StaticPolicy, load_model, load_scenario
from scpf_env.scenario.io import ScenarioLike


@functools.lru_cache(maxsize=8)
def period_equilibria(scenario: Scenario) -> tuple[Equilibrium, ...]:
    """The exact equilibrium of each period of the day; just one if the scenario has no periods. Treat as read-only."""
    return tuple(solve_equilibrium(load_model(scenario, period)) for period in range(scenario.num_periods))


def nash_policy(scenario: ScenarioLike) -> StaticPolicy:
    """The equilibrium as a policy, solved anew for each period of the day."""
    scenario = load_scenario(scenario)
    return StaticPolicy(scenario, [equilibrium.admission for equilibrium in period_equilibria(scenario)])


def slice_vs_nash(scenario: ScenarioLike = "paper-game", agent: str = "slice_0", **settings: Any) -> SliceEnv:
    scenario = load_scenario(scenario)
    return SliceEnv(scenario, agent, nash_policy(scenario), **settings)


def slice_vs_nash_vector(
    num_envs: int = 1, scenario: ScenarioLike = "paper-game", agent: str = "slice_0", **settings: Any
) -> SliceVectorEnv:
    scenario = load_scenario(scenario)
    return SliceVectorEnv(num_envs, scenario, agent, nash_policy(scenario), **settings)


slice_vs_nash.metadata = SliceEnv.metadata  # type: ignore[attr-defined]  # gymnasium.make reads the render modes here
