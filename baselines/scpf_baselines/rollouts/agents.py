"""An agent as the caller gives it, made into one function from an environment's observations to its actions."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np
from gymnasium import spaces

from scpf_env.support import Array

WHAT_ACTS = "give a model with `predict`, or a function from the environment's observations to its actions"


class Actor(Protocol):
    """An agent in the form that a driver needs."""

    def reset(self, seeds: Array) -> None:
        """Forget the last episodes. There is one seed for each agent of each game."""

    def __call__(self, observations: Any, /) -> Any: ...


class FunctionActor:
    """A callable. As with any policy, its method `reset(seeds)` is called as episodes start, if it has one."""

    def __init__(self, function: Any) -> None:
        self._function = function

    def reset(self, seeds: Array) -> None:
        if callable(getattr(self._function, "reset", None)):
            self._function.reset(seeds)

    def __call__(self, observations: Any, /) -> Any:
        return self._function(observations)


class ModelActor:
    """A model with the `predict` of Stable-Baselines3, which acts deterministically and may be recurrent.

    Args:
        model: the model.
        rows: how many observations it gets at once.
    """

    def __init__(self, model: Any, rows: int) -> None:
        self._model = model
        self._rows = rows

    def reset(self, seeds: Array) -> None:
        self._state = None
        self._episode_start = np.ones(self._rows, bool)

    def __call__(self, observations: Any, /) -> Any:
        actions, self._state = self._model.predict(
            observations, state=self._state, episode_start=self._episode_start, deterministic=True
        )
        self._episode_start = np.zeros(self._rows, bool)
        return actions


class SharedModelActor(ModelActor):
    """One model for all agents of a PettingZoo environment. It gets their observations as a batch."""

    def __call__(self, observations: Mapping[str, Any], /) -> dict[str, Any]:
        actions = super().__call__(_stack(list(observations.values())))
        return dict(zip(observations, actions, strict=True))


class ActorsByAgent:
    """An actor for each agent of a PettingZoo environment. Each gets its own agent's observation."""

    def __init__(self, actors: Mapping[str, Actor]) -> None:
        self._actors = actors

    def reset(self, seeds: Array) -> None:
        for actor, seed in zip(self._actors.values(), np.resize(seeds, len(self._actors)), strict=True):
            actor.reset(np.array([seed]))

    def __call__(self, observations: Mapping[str, Any], /) -> dict[str, Any]:
        return {name: self._actors[name](observation) for name, observation in observations.items()}


def actor_for(agent: Any, env: Any) -> Actor:
    """Return the actor that plays `agent` in `env`, or raise a ValueError if it cannot act there."""
    if not hasattr(env, "possible_agents"):
        action_space = getattr(env, "single_action_space", None) or getattr(env, "action_space", None)
        return _single_actor(agent, action_space, rows=getattr(env, "num_envs", 1))

    # PettingZoo has a dict of observations, by agent.
    names = list(env.possible_agents)
    if isinstance(agent, Mapping):
        if set(agent) != set(names):
            raise ValueError(
                f"agent: this dict must have an entry for each of the environment's agents, {', '.join(names):.200}, "
                f"and it has {', '.join(map(str, agent)):.200}"
            )
        return ActorsByAgent({name: _single_actor(agent[name], env.action_space(name), rows=1) for name in names})
    if hasattr(agent, "predict"):
        _check_action_bounds(agent, env.action_space(names[0]))
        return SharedModelActor(agent, rows=len(names))
    return _single_actor(agent, None, rows=1)


def _single_actor(agent: Any, action_space: Any, rows: int) -> Actor:
    if hasattr(agent, "predict"):
        _check_action_bounds(agent, action_space)
        return ModelActor(agent, rows)
    if isinstance(agent, str | os.PathLike):
        raise ValueError(
            f"agent: {os.fspath(agent)!r} is a name or a file, which is scored on a scenario and not in an "
            f"environment. Pass the scenario in place of the environment, or {WHAT_ACTS}"
        )
    if not callable(agent):
        raise ValueError(f"agent: {agent!r:.60} cannot act in this environment; {WHAT_ACTS}")
    return FunctionActor(agent)


def _check_action_bounds(model: Any, offered: Any) -> None:
    """Refuse a model whose actions mean something else here. The environment would clip them, and say nothing."""
    trained = getattr(model, "action_space", None)
    if isinstance(trained, spaces.Box) and isinstance(offered, spaces.Box):
        fits = trained.low.min() == offered.low.min() and trained.high.max() == offered.high.max()
    elif isinstance(trained, spaces.Discrete) and isinstance(offered, spaces.Discrete):
        fits = trained == offered
    else:
        return
    if not fits:
        raise ValueError(
            f"agent: the model has the actions {trained}, and this environment takes {offered}; "
            "make the environment with the settings and wrappers that the model was trained with"
        )


def _stack(observations: Sequence[Any]) -> Any:
    """Return some observations as one batch. Those of a `Dict` space are stacked key by key."""
    if isinstance(observations[0], Mapping):
        return {key: _stack([each[key] for each in observations]) for key in observations[0]}
    return np.stack(observations)
