"""One agent for each slice and sector, which chooses among a few levels of admission."""

from __future__ import annotations

from typing import Any, Literal, TypeAlias, get_args

import numpy as np
from gymnasium import spaces

from scpf_env.envs.admission.actions import admission_from_levels, check_levels
from scpf_env.envs.admission.encoding import AdmissionEncoding
from scpf_env.envs.admission.layouts import sector_layout, sector_space
from scpf_env.envs.core.encoding import Info
from scpf_env.envs.core.episodes import Episodes
from scpf_env.simulation.origins import differences
from scpf_env.support.arrays import Array, FloatArray, check_int, suggest

Reward: TypeAlias = Literal["slice", "sector", "difference"]
REWARDS = get_args(Reward)


class SectorEncoding(AdmissionEncoding):
    """`scpf_env.sector_env` and `AdmissionEncoding` describe the arguments."""

    def __init__(
        self, episodes: Episodes, *, levels: int, reward: Reward, assisted: bool, sector_infos: bool, hold: bool = True
    ) -> None:
        if reward not in REWARDS:
            raise ValueError(f"unknown reward {reward!r}; {suggest(reward, REWARDS)}")
        self.reward = reward
        self.levels = check_int(levels, "levels", 2)
        super().__init__(episodes, assisted=assisted, by_sector=True, sector_infos=sector_infos, hold=hold)

        self._games = episodes.simulator.num_envs
        self._sectors = episodes.simulator.scenario.num_sectors
        self.agents = [f"{team}_{sector}" for team in episodes.agents for sector in range(self._sectors)]
        self.layout = sector_layout(assisted)
        self._team_rewards = np.zeros((self._games, len(episodes.slices)))  # of the latest step

    def _observation_space(self) -> spaces.Box:
        return sector_space(self.assisted)

    def action_space(self) -> spaces.Space[Any]:
        return spaces.Discrete(self.levels)

    def check_actions(self, actions: Any, leading: tuple[int, ...], name: str) -> Array:
        return check_levels(actions, leading, self.levels, name)

    def step(self, actions: Array) -> tuple[Array, FloatArray]:
        by_team = actions.reshape(self._games, -1, self._sectors)
        return self._play(admission_from_levels(by_team, self.levels))

    def scored_rewards(self, rewards: FloatArray) -> FloatArray:
        """Every agent is ranked by the mean of its game's teams, since a sum of difference rewards is no objective."""
        return np.broadcast_to(self._team_rewards.mean(axis=1, keepdims=True), rewards.shape)

    def info_dicts(self) -> list[Info]:
        infos = [team_info.copy() for team_info in self._slice_infos() for _ in range(self._sectors)]
        for key, by_sector in self._sector_infos().items():
            for info, value in zip(infos, by_sector.ravel().tolist(), strict=True):
                info[key] = value
        return infos

    def _observe(self) -> Array:
        tables = super()._observe()
        return tables.reshape(self._games, len(self.agents), -1)

    def _rewards(self) -> FloatArray:
        result = self.episodes.last
        terms = self._reward_terms()
        self._team_rewards = self._slice_rewards(terms)
        if self.reward == "slice":
            return self._team_rewards.repeat(self._sectors, axis=1)

        # The other two are the slice's formula, for the part of its load and measure that is credited to each agent.
        if self.reward == "difference":
            load, measure = differences(self.episodes.simulator)
        else:
            load = result.sector_load
            measure = result.sector_measure
        return self._credited_rewards(load, measure, terms).reshape(self._games, -1)
