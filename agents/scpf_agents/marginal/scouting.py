"""Finding out where a slice's users go, by admitting everyone for a while and following them."""

from __future__ import annotations

import numpy as np

from scpf_agents.means import Means, Tally
from scpf_env.envs import Episodes
from scpf_env.model import closeness
from scpf_env.support import Array

PRIOR = 20.0  # sightings: a sector's users are first taken to spend half their time there, and half next door


class Scouts:
    """Measures the tables of `Destinations` from the users seen at the end of each step.

    The sector in which a user is first seen stands for that of its arrival. This is fair only while all sectors admit
    alike, which also shows the sectors that a good policy keeps closed.
    """

    def __init__(self, episodes: Episodes) -> None:
        self._episodes, simulator = episodes, episodes.simulator
        self._kinds = simulator.num_envs if simulator.family else simulator.scenario.num_periods
        sectors = simulator.scenario.num_sectors
        self._shape = self._kinds, simulator.scenario.num_slices, sectors, sectors  # the last is the origin
        self.sightings = np.zeros((2, *self._shape))  # weighted by 1/c over the slice's mean, and plain
        self.steps = 0  # in a row; set it to 0 if others have played since
        self._ids: Array = np.zeros(0, np.uint64)
        self._origins: Array = np.zeros(0, int)

    def scout(self, steps: int) -> Means:
        episodes, simulator = self._episodes, self._episodes.simulator
        games, tally = simulator.num_envs, Tally(1, episodes.slices)
        if not self.steps:
            self._look(None)
        self.steps += steps
        for _ in range(steps):
            observations = episodes.last.observations[:, 0]
            kind = np.arange(games) if simulator.family else simulator.observation_layout.period(observations)
            tally.add(np.zeros(games, int), episodes.step(np.ones((games, len(episodes.slices), self._shape[2]))))
            self._look(kind)
        return tally.take()

    def tables(self, prior: float = PRIOR) -> Array:
        """(kinds, V, 2B, B). There is a kind for each period of a scenario, or for each game of a family."""
        near = np.eye(self._shape[2]) + closeness(self._episodes.simulator.scenario).T
        seen = self.sightings + prior * near / near.sum(axis=0)
        return np.concatenate(seen / seen[1].sum(axis=2, keepdims=True), axis=2, dtype=np.float32)

    def _look(self, kind: Array | None) -> None:
        """Count the users of all games. With no `kind`, only note who came too early to be followed."""
        episodes, simulator, last = self._episodes, self._episodes.simulator, self._episodes.last
        games = [simulator.users(game) for game in range(simulator.num_envs)]
        game = np.repeat(np.arange(len(games)), [len(users.id) for users in games])
        ids, owner, sector, peak_rate = (
            np.concatenate([getattr(users, name) for users in games])
            for name in ("id", "slice_index", "sector", "peak_rate")
        )
        order = np.argsort(ids)
        order = order[np.isin(owner[order], episodes.slices)]
        ids, game, owner, sector, peak_rate = (each[order] for each in (ids, game, owner, sector, peak_rate))
        origins = np.full(len(ids), -1)  # as places in `sightings`
        if kind is not None:
            origins = np.ravel_multi_index((kind[game], owner, 0, sector), self._shape)
        before = np.searchsorted(self._ids, ids)
        is_known = np.append(self._ids, np.uint64(0))[before] == ids
        origins[is_known] = self._origins[before[is_known]] if kind is not None else -1
        self._ids, self._origins = ids, origins

        mean = last.btd_target / last.observations[..., simulator.observation_layout["target"]][..., 0]
        weight = np.where(is_known, 1, 0.5) * (origins >= 0)  # the trapezoid rule
        places = np.maximum(origins, 0) + sector * self._shape[3]
        for sums, weights in zip(self.sightings, (weight / (peak_rate * mean[game, owner]), weight), strict=True):
            np.add.at(sums.ravel(), places, weights)
