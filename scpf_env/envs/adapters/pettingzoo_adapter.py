"""Any encoding of one game under PettingZoo's Parallel and AEC APIs."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from gymnasium import spaces
from pettingzoo import ParallelEnv
from pettingzoo.utils.conversions import parallel_to_aec_wrapper

from scpf_env.envs.core.encoding import Encoding, Info
from scpf_env.envs.core.view import View
from scpf_env.rendering.renderer import RENDER_FPS, RENDER_MODES
from scpf_env.support.arrays import Array

# Each is a dict by agent.
Actions: TypeAlias = Mapping[str, Any]
Observations: TypeAlias = dict[str, Array]
Rewards: TypeAlias = dict[str, float]
Ended: TypeAlias = dict[str, bool]
Infos: TypeAlias = dict[str, Info]


class ParallelView(View, ParallelEnv[str, Array, Any]):
    """All agents act at once. Episodes end by truncation, for all agents together."""

    metadata = {  # noqa: RUF012
        "name": "scpf_v0",
        "render_modes": RENDER_MODES,
        "render_fps": RENDER_FPS,
        "is_parallelizable": True,
    }

    def __init__(self, encoding: Encoding) -> None:
        self._attach(encoding)
        self.possible_agents = list(encoding.agents)
        self.agents: list[str] = []
        self.observation_spaces = {agent: encoding.observation_space() for agent in encoding.agents}
        self.action_spaces = {agent: encoding.action_space() for agent in encoding.agents}
        self.state_space = encoding.state_space()

    @functools.cached_property
    def np_random(self) -> np.random.Generator:
        """For wrappers, which expect one that `reset` seeds. The game itself does not draw from it."""
        return np.random.default_rng()

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Observations, Infos]:
        observations = self._encoding.reset(seed, options)
        self.agents = self.possible_agents.copy()
        if seed is not None:
            self.np_random = np.random.default_rng(seed)
        infos = self._encoding.info_dicts()
        return dict(zip(self.agents, observations[0], strict=True)), dict(zip(self.agents, infos, strict=True))

    def step(self, actions: Actions) -> tuple[Observations, Rewards, Ended, Ended, Infos]:
        encoding = self._encoding
        self._episodes.require_running()
        all_observations, all_rewards = encoding.step(self._stack(actions))
        all_infos = encoding.info_dicts()
        truncated = self._episodes.truncated
        if truncated:
            self.agents = []

        # From arrays to dicts by agent. One loop fills them all, since that is quickest for a few agents.
        observations = {}
        rewards = {}
        terminations = {}
        truncations = {}
        infos = {}
        for index, agent in enumerate(self.possible_agents):
            observations[agent] = all_observations[0, index]
            rewards[agent] = all_rewards.item(index)
            terminations[agent] = False
            truncations[agent] = truncated
            infos[agent] = all_infos[index]
        return observations, rewards, terminations, truncations, infos

    def state(self) -> Array:
        """Return what a central critic may see, the opponents' part included."""
        return self._encoding.state()[0]

    def render(self, mode: str | None = None) -> Any:
        return self._episodes.render(mode)

    def check_action(self, agent: str, action: Any) -> Array:
        """Return a copy of an agent's action, or raise the ValueError with which `step` would refuse it."""
        self._episodes.require_running()
        return self._encoding.check_actions(action, (), f"the action of {agent}").copy()

    def _stack(self, actions: Actions) -> Array:
        """Return all agents' actions as one checked array, (1, A, ...)."""
        agents = self.possible_agents
        try:
            in_order = [[actions[agent] for agent in agents]]
            stacked = self._encoding.check_actions(in_order, (1, len(agents)), "each action")
        except (LookupError, TypeError, ValueError):
            self._name_the_fault(actions)  # only now, which keeps good steps quick
            raise
        if len(actions) != len(agents):
            unknown = ", ".join(str(agent) for agent in actions if agent not in self.action_spaces)
            raise ValueError(f"actions must be for {agents[0]} to {agents[-1]} only; remove {unknown}")
        return stacked

    def _name_the_fault(self, actions: Any) -> None:
        """Raise a ValueError about the first agent whose action is at fault."""
        if not isinstance(actions, Mapping):
            raise ValueError(f"actions must be a dict from agent to action, not {type(actions).__name__}") from None
        for agent in self.possible_agents:
            if agent not in actions:
                raise ValueError(f"the action of {agent} is missing; give one for every agent") from None
            try:
                self.check_action(agent, actions[agent])
            except ValueError as error:
                raise error from None


class TurnTakingView(View, parallel_to_aec_wrapper):
    """The same game with actions given in turn. A bad action is refused on its own turn, which can then be retried."""

    env: ParallelView
    agent_selection: str

    def __init__(self, parallel: ParallelView) -> None:
        self._attach(parallel._encoding)
        super().__init__(parallel)
        self.agents: list[str] = []

    def step(self, action: Any) -> None:
        if not self.agents:
            self._episodes.require_running()
        if not self.truncations[self.agent_selection]:
            action = self.env.check_action(self.agent_selection, action)
        super().step(action)
        if not self.agents:  # as in stock environments; SuperSuit's frame skip carries this into the next episode
            self.agent_selection = self.possible_agents[0]
