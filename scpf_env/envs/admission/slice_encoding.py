"""One agent for each slice, which chooses the admission in all sectors."""

from __future__ import annotations

from typing import Any

import numpy as np
from gymnasium import spaces

from scpf_env.envs.admission.actions import admission_from_logits
from scpf_env.envs.admission.encoding import AdmissionEncoding
from scpf_env.envs.admission.layouts import (
    AssistedLayout,
    ObservationKind,
    check_observation_kind,
    sector_layout,
    sector_space,
)
from scpf_env.envs.core.encoding import Info
from scpf_env.envs.core.episodes import Episodes
from scpf_env.envs.core.layouts import table_space
from scpf_env.simulation.observation import ObservationLayout
from scpf_env.support.arrays import Array, FloatArray, check_finite


class SliceEncoding(AdmissionEncoding):
    """`scpf_env.parallel_env` describes the arguments."""

    def __init__(
        self,
        episodes: Episodes,
        *,
        assisted: bool = False,
        observation: ObservationKind = "flat",
        sector_infos: bool = False,
    ) -> None:
        self.observation = check_observation_kind(observation)
        super().__init__(episodes, assisted=assisted, by_sector=observation == "sectors", sector_infos=sector_infos)
        simulator = episodes.simulator
        self.agents = episodes.agents
        self._sectors = simulator.scenario.num_sectors
        if observation == "sectors":
            self.layout = sector_layout(assisted)
        elif assisted:
            self.layout = AssistedLayout(simulator.family or simulator.scenario)
        else:
            self.layout = simulator.observation_layout

    def _observation_space(self) -> spaces.Box:
        if isinstance(self.layout, ObservationLayout):
            return self.layout.space()
        return table_space(sector_space(self.assisted), self._sectors)

    def action_space(self) -> spaces.Box:
        if self.assisted:
            return spaces.Box(-1, 1, (self._sectors,), np.float32)
        return spaces.Box(0, 1, (self._sectors,), np.float32)

    def check_actions(self, actions: Any, leading: tuple[int, ...], name: str) -> Array:
        return check_finite(actions, (*leading, self._sectors), name)

    def step(self, actions: Array) -> tuple[Array, FloatArray]:
        if self.assisted:
            return self._play(admission_from_logits(actions))
        return self._play(actions)

    def info_dicts(self) -> list[Info]:
        infos = self._slice_infos()
        if self.sector_infos:
            for key, by_sector in self._sector_infos().items():
                for info, values in zip(infos, by_sector.reshape(len(infos), -1), strict=True):
                    info[key] = values
        return infos

    def _rewards(self) -> FloatArray:
        return self._slice_rewards()
