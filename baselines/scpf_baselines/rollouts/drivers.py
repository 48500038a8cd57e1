"""The two ways in which runs are played: by policies on a scenario, and by an agent in a caller's environment."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from scpf_baselines.rollouts.agents import actor_for
from scpf_baselines.rollouts.environments import Environment
from scpf_env import Scenario, Simulator
from scpf_env.envs import Encoding, Lineup, refuse_other_game
from scpf_env.simulation import engine_of
from scpf_env.support import Array, usable_cores

USER_TICKS_PER_THREAD = 20_000  # about half a millisecond of a step


class LineupDriver:
    """Policies that play all slices of one batch."""

    def __init__(self, encoding: Encoding, lineup: Lineup) -> None:
        self.encodings: Sequence[Encoding] = [encoding]
        self._encoding = encoding
        self._lineup = lineup

    def without_time_limits(self) -> contextlib.AbstractContextManager[None]:
        return contextlib.nullcontext()

    def reset(self, seed: int) -> None:
        self._observations = self._encoding.reset(None, None)
        self._lineup.reset(self._encoding.episodes.simulator.episode_seeds)

    def step(self) -> bool:
        self._observations, _ = self._encoding.step(self._lineup.act(self._observations))
        return False


class AgentDriver:
    """A caller's agent, which sees and acts through all the wrappers of the caller's environment."""

    def __init__(self, environment: Environment, agent: Any) -> None:
        self.encodings: Sequence[Encoding] = environment.encodings
        self._environment = environment
        self._env = environment.outermost
        refuse_other_game(agent, self.encodings[0].game, "agent")
        self._actor = actor_for(agent, self._env)

    def without_time_limits(self) -> contextlib.AbstractContextManager[None]:
        return self._environment.without_time_limits()

    def reset(self, seed: int) -> None:
        self._observations = _reset(self._env, seed)
        self._actor.reset(np.concatenate([_seeds_of_agents(encoding) for encoding in self.encodings]))

    def step(self) -> bool:
        actions = self._actor(self._observations)
        # Between the rewards and the infos, every library has one or two flags for the end of an episode.
        self._observations, _rewards, *flags, _infos = self._env.step(actions)
        return any(_is_any_set(flag) for flag in flags)


def simulator_for(scenario: Scenario, runs: int) -> Simulator:
    """Return a game for each run, with as many threads as a step keeps busy, up to the cores that may be used."""
    users = engine_of(scenario).parameters().slices["load_scale"].sum()
    user_ticks = runs * scenario.ticks_per_step * users
    wanted = max(user_ticks // USER_TICKS_PER_THREAD, 1)
    return Simulator(scenario, runs, threads=int(min(wanted, usable_cores())))


def _reset(env: Any, seed: int) -> Any:
    """Reset an environment of any library, and return its observations."""
    if hasattr(type(env), "env_method"):  # a VecEnv of Stable-Baselines3
        with contextlib.suppress(AttributeError):  # SuperSuit's cannot be seeded
            env.seed(seed)
        return env.reset()
    observations, _infos = env.reset(seed=seed)
    return observations


def _seeds_of_agents(encoding: Encoding) -> Array:
    """Return a seed for each agent of each game. A slice gets the one that a `Lineup` would give it."""
    episodes = encoding.episodes
    if len(encoding.agents) == len(episodes.slices):
        offsets = np.array(episodes.slices)
    else:
        offsets = np.arange(len(encoding.agents))
    return (episodes.simulator.episode_seeds[:, None] + offsets).ravel()


def _is_any_set(flags: Any) -> bool:
    if isinstance(flags, Mapping):  # by agent
        return any(flags.values())
    if isinstance(flags, bool | np.bool_):
        return bool(flags)
    return any(flags)
