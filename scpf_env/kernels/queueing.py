"""The users of the queueing network (Section II). They move in continuous time, and are counted at each tick."""

from __future__ import annotations

import math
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
    count_user,
    find_contention,
    finish_step,
    own_users,
    period_at,
    slowdown_at,
)
from scpf_env.kernels.jit import inline, kernel
from scpf_env.support.arrays import Array

# `next_move` is in seconds from the start of the coming step; `draws` counts the user's random numbers.
USER = np.dtype([("key", "u8"), ("next_move", "f8"), ("sector", "i4"), ("origin", "i4"), ("draws", "i8")])
TRAFFIC = np.dtype([("arrival_rate", "f8"), ("law", "i8"), ("sigma", "f8")])
GAP, PLACE, ADMIT, SOJOURN, FIRST_FREE = 0, 1, 2, 3, 5  # a new user's draws


class Tables(NamedTuple):
    """Sector B stands for the outside, so a user routed to it leaves. Row B + p places the arrivals of period p."""

    traffic: Array  # (V, periods) of TRAFFIC; only the rate differs between periods
    routes: Array  # (V, B + periods, B + 1), cumulative probabilities
    guide: Array  # (V, B + periods, B + 1): where in a row to start looking for a uniform number
    mean_sojourn: Array  # (V, B)
    reciprocal_capacity: Array  # (V, B)


class Peak(NamedTuple):
    """The steady state that there would be if every sector admitted arrivals at its highest rate of the day."""

    loads: Array  # (V, B)
    sources: Array  # (V, B, B + 1): running sums of the flows into a sector, from each sector and from outside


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
    traffic = tables.traffic[v, 0]
    ticks, _, outside = present.shape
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
    tables: Tables,
    v: int,
    period: int,
    key: Key,
    admission: Array,
    users: Array,
    count: int,
    tally: Tally,
    totals: Array,
) -> int:
    """Offer the step's Poisson arrivals, and walk those who are admitted. Returns the new number of users."""
    traffic = tables.traffic[v, period]
    _, ticks, _, outside = tally.present.shape
    time, offered, admitted = 0.0, 0, 0
    while True:
        user = users[count]
        user.key = bits(key, offered)
        time += exponential(user.key, GAP) / traffic.arrival_rate
        if time >= ticks:
            break
        offered += 1
        user.sector = user.origin = _route(tables, v, outside + period, uniform(user.key, PLACE))
        tally.arrivals[v, OFFERED, user.sector] += 1
        if uniform(user.key, ADMIT) < admission[user.sector]:
            admitted += 1
            tally.arrivals[v, TAKEN, user.sector] += 1
            stay = duration(traffic.law, traffic.sigma, user.key, SOJOURN)
            user.next_move, user.draws = time + stay * tables.mean_sojourn[v, user.sector], FIRST_FREE
            if _walk(tables, v, user, int(time), tally.present[v]):
                count = count_user(count, users)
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
        period = 0
        if game.num_periods > 1:
            period = period_at(game, state.episodes[env].time)
        for v in range(len(game.slices)):
            clear(tally, v)
            account, users = state.accounts[env, v], own_users(game, state, env, v)
            count = _advance(tables, v, users, account.users, tally.present[v])
            totals = out.totals[env, v]
            account.users = _admit(tables, v, period, bits(key, v), admission[env, v], users, count, tally, totals)
        finish_step(game, state, tally, out, env)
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
            users, traffic, count = own_users(game, state, env, v), tables.traffic[v, 0], 0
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
                    count = count_user(count, users)
            state.accounts[env, v].users = count


@inline
def _trace_back(tables: Tables, peak: Peak, v: int, sector: int, key: Key) -> tuple[int, float]:
    """Draw the earlier visits of a user in `sector`. Returns where it arrived, and the seconds that they took."""
    traffic = tables.traffic[v, 0]
    outside = peak.loads.shape[1]
    seconds = 0.0
    draws = 0
    while True:
        source = _choose(peak.sources[v, sector], uniform(key, draws))
        if source == outside:
            return sector, seconds
        sector = source
        seconds += duration(traffic.law, traffic.sigma, key, draws + 1) * tables.mean_sojourn[v, sector]
        draws += 3


@kernel
def populate_day(
    tables: Tables, game: Parameters, state: State, peak: Peak, kept: Array, first: int, last: int
) -> None:
    """Draw the users of a repeating day at each episode's time, including those who came in earlier periods.

    Candidates are drawn from `peak`, and traced back to their arrival. Each stays with the probability `kept`,
    (periods, V, B), of that period and sector. Thinning a Poisson process is exact, whatever the law of the sojourns.
    """
    for env in range(first, last):
        now = state.episodes[env].time
        key = bits(state.episodes[env].key, now - 1)
        for v in range(len(game.slices)):
            users = own_users(game, state, env, v)
            traffic = tables.traffic[v, 0]
            count = 0
            for sector in range(peak.loads.shape[1]):
                sector_key = bits(bits(key, v), sector)
                candidates = 0
                filled = 0.0
                while True:
                    user = users[count]
                    user.key = bits(sector_key, candidates)
                    filled += exponential(user.key, GAP)
                    if filled >= peak.loads[v, sector]:
                        break
                    candidates += 1

                    # The visit under way.
                    stay = ongoing_duration(traffic.law, traffic.sigma, user.key, SOJOURN)
                    stay *= tables.mean_sojourn[v, sector]
                    user.next_move = uniform(user.key, PLACE) * stay
                    user.sector = sector
                    user.draws = FIRST_FREE

                    # The past has a stream of its own, since it takes any number of draws.
                    past = bits(user.key, ADMIT)
                    origin, earlier = _trace_back(tables, peak, v, sector, bits(past, 0))
                    user.origin = origin
                    arrival = math.floor(now - (stay - user.next_move) - earlier)
                    if uniform(past, 1) < kept[period_at(game, arrival), v, origin]:
                        count = count_user(count, users)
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
