"""What slices and sector agents share in the admission game: the hold, the reward and the infos."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any, TypeAlias

import numpy as np

from scpf_env.envs.admission.hold import Hold
from scpf_env.envs.admission.observers import Observer, neighbours_of
from scpf_env.envs.core.encoding import Encoding, Info
from scpf_env.envs.core.episodes import Episodes, Options
from scpf_env.kernels.game import INFO_KEYS
from scpf_env.kernels.rewards import cost_of, reward_of
from scpf_env.simulation.simulator import Seed, slices_of
from scpf_env.support.arrays import Array, FloatArray, check_bool

USUAL_KEYS = len(INFO_KEYS)  # every scenario's infos begin with these
SECTOR_KEYS = ("sector_load", "sector_btd_sum")

RewardTerms: TypeAlias = tuple[FloatArray, FloatArray]
"""The learning slices' prices and load scales, each (E, T) or (1, T)."""


class AdmissionEncoding(Encoding):
    """Agents who choose whom their slices admit.

    Args:
        episodes: the batch.
        assisted: whether the slices' targets are held, and observations are in the assisted form.
        by_sector: whether observations have a row for each sector.
        sector_infos: whether infos also have the load and the measures by sector.
        hold: False keeps the assisted observations, and switches the hold off.
    """

    game = "admission"
    _hold_is_on = True  # for the pickles that lack it

    def __init__(
        self, episodes: Episodes, *, assisted: bool, by_sector: bool, sector_infos: bool, hold: bool = True
    ) -> None:
        super().__init__(episodes)
        self.assisted = check_bool(assisted, "assisted")
        self._hold_is_on = check_bool(hold, "hold")
        self.sector_infos = check_bool(sector_infos, "sector_infos")
        self._by_sector = by_sector
        self._neighbours: Array | None = None
        self.observer = self._new_observer()

    def view_record(self) -> dict[str, Any]:
        record = super().view_record() | {"assisted": self.assisted}
        if not self._hold_is_on:
            record["hold"] = False
        return record

    def reset(self, seed: Seed, options: Options) -> Array:
        self.episodes.reset(seed, options)
        self.observer = self._new_observer()
        return self._observe()

    def info_arrays(self) -> dict[str, FloatArray]:
        episodes = self.episodes
        columns = episodes.select_agents(episodes.last.info_values).transpose(2, 0, 1).copy()
        infos = dict(zip(episodes.simulator.info_keys, columns, strict=True))
        return infos | self._sector_infos()

    def _sector_infos(self) -> dict[str, FloatArray]:
        """Return the entries by sector, each (E, T, B), if they were asked for."""
        if not self.sector_infos:
            return {}
        episodes = self.episodes
        keys = list(SECTOR_KEYS)
        if "measure" in episodes.simulator.info_keys:
            keys.append("sector_measure")
        return {key: episodes.select_agents(getattr(episodes.last, key)) for key in keys}

    def _slice_infos(self) -> list[Info]:
        """Return a dict of totals for each learning slice of each game."""
        totals = self.episodes.last.info_values
        if not self.episodes.plays_all:
            totals = self.episodes.select_agents(totals)
        columns = totals.reshape(-1, totals.shape[-1]).T.tolist()

        # These dicts are most of a view's cost, and a display is several times quicker than dict(zip(keys, values)).
        infos = [
            {
                "carried_load": load,
                "btd_sum": btd_sum,
                "btd_target": target,
                "cost": cost,
                "admitted": admitted,
                "blocked": blocked,
            }
            for load, btd_sum, target, cost, admitted, blocked in zip(*columns[:USUAL_KEYS])  # noqa: B905
        ]
        if len(columns) > USUAL_KEYS:
            for key, column in zip(self.episodes.simulator.info_keys[USUAL_KEYS:], columns[USUAL_KEYS:], strict=True):
                for info, value in zip(infos, column, strict=True):
                    info[key] = value
        return infos

    def _observe(self) -> Array:
        """Let the hold take in the latest step, and return what the slices see, (E, T, ...)."""
        return self.observer.observe(self.episodes.select_agents(self.episodes.last.observations))

    def _play(self, admission: FloatArray) -> tuple[Array, FloatArray]:
        """Play the agents' admission, (E, T, B), under the hold if there is one, and return what `step` returns."""
        if self.assisted:
            admission = self.observer.shift(admission)
        self.episodes.step(admission)

        # A step is paid at the price that held when its actions were chosen. Observing it moves the hold's price.
        rewards = self._rewards()
        return self._observe(), rewards

    @abstractmethod
    def _rewards(self) -> FloatArray:
        """Return the agents' rewards for the latest step, (E, A)."""

    def _slice_rewards(self, terms: RewardTerms | None = None) -> FloatArray:
        """Return the learning slices' rewards for the latest step, (E, T). Pass `_reward_terms` if they are at hand."""
        episodes = self.episodes
        result = episodes.last
        if not self.assisted:
            return episodes.select_agents(result.rewards)
        price, load_scale = terms or self._reward_terms()
        load = episodes.select_agents(result.carried_load)
        return reward_of(load, episodes.select_agents(result.cost), price, load_scale)

    def _credited_rewards(self, load: FloatArray, measure: FloatArray, terms: RewardTerms) -> FloatArray:
        """Return (E, T, B): B times the reward for the `load` and `measure`, (E, V, B), credited to each sector."""
        episodes = self.episodes
        target = episodes.last.target
        if not episodes.plays_all:
            load = episodes.select_agents(load)
            measure = episodes.select_agents(measure)
            target = episodes.select_agents(target)
        price, load_scale = terms
        cost = cost_of(load, measure, target[..., None])
        return reward_of(load, cost, price[..., None], load_scale[..., None] / load.shape[-1])

    def _reward_terms(self) -> RewardTerms:
        episodes = self.episodes
        price = episodes.select_agents(np.atleast_2d(episodes.simulator.prices))
        if self.observer.hold is not None:
            price = price * self.observer.hold.price_factor()
        return price, episodes.select_agents(np.atleast_2d(episodes.simulator.load_scale))

    def _new_observer(self) -> Observer:
        simulator = self.episodes.simulator
        has_new_maps = self._neighbours is None or simulator.family is not None
        if self._by_sector and has_new_maps:
            self._neighbours = neighbours_of(simulator.scenarios)
        hold = None
        if self.assisted:
            hold = Hold(simulator.scenario, speed=float(self._hold_is_on), slices=slices_of(simulator)[:, None])
        return Observer(self._neighbours, hold, assisted=self.assisted, threads=simulator.threads)
