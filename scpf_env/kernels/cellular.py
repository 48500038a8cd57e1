"""The users of the cellular network (Section VI). A user's tick is a move, a few random bits and one table read.

Waiting for memory would take most of the time, so work is done in batches: one pass asks for the entries that many
users need, and a second pass uses them.
"""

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
from scpf_env.kernels.jit import inline, kernel, prefetch
from scpf_env.kernels.tracks import (
    CELL_BITS,
    LEVEL_BITS,
    Ground,
    cell_at,
    cell_on,
    entry_in,
    find_leg,
    guess_leg,
    guide_entry,
    later,
    leg_at,
    reciprocal_rate_of,
    sector_of,
)
from scpf_env.support.arrays import Array

# x and y are where the user will be at its next tick, unless its leg has ended. `entry` is its last table read.
USER = np.dtype(
    [("key", "u8")]
    + [(name, "i8") for name in ("x", "y", "vx", "vy", "call_ticks")]
    + [("leg_ticks", "i4"), ("origin", "i4"), ("next_leg", "u4"), ("entry", "u4")]
)
TRAFFIC = np.dtype(
    [(name, "f8") for name in ("arrival_rate", "mean_duration", "sigma")]
    + [(name, "i8") for name in ("law", "track", "population")]
)
READ = np.dtype([("entry", "u4"), ("tick", "u4")])
OFFER = np.dtype([("key", "u8"), ("time", "f8"), ("instant", "i8"), ("leg", "i8"), ("entry", "u8")])

GAP, PLACE, CHANNEL, ADMIT, CALL, AGE, TICKS = 0, 1, 2, 3, 4, 6, 7  # a user's draws
TICKS_PER_DRAW = 64 // CELL_BITS
FOR_EVER = 2**62
LONGEST_LEG = 2**31 - 1  # ticks, or 68 years, so that a user fits in one cache line
READ_BATCH, OFFER_BATCH, LOOK_AHEAD = 512, 64, 12


class Tables(NamedTuple):
    ground: Ground
    traffic: Array  # (V, periods) of TRAFFIC


class Scratch(NamedTuple):
    reads: Array  # of READ: ticks that users have walked, and that are yet to be counted
    offers: Array  # of OFFER
    outcomes: Array  # (V, K, B << LEVEL_BITS): the users with each outcome if rates are counted, and otherwise empty


def new_scratch(slices: int, ticks: int, sectors: int, counts_rates: bool) -> Scratch:
    outcomes = np.zeros((slices, ticks, sectors << LEVEL_BITS if counts_rates else 0), np.uint32)
    return Scratch(np.zeros(READ_BATCH + ticks, READ), np.zeros(OFFER_BATCH, OFFER), outcomes)


@inline
def _place(ground: Ground, user: Any, index: int, instant: int) -> None:
    leg = ground.legs[index]
    done = instant - leg.instant
    user.x, user.y, user.vx, user.vy = leg.x + leg.vx * done, leg.y + leg.vy * done, leg.vx, leg.vy
    user.leg_ticks, user.next_leg = min(leg.ticks - done, LONGEST_LEG), leg.next


@inline
def _walk(ground: Ground, user: Any, tick: int, end: int, reads: Array, queued: int) -> int:
    """Move a user from `tick` to the `end` of the step or of its call, queueing a table read for each tick."""
    end = min(end, tick + user.call_ticks)
    while tick < end:
        if user.leg_ticks == 0:
            _place(ground, user, user.next_leg, ground.legs[user.next_leg].instant)
        ticks = min(end - tick, user.leg_ticks, TICKS_PER_DRAW)
        x, y, vx, vy, random = user.x, user.y, user.vx, user.vy, bits(user.key, TICKS + user.call_ticks)
        for now in range(ticks):
            entry = entry_in(cell_at(ground, x, y), random)
            prefetch(ground.outcomes, entry)
            read = reads[np.uint64(queued + now)]
            read.entry, read.tick = entry, tick + now
            x, y, random = x + vx, y + vy, random >> np.uint64(CELL_BITS)
        tick, queued = tick + ticks, queued + ticks
        user.x, user.y, user.entry = x, y, reads[np.uint64(queued - 1)].entry
        user.leg_ticks -= ticks
        user.call_ticks -= ticks
    return queued


@inline
def _count(ground: Ground, queued: int, tally: Tally, v: int) -> int:
    """Make the queued reads, and count their users. Returns the length of the empty queue."""
    reads, present, outcomes = tally.scratch.reads, tally.present[v], tally.scratch.outcomes[v]
    for index in range(queued):
        tick, outcome = reads[index].tick, ground.outcomes[reads[index].entry]
        present[tick, USERS, sector_of(outcome)] += 1
        present[tick, RECIPROCAL, sector_of(outcome)] += reciprocal_rate_of(ground, outcome)
    for index in range(queued if outcomes.size else 0):
        outcomes[reads[index].tick, ground.outcomes[reads[index].entry]] += 1
    return 0


@inline
def _advance(ground: Ground, users: Array, count: int, tally: Tally, v: int) -> int:
    """Walk the users already present, dropping those who leave. Returns how many remain."""
    reads, ticks, queued = tally.scratch.reads, tally.present.shape[1], 0
    for index in range(count - 1, -1, -1):
        soon = users[max(index - LOOK_AHEAD, 0)]
        prefetch(users, max(index - 2 * LOOK_AHEAD, 0))
        prefetch(ground.legs, soon.next_leg * (soon.leg_ticks < ticks))
        prefetch(ground.legs, (soon.next_leg + 1) * (soon.leg_ticks < ticks))
        queued = _walk(ground, users[index], 0, ticks, reads, queued)
        if queued >= READ_BATCH:
            queued = _count(ground, queued, tally, v)
        if users[index].call_ticks == 0:
            count -= 1
            users[index] = users[count]
    _count(ground, queued, tally, v)
    return count


@inline
def _locate(ground: Ground, track: Any, offers: Array, count: int) -> None:
    """Give each of some new users a uniform instant on the track, the leg there, and the entry for its sector."""
    for offer in offers[:count]:
        offer.instant = track.instant + min(int(uniform(offer.key, PLACE) * track.ticks), track.ticks - 1)
        prefetch(ground.guide, guide_entry(track, offer.instant))
    for offer in offers[:count]:
        offer.leg = guess_leg(ground, track, offer.instant)
        prefetch(ground.legs, offer.leg)
        prefetch(ground.legs, offer.leg + 1)
    for offer in offers[:count]:
        offer.leg = find_leg(ground, offer.leg, offer.instant)
        offer.entry = entry_in(cell_on(ground, offer.leg, offer.instant), bits(offer.key, CHANNEL))
        prefetch(ground.outcomes, offer.entry)


@inline
def _next_offers(ground: Ground, traffic: Any, key: Key, offered: int, span: float, offers: Array) -> int:
    """The next batch of Poisson arrivals within `span` seconds, after `offered` earlier ones. The last is not full."""
    time, count = offers[-1].time if offered else 0.0, 0
    while count < len(offers):
        offer = offers[count]
        offer.key = bits(key, offered + count)
        offer.time = time = time + exponential(offer.key, GAP) / traffic.arrival_rate
        if time >= span:
            break
        count += 1
    _locate(ground, ground.tracks[traffic.track], offers, count)
    return count


@inline
def _admit(
    ground: Ground, traffic: Any, key: Key, admission: Array, users: Array, count: int, tally: Tally, v: int
) -> tuple[int, int, int]:
    """Offer the step's arrivals, and walk those admitted. Returns the users, admitted and blocked."""
    (reads, offers, _), present = tally.scratch, tally.present[v]
    offered, admitted, queued, batch = 0, 0, 0, len(offers)
    while batch == len(offers):
        batch = _next_offers(ground, traffic, key, offered, float(len(present)), offers)
        offered += batch
        for offer in offers[:batch]:
            sector = sector_of(ground.outcomes[offer.entry])
            tally.arrivals[v, OFFERED, sector] += 1
            if uniform(offer.key, ADMIT) < admission[sector]:
                admitted += 1
                tally.arrivals[v, TAKEN, sector] += 1
                user, call = users[count], duration(traffic.law, traffic.sigma, offer.key, CALL)
                user.key, user.call_ticks = offer.key, int(offer.time + call * traffic.mean_duration) - int(offer.time)
                user.origin = sector
                _place(ground, user, offer.leg, offer.instant)
                queued = _walk(ground, user, int(offer.time), len(present), reads, queued)
                if queued >= READ_BATCH:
                    queued = _count(ground, queued, tally, v)
                if user.call_ticks > 0:
                    count = count_user(count, users)
    _count(ground, queued, tally, v)
    return count, admitted, offered - admitted


@inline
def _count_rates(ground: Ground, game: Parameters, tally: Tally, out: Output, env: int) -> None:
    """Count the rates of a settled step, and leave the scratch outcomes at zero for the next."""
    slices, ticks, _, sectors = tally.present.shape
    for tick in range(ticks):
        find_contention(game, tally, tick)
        for v in range(slices):
            for b in range(sectors):
                left, outcome = tally.present[v, tick, USERS, b], b << LEVEL_BITS
                slowdown = slowdown_at(game, tally, tick, v, b)
                while left > 0:
                    users = tally.scratch.outcomes[v, tick, outcome]
                    if users > 0:
                        count_rate(game, out, env, v, reciprocal_rate_of(ground, outcome) * slowdown, users / ticks)
                        tally.scratch.outcomes[v, tick, outcome] = 0
                    left, outcome = left - users, outcome + 1


@kernel
def step(
    tables: Tables, game: Parameters, state: State, tally: Tally, admission: Array, out: Output, first: int, last: int
) -> None:
    """Advance environments `first` to `last - 1` by one step under `admission`, (E, V, B)."""
    for env in range(first, last):
        episode = state.episodes[env]
        key, period = bits(episode.key, episode.time), period_at(game, episode.time)
        for v in range(len(game.slices)):
            clear(tally, v)
            account, users, totals = state.accounts[env, v], own_users(game, state, env, v), out.totals[env, v]
            count = _advance(tables.ground, users, account.users, tally, v)
            account.users, totals[ADMITTED], totals[BLOCKED] = _admit(
                tables.ground, tables.traffic[v, period], bits(key, v), admission[env, v], users, count, tally, v
            )
        finish_step(game, state, tally, out, env)
        if out.rates.size:
            _count_rates(tables.ground, game, tally, out, env)


@inline
def _resume(ground: Ground, traffic: Any, offer: Any, user: Any) -> float:
    """Make an offer into a call that is part-way through. Returns its age in seconds."""
    call = traffic.mean_duration * ongoing_duration(traffic.law, traffic.sigma, offer.key, CALL)
    age = call * uniform(offer.key, AGE)
    instant = later(ground, offer.leg, offer.instant, int(age) + 1)
    is_near = offer.instant <= instant < offer.instant + 1000
    leg = find_leg(ground, offer.leg, instant) if is_near else leg_at(ground, ground.tracks[traffic.track], instant)
    _place(ground, user, leg, instant)
    user.key, user.call_ticks, user.origin = offer.key, int(call - age), sector_of(ground.outcomes[offer.entry])
    return age


@inline
def _add_population(ground: Ground, traffic: Any, key: Key, offers: Array, users: Array) -> int:
    for index in range(traffic.population):
        offers[0].key = users[index].key = bits(key, index)
        _locate(ground, ground.tracks[traffic.track], offers, 1)
        _place(ground, users[index], offers[0].leg, offers[0].instant)
        users[index].call_ticks, users[index].origin = FOR_EVER, -1
    return traffic.population


@kernel
def populate(
    tables: Tables, game: Parameters, state: State, tally: Tally, admission: Array, first: int, last: int
) -> None:
    """Draw the steady state, at each episode's time of day, of `admission`, (periods, V, B).

    The calls under way are as many as arrive in a mean duration. Those drawn for a period count if they began in it.
    """
    ground, offers = tables.ground, tally.scratch.offers
    for env in range(first, last):
        now = state.episodes[env].time
        for v in range(len(game.slices)):
            key, users = bits(bits(state.episodes[env].key, now - 1), v), own_users(game, state, env, v)
            count = _add_population(ground, tables.traffic[v, 0], bits(key, game.num_periods), offers, users)
            for period in range(game.num_periods):
                traffic, offered, batch = tables.traffic[v, period], 0, len(offers)
                while batch == len(offers):
                    batch = _next_offers(ground, traffic, bits(key, period), offered, traffic.mean_duration, offers)
                    offered += batch
                    for offer in offers[:batch]:
                        if uniform(offer.key, ADMIT) < admission[period, v, sector_of(ground.outcomes[offer.entry])]:
                            began = math.floor(now - _resume(ground, traffic, offer, users[count]))
                            if period_at(game, began) == period and users[count].call_ticks > 0:
                                count = count_user(count, users)
            state.accounts[env, v].users = count


@kernel
def list_users(tables: Tables, game: Parameters, state: State, listed: Array, first: int, last: int) -> None:
    """Fill `listed`, (E, capacity) of `origins.LISTED`, with the users at the last tick."""
    ground = tables.ground
    for env in range(first, last):
        count = 0
        for v in range(len(game.slices)):
            users = own_users(game, state, env, v)[: state.accounts[env, v].users]
            entries = listed[env, count : count + len(users)]
            for index in range(len(users)):  # a short loop, so that many reads from memory overlap
                entries[index].sector, entries[index].origin = ground.outcomes[users[index].entry], users[index].origin
            for entry in entries:
                entry.reciprocal, entry.sector = reciprocal_rate_of(ground, entry.sector), sector_of(entry.sector)
            count += len(users)


@kernel
def recover_origins(tables: Tables, v: int, users: Array, tally: Tally) -> None:
    """Work out again where some users arrived, from their keys and the tracks that they are on."""
    ground, offers = tables.ground, tally.scratch.offers
    for user in users:
        for track in ground.tracks:
            if 0 <= ground.legs[user.next_leg].instant - track.instant < track.ticks:
                offers[0].key = user.key
                _locate(ground, track, offers, 1)
        user.origin = -1 if tables.traffic[v, 0].population else np.int64(sector_of(ground.outcomes[offers[0].entry]))
