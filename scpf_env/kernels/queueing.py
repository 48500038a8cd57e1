"""The users of the queueing network (Section II). They move in continuous time, and are counted at each tick."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from scpf_env.kernels.draws import Key, bits, duration, exponential, ongoing_duration, uniform
from scpf_env.kernels.game import (
    ARRIVALS,
    PRESENT,
    Output,
    Parameters,
    State,
    Tally,
    clear,
    count_user,
    own_users,
    period_at,
    wants_rates,
)
from scpf_env.kernels.jit import inline, kernel
from scpf_env.kernels.output import finish_step
from scpf_env.kernels.rates import is_below, rate_bin
from scpf_env.kernels.sharing import share_out
from scpf_env.support.arrays import Array

# `next_move` is in seconds from the start of the coming step; `draws` counts the user's random numbers.
USER = np.dtype([("key", "u8"), ("next_move", "f8"), ("sector", "i4"), ("origin", "i4"), ("draws", "i8")])
TRAFFIC = np.dtype([("arrival_rate", "f8"), ("law", "i8"), ("sigma", "f8")])

# Which of a new user's random numbers decides what. A sojourn takes two, and its later moves all from FIRST_FREE on.
GAP = 0
PLACE = 1
ADMIT = 2
SOJOURN = 3
FIRST_FREE = 5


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


def new_scratch(slices: int, ticks: int, rated_users: int) -> int:
    """This network needs none."""
    return 0


@inline
def _route(tables: Tables, v: int, sector: int, u: float) -> int:
    """Where the uniform number `u` sends a user from a sector."""
    to = np.int64(tables.guide[v, sector, int(u * tables.guide.shape[2])])
    while tables.routes[v, sector, to] <= u:
        to += 1
    return int(to)


@inline
def _choose(running_sums: Array, u: float) -> int:
    """An index, with odds in proportion to the terms of the sums."""
    wanted = u * running_sums[-1]
    low = 0
    high = len(running_sums) - 1
    while low < high:
        middle = (low + high) // 2
        if running_sums[middle] < wanted:
            low = middle + 1
        else:
            high = middle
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
        present[tick, PRESENT.users, user.sector] += 1
        present[tick, PRESENT.reciprocal, user.sector] += tables.reciprocal_capacity[v, user.sector]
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
    tables: Tables, v: int, period: int, key: Key, admission: Array, users: Array, count: int, tally: Tally
) -> int:
    """Offer the step's Poisson arrivals, and walk those who are admitted. Returns the new number of users."""
    traffic = tables.traffic[v, period]
    _, ticks, _, outside = tally.present.shape
    time = 0.0
    offered = 0
    while True:
        user = users[count]
        user.key = bits(key, offered)
        time += exponential(user.key, GAP) / traffic.arrival_rate
        if time >= ticks:
            break
        offered += 1
        user.sector = user.origin = _route(tables, v, outside + period, uniform(user.key, PLACE))
        tally.arrivals[v, ARRIVALS.offered, user.sector] += 1
        if uniform(user.key, ADMIT) < admission[user.sector]:
            tally.arrivals[v, ARRIVALS.admitted, user.sector] += 1
            stay = duration(traffic.law, traffic.sigma, user.key, SOJOURN)
            user.next_move = time + stay * tables.mean_sojourn[v, user.sector]
            user.draws = FIRST_FREE
            if _walk(tables, v, user, int(time), tally.present[v]):
                count = count_user(count, users)
    return count


@inline
def _judge_rates(tables: Tables, game: Parameters, tally: Tally, out: Output, env: int, v: int) -> None:
    """Count a slice's users below its `min_rate`, and by their rate. Those in one sector all have the same."""
    _, ticks, _, sectors = tally.present.shape
    reciprocal = tables.reciprocal_capacity[v]
    min_rate = game.slices[v].min_rate
    for tick in range(ticks):
        users = tally.present[v, tick, PRESENT.users]
        slowdown = tally.slowdown[v, tick]
        if min_rate > 0:
            for b in range(sectors):
                tally.below[v, b] += np.int32(users[b]) * is_below(reciprocal[b] * slowdown[b], min_rate)
        if out.rates.size > 0:
            for b in range(sectors):
                out.rates[env, v, rate_bin(reciprocal[b] * slowdown[b])] += users[b] / ticks


@kernel
def step(
    tables: Tables,
    game: Parameters,
    state: State,
    tally: Tally,
    admission: Array,
    factors: Array,
    out: Output,
    first: int,
    last: int,
) -> None:
    """Advance environments `first` to `last - 1` by one step under `admission`, (E, V, B).

    The share `factors` are (E, V, B), or (1, V, B) for all environments.
    """
    for env in range(first, last):
        key = bits(state.episodes[env].key, state.episodes[env].time)
        period = 0
        if game.num_periods > 1:
            period = period_at(game, state.episodes[env].time)
        for v in range(len(game.slices)):
            clear(tally, v)
            account = state.accounts[env, v]
            users = own_users(game, state, env, v)
            count = _advance(tables, v, users, account.users, tally.present[v])
            account.users = _admit(tables, v, period, bits(key, v), admission[env, v], users, count, tally)

        share_out(game, tally, factors[env % len(factors)], out)
        for v in range(len(game.slices)):
            if wants_rates(game, out, v):
                _judge_rates(tables, game, tally, out, env, v)
        finish_step(game, state, tally, out, env)


@kernel
def populate(tables: Tables, game: Parameters, state: State, tally: Tally, steady: Any, first: int, last: int) -> None:
    """Draw the steady state: Poisson counts, each user part-way through its sojourn.

    `steady` holds their means, (V, B), and the same by origin, (V, B, B), as running sums over the origins.
    """
    loads, by_origin = steady
    for env in range(first, last):
        key = bits(state.episodes[env].key, state.episodes[env].time - 1)
        for v in range(len(game.slices)):
            users = own_users(game, state, env, v)
            traffic = tables.traffic[v, 0]
            count = 0
            for sector in range(loads.shape[1]):
                # The sector's users are the points of a Poisson process of rate 1, up to the sector's load.
                sector_key = bits(bits(key, v), sector)
                first_user = count
                filled = 0.0
                while True:
                    user = users[count]
                    user.key = bits(sector_key, count - first_user)
                    filled += exponential(user.key, GAP)
                    if filled >= loads[v, sector]:
                        break
                    stay = ongoing_duration(traffic.law, traffic.sigma, user.key, SOJOURN)
                    user.next_move = uniform(user.key, PLACE) * stay * tables.mean_sojourn[v, sector]
                    user.sector = sector
                    user.draws = FIRST_FREE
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
def list_users(
    tables: Tables, game: Parameters, state: State, counts: Array, listed: Array, first: int, last: int
) -> None:
    """Fill `listed`, (E, n) of `origins.LISTED`, with each slice's first `counts`, (E, V), users at the last tick."""
    for env in range(first, last):
        count = 0
        for v in range(len(game.slices)):
            for user in own_users(game, state, env, v)[: counts[env, v]]:
                entry = listed[env, count]
                entry.sector = user.sector
                entry.origin = user.origin
                entry.reciprocal = tables.reciprocal_capacity[v, user.sector]
                count += 1


@kernel
def recover_origins(tables: Tables, v: int, users: Array, tally: Tally) -> None:
    """Work out again where some users arrived. One who was there from the start gets the origin of a random arrival."""
    for user in users:
        user.origin = _route(tables, v, tables.mean_sojourn.shape[1], uniform(user.key, PLACE))
