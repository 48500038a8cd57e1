"""Finding a place on the tracks that cellular users follow, and the channel at that place.

All movement is laid end to end as closed loops of straight legs, so one integer, the *instant*, names a place on it.
Positions are in grid cells, as integers with FRACTION binary places. The tables of the fading classes are stacked
along y, so a leg's y also selects the table for its speed.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from scpf_env.kernels.draws import Key, bits, ongoing_duration, uniform
from scpf_env.kernels.jit import inline, kernel
from scpf_env.support.arrays import Array

FRACTION = 32
CELL_BITS = 5  # a cell fills one cache line
OUTCOMES_PER_CELL = 1 << CELL_BITS
LEVEL_BITS = 5  # an outcome is (sector << LEVEL_BITS) + MCS level

LEG = np.dtype([(name, "i8") for name in ("x", "y", "vx", "vy", "instant", "ticks", "next", "loop")])
# A track is the loops of one mobility model. Entry `guide + (t >> shift)` is a leg at or before its t-th tick.
TRACK = np.dtype([(name, "i8") for name in ("instant", "ticks", "guide", "shift")])


class Ground(NamedTuple):
    tracks: Array  # of TRACK
    legs: Array  # of LEG
    guide: Array  # indices into legs
    loops: Array  # each loop's first instant, then the end of the last
    outcomes: Array  # flat (rows, width, OUTCOMES_PER_CELL), equally likely within a cell
    reciprocal_rates: Array  # 1/c at each MCS level, s/Mbit
    width: int


@inline
def guide_entry(track: Any, instant: int) -> int:
    return track.guide + ((instant - track.instant) >> track.shift)


@inline
def guess_leg(ground: Ground, track: Any, instant: int) -> int:
    return int(np.int64(ground.guide[guide_entry(track, instant)]))


@inline
def find_leg(ground: Ground, leg: int, instant: int) -> int:
    """The leg that holds an instant, searching forward from `leg`."""
    while ground.legs[leg].instant + ground.legs[leg].ticks <= instant:
        leg += 1
    return leg


@inline
def leg_at(ground: Ground, track: Any, instant: int) -> int:
    return find_leg(ground, guess_leg(ground, track, instant), instant)


@inline
def later(ground: Ground, leg: int, instant: int, ticks: int) -> int:
    """The instant that a user reaches after some ticks, going round its loop."""
    loop = ground.legs[leg].loop
    start = ground.loops[loop]
    return start + (instant - start + ticks) % (ground.loops[loop + 1] - start)


@inline
def cell_at(ground: Ground, x: int, y: int) -> int:
    """The index of the first outcome of the cell at a position."""
    return ((y >> FRACTION) * ground.width + (x >> FRACTION)) << CELL_BITS


@inline
def cell_on(ground: Ground, leg: int, instant: int) -> int:
    on = ground.legs[leg]
    return cell_at(ground, on.x + on.vx * (instant - on.instant), on.y + on.vy * (instant - on.instant))


@inline
def entry_in(cell: int, random: Key) -> Any:
    """The index of one of a cell's outcomes, chosen by the lowest CELL_BITS random bits."""
    return np.uint64(cell) + (random & np.uint64(OUTCOMES_PER_CELL - 1))


@inline
def sector_of(outcome: Any) -> Any:
    return np.uint64(outcome) >> np.uint64(LEVEL_BITS)


@inline
def reciprocal_rate_of(ground: Ground, outcome: Any) -> float:
    return ground.reciprocal_rates[np.uint64(outcome) & np.uint64((1 << LEVEL_BITS) - 1)]


@kernel
def follow(
    ground: Ground,
    index: int,
    law: int,
    sigma: float,
    mean: float,
    fixed_age: int,
    samples: int,
    by_level: bool,
    sums: Array,
) -> None:
    """Add `samples` users of a track to `sums`, (B, B, 2), by the sector where each arrived and where it is now.

    A user is met at a uniform moment of its call, or `fixed_age` ticks after arriving if that is not negative. It adds
    a count and its 1/c, each spread over all outcomes of its two cells. Arrivals are spaced evenly along the track.
    With `by_level`, `sums` is (B, B, levels), and a user adds only a count, at its MCS level.
    """
    track = ground.tracks[index]
    for sample in range(samples):
        key = bits(np.uint64(2026), sample)
        start = track.instant + min(int((sample + uniform(key, 0)) / samples * track.ticks), track.ticks - 1)
        age = fixed_age if fixed_age >= 0 else int(mean * ongoing_duration(law, sigma, key, 1) * uniform(key, 3))
        leg = leg_at(ground, track, start)
        now = later(ground, leg, start, age)
        origin = cell_on(ground, leg, start)
        cell = cell_on(ground, leg_at(ground, track, now), now)
        # An odd stride and a uniform offset pair each outcome of one cell with a uniform one of the other.
        stride = int(uniform(key, 4) * OUTCOMES_PER_CELL) | 1
        offset = int(uniform(key, 5) * OUTCOMES_PER_CELL)
        for slot in range(OUTCOMES_PER_CELL):
            arrived = sector_of(ground.outcomes[origin + slot])
            outcome = ground.outcomes[cell + ((slot * stride + offset) & (OUTCOMES_PER_CELL - 1))]
            if by_level:
                sums[arrived, sector_of(outcome), outcome & ((1 << LEVEL_BITS) - 1)] += 1
            else:
                sums[arrived, sector_of(outcome), 0] += 1
                sums[arrived, sector_of(outcome), 1] += reciprocal_rate_of(ground, outcome)
