"""The one interface behind baselines, trained agents and users' own rules."""

from __future__ import annotations

import copy
import weakref
from collections.abc import Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from scpf_env.scenario.family import Family
from scpf_env.scenario.io import ScenarioLike, load_scenario
from scpf_env.scenario.model import Scenario
from scpf_env.simulation.admission import per_period
from scpf_env.simulation.observation import ObservationLayout
from scpf_env.support.arrays import Array, FloatArray, check_finite, frozen


class Policy(Protocol):
    """Any callable from a batch of observations, (n, O), to admission probabilities, (n, B).

    An observation says whose it is, so one policy can play several slices; it then gets all their rows in one call.
    Rows keep their order through an episode. If the policy has a method `reset(seeds)`, that is called as episodes
    start, with one integer seed per row. Such a policy is taken to have a state: while one environment is playing it,
    any other plays a deep copy, which is made anew for each episode.

    Examples:
        >>> import numpy as np, scpf_env
        >>> users = scpf_env.ObservationLayout("tiny")["users"]
        >>> env = scpf_env.SliceEnv("tiny", opponents=lambda observations: observations[:, users] < 1)
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step(np.ones(4))
    """

    def __call__(self, observations: Array, /) -> Any: ...


Player: TypeAlias = Policy | ArrayLike
"""A policy, or a static admission."""
Players: TypeAlias = Player | Mapping[str, Player]
"""One player for all slices, or one for each agent."""


class StaticPolicy:
    """Admission that ignores the state: one of shape (V, B), or one per period of the day, (periods, V, B).

    Examples:
        >>> import scpf_env
        >>> policy = scpf_env.StaticPolicy("micro", [[0.2, 0.3], [1.0, 0.8]])
        >>> observations, infos = scpf_env.parallel_env("micro").reset(seed=0)
        >>> policy(observations["slice_1"][None]).tolist()
        [[1.0, 0.8]]
    """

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


_IN_PLAY: weakref.WeakValueDictionary[int, Lineup] = weakref.WeakValueDictionary()
"""By the id of a policy with a state, the lineup whose episodes that state belongs to."""


class Lineup:
    """Who plays each of some slices.

    Args:
        scenario: the game. In a family, a static admission is the same in every period.
        policies: one policy for all, an admission of shape (V, B), or a dict from agent to a policy or to a
            vector of shape (B,).
        slices: the indices of the slices to play; by default all.
    """

    _copies: Mapping[int, Policy] = {}  # by a caller's first slice, what plays in place of a policy that is in use

    def __init__(self, scenario: Scenario | Family, policies: Players, slices: Sequence[int] | None = None) -> None:
        self._shape = (scenario.num_slices, scenario.num_sectors)
        self.static = np.full((scenario.num_periods if isinstance(scenario, Scenario) else 1, *self._shape), np.nan)
        """(periods, V, B): the admission of slices that play a `StaticPolicy`, and NaN for the rest."""
        if isinstance(policies, Mapping):
            for agent in policies:
                agent_index(scenario.num_slices, agent)
        elif not callable(policies) and isinstance(scenario, Scenario):
            policies = StaticPolicy(scenario, policies)
        elif not callable(policies):
            policies = dict(zip(scenario.agents, check_finite(policies, self._shape, "admission"), strict=True))
        self._callers: list[tuple[Policy, list[int]]] = []
        for v in range(scenario.num_slices) if slices is None else slices:
            agent = scenario.agents[v]
            if isinstance(policies, Mapping) and agent not in policies:
                raise ValueError(f"{agent} has no policy; add one")
            self._assign(v, policies[agent] if isinstance(policies, Mapping) else policies)
        self._fixed = np.nan_to_num(self.static[0])

    def _assign(self, v: int, policy: Any) -> None:
        if not callable(policy):
            self.static[:, v] = check_finite(policy, self._shape[1:], f"the admission of slice_{v}")
            return
        if isinstance(policy, StaticPolicy):
            self.static[:, v] = check_finite(policy.admission, self.static.shape, "the static policy's admission")[:, v]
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

    def reset(self, episode_seeds: Array, *, hold: bool = False) -> None:
        """Tell the policies that episodes start. `episode_seeds` is `Simulator.episode_seeds`.

        With `hold`, other lineups leave these policies' states alone until `release`.
        """
        self._copies = copies = {}
        for policy, slices in self._callers:
            if not callable(getattr(policy, "reset", None)):
                continue
            if _IN_PLAY.get(id(policy), self) is not self:
                policy = copies[slices[0]] = _copy_of(policy, slices[0])
            elif hold:
                _IN_PLAY[id(policy)] = self
            policy.reset((episode_seeds[:, None] + slices).ravel())  # type: ignore[attr-defined]

    def release(self) -> None:
        for policy, _ in self._callers:
            if _IN_PLAY.get(id(policy)) is self:
                del _IN_PLAY[id(policy)]

    def act(self, observations: Array) -> FloatArray:
        """From all observations, (E, V, O), a new admission, (E, V, B). Slices that it does not play get 0."""
        envs, sectors = len(observations), self._shape[1]
        admission = np.empty((envs, *self._shape))
        admission[:] = self._fixed
        for policy, slices in self._callers:
            rows = observations[:, slices].reshape(envs * len(slices), -1)
            chosen = self._copies.get(slices[0], policy)(rows)
            chosen = check_finite(chosen, (len(rows), sectors), f"the action from the policy of slice_{slices[0]}")
            admission[:, slices] = chosen.reshape(envs, len(slices), sectors)
        return admission


def _copy_of(policy: Policy, v: int) -> Policy:
    try:
        return copy.deepcopy(policy)
    except (TypeError, RuntimeError, copy.Error) as error:
        raise ValueError(
            f"the policy of slice_{v} is in use in another environment, and cannot be copied ({error}); "
            "make one for each environment"
        ) from error
