"""Measuring where users go, by counting them by their origin and their present sector."""

from __future__ import annotations

import numpy as np

from scpf_baselines.learned import CONSTANTS
from scpf_env import Scenario
from scpf_env.envs import Episodes
from scpf_env.model import closeness
from scpf_env.simulation import count_flows
from scpf_env.support import Array


def guessed_tables(scenario: Scenario) -> Array:
    """(periods, V, 2B, B), before any count: users spend half their time where they arrive, and half next door."""
    near = np.eye(scenario.num_sectors) + closeness(scenario).T
    return np.tile(near / near.sum(axis=0), (scenario.num_periods, scenario.num_slices, 2, 1)).astype(np.float32)


class Routes:
    """The counts behind `Destinations`: a table for each slice and period, or on a family each slice and game.

    Args:
        episodes: the games, which have started.
        prior: the tables to start from; by default `guessed_tables`.
    """

    def __init__(self, episodes: Episodes, prior: Array | None = None) -> None:
        self._episodes, simulator, last = episodes, episodes.simulator, episodes.last
        scenario, self._layout = simulator.scenario, simulator.observation_layout
        kinds, sectors = simulator.num_envs if simulator.family else scenario.num_periods, scenario.num_sectors
        prior = guessed_tables(scenario)[0] if prior is None else prior
        mean = last.btd_target / last.observations[..., self._layout["target"].start]  # of 1/c, for each slice
        self._units = np.stack([np.ones_like(mean), mean], axis=2)[: kinds if simulator.family else 1, ..., None, None]
        self.sums = np.empty((kinds, scenario.num_slices, 2, sectors, sectors))  # of users, and of their 1/c
        self.sums[:] = CONSTANTS.route_prior * np.stack(np.split(prior, 2, axis=-2)[::-1], axis=-3) * self._units

    def kinds(self) -> Array:
        """(games,): whose tables each game has now."""
        observations = self._episodes.last.observations[:, 0]
        return np.arange(len(observations)) if self._episodes.simulator.family else self._layout.period(observations)

    def count(self) -> None:
        """Add the learning slices' present users."""
        slices = np.arange(self.sums.shape[1])
        tables = np.where(np.isin(slices, self._episodes.slices), self.kinds()[:, None] * len(slices) + slices, -1)
        count_flows(self._episodes.simulator, tables, self.sums.reshape(-1, *self.sums.shape[2:]))

    def tables(self) -> tuple[Array, Array]:
        """The tables, (kinds, V, 2B, B), and how far each column rests on counts, (kinds, V, B), from 0 to 1."""
        sums, users = self.sums.astype(np.float32), self.sums[:, :, 0].sum(axis=2)
        sums /= (self._units * users[:, :, None, None]).astype(np.float32)
        return np.concatenate([sums[:, :, 1], sums[:, :, 0]], axis=2), np.maximum(1 - CONSTANTS.route_prior / users, 0)


def along_routes(sources: Array, tables: Array, kinds: Array) -> Array:
    """(G·A, B): the `sources`, (G·A, 2B), of A slices in G games, each times its slice's table of the game's kind."""
    sources = sources.reshape(len(kinds), tables.shape[1], -1).swapaxes(0, 1)
    sums = np.empty((*sources.shape[:2], tables.shape[3]), np.float32)
    for kind in np.unique(kinds):
        sums[:, kinds == kind] = sources[:, kinds == kind] @ tables[kind]
    return sums.swapaxes(0, 1).reshape(-1, tables.shape[3])
