"""Turning paths into the whole-tick legs that the kernels follow."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from scpf_env.kernels.tracks import FRACTION, LEG
from scpf_env.mobility.paths import Paths
from scpf_env.radio.channel import Grid
from scpf_env.radio.propagation import fading_variance
from scpf_env.scenario.radio import Radio
from scpf_env.support.arrays import Array, FloatArray

LONGEST_LOOP = 2**40  # s; a leg's rounding error stays far below a cell


class Track(NamedTuple):
    """One mobility model's legs, with instants, `next` and `loop` counted from its own start."""

    legs: Array  # of LEG
    speed: FloatArray  # m/s, of each leg


def sample_paths(paths: Paths, grid: Grid) -> Track:
    """Keep exactly the positions that the paths have at whole seconds from the start of their loop."""
    loop = np.repeat(np.arange(len(paths.starts) - 1), np.diff(paths.starts))
    time = paths.time - paths.time[paths.starts[loop]]
    x = (paths.x - grid.left) / grid.spacing
    y = (paths.y - grid.bottom) / grid.spacing
    inside = (x >= 0.5) & (x <= grid.columns - 0.5) & (y >= 0.5) & (y <= grid.rows - 0.5)
    if not (inside.all() and (time >= 0).all() and (time < LONGEST_LOOP).all()):
        raise ValueError("mobility: a path leaves the network's area, or its times are out of range")

    # A leg starts at each corner of a path that has a whole second before the next corner.
    tick = np.ceil(time).astype(np.int64)
    corner = np.flatnonzero((loop[:-1] == loop[1:]) & (tick[1:] > tick[:-1]))
    if not len(corner):
        raise ValueError("mobility: no path lasts any time")

    legs = np.zeros(len(corner), LEG)
    seconds = time[corner + 1] - time[corner]
    wait = tick[corner] - time[corner]
    legs["ticks"] = tick[corner + 1] - tick[corner]
    velocity = [(axis[corner + 1] - axis[corner]) / seconds for axis in (x, y)]
    for name, axis, speed in zip("xy", (x, y), velocity, strict=True):
        legs[name] = (axis[corner] + speed * wait) * 2**FRACTION
        legs[f"v{name}"] = np.clip(speed, -(2**20), 2**20) * 2**FRACTION  # only a leg of one tick can be so fast

    # Link the legs. The last one of each loop leads back to its first.
    legs["instant"] = np.cumsum(legs["ticks"]) - legs["ticks"]
    begins = np.diff(loop[corner], prepend=-1) > 0
    legs["loop"] = np.cumsum(begins) - 1
    legs["next"] = np.arange(1, len(legs) + 1)
    legs["next"][np.roll(begins, -1)] = np.flatnonzero(begins)
    return Track(legs, np.hypot(*velocity) * grid.spacing)


def fading_classes(track: Track, radio: Radio) -> FloatArray:
    """The fading variance of each leg, among at most four values, since each needs a table of the channel.

    Legs are grouped by factors of four in variance, and a group has its mean over time, to two figures.
    """
    if not radio.fast_fading:
        return np.zeros(len(track.legs))
    variance = fading_variance(track.speed, radio.carrier_frequency)
    ticks = track.legs["ticks"]
    group = np.digitize(variance, [1 / 64, 1 / 16, 1 / 4])
    means = np.bincount(group, variance * ticks) / np.maximum(np.bincount(group, ticks), 1)
    return np.array([float(f"{mean:.2g}") for mean in means])[group]
