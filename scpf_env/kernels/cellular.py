"""The users of the cellular network (Section VI). A user's tick is a move, a few random bits and one table read.

What is read is an **outcome**: the sector that serves the user, and the level of its peak rate. Waiting for memory
would take most of the time, so work is done in batches: one pass asks for the entries that many users need, and a
second pass uses them.
"""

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
    require_space,
    wants_rates,
)
from scpf_env.kernels.jit import inline, kernel, prefetch
from scpf_env.kernels.output import finish_step
from scpf_env.kernels.rates import is_below, rate_bin
from scpf_env.kernels.sharing import share_out
from scpf_env.kernels.tracks import (
    CELL_BITS,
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

USER = np.dtype(  # 64 bytes, which is one cache line
    [
        ("key", "u8"),
        ("x", "i8"),  # where the user will be at its next tick, unless its leg has ended
        ("y", "i8"),
        ("vx", "i8"),  # its move in one tick
        ("vy", "i8"),
        ("call_ticks", "i8"),  # that are left of its call
        ("leg_ticks", "i4"),  # that are left of its leg
        ("origin", "i4"),  # the sector that admitted it, or −1 in a fixed population
        ("next_leg", "u4"),
        ("entry", "u4"),  # its last table read
    ]
)
TRAFFIC = np.dtype(
    [(name, "f8") for name in ("arrival_rate", "mean_duration", "sigma")]
    + [(name, "i8") for name in ("law", "track", "population")]
)
READ = np.dtype([("entry", "u4"), ("tick", "u4")])  # a tick that a user has walked, before it is counted
SERVED = np.dtype([("outcome", "u2"), ("tick", "u2")])  # the same after it is counted
OFFER = np.dtype([("key", "u8"), ("time", "f8"), ("instant", "i8"), ("leg", "i8"), ("entry", "u8")])  # an arrival

# Which of a user's random numbers decides what. A call's length takes two, and its ticks take all from TICKS on.
GAP = 0
PLACE = 1
CHANNEL = 2
ADMIT = 3
CALL = 4
AGE = 6
TICKS = 7

TICKS_PER_DRAW = 64 // CELL_BITS
FOR_EVER = 2**62  # ticks, the call of a member of a fixed population
LONGEST_LEG = 2**31 - 1  # ticks, or 68 years, which is all that `leg_ticks` can hold
NEAR = 1000  # ticks; so far ahead, searching leg by leg is quicker than asking the guide
READ_BATCH = 512
OFFER_BATCH = 64
LOOK_AHEAD = 12  # users


class Tables(NamedTuple):
    ground: Ground
    traffic: Array  # (V, periods) of TRAFFIC


class Scratch(NamedTuple):
    """A user's rate is known only once all slices are counted. So if rates are wanted, its ticks wait in `served`."""

    reads: Array  # of READ, a queue
    offers: Array  # of OFFER
    served: Array  # of SERVED, slice after slice
    served_bounds: Array  # (V + 1,): where each slice's part of `served` starts, and where the last one's ends


def new_scratch(slices: int, ticks: int, rated_users: int) -> Scratch:
    """Return scratch space in which the rates of up to `rated_users` users, over all slices, can be judged."""
    return Scratch(
        reads=np.zeros(READ_BATCH + ticks, READ),
        offers=np.zeros(OFFER_BATCH, OFFER),
        served=np.empty(rated_users * ticks, SERVED),
        served_bounds=np.zeros(slices + 1, np.int64),
    )


# Moving and counting


@inline
def _place(ground: Ground, user: Any, leg_index: int, instant: int) -> None:
    """Put a user at an instant of a leg."""
    leg = ground.legs[leg_index]
    done = instant - leg.instant
    user.x = leg.x + leg.vx * done
    user.y = leg.y + leg.vy * done
    user.vx = leg.vx
    user.vy = leg.vy
    user.leg_ticks = min(leg.ticks - done, LONGEST_LEG)
    user.next_leg = leg.next


@inline
def _walk(ground: Ground, user: Any, tick: int, end: int, reads: Array, queued: int) -> int:
    """Move a user from `tick` to the `end` of the step or of its call. Returns the new length of the queue of reads."""
    end = min(end, tick + user.call_ticks)
    while tick < end:
        if user.leg_ticks == 0:
            _place(ground, user, user.next_leg, ground.legs[user.next_leg].instant)

        # Go straight on, for as many ticks as one random number serves. Local copies stay in registers.
        ticks = min(end - tick, user.leg_ticks, TICKS_PER_DRAW)
        random = bits(user.key, TICKS + user.call_ticks)
        x = user.x
        y = user.y
        vx = user.vx
        vy = user.vy
        for now in range(ticks):
            entry = entry_in(cell_at(ground, x, y), random)
            prefetch(ground.outcomes, entry)
            read = reads[np.uint64(queued + now)]
            read.entry = entry
            read.tick = tick + now
            x += vx
            y += vy
            random >>= np.uint64(CELL_BITS)

        tick += ticks
        queued += ticks
        user.x = x
        user.y = y
        user.entry = reads[np.uint64(queued - 1)].entry
        user.leg_ticks -= ticks
        user.call_ticks -= ticks
    return queued


@inline
def _count_read(ground: Ground, present: Array, tick: int, outcome: Any) -> None:
    present[tick, PRESENT.users, sector_of(outcome)] += 1
    present[tick, PRESENT.reciprocal, sector_of(outcome)] += reciprocal_rate_of(ground, outcome)


@inline
def _count(ground: Ground, queued: int, tally: Tally, v: int, keep: bool) -> None:
    """Make the queued reads, and count their users. With `keep`, also add them to the slice's part of `served`."""
    scratch = tally.scratch
    present = tally.present[v]
    if not keep:
        for index in range(queued):
            read = scratch.reads[index]
            _count_read(ground, present, read.tick, ground.outcomes[read.entry])
        return

    start = scratch.served_bounds[v + 1]
    require_space(start + queued, len(scratch.served))
    scratch.served_bounds[v + 1] = start + queued
    served = scratch.served[start:]
    for index in range(queued):
        tick = scratch.reads[index].tick
        outcome = ground.outcomes[scratch.reads[index].entry]
        _count_read(ground, present, tick, outcome)
        served[index].outcome = outcome
        served[index].tick = tick


@inline
def _set_aside(account: Any, users: Array, index: int) -> None:
    """Keep a user whose call ends with the step's last tick. Until `_gather_leaving`, it waits at the far end."""
    account.leaving += 1
    users[len(users) - account.leaving] = users[index]


@inline
def _gather_leaving(account: Any, users: Array) -> None:
    """Put the users that were set aside right after those who stay."""
    first = len(users) - account.leaving
    for index in range(account.leaving):
        users[account.users + index] = users[first + index]


@inline
def _advance(ground: Ground, account: Any, users: Array, tally: Tally, v: int, keep: bool) -> None:
    """Walk the users already present, and drop those whose calls end."""
    ticks = tally.present.shape[1]
    count = account.users
    queued = 0
    for index in range(count - 1, -1, -1):
        # Ask for the users who come later, and for the next legs of those who will turn a corner.
        prefetch(users, max(index - 2 * LOOK_AHEAD, 0))
        soon = users[max(index - LOOK_AHEAD, 0)]
        will_turn = soon.leg_ticks < ticks
        prefetch(ground.legs, soon.next_leg * will_turn)
        prefetch(ground.legs, (soon.next_leg + 1) * will_turn)

        call_ticks = users[index].call_ticks
        queued = _walk(ground, users[index], 0, ticks, tally.scratch.reads, queued)
        if queued >= READ_BATCH:
            _count(ground, queued, tally, v, keep)
            queued = 0
        if call_ticks <= ticks:
            if call_ticks == ticks:
                _set_aside(account, users, index)
            count -= 1
            users[index] = users[count]
    _count(ground, queued, tally, v, keep)
    account.users = count


# Arrivals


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
    """Draw the next batch of the Poisson arrivals within `span` seconds, after `offered` earlier ones.

    Returns the size of the batch. The last batch is the first that does not fill `offers`.
    """
    time = 0.0
    if offered > 0:
        time = offers[-1].time
    count = 0
    while count < len(offers):
        offer = offers[count]
        offer.key = bits(key, offered + count)
        time += exponential(offer.key, GAP) / traffic.arrival_rate
        offer.time = time
        if time >= span:
            break
        count += 1
    _locate(ground, ground.tracks[traffic.track], offers, count)
    return count


@inline
def _origin_of(ground: Ground, offer: Any) -> Any:
    """The sector in which a user arrives."""
    return sector_of(ground.outcomes[offer.entry])


@inline
def _start_call(ground: Ground, traffic: Any, offer: Any, user: Any) -> None:
    """Make an offer into a user."""
    seconds = duration(traffic.law, traffic.sigma, offer.key, CALL) * traffic.mean_duration
    user.key = offer.key
    user.call_ticks = int(offer.time + seconds) - int(offer.time)
    user.origin = _origin_of(ground, offer)
    _place(ground, user, offer.leg, offer.instant)


@inline
def _admit(
    ground: Ground,
    traffic: Any,
    key: Key,
    admission: Array,
    account: Any,
    users: Array,
    tally: Tally,
    v: int,
    keep: bool,
) -> None:
    """Offer the step's arrivals, and walk those who are admitted."""
    offers = tally.scratch.offers
    ticks = tally.present.shape[1]
    count = account.users
    offered = 0
    queued = 0
    batch = len(offers)
    while batch == len(offers):
        batch = _next_offers(ground, traffic, key, offered, float(ticks), offers)
        offered += batch
        for offer in offers[:batch]:
            sector = _origin_of(ground, offer)
            tally.arrivals[v, ARRIVALS.offered, sector] += 1
            if uniform(offer.key, ADMIT) >= admission[sector]:
                continue
            tally.arrivals[v, ARRIVALS.admitted, sector] += 1

            # The new user takes the next free place, and keeps it only if its call outlasts the step.
            require_space(count + account.leaving + 1, len(users))
            _start_call(ground, traffic, offer, users[count])
            call_end = int(offer.time) + users[count].call_ticks
            queued = _walk(ground, users[count], int(offer.time), ticks, tally.scratch.reads, queued)
            if queued >= READ_BATCH:
                _count(ground, queued, tally, v, keep)
                queued = 0
            if call_end > ticks:
                count += 1
            elif call_end == ticks:
                _set_aside(account, users, count)
    _count(ground, queued, tally, v, keep)
    account.users = count


# A step


@inline
def _btd_of(ground: Ground, slowdown: Array, served: Any) -> float:
    return reciprocal_rate_of(ground, served.outcome) * slowdown[served.tick, sector_of(served.outcome)]


@inline
def _judge_rates(ground: Ground, game: Parameters, tally: Tally, out: Output, env: int, v: int) -> None:
    """Count a slice's users below its `min_rate`, and by their rate, once the step has been shared out."""
    bounds = tally.scratch.served_bounds
    served = tally.scratch.served[bounds[v] : bounds[v + 1]]
    slowdown = tally.slowdown[v]
    min_rate = game.slices[v].min_rate
    if min_rate > 0:
        below = tally.below[v]
        for index in range(len(served)):
            below[sector_of(served[index].outcome)] += is_below(_btd_of(ground, slowdown, served[index]), min_rate)
    if out.rates.size > 0:
        counts = out.rates[env, v]
        per_tick = 1 / len(slowdown)
        for index in range(len(served)):
            counts[rate_bin(_btd_of(ground, slowdown, served[index]))] += per_tick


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
    ground = tables.ground
    for env in range(first, last):
        episode = state.episodes[env]
        key = bits(episode.key, episode.time)
        period = period_at(game, episode.time)
        for v in range(len(game.slices)):
            account = state.accounts[env, v]
            users = own_users(game, state, env, v)
            keep = wants_rates(game, out, v)
            clear(tally, v)
            tally.scratch.served_bounds[v + 1] = tally.scratch.served_bounds[v]
            account.leaving = 0
            _advance(ground, account, users, tally, v, keep)
            _admit(ground, tables.traffic[v, period], bits(key, v), admission[env, v], account, users, tally, v, keep)
            _gather_leaving(account, users)

        share_out(game, tally, factors[env % len(factors)], out)
        for v in range(len(game.slices)):
            _judge_rates(ground, game, tally, out, env, v)
        finish_step(game, state, tally, out, env)


# A steady state


@inline
def _resume_call(ground: Ground, traffic: Any, offer: Any, user: Any) -> float:
    """Make an offer into a call that is part-way through. Returns its age in seconds."""
    seconds = traffic.mean_duration * ongoing_duration(traffic.law, traffic.sigma, offer.key, CALL)
    age = seconds * uniform(offer.key, AGE)
    user.key = offer.key
    user.call_ticks = int(seconds - age)
    user.origin = _origin_of(ground, offer)

    instant = later(ground, offer.leg, offer.instant, int(age) + 1)
    if offer.instant <= instant < offer.instant + NEAR:
        leg = find_leg(ground, offer.leg, instant)
    else:
        leg = leg_at(ground, ground.tracks[traffic.track], instant)
    _place(ground, user, leg, instant)
    return age


@inline
def _add_population(ground: Ground, traffic: Any, key: Key, offers: Array, users: Array) -> int:
    """Place the members of a fixed population. Returns their number, which is 0 for a slice with arrivals."""
    offer = offers[0]
    for index in range(traffic.population):
        offer.key = bits(key, index)
        _locate(ground, ground.tracks[traffic.track], offers, 1)
        user = users[index]
        user.key = offer.key
        user.call_ticks = FOR_EVER
        user.origin = -1
        _place(ground, user, offer.leg, offer.instant)
    return traffic.population


@kernel
def populate(
    tables: Tables, game: Parameters, state: State, tally: Tally, admission: Array, first: int, last: int
) -> None:
    """Draw the steady state, at each episode's time of day, of `admission`, (periods, V, B).

    The calls under way are as many as arrive in a mean duration. Those drawn for a period count if they began in it.
    """
    ground = tables.ground
    offers = tally.scratch.offers
    for env in range(first, last):
        now = state.episodes[env].time
        for v in range(len(game.slices)):
            key = bits(bits(state.episodes[env].key, now - 1), v)
            users = own_users(game, state, env, v)
            count = _add_population(ground, tables.traffic[v, 0], bits(key, game.num_periods), offers, users)
            for period in range(game.num_periods):
                traffic = tables.traffic[v, period]
                offered = 0
                batch = len(offers)
                while batch == len(offers):
                    batch = _next_offers(ground, traffic, bits(key, period), offered, traffic.mean_duration, offers)
                    offered += batch
                    for offer in offers[:batch]:
                        if uniform(offer.key, ADMIT) >= admission[period, v, _origin_of(ground, offer)]:
                            continue
                        age = _resume_call(ground, traffic, offer, users[count])
                        if period_at(game, math.floor(now - age)) == period and users[count].call_ticks > 0:
                            count = count_user(count, users)
            state.accounts[env, v].users = count


# Looking at the users


@kernel
def list_users(
    tables: Tables, game: Parameters, state: State, counts: Array, listed: Array, first: int, last: int
) -> None:
    """Fill `listed`, (E, n) of `origins.LISTED`, with each slice's first `counts`, (E, V), users at the last tick."""
    ground = tables.ground
    for env in range(first, last):
        start = 0
        for v in range(len(game.slices)):
            users = own_users(game, state, env, v)
            entries = listed[env, start : start + counts[env, v]]
            start += len(entries)

            # The first loop is short, so that many reads from memory overlap. It leaves whole outcomes in `sector`.
            for index in range(len(entries)):
                entries[index].sector = ground.outcomes[users[index].entry]
                entries[index].origin = users[index].origin
            for entry in entries:
                outcome = entry.sector
                entry.reciprocal = reciprocal_rate_of(ground, outcome)
                entry.sector = sector_of(outcome)


@kernel
def recover_origins(tables: Tables, v: int, users: Array, tally: Tally) -> None:
    """Work out again where some users arrived, from their keys and the tracks that they are on."""
    ground = tables.ground
    offers = tally.scratch.offers
    for user in users:
        if tables.traffic[v, 0].population:
            user.origin = -1
            continue
        for track in ground.tracks:
            if 0 <= ground.legs[user.next_leg].instant - track.instant < track.ticks:
                offers[0].key = user.key
                _locate(ground, track, offers, 1)
        user.origin = _origin_of(ground, offers[0])
