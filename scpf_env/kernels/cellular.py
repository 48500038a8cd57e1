"""The users of the cellular network (Section VI). A user's tick is a move, one random number and one table read."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from scpf_env.arrays import Array
from scpf_env.kernels.draws import Key, bits, duration, exponential, ongoing_duration, uniform
from scpf_env.kernels.game import (
    ADMITTED,
    BLOCKED,
    Game,
    Output,
    State,
    Tally,
    clear,
    keep,
    own_users,
    period_at,
    settle,
)
from scpf_env.kernels.jit import inline, kernel, prefetch
from scpf_env.kernels.tracks import (
    OUTCOMES_PER_CELL,
    Ground,
    cell_at,
    cell_on,
    draw_outcome,
    later,
    leg_at,
    reciprocal_rate_of,
    sector_of,
)

# x and y are where the user will be at its next tick, unless its leg has ended. `outcome` is that of its last tick.
USER = np.dtype(
    [("key", "u8")]
    + [(name, "i8") for name in ("x", "y", "vx", "vy", "call_ticks", "leg_ticks")]
    + [("next_leg", "i4"), ("outcome", "u4")]
)
TRAFFIC = np.dtype(
    [(name, "f8") for name in ("arrival_rate", "mean_duration", "sigma")]
    + [(name, "i8") for name in ("law", "track", "population")]
)
GAP, PLACE, CHANNEL, ADMIT, CALL, AGE, TICKS = 0, 1, 2, 3, 4, 6, 7  # a user's draws
FOR_EVER = 2**62
LOOK_AHEAD = 6  # users


class Tables(NamedTuple):
    ground: Ground
    traffic: Array  # (V, periods) of TRAFFIC


@inline
def _place(ground: Ground, user: Any, index: int, instant: int) -> None:
    leg = ground.legs[index]
    done = instant - leg.instant
    user.x, user.y, user.vx, user.vy = leg.x + leg.vx * done, leg.y + leg.vy * done, leg.vx, leg.vy
    user.leg_ticks, user.next_leg = leg.ticks - done, leg.next


@inline
def _walk(ground: Ground, user: Any, tick: int, present: Array) -> bool:
    """Count a user at each tick from `tick` to the end of the step, and say whether its call goes on."""
    end = min(len(present), tick + user.call_ticks)
    while tick < end:
        if user.leg_ticks == 0:
            _place(ground, user, user.next_leg, ground.legs[user.next_leg].instant)
        ticks = min(end - tick, user.leg_ticks)
        key, x, y, vx, vy, draw = user.key, user.x, user.y, user.vx, user.vy, TICKS + user.call_ticks
        outcome = np.uint64(0)
        for now in range(ticks):
            outcome = draw_outcome(ground, cell_at(ground, x, y), bits(key, draw - now))
            present[np.uint64(tick + now), sector_of(outcome), 0] += 1
            present[np.uint64(tick + now), sector_of(outcome), 1] += reciprocal_rate_of(ground, outcome)
            x, y = x + vx, y + vy
        user.x, user.y, user.outcome = x, y, outcome
        user.leg_ticks -= ticks
        user.call_ticks -= ticks
        tick += ticks
    return user.call_ticks > 0


@inline
def _advance(ground: Ground, users: Array, count: int, present: Array) -> int:
    """Walk the users already present, dropping those who leave. Returns how many remain."""
    index = 0
    while index < count:
        if index + LOOK_AHEAD < count:
            soon = users[index + LOOK_AHEAD]
            prefetch(ground.outcomes, cell_at(ground, soon.x, soon.y))
            prefetch(ground.outcomes, cell_at(ground, soon.x, soon.y) + OUTCOMES_PER_CELL // 2)
        if _walk(ground, users[index], np.int64(0), present):  # type: ignore[arg-type]
            index += 1
        else:
            count -= 1
            users[index] = users[count]
    return count


@inline
def _arrive(ground: Ground, track: Any, key: Key) -> tuple[int, int, Any]:
    """A new user's instant on the track, the leg there, and the sector that serves it on arrival."""
    instant = track.instant + min(int(uniform(key, PLACE) * track.ticks), track.ticks - 1)
    leg = leg_at(ground, track, instant)
    return instant, leg, sector_of(draw_outcome(ground, cell_on(ground, leg, instant), bits(key, CHANNEL)))


@inline
def _admit(
    ground: Ground, traffic: Any, key: Key, admission: Array, users: Array, count: int, tally: Tally, v: int
) -> tuple[int, int, int]:
    """Offer the step's Poisson arrivals, and walk those admitted. Returns the users, admitted and blocked."""
    time, offered, admitted = 0.0, 0, 0
    while True:
        user = users[count]
        user.key = bits(key, offered)
        time += exponential(user.key, GAP) / traffic.arrival_rate
        if time >= tally.present.shape[1]:
            return count, admitted, offered - admitted
        offered += 1
        instant, leg, sector = _arrive(ground, ground.tracks[traffic.track], user.key)
        tally.arrivals[v, sector] += 1
        if uniform(user.key, ADMIT) < admission[sector]:
            admitted += 1
            _place(ground, user, leg, instant)
            call = traffic.mean_duration * duration(traffic.law, traffic.sigma, user.key, CALL)
            user.call_ticks = int(time + call) - int(time)
            if _walk(ground, user, int(time), tally.present[v]):
                count = keep(count, users)


@kernel
def step(
    tables: Tables, game: Game, state: State, tally: Tally, admission: Array, out: Output, first: int, last: int
) -> None:
    """Advance environments `first` to `last - 1` by one step under `admission`, (E, V, B)."""
    for env in range(first, last):
        episode = state.episodes[env]
        key, period = bits(episode.key, episode.time), period_at(game, episode.time)
        for v in range(len(game.slices)):
            clear(tally, v)
            account, users, totals = state.accounts[env, v], own_users(game, state, env, v), out.totals[env, v]
            count = _advance(tables.ground, users, account.users, tally.present[v])
            account.users, totals[ADMITTED], totals[BLOCKED] = _admit(
                tables.ground, tables.traffic[v, period], bits(key, v), admission[env, v], users, count, tally, v
            )
        settle(game, state, tally, out, env)


@inline
def _add_calls(
    ground: Ground,
    traffic: Any,
    key: Key,
    game: Game,
    now: int,
    period: int,
    admission: Array,
    users: Array,
    count: int,
) -> int:
    """Add the calls under way that began in one period of the day: a Poisson number, each part-way through."""
    track, filled, offered = ground.tracks[traffic.track], 0.0, 0
    while True:
        user = users[count]
        user.key = bits(key, offered)
        filled += exponential(user.key, GAP)
        if filled >= traffic.arrival_rate * traffic.mean_duration:
            return count
        offered += 1
        call = traffic.mean_duration * ongoing_duration(traffic.law, traffic.sigma, user.key, CALL)
        age = call * uniform(user.key, AGE)
        if period_at(game, math.floor(now - age)) != period:
            continue
        instant, leg, sector = _arrive(ground, track, user.key)
        user.call_ticks = int(call - age)
        if uniform(user.key, ADMIT) < admission[sector] and user.call_ticks > 0:
            instant = later(ground, leg, instant, int(age) + 1)
            _place(ground, user, leg_at(ground, track, instant), instant)
            count = keep(count, users)


@kernel
def populate(tables: Tables, game: Game, state: State, admission: Array, first: int, last: int) -> None:
    """Draw the steady state, at each episode's time of day, of `admission`, (periods, V, B)."""
    ground = tables.ground
    for env in range(first, last):
        now = state.episodes[env].time
        for v in range(len(game.slices)):
            key, users = bits(bits(state.episodes[env].key, now - 1), v), own_users(game, state, env, v)
            count = tables.traffic[v, 0].population
            for index in range(count):
                users[index].key, users[index].call_ticks = bits(bits(key, game.num_periods), index), FOR_EVER
                instant, leg, _ = _arrive(ground, ground.tracks[tables.traffic[v, 0].track], users[index].key)
                _place(ground, users[index], leg, instant)
            for period in range(game.num_periods):
                traffic, row = tables.traffic[v, period], admission[period, v]
                count = _add_calls(ground, traffic, bits(key, period), game, now, period, row, users, count)
            state.accounts[env, v].users = count
