"""The users of the queueing network (Section II). They move in continuous time, and are counted at each tick."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from scpf_env.kernels.draws import Key, bits, duration, exponential, ongoing_duration, uniform
from scpf_env.kernels.game import (
    ADMITTED,
    BLOCKED,
    OFFERED,
    RECIPROCAL,
    TAKEN,
    USERS,
    Output,
    Parameters,
    State,
    Tally,
    clear,
    count_rate,
    find_contention,
    keep,
    own_users,
    settle,
    slowdown_at,
)
from scpf_env.kernels.jit import inline, kernel
from scpf_env.support.arrays import Array

# `next_move` is in seconds from the start of the coming step; `draws` counts the user's random numbers.
USER = np.dtype([("key", "u8"), ("next_move", "f8"), ("sector", "i4"), ("origin", "i4"), ("draws", "i8")])
TRAFFIC = np.dtype([("arrival_rate", "f8"), ("law", "i8"), ("sigma", "f8")])
GAP, PLACE, ADMIT, SOJOURN, FIRST_FREE = 0, 1, 2, 3, 5  # a new user's draws


class Tables(NamedTuple):
    """Sector B stands for the outside: its row of `routes` places arrivals, and a user routed to it leaves."""

    traffic: Array  # (V,) of TRAFFIC
    routes: Array  # (V, B + 1, B + 1), cumulative probabilities
    guide: Array  # (V, B + 1, B + 1): where in a row to start looking for a uniform number
    mean_sojourn: Array  # (V, B)
    reciprocal_capacity: Array  # (V, B)


def new_scratch(slices: int, ticks: int, sectors: int, counts_rates: bool) -> int:
    """This network needs none."""
    return 0


@inline
def _route(tables: Tables, v: int, sector: int, u: float) -> int:
    to = np.int64(tables.guide[v, sector, int(u * tables.guide.shape[2])])
    while tables.routes[v, sector, to] <= u:
        to += 1
    return int(to)


@inline
def _choose(running_sums: Array, u: float) -> int:
    """An index, with odds in proportion to the terms of the sums."""
    low, high, wanted = 0, len(running_sums) - 1, u * running_sums[-1]
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if running_sums[middle] < wanted else (low, middle)
    return low


@inline
def _walk(tables: Tables, v: int, user: Any, first_tick: int, present: Array) -> bool:
    """Follow a user to the end of the step, and say whether it is still in the network."""
    traffic, (ticks, _, outside) = tables.traffic[v], present.shape
    for tick in range(first_tick, ticks):
        while user.next_move <= tick + 1:
            user.sector = _route(tables, v, user.sector, uniform(user.key, user.draws))
            if user.sector == outside:
                return False
            stay = duration(traffic.law, traffic.sigma, user.key, user.draws + 1)
            user.next_move += stay * tables.mean_sojourn[v, user.sector]
            user.draws += 3
        present[tick, USERS, user.sector] += 1
        present[tick, RECIPROCAL, user.sector] += tables.reciprocal_capacity[v, user.sector]
    user.next_move -= ticks
    return True


@inline
def _advance(tables: Tables, v: int, users: Array, count: int, present: Array) -> int:
    """Walk the users already present, dropping those who leave. Returns how many remain."""
    index = 0
    while index < count:
        if _walk(tables, v, users[index], 0, present):
            index += 1
        else:
            count -= 1
            users[index] = users[count]
    return count


@inline
def _admit(
    tables: Tables, v: int, key: Key, admission: Array, users: Array, count: int, tally: Tally, totals: Array
) -> int:
    """Offer the step's Poisson arrivals, and walk those who are admitted. Returns the new number of users."""
    traffic, (_, ticks, _, outside) = tables.traffic[v], tally.present.shape
    time, offered, admitted = 0.0, 0, 0
    while True:
        user = users[count]
        user.key = bits(key, offered)
        time += exponential(user.key, GAP) / traffic.arrival_rate
        if time >= ticks:
            break
        offered += 1
        user.sector = user.origin = _route(tables, v, outside, uniform(user.key, PLACE))
        tally.arrivals[v, OFFERED, user.sector] += 1
        if uniform(user.key, ADMIT) < admission[user.sector]:
            admitted += 1
            tally.arrivals[v, TAKEN, user.sector] += 1
            stay = duration(traffic.law, traffic.sigma, user.key, SOJOURN)
            user.next_move, user.draws = time + stay * tables.mean_sojourn[v, user.sector], FIRST_FREE
            if _walk(tables, v, user, int(time), tally.present[v]):
                count = keep(count, users)
    totals[ADMITTED], totals[BLOCKED] = admitted, offered - admitted
    return count


@inline
def _count_rates(tables: Tables, game: Parameters, tally: Tally, out: Output, env: int) -> None:
    slices, ticks, _, sectors = tally.present.shape
    for tick in range(ticks):
        find_contention(game, tally, tick)
        for v in range(slices):
            for b in range(sectors):
                users = tally.present[v, tick, USERS, b]
                if users > 0:
                    btd = tables.reciprocal_capacity[v, b] * slowdown_at(game, tally, tick, v, b)
                    count_rate(game, out, env, v, btd, users / ticks)


@kernel
def step(
    tables: Tables, game: Parameters, state: State, tally: Tally, admission: Array, out: Output, first: int, last: int
) -> None:
    """Advance environments `first` to `last - 1` by one step under `admission`, (E, V, B)."""
    for env in range(first, last):
        key = bits(state.episodes[env].key, state.episodes[env].time)
        for v in range(len(game.slices)):
            clear(tally, v)
            account, users = state.accounts[env, v], own_users(game, state, env, v)
            count = _advance(tables, v, users, account.users, tally.present[v])
            account.users = _admit(tables, v, bits(key, v), admission[env, v], users, count, tally, out.totals[env, v])
        settle(game, state, tally, out, env)
        if out.rates.size:
            _count_rates(tables, game, tally, out, env)


@kernel
def populate(tables: Tables, game: Parameters, state: State, tally: Tally, steady: Any, first: int, last: int) -> None:
    """Draw the steady state: Poisson counts, each user part-way through its sojourn.

    `steady` holds their means, (V, B), and the same by origin, (V, B, B), as running sums over the origins.
    """
    loads, by_origin = steady
    for env in range(first, last):
        key = bits(state.episodes[env].key, state.episodes[env].time - 1)
        for v in range(len(game.slices)):
            users, traffic, count = own_users(game, state, env, v), tables.traffic[v], 0
            for sector in range(loads.shape[1]):
                sector_key, first_user, filled = bits(bits(key, v), sector), count, 0.0
                while True:
                    user = users[count]
                    user.key = bits(sector_key, count - first_user)
                    filled += exponential(user.key, GAP)
                    if filled >= loads[v, sector]:
                        break
                    stay = ongoing_duration(traffic.law, traffic.sigma, user.key, SOJOURN)
                    user.next_move = uniform(user.key, PLACE) * stay * tables.mean_sojourn[v, sector]
                    user.sector, user.draws = sector, FIRST_FREE
                    user.origin = _choose(by_origin[v, sector], uniform(user.key, ADMIT))
                    count = keep(count, users)
            state.accounts[env, v].users = count


@kernel
def list_users(tables: Tables, game: Parameters, state: State, listed: Array, first: int, last: int) -> None:
    """Fill `listed`, (E, capacity) of `origins.LISTED`, with the users at the last tick."""
    for env in range(first, last):
        count = 0
        for v in range(len(game.slices)):
            for user in own_users(game, state, env, v)[: state.accounts[env, v].users]:
                entry = listed[env, count]
                entry.sector, entry.origin = user.sector, user.origin
                entry.reciprocal, count = tables.reciprocal_capacity[v, user.sector], count + 1


@kernel
def recover_origins(tables: Tables, v: int, users: Array, tally: Tally) -> None:
    """Work out again where some users arrived. One who was there from the start gets the origin of a random arrival."""
    for user in users:
        user.origin = _route(tables, v, tables.mean_sojourn.shape[1], uniform(user.key, PLACE))
