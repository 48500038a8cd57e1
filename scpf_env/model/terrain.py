"""Everything fixed about a cellular network, built once and shared: its layout, tracks and channel tables."""

from __future__ import annotations

import functools
import os
import threading
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from scpf_env.importers.traces import TraceUsage
from scpf_env.kernels.draws import LAWS, log_sigma
from scpf_env.kernels.tracks import FRACTION, OUTCOMES_PER_CELL, Ground, follow
from scpf_env.mobility.table import Mobility
from scpf_env.model.shared_tables import TableCache
from scpf_env.radio.channel import Grid
from scpf_env.radio.layout import Layout
from scpf_env.scenario.model import Scenario
from scpf_env.scenario.networks import CellularNetwork
from scpf_env.scenario.slices import CellularSlice
from scpf_env.support.arrays import Array, FloatArray, frozen
from scpf_env.support.cache import cached, digest, source_digest

SAMPLES = 1 << 20  # users followed to measure a slice's load model
MEASUREMENT_BYTES = 2**26  # kept in memory

_cache = TableCache()
_lock = threading.RLock()
_measurements: dict[tuple[object, ...], FloatArray] = {}

if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)


class _Moment(NamedTuple):
    """When a user is met: some ticks after it arrived, or if that is negative, at a uniform moment of its call."""

    ticks: int = -1
    law: int = 0  # of the call's duration, as an index into LAWS
    log_sigma: float = 0.0
    mean_duration: float = 0.0


class Numbering(NamedTuple):
    """Where a scenario's parts lie in a `Ground`."""

    first_legs: Array  # of each track
    tables: Array  # the place in the stack of each fading class, by rising variance


@dataclass(frozen=True, eq=False)
class Terrain:
    layout: Layout
    grid: Grid
    ground: Ground
    mobilities: tuple[Mobility, ...]  # of each track
    track_keys: tuple[tuple[str, str], ...]  # what each track's measurements depend on
    usage: dict[Mobility, TraceUsage]  # of the tracks that are traces
    numbering: Numbering  # in `ground`, which depends on what else this process has simulated
    portable_numbering: Numbering  # in a ground that held this scenario alone

    def occupancy(self, slice_: CellularSlice, period: int, *, by_level: bool = False) -> FloatArray:
        """With everyone admitted, who is where: (2, B, B), per user present.

        Entry [0, b, j] is the share of users who are now in sector b and arrived in sector j. Entry [1, b, j] weighs
        each of them by its 1/c. Times the offered load, they are the load model's A and D.

        With `by_level` the shape is (L, B, B), and the first of those tables is split by the users' `peak_rates`.
        """
        if slice_.population:
            moment = _Moment(ticks=0)
        else:
            moment = _Moment(
                law=LAWS.index(slice_.duration_law),
                log_sigma=log_sigma(slice_.duration_cv),
                mean_duration=slice_.mean_duration,
            )
        return _measure(self, slice_.mobility_in(period), moment, by_level=by_level)

    @property
    def peak_rates(self) -> FloatArray:
        """(L,): c at each MCS level, Mbit/s."""
        reciprocal_rates = self.ground.reciprocal_rates
        return 1 / reciprocal_rates[reciprocal_rates > 0]

    def pairs(self, mobility: Mobility, ticks: int) -> FloatArray:
        """As `occupancy`, for a user in sector j at one tick and in sector b some `ticks` later."""
        return _measure(self, mobility, _Moment(ticks))

    def places(self, mobility: Mobility, count: int, rng: np.random.Generator) -> FloatArray:
        """Where `count` independent users of a mobility might be, (count, 2), in metres."""
        track = self.ground.tracks[self.mobilities.index(mobility)]
        grid = self.grid
        instants = track["instant"] + rng.integers(track["ticks"], size=count)
        legs = self.ground.legs[np.searchsorted(self.ground.legs["instant"], instants, side="right") - 1]
        x, y = ((legs[axis] + legs[f"v{axis}"] * (instants - legs["instant"])) / 2**FRACTION for axis in "xy")
        return np.column_stack([grid.left + x * grid.spacing, grid.bottom + y % grid.rows * grid.spacing])


def terrain_of(scenario: Scenario) -> Terrain:
    """The terrain of a cellular scenario. Scenarios that differ only in their traffic or targets share one."""
    if not isinstance(scenario.network, CellularNetwork):
        raise ValueError("network.kind: this needs a cellular network, but the scenario's is queueing")
    slices = cast(tuple[CellularSlice, ...], scenario.slices)
    mobilities = (slice_.mobility_in(period) for slice_ in slices for period in range(scenario.num_periods))
    return _build(scenario.network, tuple(dict.fromkeys(mobilities)))


@functools.lru_cache(maxsize=4)
def _build(network: CellularNetwork, mobilities: tuple[Mobility, ...]) -> Terrain:
    with _lock:
        try:
            channels = _cache.channels(network)
            locations = channels.tracks.find(mobilities, channels)
            ground = channels.ground(locations)
        except BaseException:
            _cache.clear()  # an interrupt may have left half a track
            raise
    variances = sorted({variance for location in locations for variance in location.variances})
    tables = np.array([channels.tracks.variances.index(variance) for variance in variances])
    first_legs = np.array([location.legs.start for location in locations])
    first_legs_if_alone = np.cumsum([0, *(len(location.legs) for location in locations[:-1])])
    located = zip(mobilities, locations, strict=True)
    return Terrain(
        layout=channels.layout,
        grid=channels.grid,
        ground=ground,
        mobilities=mobilities,
        track_keys=tuple((channels.key, location.key) for location in locations),
        usage={mobility: location.usage for mobility, location in located if location.usage},
        numbering=Numbering(first_legs, tables),
        portable_numbering=Numbering(first_legs_if_alone, np.arange(len(tables))),
    )


def forget_terrains() -> None:
    """Drop the tracks and tables that are kept in memory."""
    with _lock:
        _build.cache_clear()
        _cache.clear()
        _measurements.clear()


def _measure(terrain: Terrain, mobility: Mobility, moment: _Moment, *, by_level: bool = False) -> FloatArray:
    """Follow users of one mobility to make a table of `Terrain.occupancy`, unless it is in memory or on disk."""
    track = terrain.mobilities.index(mobility)
    age, law, sigma, mean = moment

    def build() -> tuple[FloatArray]:
        sectors = len(terrain.layout.sector_site)
        samples = max(SAMPLES, 4000 * sectors)
        sums = np.zeros((sectors, sectors, len(terrain.peak_rates) if by_level else 2))
        follow(terrain.ground, track, law, sigma, mean, age, samples, by_level, sums)
        return (np.ascontiguousarray(sums.T) / (samples * OUTCOMES_PER_CELL),)

    key = (*terrain.track_keys[track], moment, by_level)
    measured = _measurements.get(key)
    if measured is None:
        measured = frozen(cached("load-model", digest(*key, source_digest("model/terrain.py")), build)[0])
        with _lock:
            if sum(known.nbytes for known in _measurements.values()) > MEASUREMENT_BYTES:
                _measurements.clear()
            _measurements[key] = measured
    return measured
