"""The one interface behind baselines, trained agents and users' own rules."""

from __future__ import annotations

import copy
import os
import weakref
from collections.abc import Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from scpf_env.envs.core.games import refuse_other_game
from scpf_env.scenario.family import Family
from scpf_env.scenario.io import ScenarioLike, load_scenario
from scpf_env.scenario.model import Scenario
from scpf_env.simulation.admission import per_period
from scpf_env.simulation.observation import ObservationLayout
from scpf_env.support.arrays import Array, FloatArray, check_finite, frozen


class Policy(Protocol):
    """Any callable that maps a batch of observations, of shape (n, O), to admission probabilities, of shape (n, B).

    An observation says which slice it belongs to, so one policy can play several slices. It then gets all their rows in
    one call. The rows keep their order through an episode.

    If the policy has a method `reset(seeds)`, that method is called when episodes start, with one integer seed for each
    row. Such a policy is assumed to have a state. So while one environment is playing it, any other environment plays a
    deep copy, which is made anew for each episode.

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
    """A policy whose admission probabilities are fixed in advance.

    Give one admission of shape (V, B), or one for each period of the day, of shape (periods, V, B).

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
        """The admission probabilities, of shape (periods, V, B)."""
        self._layout = ObservationLayout(scenario)

    def __call__(self, observations: Array, /) -> FloatArray:
        slice_index = self._layout.slice_index(observations)
        if len(self.admission) == 1:
            return np.array(self.admission[0, slice_index])
        return np.array(self.admission[self._layout.period(observations), slice_index])


def agent_index(num_slices: int, agent: object) -> int:
    """Return the index of the slice with this name, such as 1 for `slice_1`."""
    agents = [f"slice_{index}" for index in range(num_slices)]
    if not isinstance(agent, str) or agent not in agents:
        raise ValueError(f"unknown agent {agent!r}; choose from {', '.join(agents)}")
    return agents.index(agent)


def refuse_name_or_model(player: object, name: str) -> None:
    """Raise a ValueError for what only `scpf_baselines` can turn into a policy: a name, a file or a model."""
    refuse_other_game(player, "admission", name)
    is_name_or_file = isinstance(player, str | os.PathLike)
    is_model = hasattr(player, "predict") and hasattr(player, "observation_space")
    is_other_object = not callable(player) and np.asarray(player, object).ndim == 0 and not np.isscalar(player)
    if is_name_or_file or is_model or is_other_object:
        raise ValueError(
            f"{name} must be a callable or an array of admissions, not {player!r:.60}; "
            "for a name, a file or a model, pass scpf_baselines.make_policy(policy, scenario)"
        )


_RESERVED: weakref.WeakValueDictionary[int, Lineup] = weakref.WeakValueDictionary()
"""By the id of a policy with a state, the lineup whose episodes that state belongs to."""


class Lineup:
    """Who plays each of some slices.

    Args:
        scenario: the game. In a family, a static admission is the same in every period.
        policies: one policy for all, an admission of shape (V, B), or a dict from agent to a policy or to a
            vector of shape (B,).
        slices: the indices of the slices to play; by default all.

    Attributes:
        static: (periods, V, B), the admission of slices that play a `StaticPolicy` or a vector, and NaN for the rest.
    """

    _copies: Mapping[int, Policy] = {}  # by its first slice, what plays in place of a policy that is reserved

    def __init__(self, scenario: Scenario | Family, policies: Players, slices: Sequence[int] | None = None) -> None:
        self._shape = (scenario.num_slices, scenario.num_sectors)
        periods = 1
        if isinstance(scenario, Scenario):
            periods = scenario.num_periods
        self.static = np.full((periods, *self._shape), np.nan)
        self._callers: list[tuple[Policy, list[int]]] = []  # each policy that must be called, with its slices

        by_agent = self._by_agent(scenario, policies)
        if slices is None:
            slices = range(scenario.num_slices)
        for v in slices:
            agent = scenario.agents[v]
            if agent not in by_agent:
                raise ValueError(f"{agent} has no policy; add one")
            self._assign(v, by_agent[agent])
        self._fixed = np.nan_to_num(self.static[0])

    def start(self, default: FloatArray) -> FloatArray:
        """Return the admission to reset to: that of the static slices, and `default` for the others."""
        return np.where(np.isnan(self.static), default, self.static)

    def reset(self, episode_seeds: Array, *, reserve: bool = False) -> None:
        """Tell the policies that episodes start. `episode_seeds` is `Simulator.episode_seeds`.

        With `reserve`, other lineups leave these policies' states alone until `release`, and play copies.
        """
        copies: dict[int, Policy] = {}
        self._copies = copies
        for policy, slices in self._callers:
            has_state = callable(getattr(policy, "reset", None))
            if not has_state:
                continue
            if _RESERVED.get(id(policy), self) is not self:
                policy = _copy_of(policy, slices[0])
                copies[slices[0]] = policy
            elif reserve:
                _RESERVED[id(policy)] = self
            seed_of_each_row = (episode_seeds[:, None] + slices).ravel()
            policy.reset(seed_of_each_row)  # type: ignore[attr-defined]

    def release(self) -> None:
        """Let other lineups use the policies that this one reserved."""
        for policy, _ in self._callers:
            if _RESERVED.get(id(policy)) is self:
                del _RESERVED[id(policy)]

    def act(self, observations: Array) -> FloatArray:
        """From all observations, (E, V, O), return a new admission, (E, V, B). Slices that it does not play get 0."""
        games = len(observations)
        sectors = self._shape[1]
        admission = np.empty((games, *self._shape))
        admission[:] = self._fixed
        for policy, slices in self._callers:
            policy = self._copies.get(slices[0], policy)
            rows = self._rows_for(policy, observations[:, slices])
            name = f"the action from the policy of slice_{slices[0]}"
            chosen = check_finite(policy(rows), (len(rows), sectors), name)
            admission[:, slices] = chosen.reshape(games, len(slices), sectors)
        return admission

    def _rows_for(self, policy: Policy, observations: Array) -> Array:
        """From the observations of a policy's slices, (E, n, ...), return what it is called with, (E · n, ...)."""
        return observations.reshape(-1, *observations.shape[2:])

    def _by_agent(self, scenario: Scenario | Family, policies: Players) -> Mapping[str, Player]:
        if isinstance(policies, Mapping):
            for agent, player in policies.items():
                agent_index(scenario.num_slices, agent)
                refuse_name_or_model(player, f"the policy of {agent}")
            return policies

        refuse_name_or_model(policies, "a policy")
        if callable(policies):
            return dict.fromkeys(scenario.agents, policies)
        if isinstance(scenario, Scenario):
            return dict.fromkeys(scenario.agents, StaticPolicy(scenario, policies))
        admission = check_finite(policies, self._shape, "admission")
        return dict(zip(scenario.agents, admission, strict=True))

    def _assign(self, v: int, player: Player) -> None:
        if not callable(player):
            self.static[:, v] = check_finite(player, self._shape[1:], f"the admission of slice_{v}")
            return
        if isinstance(player, StaticPolicy):
            admission = check_finite(player.admission, self.static.shape, "the static policy's admission")
            self.static[:, v] = admission[:, v]
            if len(self.static) == 1:  # with periods, it must be called to read the time of day
                return

        # A policy that plays several slices gets all their rows in one call.
        for policy, slices in self._callers:
            if policy is player:
                slices.append(v)
                return
        self._callers.append((player, [v]))


def _copy_of(policy: Policy, v: int) -> Policy:
    try:
        return copy.deepcopy(policy)
    except (TypeError, RuntimeError, copy.Error) as error:
        raise ValueError(
            f"the policy of slice_{v} is in use in another environment, and cannot be copied ({error}); "
            "make one for each environment"
        ) from error
