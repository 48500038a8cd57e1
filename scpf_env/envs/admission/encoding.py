"""What slices and sector agents share in the admission game: the hold, the reward and the infos."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np

from scpf_env.envs.admission.hold import Hold
from scpf_env.envs.admission.observers import Observer, neighbours_of
from scpf_env.envs.core.encoding import Encoding, Info
from scpf_env.envs.core.episodes import Episodes, Options
from scpf_env.simulation.simulator import Seed
from scpf_env.support.arrays import Array, FloatArray, check_bool

SECTOR_KEYS = ("sector_load", "sector_btd_sum")

RewardWeights: TypeAlias = tuple[FloatArray, FloatArray]


class AdmissionEncoding(Encoding):
    """Agents who choose whom their slices admit.

    Args:
        episodes: the batch.
        assisted: whether the slices' targets are held, and observations are in the assisted form.
        by_sector: whether observations have a row for each sector.
        sector_infos: whether infos also hold SECTOR_KEYS.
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
        if self.sector_infos:
            for key in SECTOR_KEYS:
                infos[key] = episodes.select_agents(getattr(episodes.last, key))
        return infos

    def _slice_infos(self) -> list[Info]:
        """Return a dict of totals for each learning slice of each game."""
        totals = self.episodes.select_agents(self.episodes.last.info_values)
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
            for load, btd_sum, target, cost, admitted, blocked in zip(*columns[:6])  # noqa: B905
        ]
        if len(columns) > 6:  # some slice has a `min_rate`
            for info, users in zip(infos, columns[6], strict=True):
                info["below_min_rate"] = users
        return infos

    def _observe(self) -> Array:
        """Let the hold take in the latest step, and return what the slices see, (E, T, ...)."""
        return self.observer.observe(self.episodes.select_agents(self.episodes.last.observations))

    def _slice_rewards(self, weights: RewardWeights | None = None) -> FloatArray:
        """Return the slices' rewards for the latest step, (E, T). Pass `_reward_weights` if they are at hand."""
        result = self.episodes.last
        if not self.assisted:
            return self.episodes.select_agents(result.rewards)
        per_user, per_btd = weights or self._reward_weights()
        load = self.episodes.select_agents(result.carried_load)
        btd_sum = self.episodes.select_agents(result.btd_sum)
        return per_user * load - per_btd * btd_sum

    def _reward_weights(self) -> RewardWeights:
        """Return what a reward gives for a user, and what it takes for a unit of `btd_sum`, each (E, T).

        The reward is (load − price · cost) / load_scale, with cost = btd_sum / btd_target − load. Call this before
        `_observe`, so that a step is paid at the price that held when its actions were chosen.
        """
        episodes = self.episodes
        price = episodes.select_agents(np.atleast_2d(episodes.simulator.prices))
        if self.observer.hold is not None:
            price = price * self.observer.hold.price_factor()
        load_scale = episodes.select_agents(np.atleast_2d(episodes.simulator.load_scale))
        btd_target = episodes.select_agents(episodes.last.btd_target)
        return (1 + price) / load_scale, price / (load_scale * btd_target)

    def _new_observer(self) -> Observer:
        simulator = self.episodes.simulator
        has_new_maps = self._neighbours is None or simulator.family is not None
        if self._by_sector and has_new_maps:
            self._neighbours = neighbours_of(simulator.scenarios)
        hold = None
        if self.assisted:
            hold = Hold(simulator.scenario, speed=float(self._hold_is_on))
        return Observer(self._neighbours, hold, assisted=self.assisted, threads=simulator.threads)
