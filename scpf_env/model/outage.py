"""Outage under static admission: how many of a slice's users are below its `min_rate`.

A user with the peak rate c is below that rate if its slowdown exceeds c / min_rate. So the model needs a slice's users
by peak rate, which `RateTable` gives, and the distribution of the slowdown, which `kernels.outage` sums.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from scpf_env.kernels import outage as kernels
from scpf_env.model.sharing import sharing_rule
from scpf_env.support.arrays import FloatArray, ratio

ROUNDING = 1e-9  # as in the simulator, a rate that only rounding puts below `min_rate` is not below it


class RateTable(NamedTuple):
    """One slice's users by their peak rate, which has L levels.

    Attributes:
        load_matrix: (L, B, B), the slice's A, split by level.
        limits: (L, B), the greatest slowdown at which a user of each level and sector still gets `min_rate`.
    """

    load_matrix: FloatArray
    limits: FloatArray

    @classmethod
    def of(cls, load_matrix: FloatArray, peak_rates: FloatArray, min_rate: float) -> RateTable:
        """Return the table for peak rates in Mbit/s, of shape (L, B)."""
        return cls(load_matrix, np.ascontiguousarray(peak_rates / min_rate * (1 + ROUNDING)))

    def lone_outage(self) -> FloatArray:
        """(B,): the outage of those admitted in each sector, if each had a whole sector; NaN where none arrive."""
        offered = self.load_matrix.sum(axis=(0, 1))
        below = self.load_matrix[self.limits < 1].sum(axis=0)
        return np.where(offered > 0, ratio(below, offered), np.nan)


class Expansion(NamedTuple):
    """A function of one slice's admission at a point, with its gradient, (B,), and its Hessian, (B, B)."""

    value: float
    gradient: FloatArray
    hessian: FloatArray


class UsersBelow:
    """The mean number of one slice's users below `min_rate`, as a function of its own users while its rivals' stay.

    Making one does the work that depends on the rivals alone, so keep it for as long as they do not move.
    """

    def __init__(
        self, sharing: str, shares: FloatArray, population: FloatArray, loads: FloatArray, index: int, table: RateTable
    ) -> None:
        self._index = index
        self._table = table
        loads = np.array(loads, float)  # a copy, in which the slice's own row will change
        self._slices = kernels.Slices(
            sharing_rule(sharing).code, np.array(shares, float), np.array(population, float), loads, loads.sum(axis=1)
        )
        sectors = loads.shape[1]
        self._claims = kernels.Claims(
            lowest=np.empty(sectors),
            width=np.empty(sectors),
            places=np.empty((sectors, kernels.BINS)),
            tails=np.empty((sectors, kernels.BINS + 1)),
        )
        kernels.tabulate_claims(self._slices, index, kernels.new_scratch(loads.max()), self._claims)

    def among(self, users: FloatArray) -> FloatArray:
        """(B,): the mean users below `min_rate` in each sector, given the mean users by level and sector, (L, B)."""
        return (users * self._chances(users).value).sum(axis=0)

    def by_sector(self, users: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the outage of these users, (L, B), in each sector, and its derivative by that sector's mean users."""
        chances = self._chances(users)
        mix = ratio(users, users.sum(axis=0))
        return (mix * chances.value).sum(axis=0), (mix * chances.by_n).sum(axis=0)

    def scaled(self, users: FloatArray) -> tuple[float, float]:
        """Return the outage of these users, (L, B), and its derivative by the logarithm of a factor on them all."""
        loads = users.sum(axis=0)
        chances = self._chances(users)
        rise = chances.by_n * loads + chances.by_m * (loads.sum() - loads)
        mix = ratio(users, loads.sum())
        return float((mix * chances.value).sum()), float((mix * rise).sum())

    def expand(self, admission: FloatArray) -> Expansion:
        """Return the mean users below `min_rate` in all sectors, with its derivatives by the admission, (B,)."""
        by_level = self._table.load_matrix
        users = by_level @ admission
        chances = self._chances(users)

        # The admission moves the users at risk, and the means of the other users here (n) and elsewhere (m).
        here = by_level.sum(axis=0)
        elsewhere = here.sum(axis=0) - here
        below, by_n, by_m, by_n_n, by_n_m, by_m_m = (users * np.array(chances)).sum(axis=1)
        gradient = np.tensordot(chances.value, by_level) + by_n @ here + by_m @ elsewhere

        # Half of the Hessian, which its transpose completes.
        with_here = np.einsum("lb,lbj->bj", chances.by_n, by_level) + by_n_n[:, None] / 2 * here
        with_elsewhere = np.einsum("lb,lbj->bj", chances.by_m, by_level) + by_m_m[:, None] / 2 * elsewhere
        with_elsewhere += by_n_m[:, None] * here
        half = with_here.T @ here + with_elsewhere.T @ elsewhere
        return Expansion(float(below.sum()), gradient, half + half.T)

    def _chances(self, users: FloatArray) -> kernels.Chances:
        loads = users.sum(axis=0)
        self._slices.loads[self._index] = loads
        self._slices.carried[self._index] = loads.sum()
        chances = kernels.Chances(*np.zeros((len(kernels.Chances._fields), *users.shape)))
        scratch = kernels.new_scratch(loads.max())
        kernels.sum_chances(self._slices, self._index, self._claims, self._table.limits, scratch, chances)
        return chances
