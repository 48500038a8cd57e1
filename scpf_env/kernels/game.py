"""What both networks share: the state of a batch, the sharing rules, and a step's rewards and observations.

A network's kernel moves its users through the ticks of a step and counts them in a `Tally`.
`finish_step` does the rest. Shapes use E environments, V slices, B sectors and K ticks in a step.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from scpf_env.kernels.jit import inline, view
from scpf_env.support.arrays import Array

SCPF, GPS, SS = range(3)  # the sharing rules

TOTALS = ("carried_load", "btd_sum", "btd_target", "cost", "admitted", "blocked", "below_min_rate", "reward")
LOAD, BTD_SUM, TARGET, COST, ADMITTED, BLOCKED, BELOW, REWARD = range(8)
USERS, RECIPROCAL = range(2)
OFFERED, TAKEN = range(2)
SECTOR_FEATURES = ("users", "weight", "arrivals", "reciprocal_capacity")
SLICE_FEATURES = (("share", 1), ("target", 1), ("recent_btd", 1), ("time_of_day", 2))
OBSERVATION_MAX = 1000.0
MEMORY = 60.0  # s, the time constant of "recent"
RATE_BINS, BINS_PER_OCTAVE = 1024, 32  # bin RATE_BINS / 2 is centred on 1 Mbit/s

SLICE = np.dtype(
    [(name, "f8") for name in ("share", "btd_target", "price", "load_scale", "arrival_scale", "reciprocal_capacity")]
    + [("min_rate", "f8"), ("first_user", "i8"), ("capacity", "i8")]
)
EPISODE = np.dtype([("key", "u8"), ("time", "i8")])
ACCOUNT = np.dtype([("users", "i8"), ("recent_load", "f8"), ("recent_btd_sum", "f8")])


class Parameters(NamedTuple):
    slices: Array  # (V,) of SLICE
    rule: int
    period_duration: int
    num_periods: int


class State(NamedTuple):
    episodes: Array  # (E,) of EPISODE
    accounts: Array  # (E, V) of ACCOUNT
    recent_arrivals: Array  # (E, V, B), per step
    users: Array  # (E, sum of capacities) of the network's user type; each slice has its own stretch


class Tally(NamedTuple):
    """One thread's scratch space for one environment's step."""

    present: Array  # (V, K, 2, B): USERS, and the sum of their RECIPROCAL peak rates 1/c
    arrivals: Array  # (V, 2, B): OFFERED and TAKEN
    work: Array  # (2, B): a tick's contention, and the sum of the step's weights
    slice_users: Array  # (V,) at one tick
    sums: Array  # (V, 3, B) over the ticks: users, their 1/c, their BTD
    scratch: Any  # the network's own


class Output(NamedTuple):
    totals: Array  # (E, V, len(TOTALS))
    sectors: Array  # (E, V, 4, B): carried load, BTD sum, offered and admitted arrivals
    observations: Array  # (E, V, O)
    rates: Array  # (E, V, RATE_BINS) of zeros if some slice has a min_rate, and otherwise empty


@inline
def period_at(game: Parameters, time: int) -> int:
    return time // game.period_duration % game.num_periods


@view
def own_users(game: Parameters, state: State, env: int, v: int) -> Array:
    """The stretch of the user array that belongs to one slice."""
    first = game.slices[v].first_user
    return state.users[env, first : first + game.slices[v].capacity]


@inline
def count_user(count: int, users: Array) -> int:
    """Count one more stored user. The space covers twelve standard deviations above the offered load."""
    if count + 1 >= len(users):
        raise RuntimeError("a slice has outgrown its space for users")
    return count + 1


@inline
def find_contention(game: Parameters, tally: Tally, tick: int) -> None:
    """Per sector, what a user competes with: the total weight (SCPF), the active shares (GPS), or all shares (SS)."""
    contention, weight_sum = tally.work[0], tally.work[1]
    contention[:] = 1.0 if game.rule == SS else 0.0
    for v in range(len(game.slices)):
        present, share = tally.present[v, tick], game.slices[v].share
        users: Any = 0  # whole numbers may be added in any order, so this sum is vectorised
        for b in range(len(contention)):
            users += np.int32(present[USERS, b])
        tally.slice_users[v] = users
        weight = share / max(users, 1)
        for b in range(len(contention)):
            weight_sum[b] += weight * present[USERS, b]
        if game.rule == SCPF:
            for b in range(len(contention)):
                contention[b] += weight * present[USERS, b]
        elif game.rule == GPS:
            for b in range(len(contention)):
                contention[b] += share * min(present[USERS, b], 1.0)
        elif game.rule != SS:
            raise RuntimeError("this sharing rule has no branch in the kernel")


@inline
def _share_out(game: Parameters, tally: Tally, tick: int) -> None:
    """Definitions 1–3: BTD = (1/c) × contention × (users who split the slice's share) / share."""
    find_contention(game, tally, tick)
    contention = tally.work[0]
    for v in range(len(game.slices)):
        present, sums = tally.present[v, tick], tally.sums[v]
        network_wide, per_share = tally.slice_users[v], 1 / game.slices[v].share
        for b in range(len(contention)):
            users, reciprocal = present[USERS, b], present[RECIPROCAL, b]
            sums[0, b] += users
            sums[1, b] += reciprocal
            sums[2, b] += reciprocal * contention[b] * (network_wide if game.rule == SCPF else users) * per_share


@inline
def _account(game: Parameters, state: State, tally: Tally, out: Output, env: int, v: int) -> None:
    """Average a slice's ticks, and price them."""
    slice_, account, totals = game.slices[v], state.accounts[env, v], out.totals[env, v]
    sums, sectors, recent = tally.sums[v], out.sectors[env, v], state.recent_arrivals[env, v]
    ticks = tally.present.shape[1]
    per_tick, fresh = 1 / ticks, 1 - math.exp(-ticks / MEMORY)
    load = btd_sum = 0.0
    for b in range(len(recent)):
        load += sums[0, b]
        btd_sum += sums[2, b]
    for b in range(len(recent)):
        sectors[0, b] = sums[0, b] * per_tick
        sectors[1, b] = sums[2, b] * per_tick
    for b in range(len(recent)):
        sectors[2, b], sectors[3, b] = tally.arrivals[v, OFFERED, b], tally.arrivals[v, TAKEN, b]
    for b in range(len(recent)):
        recent[b] += fresh * (tally.arrivals[v, OFFERED, b] - recent[b])
    load, btd_sum = load / ticks, btd_sum / ticks
    cost = btd_sum / slice_.btd_target - load
    totals[LOAD], totals[BTD_SUM], totals[TARGET], totals[COST] = load, btd_sum, slice_.btd_target, cost
    totals[BELOW], totals[REWARD] = 0, (load - slice_.price * cost) / slice_.load_scale
    account.recent_load += fresh * (load - account.recent_load)
    account.recent_btd_sum += fresh * (btd_sum - account.recent_btd_sum)


@inline
def _observe(game: Parameters, state: State, tally: Tally, env: int, v: int, observation: Array) -> None:
    """Fill one slice's observation, in the order of SECTOR_FEATURES, SLICE_FEATURES and identity."""
    slice_, account, sums = game.slices[v], state.accounts[env, v], tally.sums[v]
    _, ticks, _, sectors = tally.present.shape
    users, weight = observation[:sectors], observation[sectors : 2 * sectors]
    arrivals, reciprocal = observation[2 * sectors : 3 * sectors], observation[3 * sectors : 4 * sectors]
    per_user, per_arrival = sectors / (ticks * slice_.load_scale), sectors / (ticks * slice_.arrival_scale)
    for b in range(sectors):
        users[b] = min(sums[0, b] * per_user, OBSERVATION_MAX)
        weight[b] = min(tally.work[1, b] * (sectors / ticks), OBSERVATION_MAX)
    for b in range(sectors):
        arrivals[b] = min(state.recent_arrivals[env, v, b] * per_arrival, OBSERVATION_MAX)
        reciprocal[b] = min(sums[1, b] / (max(sums[0, b], 1.0) * slice_.reciprocal_capacity), OBSERVATION_MAX)

    day = game.period_duration * game.num_periods
    angle = 2 * math.pi * (state.episodes[env].time % day) / day
    rest = observation[4 * sectors :]
    rest[:] = 0
    rest[0] = slice_.share
    rest[1] = min(slice_.btd_target / slice_.reciprocal_capacity, OBSERVATION_MAX)
    rest[2] = min(account.recent_btd_sum / (max(account.recent_load, 1e-6) * slice_.btd_target), OBSERVATION_MAX)
    rest[3], rest[4] = math.sin(angle), math.cos(angle)
    rest[5 + v] = 1


@inline
def slowdown_at(game: Parameters, tally: Tally, tick: int, v: int, b: int) -> float:
    """A user's BTD over its 1/c, after `find_contention` for that tick."""
    users = tally.slice_users[v] if game.rule == SCPF else tally.present[v, tick, USERS, b]
    return tally.work[0, b] * users / game.slices[v].share


@inline
def count_rate(game: Parameters, out: Output, env: int, v: int, btd: float, users: float) -> None:
    """Add users who have one BTD to a settled step's rates. A rate that rounding alone puts below min_rate is not."""
    place = RATE_BINS / 2 + 0.5 - BINS_PER_OCTAVE * math.log2(btd)
    out.rates[env, v, int(min(max(place, 0.0), RATE_BINS - 1.0))] += users
    if btd * game.slices[v].min_rate > 1 + 1e-9:
        out.totals[env, v, BELOW] += users


@inline
def clear(tally: Tally, v: int) -> None:
    tally.present[v] = 0.0
    tally.arrivals[v] = 0.0
    tally.sums[v] = 0.0


@inline
def finish_step(game: Parameters, state: State, tally: Tally, out: Output, env: int) -> None:
    """Share out every tick of a counted step, advance the clock, and write the step's output."""
    tally.work[1] = 0.0
    for tick in range(tally.present.shape[1]):
        _share_out(game, tally, tick)
    state.episodes[env].time += tally.present.shape[1]
    for v in range(len(game.slices)):
        _account(game, state, tally, out, env, v)
        _observe(game, state, tally, env, v, out.observations[env, v])
