"""A batch's users by their origin, the sector that admitted them. These are the users of `Simulator.users`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from scpf_env.kernels import origins
from scpf_env.kernels.jit import unchecked
from scpf_env.simulation.simulator import Simulator
from scpf_env.support.arrays import Array, FloatArray, check_shape
from scpf_env.support.threads import run_split

_LISTERS: dict[Any, Callable[..., None]] = {}  # by the kind of network


def differences(simulator: Simulator) -> FloatArray:
    """(2, E, V, B): how much each slice's load, and its sum of BTDs, would fall without the users of each origin."""
    listed, counts = _list_users(simulator)
    (envs, slices, sectors), games = simulator._shape, simulator._games
    shares, rules, out = np.empty((envs, slices)), np.empty(envs, int), np.empty((2, envs, slices, sectors))
    shares[:], rules[:] = [game.slices["share"] for game in games], [game.rule for game in games]

    def work(_: int, first: int, last: int) -> None:
        scratch = np.zeros((slices, sectors), origins.SECTOR)
        origins.differences(listed, counts, shares, rules, scratch, out, first, last)

    run_split(work, envs, simulator.threads)
    return out


def count_flows(simulator: Simulator, tables: Array, sums: FloatArray) -> None:
    """Add the users, and their 1/c in s/Mbit, to `sums`, (tables, 2, B, B), by their sector and then their origin.

    `tables`, (E, V), says which table takes the users of each slice of each environment; −1 is none.
    """
    tables = np.ascontiguousarray(check_shape(tables, simulator._shape[:2], "tables"), np.int64)
    sectors = simulator._shape[2]
    origins.count_flows(*_list_users(simulator), tables, check_shape(sums, (len(sums), 2, sectors, sectors), "sums"))


def _list_users(simulator: Simulator) -> tuple[Array, Array]:
    """Each environment's users, slice by slice, and how many each slice has, (E, V)."""
    simulator._require_episode()
    engines, games, state = simulator._engines, simulator._games, simulator._state
    counts, kernels = state.accounts["users"].copy(), engines[0].kernels
    listed = np.empty((len(counts), counts.sum(axis=1).max()), origins.LISTED)
    if kernels not in _LISTERS:
        _LISTERS[kernels] = unchecked(kernels.list_users, engines[0].tables, games[0], state, listed, 0, 0)

    def work(_: int, first: int, last: int) -> None:
        for own, begin, end in [(0, first, last)] if len(engines) == 1 else ((e, e, e + 1) for e in range(first, last)):
            _LISTERS[kernels](engines[own].tables, games[own], state, listed, begin, end)

    run_split(work, len(counts), simulator.threads)
    return listed, counts
