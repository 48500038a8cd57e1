"""What a slice sees in the bidding game: a table with a row for each sector. `bidding_env` describes its columns.

The columns of `observe="own"` are the first of `observe="all"`, so one table serves players of both kinds.
"""

from __future__ import annotations

import functools
from typing import Literal, TypeAlias, get_args

import numpy as np
from gymnasium import spaces

from scpf_env.envs.core.layouts import Layout, lay_out
from scpf_env.kernels import bids
from scpf_env.kernels.bids import BID_FLOOR, DEMAND, EACH_RIVAL, LAST_RIVAL_BIDS, PRESENT, SHARE, USERS
from scpf_env.support.arrays import Array, FloatArray, suggest

Observe: TypeAlias = Literal["all", "own"]
"""Whose users a slice sees."""

OWN_COLUMNS = ("present", "users", "demand", "share", "last_rival_bids")
LOG_BOUND = 128  # the logarithm of every positive float32 lies within this


def check_observe(observe: Observe) -> Observe:
    choices = get_args(Observe)
    if not isinstance(observe, str) or observe not in choices:
        raise ValueError(f"unknown observe {observe!r}; {suggest(observe, choices)}")
    return observe


def bid_layout(observe: Observe, slices: int) -> Layout:
    """Return the layout of one sector's row. `kernels/bids.py` fills it in this order."""
    lengths = dict.fromkeys(OWN_COLUMNS, 1)
    if observe == "all":
        lengths |= {"contested": 1, "rival_demand": 1, "each_demand": slices - 1, "each_share": slices - 1}
    return lay_out(lengths)


@functools.cache
def bid_columns(observe: Observe, slices: int) -> int:
    return max(part.stop for part in bid_layout(observe, slices).values())


def bid_space(observe: Observe, slices: int, sectors: int) -> spaces.Box:
    """Return a new space of one slice's table."""
    shape = (sectors, bid_columns(observe, slices))
    low = np.full(shape, -LOG_BOUND, np.float32)
    high = np.full(shape, LOG_BOUND, np.float32)
    for name, part in bid_layout(observe, slices).items():
        if name in ("present", "share", "contested", "each_share"):
            low[:, part] = 0
            high[:, part] = 1
    return spaces.Box(low, high)


def observe_bids(
    observe: Observe, users: FloatArray, demand: FloatArray, shares: FloatArray, last_rival_bids: FloatArray
) -> Array:
    """Return all slices' tables, (E, V, B, F). `shares` is (E, V), and the other arrays are (E, V, B)."""
    games, slices, sectors = users.shape
    planes = np.empty((bids.PLANES, games, slices, sectors), np.float32)
    bids.before_logs(users, demand, shares, last_rival_bids, planes)
    with np.errstate(divide="ignore"):  # −∞ marks a sector with nobody in it
        np.log(planes, out=planes)
    tables = np.empty((games, slices, sectors, bid_columns(observe, slices)), np.float32)
    bids.fill_tables(planes, shares, tables)
    return tables


def read_own(tables: Array) -> tuple[FloatArray, FloatArray]:
    """From n tables, return the slice's users and its demand, each (n, B) and known only up to a factor."""
    present = tables[..., PRESENT]
    users = present * np.exp(tables[..., USERS], dtype=np.float64)
    demand = present * np.exp(2 * tables[..., DEMAND], dtype=np.float64)
    return users, demand


def read_last_rival_bids(tables: Array) -> FloatArray:
    """From n tables, return B times the rivals' total bids of the last step, (n, B)."""
    return np.maximum(np.exp(tables[..., LAST_RIVAL_BIDS], dtype=np.float64) - BID_FLOOR, 0)


def read_all(tables: Array) -> tuple[FloatArray, FloatArray]:
    """From n tables of `observe="all"`, return all demands, (n, V, B), and shares, (n, V), the slice's own first.

    Each slice's demand is known only up to a factor, which does not change the equilibrium.
    """
    compressed_roots, rival_shares = np.split(tables[..., EACH_RIVAL:].astype(np.float64), 2, axis=-1)
    _, own_demand = read_own(tables)
    rival_demand = np.expm1(compressed_roots).swapaxes(-2, -1) ** 2
    demand = np.concatenate([own_demand[..., None, :], rival_demand], axis=-2)
    shares = np.concatenate([tables[..., 0, SHARE, None], rival_shares[..., 0, :]], axis=-1)
    return demand, shares


def could_be_bid_observations(tables: Array) -> bool:
    """Return whether no wrapper seems to have changed these tables: `present` is 0 or 1, and `share` is a share."""
    has_flags = np.isin(tables[..., PRESENT], (0, 1)).all()
    has_shares = ((tables[..., SHARE] > 0) & (tables[..., SHARE] <= 1)).all()
    return bool(has_flags and has_shares)
