"""One agent for each slice, which splits its share among the sectors."""

from __future__ import annotations

from typing import Any

import numpy as np
from gymnasium import spaces

from scpf_env.envs.bids.actions import weights_from_actions
from scpf_env.envs.bids.episodes import BiddingEpisodes
from scpf_env.envs.bids.observations import Observe, bid_layout, bid_space, observe_bids
from scpf_env.envs.core.encoding import Encoding, Info
from scpf_env.envs.core.episodes import Options
from scpf_env.model.bids import play_bids
from scpf_env.simulation.origins import sector_totals
from scpf_env.simulation.simulator import Seed
from scpf_env.support.arrays import Array, FloatArray, check_finite, ratio

INFO_KEYS = ("users", "btd_sum", "best_response_btd_sum", "scpf_btd_sum")


class BidEncoding(Encoding):
    """`scpf_env.bidding_env` describes the game.

    Attributes:
        users, demand: (E, V, B), of those who are present now, and whom the next bids are for.
    """

    game = "bidding"
    episodes: BiddingEpisodes
    users: FloatArray
    demand: FloatArray

    def __init__(self, episodes: BiddingEpisodes) -> None:
        super().__init__(episodes)
        self._slices = episodes.simulator.scenario.num_slices
        self._sectors = episodes.simulator.scenario.num_sectors
        self.agents = episodes.agents
        self.layout = bid_layout(episodes.observe, self._slices)

    def view_record(self) -> dict[str, Any]:
        return super().view_record() | {"observe": self.episodes.observe}

    def _observation_space(self) -> spaces.Box:
        return bid_space(self.episodes.observe, self._slices, self._sectors)

    def action_space(self) -> spaces.Box:
        return spaces.Box(-1, 1, (self._sectors,), np.float32)

    def check_actions(self, actions: Any, leading: tuple[int, ...], name: str) -> Array:
        return check_finite(actions, (*leading, self._sectors), name)

    def reset(self, seed: Seed, options: Options) -> Array:
        result = self.episodes.reset(seed, options)
        self._totals = np.zeros((*self.episodes.shares.shape, len(INFO_KEYS)))  # nobody has bid yet

        # In the step that led up to the episodes, all slices played SCPF.
        before = play_bids(np.zeros(result.sector_load.shape), result.sector_load, self.episodes.shares)
        return self._observe(before.rival_bids)

    def step(self, actions: Array) -> tuple[Array, FloatArray]:
        episodes = self.episodes
        if not episodes.plays_all:
            actions = episodes.with_opponents(actions, self.tables("all"))  # opponents may see more than the agents

        # Share the sectors among the users whom the slices saw.
        outcome = play_bids(self.demand, weights_from_actions(actions, self.users), episodes.shares)
        scpf_btd_sum = play_bids(self.demand, self.users, episodes.shares).btd_sum
        totals = (self.users.sum(axis=-1), outcome.btd_sum, outcome.best_response_btd_sum, scpf_btd_sum)
        self._totals = np.stack(totals, axis=-1)
        rewards = ratio(scpf_btd_sum - outcome.btd_sum, scpf_btd_sum)

        # Then users come, move and go, whatever was bid.
        episodes.simulator.latest_actions = actions.copy()
        episodes.move_on(self.demand, outcome.bids)
        return self._observe(outcome.rival_bids), episodes.select_agents(rewards)

    def totals(self) -> dict[str, FloatArray]:
        """Return the latest step's infos for all slices, the opponents too, each (E, V)."""
        return dict(zip(INFO_KEYS, self._totals.transpose(2, 0, 1), strict=True))

    def info_arrays(self) -> dict[str, FloatArray]:
        columns = self.episodes.select_agents(self._totals).transpose(2, 0, 1).copy()
        return dict(zip(INFO_KEYS, columns, strict=True))

    def info_dicts(self) -> list[Info]:
        rows = self.episodes.select_agents(self._totals).reshape(-1, len(INFO_KEYS)).tolist()
        return [
            {"users": users, "btd_sum": btd_sum, "best_response_btd_sum": best, "scpf_btd_sum": scpf}
            for users, btd_sum, best, scpf in rows
        ]

    def state(self) -> Array:
        """Return (E, V · B · F): what all slices would see with `observe="own"`, one after another."""
        games = len(self.episodes.last.observations)  # this raises before the first reset
        return self.tables("own").reshape(games, -1)

    def state_space(self) -> spaces.Box:
        one = bid_space("own", self._slices, self._sectors)
        return spaces.Box(np.tile(one.low.ravel(), self._slices), np.tile(one.high.ravel(), self._slices))

    def tables(self, observe: Observe) -> Array:
        """Return a new array of what all slices would see now, (E, V, B, F)."""
        return observe_bids(observe, self.users, self.demand, self.episodes.shares, self._last_rival_bids)

    def _observe(self, last_rival_bids: FloatArray) -> Array:
        """Count the users who are present now, and return the agents' tables, (E, T, B, F)."""
        self.users, reciprocals = sector_totals(self.episodes.simulator)
        self.demand = self.users * reciprocals
        self._last_rival_bids = last_rival_bids
        tables = self.tables(self.episodes.observe)
        if self.episodes.plays_all:  # tables are large, so spare the copy
            return tables
        return self.episodes.select_agents(tables)
