"""Sums over a batch's users, by the sector that they are in and by their origin, the sector that admitted them.

The network's kernel lists the users at the last tick, and the kernels of `kernels/origins.py` add them up. Unless a
function says otherwise, they leave out the users who are `leaving`, whose calls ended with that tick.
"""

from __future__ import annotations

from types import ModuleType

import numpy as np

from scpf_env.kernels import origins
from scpf_env.kernels.jit import unchecked
from scpf_env.simulation.simulator import Kernel, Simulator, slices_of
from scpf_env.support.arrays import Array, FloatArray, check_shape
from scpf_env.support.threads import run_split

_LIST_KERNELS: dict[ModuleType, Kernel] = {}  # the compiled `list_users` of each kind of network


def sector_totals(simulator: Simulator) -> tuple[FloatArray, FloatArray]:
    """Return each slice's users in each sector, and the sum of their 1/c in s/Mbit. Both are (E, V, B)."""
    listed, counts = _list_users(simulator)
    users = np.zeros(simulator._shape)
    reciprocals = np.zeros(simulator._shape)

    def fill_part(thread: int, first: int, last: int) -> None:
        origins.count_by_sector(listed, counts, users, reciprocals, first, last)

    run_split(fill_part, simulator.num_envs, simulator.threads)
    return users, reciprocals


def differences(simulator: Simulator) -> tuple[FloatArray, FloatArray]:
    """Return how much each slice's load, and its measure, would fall without the users of each origin: (E, V, B) each.

    The sectors are shared by the scenario's rule, with no share factors.
    """
    envs, slices, sectors = simulator._shape

    # There are parameters for each environment, or one set for all.
    terms = slices_of(simulator)
    rules = np.array([parameters.rule for parameters in simulator._games])
    if len(terms) < envs:
        terms = terms.view(np.uint8).repeat(envs, axis=0).view(terms.dtype)
        rules = rules.repeat(envs)

    # An outage is too sensitive to the load for the users who are leaving to be left out. With BTD targets alone they
    # are left out, since a seed must keep its rewards.
    listed, counts = _list_users(simulator, with_leaving=terms["limits_outage"].sum(axis=1) > 0)
    load = np.empty(simulator._shape)
    measure = np.empty(simulator._shape)

    def fill_part(thread: int, first: int, last: int) -> None:
        scratch = np.zeros((slices, sectors), origins.SECTOR)
        slow = np.empty_like(listed[0])
        origins.differences(listed, counts, terms, rules, scratch, slow, load, measure, first, last)

    run_split(fill_part, envs, simulator.threads)
    return load, measure


def count_flows(simulator: Simulator, tables: Array, sums: FloatArray) -> None:
    """Add the users, and their 1/c in s/Mbit, to `sums`, (tables, 2, B, B), by their sector and then their origin.

    `tables`, (E, V), says which table takes the users of each slice of each environment; −1 is none.
    """
    envs, slices, sectors = simulator._shape
    tables = np.ascontiguousarray(check_shape(tables, (envs, slices), "tables"), np.int64)
    sums = check_shape(sums, (len(sums), 2, sectors, sectors), "sums")
    listed, counts = _list_users(simulator)
    origins.count_flows(listed, counts, tables, sums)


def _list_users(simulator: Simulator, with_leaving: Array | None = None) -> tuple[Array, Array]:
    """Return each environment's users, slice by slice, and how many each slice has, (E, V).

    `with_leaving`, (E,), says in which environments the users who are leaving are listed too.
    """
    simulator._require_episode()
    engines = simulator._engines
    parameters = simulator._games
    state = simulator._state
    counts = state.accounts["users"].copy()
    if with_leaving is not None:
        counts += state.accounts["leaving"] * with_leaving[:, None]
    most_users = counts.sum(axis=1).max()
    listed = np.empty((simulator.num_envs, most_users), origins.LISTED)

    network = engines[0].kernels
    if network not in _LIST_KERNELS:
        examples = (engines[0].tables, parameters[0], state, counts, listed, 0, 0)
        _LIST_KERNELS[network] = unchecked(network.list_users, *examples)
    list_users = _LIST_KERNELS[network]

    def list_part(thread: int, first: int, last: int) -> None:
        if len(engines) == 1:
            list_users(engines[0].tables, parameters[0], state, counts, listed, first, last)
        else:  # each draw of a family has tables of its own
            for env in range(first, last):
                list_users(engines[env].tables, parameters[env], state, counts, listed, env, env + 1)

    run_split(list_part, simulator.num_envs, simulator.threads)
    return listed, counts
