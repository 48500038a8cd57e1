"""One slice of a queueing network as arrays."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from scpf_env.scenario.slices import QueueingSlice
from scpf_env.support.arrays import FloatArray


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
