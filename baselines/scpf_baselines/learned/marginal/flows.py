"""Where the users who arrive in each sector will be served: a guess from the layout and the arrivals, or a measurement.

A user near a border flickers between sectors, so as many cross it one way as the other. The flow between sectors a and
b is therefore taken to be u_a G_ab u_b, where G falls with their distance, and u is scaled (as by Sinkhorn) until each
sector's flows add up to its arrivals. A quiet sector beside a hot spot then sends most of its users there.

Shapes use n rows and B sectors. Stored policies depend on these definitions.
"""

from __future__ import annotations

import numpy as np

from scpf_baselines.learned.marginal.constants import CONSTANTS
from scpf_env import Scenario
from scpf_env.model import closeness, sector_distances
from scpf_env.support import Array


class Flows:
    """The guess. It averages values, (..., n, B), over the sectors in which each sector's new users are expected."""

    def __init__(self, scenario: Scenario) -> None:
        self._is_map = scenario.network.kind == "cellular"
        if scenario.network.kind == "cellular":
            apart, same_site = sector_distances(scenario.network)
            near, wide = (np.exp(-((apart / width) ** 2)) for width in CONSTANTS.flow_widths)
            near += CONSTANTS.flow_home * np.eye(len(near))
        else:  # routes need not run both ways, so here arrivals say nothing about them
            same_site, neighbours = np.eye(scenario.num_sectors), closeness(scenario)
            near, wide = same_site + neighbours, same_site + neighbours + neighbours @ neighbours
        links = np.array([near.T, wide.T, near.T * (1 - same_site)], np.float32)
        self._links = links * (links > 1e-6)
        self._pull = self._total = np.ones(0, np.float32)

    def update(self, arrivals: Array) -> None:
        """One round of scaling, which keeps up with slowly changing `arrivals`, (n, B)."""
        wanted = arrivals + CONSTANTS.min_arrivals if self._is_map else np.ones_like(arrivals)
        if not self._pull.size:
            self._pull = np.sqrt(wanted / self._links[:2].sum(axis=1, keepdims=True))
        elif self._is_map:
            self._pull = np.sqrt(self._pull * wanted / self._total)
        self._total = self._pull @ self._links[:2]

    @property
    def staying(self) -> Array:
        """The part of a user's time that it spends in its first sector."""
        return self._pull[0] / self._total[0]

    def near(self, values: Array) -> Array:
        return (values * self._pull[0]) @ self._links[0] / self._total[0]

    def wide(self, values: Array) -> Array:
        return (values * self._pull[1]) @ self._links[1] / self._total[1]

    def away(self, values: Array) -> Array:
        """The part of `near` that lies at other sites, where a user is at the edge and has a low rate."""
        return (values * self._pull[0]) @ self._links[2] / self._total[0]


class Destinations:
    """Where new users go, as measured in training. One serves until a row's period changes.

    Args:
        tables: (periods, V, 2B, B). For a user who arrives in a column's sector, the last B rows hold the part of its
            time that it spends in each sector, and the first B that part times its 1/c there over the slice's mean.
        period, owner: (n,), of each row.
    """

    def __init__(self, tables: Array, period: Array, owner: Array) -> None:
        self.tables, kinds = tables, set(zip(period.tolist(), owner.tolist(), strict=True))
        self._groups = [(tables[p, v], np.flatnonzero((period == p) & (owner == v))) for p, v in kinds]
        self.reciprocal = tables[:, :, : tables.shape[3]].sum(axis=2)[period, owner]

    def pressure(self, sources: Array) -> Array:
        """(2, n, B) over a new user's stay, from each sector's BTD per 1/c and then its users' sum of 1/c."""
        pressure = np.empty((2, *self.reciprocal.shape), np.float32)
        for table, rows in self._groups:
            pressure[:, rows] = sources[:, rows] @ table
        return pressure
