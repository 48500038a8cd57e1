"""The one interface behind baselines, trained agents and users' own rules."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from scpf_env.scenario.io import ScenarioLike, load_scenario
from scpf_env.scenario.model import Scenario
from scpf_env.simulation.admission import per_period
from scpf_env.simulation.observation import ObservationLayout
from scpf_env.support.arrays import Array, FloatArray, finite, frozen


class Policy(Protocol):
    """Any callable from a batch of observations, (n, O), to admission probabilities, (n, B).

    An observation says whose it is, so one policy can play several slices; it then gets all their rows in one call.
    Rows keep their order through an episode. If the policy has a method `reset(seeds)`, that is called as episodes
    start, with one integer seed per row.
    """

    def __call__(self, observations: Array, /) -> Any: ...


Player: TypeAlias = Policy | ArrayLike
"""A policy, or a static admission."""
Players: TypeAlias = Player | Mapping[str, Player]
"""One player for all slices, or one for each agent."""


class StaticPolicy:
    """Admission that ignores the state: one of shape (V, B), or one per period of the day, (periods, V, B)."""

    def __init__(self, scenario: ScenarioLike, admission: ArrayLike) -> None:
        scenario = load_scenario(scenario)
        self.admission = frozen(per_period(scenario, admission).clip(0, 1))
        """(periods, V, B)."""
        self._layout = ObservationLayout(scenario)

    def __call__(self, observations: Array, /) -> FloatArray:
        period = self._layout.period(observations) if len(self.admission) > 1 else 0
        return np.array(self.admission[period, self._layout.slice_index(observations)])


def agent_index(num_slices: int, agent: object) -> int:
    agents = [f"slice_{index}" for index in range(num_slices)]
    if not isinstance(agent, str) or agent not in agents:
        raise ValueError(f"unknown agent {agent!r}; choose from {', '.join(agents)}")
    return agents.index(agent)


class Lineup:
    """Who plays each of some slices.

    Args:
        scenario: the game.
        policies: one policy for all, an admission of shape (V, B), or a dict from agent to a policy or to a
            vector of shape (B,).
        slices: the indices of the slices to play; by default all.
    """

    def __init__(self, scenario: Scenario, policies: Players, slices: Sequence[int] | None = None) -> None:
        self._shape = (scenario.num_slices, scenario.num_sectors)
        self.static = np.full((scenario.num_periods, *self._shape), np.nan)
        """(periods, V, B): the admission of slices that play a `StaticPolicy`, and NaN for the rest."""
        if isinstance(policies, Mapping):
            for agent in policies:
                agent_index(scenario.num_slices, agent)
        elif not callable(policies):
            policies = StaticPolicy(scenario, policies)
        self._callers: list[tuple[Policy, list[int]]] = []
        for v in range(scenario.num_slices) if slices is None else slices:
            agent = scenario.agents[v]
            if isinstance(policies, Mapping) and agent not in policies:
                raise ValueError(f"{agent} has no policy; add one")
            self._assign(v, policies[agent] if isinstance(policies, Mapping) else policies)
        self._fixed = np.nan_to_num(self.static[0])

    def _assign(self, v: int, policy: Any) -> None:
        if not callable(policy):
            self.static[:, v] = finite(policy, self._shape[1:], f"the admission of slice_{v}")
            return
        if isinstance(policy, StaticPolicy):
            self.static[:, v] = finite(policy.admission, self.static.shape, "the static policy's admission")[:, v]
            if len(self.static) == 1:
                return
        for known, slices in self._callers:
            if known is policy:
                slices.append(v)
                return
        self._callers.append((policy, [v]))

    def start(self, default: FloatArray) -> FloatArray:
        """The admission to reset to: static slices begin in their own steady state, the others in `default`'s."""
        return np.where(np.isnan(self.static), default, self.static)

    def reset(self, episode_seeds: Array) -> None:
        """Tell the policies that episodes start. `episode_seeds` is `Simulator.episode_seeds`."""
        for policy, slices in self._callers:
            if callable(reset := getattr(policy, "reset", None)):
                reset((episode_seeds[:, None] + slices).ravel())

    def act(self, observations: Array) -> FloatArray:
        """From all observations, (E, V, O), a new admission, (E, V, B). Slices that it does not play get 0."""
        envs, sectors = len(observations), self._shape[1]
        admission = np.empty((envs, *self._shape))
        admission[:] = self._fixed
        for policy, slices in self._callers:
            rows = observations[:, slices].reshape(envs * len(slices), -1)
            chosen = finite(policy(rows), (len(rows), sectors), f"the action from the policy of slice_{slices[0]}")
            admission[:, slices] = chosen.reshape(envs, len(slices), sectors)
        return admission
