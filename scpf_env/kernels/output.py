"""The last stage of a step: from a full `Tally` to the statistics, rewards and observations."""

from __future__ import annotations

import math

from scpf_env.kernels import rewards
from scpf_env.kernels.game import (
    ARRIVALS,
    BY_SECTOR,
    MEMORY,
    OBSERVATION_MAX,
    SECTOR_FEATURES,
    SLICE_FEATURES,
    SUM,
    TOTAL,
    Output,
    Parameters,
    State,
    Tally,
    named_axis,
)
from scpf_env.kernels.jit import inline, view
from scpf_env.support.arrays import Array

# An observation has B numbers for each SECTOR_FEATURE, and then those of SLICE_FEATURE.
SECTOR_FEATURE = named_axis(*SECTOR_FEATURES)
SLICE_FEATURE = named_axis(*(name for name, _ in SLICE_FEATURES), "time_of_day_cosine", "identity")

_cost_of = inline(rewards.cost_of)
_reward_of = inline(rewards.reward_of)


@inline
def _write_sectors(game: Parameters, tally: Tally, v: int, sectors: Array) -> None:
    """Fill one slice's statistics by sector, (BY_SECTOR, B). Each short loop is vectorised."""
    sums = tally.sums[v]
    _, ticks, _, count = tally.present.shape
    per_tick = 1 / ticks
    for b in range(count):
        sectors[BY_SECTOR.load, b] = sums[SUM.users, b] * per_tick
    for b in range(count):
        sectors[BY_SECTOR.btd_sum, b] = sums[SUM.btd, b] * per_tick
    for b in range(count):
        sectors[BY_SECTOR.reciprocal_sum, b] = sums[SUM.reciprocal, b] * per_tick
    for b in range(count):
        sectors[BY_SECTOR.arrivals, b] = tally.arrivals[v, ARRIVALS.offered, b]
    for b in range(count):
        sectors[BY_SECTOR.admitted, b] = tally.arrivals[v, ARRIVALS.admitted, b]
    if game.slices[v].limits_outage:
        for b in range(count):
            sectors[BY_SECTOR.measure, b] = tally.below[v, b] * per_tick
    else:
        for b in range(count):
            sectors[BY_SECTOR.measure, b] = sums[SUM.btd, b] * per_tick


@inline
def _write_totals(game: Parameters, tally: Tally, v: int, totals: Array) -> None:
    """Fill one slice's totals, (TOTAL,)."""
    slice_ = game.slices[v]
    _, ticks, _, sectors = tally.present.shape
    load = btd_sum = offered = admitted = 0.0
    below = 0
    for b in range(sectors):
        load += tally.sums[v, SUM.users, b]
        btd_sum += tally.sums[v, SUM.btd, b]
        below += tally.below[v, b]
        offered += tally.arrivals[v, ARRIVALS.offered, b]
        admitted += tally.arrivals[v, ARRIVALS.admitted, b]
    load /= ticks
    totals[TOTAL.carried_load] = load
    totals[TOTAL.btd_sum] = btd_sum / ticks
    totals[TOTAL.btd_target] = slice_.btd_target
    totals[TOTAL.below_min_rate] = below / ticks
    totals[TOTAL.admitted] = admitted
    totals[TOTAL.blocked] = offered - admitted

    # The slice is paid by its own kind of target.
    measure = totals[TOTAL.btd_sum]
    if slice_.limits_outage:
        measure = totals[TOTAL.below_min_rate]
    cost = _cost_of(load, measure, slice_.target)
    totals[TOTAL.measure] = measure
    totals[TOTAL.target] = slice_.target
    totals[TOTAL.cost] = cost
    totals[TOTAL.reward] = _reward_of(load, cost, slice_.price, slice_.load_scale)


@inline
def _remember(state: State, tally: Tally, env: int, v: int, totals: Array) -> None:
    """Update one slice's exponential averages."""
    fresh = 1 - math.exp(-tally.present.shape[1] / MEMORY)
    account = state.accounts[env, v]
    account.recent_load += fresh * (totals[TOTAL.carried_load] - account.recent_load)
    account.recent_measure += fresh * (totals[TOTAL.measure] - account.recent_measure)
    arrivals = state.recent_arrivals[env, v]
    for b in range(len(arrivals)):
        arrivals[b] += fresh * (tally.arrivals[v, ARRIVALS.offered, b] - arrivals[b])


@view
def _part(observation: Array, feature: int, sectors: int) -> Array:
    return observation[feature * sectors : (feature + 1) * sectors]


@inline
def _observe_sectors(game: Parameters, state: State, tally: Tally, env: int, v: int, observation: Array) -> None:
    """Fill the first part of one slice's observation."""
    slice_ = game.slices[v]
    sums = tally.sums[v]
    _, ticks, _, sectors = tally.present.shape
    per_user = sectors / (ticks * slice_.load_scale)
    per_arrival = sectors / (ticks * slice_.arrival_scale)

    users = _part(observation, SECTOR_FEATURE.users, sectors)
    weight = _part(observation, SECTOR_FEATURE.weight, sectors)
    for b in range(sectors):
        users[b] = min(sums[SUM.users, b] * per_user, OBSERVATION_MAX)
        weight[b] = min(tally.weight[b] * (sectors / ticks), OBSERVATION_MAX)

    arrivals = _part(observation, SECTOR_FEATURE.arrivals, sectors)
    reciprocal = _part(observation, SECTOR_FEATURE.reciprocal_capacity, sectors)
    for b in range(sectors):
        arrivals[b] = min(state.recent_arrivals[env, v, b] * per_arrival, OBSERVATION_MAX)
        usual_sum = max(sums[SUM.users, b], 1.0) * slice_.reciprocal_capacity
        reciprocal[b] = min(sums[SUM.reciprocal, b] / usual_sum, OBSERVATION_MAX)


@inline
def _observe_slice(game: Parameters, state: State, env: int, v: int, features: Array) -> None:
    """Fill the rest of one slice's observation."""
    slice_ = game.slices[v]
    account = state.accounts[env, v]
    features[:] = 0
    features[SLICE_FEATURE.share] = slice_.share
    features[SLICE_FEATURE.target] = min(slice_.btd_target / slice_.reciprocal_capacity, OBSERVATION_MAX)
    features[SLICE_FEATURE.identity + v] = 1

    # Mean BTD grows about in proportion to the load, and the outage as a power of it. Dividing the outage's excess by
    # that power gives both the same slope, so that a controller or a policy made for one also suits the other.
    over_target = account.recent_measure / (max(account.recent_load, 1e-6) * slice_.target)
    if slice_.limits_outage:
        over_target = max(1 + (over_target - 1) / slice_.exponent, 0.0)
    features[SLICE_FEATURE.recent_btd] = min(over_target, OBSERVATION_MAX)

    day = game.period_duration * game.num_periods
    angle = 2 * math.pi * (state.episodes[env].time % day) / day
    features[SLICE_FEATURE.time_of_day] = math.sin(angle)
    features[SLICE_FEATURE.time_of_day_cosine] = math.cos(angle)


@inline
def finish_step(game: Parameters, state: State, tally: Tally, out: Output, env: int) -> None:
    """Advance one environment's clock, and write its rows of the output."""
    _, ticks, _, sectors = tally.present.shape
    state.episodes[env].time += ticks
    for v in range(len(game.slices)):
        _write_sectors(game, tally, v, out.sectors[env, v])
        _write_totals(game, tally, v, out.totals[env, v])
        _remember(state, tally, env, v, out.totals[env, v])
        observation = out.observations[env, v]
        _observe_sectors(game, state, tally, env, v, observation)
        _observe_slice(game, state, env, v, observation[len(SECTOR_FEATURE) * sectors :])
