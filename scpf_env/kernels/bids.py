"""The bidding game's work in each step. `model/bids.py` has the notation, and `bidding_env` describes the tables."""

from __future__ import annotations

import numpy as np

from scpf_env.kernels.jit import inline, kernel
from scpf_env.support.arrays import Array

# The columns of a sector's row. From EACH_RIVAL on come the rivals' demands, and then their shares.
PRESENT, USERS, DEMAND, SHARE, LAST_RIVAL_BIDS, CONTESTED, RIVAL_DEMAND, EACH_RIVAL = range(8)
BID_FLOOR = 0.01  # added to the rivals' bids in a table, so that none has the logarithm −∞


@inline
def _scale_to(total: float, values: Array, out: Array) -> None:
    """Fill `out` in proportion to `values`, so that it sums to `total`, or with 0 if they are all 0."""
    their_sum = 0.0
    for b in range(len(values)):
        their_sum += values[b]
    factor = 0.0
    if their_sum > 0:
        factor = total / their_sum
    for b in range(len(values)):
        out[b] = factor * values[b]


@kernel
def share_sectors(demand: Array, weights: Array, shares: Array, bids: Array, rival_bids: Array, sums: Array) -> None:
    """Let the slices bid in proportion to `weights`, and fill the last three arrays.

    `shares` is (E, V). `sums` is (2, E, V): the BTD sums, and those of the best responses. The rest are (E, V, B).
    """
    envs, slices, sectors = demand.shape
    for env in range(envs):
        for v in range(slices):
            _scale_to(shares[env, v], weights[env, v], bids[env, v])

        for v in range(slices):
            # Taking a slice's own bid from the total would lose the digits of a much smaller rival.
            against = rival_bids[env, v]
            against[:] = 0
            for rival in range(slices):
                if rival != v:
                    for b in range(sectors):
                        against[b] += bids[env, rival, b]

            alone = 0.0  # Σ K
            crowding = 0.0  # Σ K a / x
            roots = 0.0  # Σ √(K a)
            for b in range(sectors):
                product = demand[env, v, b] * against[b]
                bid = bids[env, v, b]
                alone += demand[env, v, b]
                crowding += product / (bid + (product == 0))  # with no demand or no rival, the bid may be 0
                roots += np.sqrt(product)
            sums[0, env, v] = alone + crowding
            sums[1, env, v] = alone + roots**2 / shares[env, v]


# A table is made in three stages, so that NumPy can take all its logarithms at once, which is several times quicker.
# In between, these are the planes of one array.
PLANES = 5
LOG_USERS, LOG_DEMAND, LOG_BIDS, LOG_RIVAL_DEMAND, LOG_ONE_PLUS_DEMAND = range(PLANES)


@kernel
def before_logs(users: Array, demand: Array, shares: Array, last_rival_bids: Array, planes: Array) -> None:
    """Fill `planes`, (PLANES, E, V, B), with the numbers whose logarithms the tables hold."""
    envs, slices, sectors = users.shape
    for env in range(envs):
        # Users and √K are taken over the slice's mean for a sector, so one rule suits networks of any size and load.
        roots = planes[LOG_DEMAND, env]
        for v in range(slices):
            _scale_to(sectors, users[env, v], planes[LOG_USERS, env, v])
            for b in range(sectors):
                roots[v, b] = np.sqrt(np.float32(demand[env, v, b]))
            _scale_to(sectors, roots[v], roots[v])
            for b in range(sectors):
                planes[LOG_ONE_PLUS_DEMAND, env, v, b] = 1 + roots[v, b]
            for b in range(sectors):
                planes[LOG_BIDS, env, v, b] = BID_FLOOR + sectors * last_rival_bids[env, v, b]

        for v in range(slices):
            of_rivals = planes[LOG_RIVAL_DEMAND, env, v]
            of_rivals[:] = 0
            for rival in range(slices):
                if rival != v:
                    for b in range(sectors):
                        of_rivals[b] += np.float32(shares[env, rival]) * roots[rival, b]


@kernel
def fill_tables(logs: Array, shares: Array, tables: Array) -> None:
    """Fill `tables`, (E, V, B, F), from the logarithms of `before_logs`. F says whether the rivals' users are seen."""
    envs, slices, sectors, columns = tables.shape
    for env in range(envs):
        for v in range(slices):
            rows = tables[env, v]
            for b in range(sectors):
                rows[b, PRESENT] = logs[LOG_USERS, env, v, b] > -np.inf
                rows[b, USERS] = _finite_or_zero(logs[LOG_USERS, env, v, b])
                rows[b, DEMAND] = _finite_or_zero(logs[LOG_DEMAND, env, v, b])
                rows[b, SHARE] = shares[env, v]
                rows[b, LAST_RIVAL_BIDS] = logs[LOG_BIDS, env, v, b]
            if columns == CONTESTED:
                continue

            # The rivals together, which is what a learner needs most.
            for b in range(sectors):
                rows[b, CONTESTED] = logs[LOG_RIVAL_DEMAND, env, v, b] > -np.inf
                rows[b, RIVAL_DEMAND] = _finite_or_zero(logs[LOG_RIVAL_DEMAND, env, v, b])

            # And one by one, from the next slice on, which is what the equilibrium needs.
            for place in range(slices - 1):
                rival = (v + 1 + place) % slices
                for b in range(sectors):
                    rows[b, EACH_RIVAL + place] = logs[LOG_ONE_PLUS_DEMAND, env, rival, b]
                    rows[b, EACH_RIVAL + slices - 1 + place] = shares[env, rival]


@inline
def _finite_or_zero(logarithm: np.float32) -> np.float32:
    if logarithm > -np.inf:
        return logarithm
    return np.float32(0)
