"""What the adapters for PettingZoo, Gymnasium and Stable-Baselines3 ask of an encoding."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, TypeAlias

import numpy as np
from gymnasium import spaces

from scpf_env.envs.core.episodes import Episodes, Options
from scpf_env.envs.core.layouts import Layout
from scpf_env.simulation.simulator import Seed
from scpf_env.support.arrays import Array, FloatArray

Info: TypeAlias = dict[str, Any]

VIEW_RECORD = "scpf_view"
"""The attribute of an observation space that says which view it is from, as plain data.

Stable-Baselines3 saves the space with a model, so this is how a saved model tells what it was trained as. It is a dict:
`game` is the encoding's, and `slices` lists the indices of the slices that learn, or is None if all do. The admission
game adds `assisted`, and `hold` if that is switched off. The bidding game adds `observe`, and the allocation game
`action`.
"""


class Encoding(ABC):
    """The A agents of each of a batch's E games. They act for its T learning slices, and are listed slice by slice.

    Attributes:
        episodes: the batch.
        game: the name of the game that the agents play.
        agents: their names.
        layout: where each part lies on the last axis of an observation.
        sector_infos: whether infos also have entries by sector.
    """

    game: str
    agents: list[str]
    layout: Layout
    sector_infos = False

    def __init__(self, episodes: Episodes) -> None:
        self.episodes = episodes

    def observation_space(self) -> spaces.Box:
        """Return a new space of one agent's observations."""
        space = self._observation_space()
        setattr(space, VIEW_RECORD, self.view_record())
        return space

    def view_record(self) -> dict[str, Any]:
        """Return what `VIEW_RECORD` describes."""
        slices: list[int] | None = list(self.episodes.slices)
        if len(self.episodes.slices) == self.episodes.simulator.scenario.num_slices:
            slices = None
        return {"game": self.game, "slices": slices}

    @abstractmethod
    def _observation_space(self) -> spaces.Box: ...

    @abstractmethod
    def action_space(self) -> spaces.Space[Any]:
        """Return a new space of one agent's actions."""

    @abstractmethod
    def check_actions(self, actions: Any, leading: tuple[int, ...], name: str) -> Array:
        """Return an array with an action at each index of the shape `leading`, or raise a ValueError about `name`."""

    @abstractmethod
    def reset(self, seed: Seed, options: Options) -> Array:
        """Start new episodes, and return the agents' observations, (E, A, ...)."""

    @abstractmethod
    def step(self, actions: Array) -> tuple[Array, FloatArray]:
        """Play actions, (E, A, ...), that have passed `check_actions`.

        Returns:
            The observations, (E, A, ...), and the rewards, (E, A). Both are new arrays.
        """

    @abstractmethod
    def info_arrays(self) -> dict[str, FloatArray]:
        """Return the latest infos by key: (E, T), or with a further axis for an entry by sector or by slice."""

    @abstractmethod
    def info_dicts(self) -> list[Info]:
        """Return the latest infos as a new dict for each agent, game by game."""

    def info_dicts_with(self, entries: Info) -> list[Info]:
        """Return `info_dicts`, each with these further entries."""
        infos = self.info_dicts()
        for key, value in entries.items():
            for info in infos:
                info[key] = value
        return infos

    def scored_rewards(self, rewards: FloatArray) -> FloatArray:
        """Return what the latest step, which paid `rewards`, adds to the return that each agent is ranked by.

        That is the agent's own reward, unless the encoding pays something that is only meant for learning.
        """
        return rewards

    def state(self) -> Array:
        """Return (E, V · O): the simulator's observations of all slices, the opponents' too, one after another."""
        observations = self.episodes.last.observations
        return observations.reshape(len(observations), -1).copy()

    def state_space(self) -> spaces.Box:
        """Return a new space of one game's `state`."""
        simulator = self.episodes.simulator
        one = simulator.observation_layout.space()
        slices = simulator.scenario.num_slices
        return spaces.Box(np.tile(one.low, slices), np.tile(one.high, slices))
