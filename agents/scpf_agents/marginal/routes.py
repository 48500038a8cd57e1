"""Measuring where users go, by counting them by their origin and their present sector.

The counts become tables of shape (2B, B), with a column for each origin: the sector that admitted the user. The last B
rows have the part of its time that such a user spends in each sector. The first B have that part times the user's 1/c
there, over its slice's mean, where c is the peak rate. `Destinations` reads these tables in play.
"""

from __future__ import annotations

import numpy as np

from scpf_baselines.learned import CONSTANTS
from scpf_env import Scenario
from scpf_env.envs import Episodes
from scpf_env.model import closeness
from scpf_env.simulation import count_flows
from scpf_env.support import Array

# The two sums that are counted for each pair of sectors.
USERS = 0
RECIPROCAL = 1  # of their 1/c


def guessed_tables(scenario: Scenario) -> Array:
    """Return tables of `Destinations`, (periods, V, 2B, B), for the time before any count.

    In them, users spend half their time where they arrive and half next door, at their slice's mean 1/c.
    """
    links = np.eye(scenario.num_sectors) + closeness(scenario).T
    time_shares = links / links.sum(axis=0)
    return np.tile(time_shares, (scenario.num_periods, scenario.num_slices, 2, 1)).astype(np.float32)


class Routes:
    """The counts behind `Destinations`. Each slice has T tables: one for each period, or on a family for each game.

    Args:
        episodes: the games, which have started.
        prior: the tables to start from; by default `guessed_tables`.

    Attributes:
        sums: (T, V, 2, B, B), of USERS and RECIPROCAL, by the users' present sector and then their origin.
    """

    def __init__(self, episodes: Episodes, prior: Array | None = None) -> None:
        simulator = episodes.simulator
        scenario = simulator.scenario
        self._episodes = episodes
        self._layout = simulator.observation_layout

        # The unit of each sum is 1 for USERS, and the slice's mean 1/c for RECIPROCAL. That mean is not observed, but
        # it is the BTD target over the normalized one.
        normalized_target = episodes.last.observations[..., self._layout["target"].start]
        mean_reciprocal = episodes.last.btd_target / normalized_target  # (games, V)
        if simulator.family is None:
            num_tables = scenario.num_periods
            mean_reciprocal = mean_reciprocal[:1]  # all games have the same
        else:
            num_tables = simulator.num_envs
        self._units = np.stack([np.ones_like(mean_reciprocal), mean_reciprocal], axis=2)[..., None, None]

        # Start as if a few users had been counted along the prior.
        if prior is None:
            prior = guessed_tables(scenario)[0]
        reciprocal_rows, time_rows = np.split(prior, 2, axis=-2)
        self.sums = np.empty((num_tables, scenario.num_slices, 2, scenario.num_sectors, scenario.num_sectors))
        self.sums[:] = CONSTANTS.route_prior * np.stack([time_rows, reciprocal_rows], axis=-3) * self._units

    def table_index(self) -> Array:
        """Return which of the T tables each game has now, (games,)."""
        simulator = self._episodes.simulator
        if simulator.family is None:
            return self._layout.period(self._episodes.last.observations[:, 0])
        return np.arange(simulator.num_envs)

    def count(self) -> None:
        """Add the learning slices' present users."""
        # `count_flows` takes one flat list of tables, and a place in it for each game and slice. −1 is none.
        num_slices = self.sums.shape[1]
        slices = np.arange(num_slices)
        places = self.table_index()[:, None] * num_slices + slices
        places = np.where(np.isin(slices, self._episodes.slices), places, -1)
        count_flows(self._episodes.simulator, places, self.sums.reshape(-1, *self.sums.shape[2:]))

    def tables(self) -> tuple[Array, Array]:
        """Return the tables, (T, V, 2B, B), and how far each column rests on counts, (T, V, B), from 0 to 1."""
        counted = self.sums[:, :, USERS].sum(axis=2)  # (T, V, B), by origin
        per_user = self.sums.astype(np.float32)
        per_user /= (self._units * counted[:, :, None, None]).astype(np.float32)
        tables = np.concatenate([per_user[:, :, RECIPROCAL], per_user[:, :, USERS]], axis=2)
        evidence = np.maximum(1 - CONSTANTS.route_prior / counted, 0)
        return tables, evidence


def along_routes(sources: Array, tables: Array, table_index: Array) -> Array:
    """Return each row's `sources` times its table: the cost of a user from each origin, (G·A, B).

    Args:
        sources: (G·A, 2B), of A slices in each of G games.
        tables: (T, A, 2B, B).
        table_index: (G,), which of the T tables each game has.
    """
    _, num_slices, _, num_sectors = tables.shape
    num_games = len(table_index)

    # With the slices first, all games of one table take a single product.
    by_slice = sources.reshape(num_games, num_slices, -1).swapaxes(0, 1)
    costs = np.empty((num_slices, num_games, num_sectors), np.float32)
    for index in np.unique(table_index):
        games = table_index == index
        costs[:, games] = by_slice[:, games] @ tables[index]
    return costs.swapaxes(0, 1).reshape(-1, num_sectors)
