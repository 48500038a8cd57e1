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

# The kinds of link G: those of a slow user, those of a fast one, and the slow user's that lead to another site.
NEAR = 0
WIDE = 1
AWAY = 2


class Flows:
    """The guess. It averages values, (..., n, B), over the sectors in which each sector's new users are expected."""

    def __init__(self, scenario: Scenario) -> None:
        self._is_map = scenario.network.kind == "cellular"
        if scenario.network.kind == "cellular":
            distance, same_site = sector_distances(scenario.network)
            near_width, wide_width = CONSTANTS.flow_widths
            near = np.exp(-((distance / near_width) ** 2)) + CONSTANTS.flow_home * np.eye(len(distance))
            wide = np.exp(-((distance / wide_width) ** 2))
        else:  # routes need not run both ways, so here arrivals say nothing about them
            same_site = np.eye(scenario.num_sectors)
            neighbours = closeness(scenario)
            near = same_site + neighbours
            wide = near + neighbours @ neighbours
        links = np.array([near.T, wide.T, near.T * (1 - same_site)], np.float32)
        self._links = links * (links > 1e-6)  # (3, B, B): G

        # These are (2, n, B), for NEAR and WIDE, from the first update on.
        self._pull = np.ones(0, np.float32)  # u
        self._total = np.ones(0, np.float32)  # the sum of G_ab u_b over b

    def update(self, arrivals: Array) -> None:
        """Take one round of scaling, which keeps up with slowly changing `arrivals`, (n, B)."""
        links = self._links[:AWAY]
        if self._is_map:
            wanted = arrivals + CONSTANTS.min_arrivals
        else:
            wanted = np.ones_like(arrivals)

        if self._pull.size == 0:
            self._pull = np.sqrt(wanted / links.sum(axis=1, keepdims=True))
        elif self._is_map:
            self._pull = np.sqrt(self._pull * wanted / self._total)
        self._total = self._pull @ links

    @property
    def staying(self) -> Array:
        """The part of a user's time that it spends in its first sector."""
        return self._pull[NEAR] / self._total[NEAR]

    def near(self, values: Array) -> Array:
        """Return the mean of `values` over a slow user's stay."""
        return (values * self._pull[NEAR]) @ self._links[NEAR] / self._total[NEAR]

    def wide(self, values: Array) -> Array:
        """Return the mean of `values` over a fast user's stay."""
        return (values * self._pull[WIDE]) @ self._links[WIDE] / self._total[WIDE]

    def away(self, values: Array) -> Array:
        """Return the part of `near` that lies at other sites, where a user is at the edge and has a low rate."""
        return (values * self._pull[NEAR]) @ self._links[AWAY] / self._total[NEAR]


class Destinations:
    """Where new users go, as measured in training. One serves until a row's period changes.

    Args:
        tables: (periods, V, 2B, B). For a user who arrives in a column's sector, the last B rows hold the part of its
            time that it spends in each sector, and the first B that part times its 1/c there over the slice's mean.
        period: (n,), each row's period of the day.
        owner: (n,), the index of each row's slice.

    Attributes:
        reciprocal: (n, B), a new user's mean 1/c over its stay, over the slice's mean.
    """

    def __init__(self, tables: Array, period: Array, owner: Array) -> None:
        self.tables = tables
        num_sectors = tables.shape[3]
        self.reciprocal = tables[:, :, :num_sectors].sum(axis=2)[period, owner]

        # Rows of the same period and slice share a table, and go through it together.
        self._groups = []
        for p, v in set(zip(period.tolist(), owner.tolist(), strict=True)):
            rows = np.flatnonzero((period == p) & (owner == v))
            self._groups.append((tables[p, v], rows))

    def pressure(self, sources: Array) -> Array:
        """Return the mean pressure over a new user's stay, (2, n, B), from `Signals.sources`.

        Those are each sector's slowdown, which multiplies the user's 1/c, and then its users' sum of 1/c.
        """
        pressure = np.empty((2, *self.reciprocal.shape), np.float32)
        for table, rows in self._groups:
            pressure[:, rows] = sources[:, rows] @ table
        return pressure
