"""One slice of a queueing network as arrays."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from scpf_env.scenario.slices import ROUNDING, QueueingSlice
from scpf_env.support.arrays import FloatArray

NOTICEABLE = 1e-3  # of a slice's load, if its routing puts that much elsewhere than its table does


class Queues(NamedTuple):
    """γ, μ and δ of shape (B,), and Q of shape (B, B). If γ changes over the day, `arrival_rate` is its mean."""

    arrival_rate: FloatArray
    mean_sojourn: FloatArray
    reciprocal_capacity: FloatArray
    routing: FloatArray
    rates_by_period: FloatArray  # γ in each of the slice's periods, (periods, B); one row if it has none

    @classmethod
    def of(cls, slice_: QueueingSlice, sectors: int) -> Queues:
        mean_sojourn = np.full(sectors, slice_.mean_sojourn)
        reciprocal_capacity = np.full(sectors, slice_.reciprocal_capacity)
        routing = np.full((sectors, sectors), slice_.routing)
        if slice_.traffic:
            rates = _rates_for(slice_.traffic.loads(sectors), mean_sojourn, routing)
        else:
            rates = _given_rates(slice_, sectors)
        return cls(rates.mean(axis=0), mean_sojourn, reciprocal_capacity, routing, rates)

    def rates_over(self, periods: int) -> FloatArray:
        """γ in each period of the scenario's day, (periods, B), whether or not this slice has periods."""
        return np.broadcast_to(self.rates_by_period, (periods, len(self.routing)))

    def visit_rate(self, arrival_rate: FloatArray) -> FloatArray:
        """κ = (I − Qᵀ)⁻¹ γ, the flow into each sector, for one vector γ or for each column of a matrix."""
        return np.asarray(np.linalg.solve(np.eye(len(self.routing)) - self.routing.T, arrival_rate), float)

    def peak_visit_rate(self) -> FloatArray:
        """κ, (B,), if every sector had its highest arrival rate all day. No flow of the real day is higher."""
        return np.abs(self.visit_rate(self.rates_by_period.max(axis=0)))


def _given_rates(slice_: QueueingSlice, sectors: int) -> FloatArray:
    """The rates that `arrival_rate` and `periods` state, (periods, B)."""
    if not slice_.periods:
        return np.full((1, sectors), slice_.arrival_rate)
    rates = np.empty((len(slice_.periods), sectors))
    for index, period in enumerate(slice_.periods):
        if period.arrival_rate is None:
            rates[index] = slice_.arrival_rate
        else:
            rates[index] = period.arrival_rate
        rates[index] *= period.arrival_factor
    return rates


def _rates_for(loads: FloatArray, mean_sojourn: FloatArray, routing: FloatArray) -> FloatArray:
    """The arrival rates, (periods, B), whose steady states are `loads`: γ = (I − Qᵀ) ρ/μ, from Eq. 1.

    If handovers alone overfill a sector, it gets no arrivals, and all rates shrink to keep the day's mean load.
    """
    visits = np.array([_least_visits(wanted, routing) for wanted in loads / mean_sojourn])
    rates = visits - visits @ routing
    rates[rates < ROUNDING * visits] = 0
    return rates * (loads.sum() / (visits * mean_sojourn).sum())


def _least_visits(wanted: FloatArray, routing: FloatArray) -> FloatArray:
    """The smallest flows into the sectors, (B,), that are at least `wanted` and at least the handovers they cause."""
    visits = wanted.copy()
    overfilled = np.zeros(len(wanted), bool)
    while True:
        newly = (visits @ routing > visits * (1 + ROUNDING)) & ~overfilled
        if not newly.any():
            return visits
        # These sectors live on handovers alone, which may overfill further ones.
        overfilled |= newly
        among_them = routing[np.ix_(overfilled, overfilled)]
        from_the_rest = wanted[~overfilled] @ routing[np.ix_(~overfilled, overfilled)]
        visits[overfilled] = np.linalg.solve(np.eye(len(among_them)) - among_them.T, from_the_rest)


def traffic_warnings(slice_: QueueingSlice, queues: Queues) -> list[str]:
    """Where a slice's traffic is not what its table says, because of other slices' tables or its own routing."""
    if not slice_.traffic:
        return []
    found = slice_.traffic.mismatches()
    wanted = slice_.traffic.loads(len(queues.routing))
    excess = queues.mean_sojourn * queues.visit_rate(queues.rates_by_period.T).T - wanted
    misplaced = excess.clip(0).sum() / wanted.sum()
    if misplaced > NOTICEABLE:
        worst = int(excess.clip(0).sum(axis=0).argmax())
        cells = slice_.traffic.axes.cells
        sector = repr(cells[worst][:40]) if cells else f"sector {worst}"
        found.append(
            "the slice's routing cannot produce this pattern, since handovers alone bring some cells more users than "
            f"the table has, above all {sector}. These get no arrivals then, and {misplaced:.1%} of the load is "
            "misplaced; lower the routing into them"
        )
    return found
