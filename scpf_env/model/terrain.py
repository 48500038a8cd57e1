"""Everything fixed about a cellular network, built once and shared: its layout, tracks and channel tables."""

from __future__ import annotations

import functools
import os
from dataclasses import dataclass
from typing import cast

import numpy as np

from scpf_env.importers.placement import TraceUsage
from scpf_env.kernels.draws import LAWS, log_sigma
from scpf_env.kernels.tracks import FRACTION, LEVEL_BITS, OUTCOMES_PER_CELL, Ground, follow
from scpf_env.mobility.table import Mobility
from scpf_env.model.coverage import follow_traces, keep_covered
from scpf_env.model.legs import fading_classes, lay_out, sample_paths
from scpf_env.radio.channel import Channel, Grid
from scpf_env.radio.layout import Layout, build_layout
from scpf_env.scenario.model import Scenario
from scpf_env.scenario.networks import CellularNetwork
from scpf_env.scenario.slices import CellularSlice
from scpf_env.support.arrays import FloatArray, aligned_zeros, frozen
from scpf_env.support.cache import cached, digest, source_digest
from scpf_env.support.threads import run_split

MAX_CELLS = 16_000_000  # over all fading classes: 1 GB of tables
CHANNEL_CODE = ("radio/*.py", "kernels/channel.py", "kernels/draws.py", "kernels/tracks.py")
SAMPLES = 1 << 20  # users followed to measure a slice's load model


@dataclass(frozen=True, eq=False)
class Terrain:
    layout: Layout
    grid: Grid
    ground: Ground
    mobilities: tuple[Mobility, ...]  # of each track
    track_keys: tuple[str, ...]  # what each track's measurements depend on
    usage: dict[Mobility, TraceUsage]  # of the tracks that are traces

    def occupancy(self, slice_: CellularSlice, period: int) -> FloatArray:
        """With everyone admitted, who is where: (2, B, B), per user present.

        Entry [0, b, j] is the share of users who are now in sector b and arrived in sector j. Entry [1, b, j] weighs
        each of them by its 1/c. Times the offered load, they are the load model's A and D.
        """
        if slice_.population:
            return self.pairs(slice_.mobility, 0)
        law = (LAWS.index(slice_.duration_law), log_sigma(slice_.duration_cv), slice_.mean_duration)
        return _measure(self, self.mobilities.index(slice_.mobility_in(period)), *law, -1)

    def pairs(self, mobility: Mobility, ticks: int) -> FloatArray:
        """As `occupancy`, for a user in sector j at one tick and in sector b some `ticks` later."""
        return _measure(self, self.mobilities.index(mobility), 0, 0.0, 0.0, ticks)

    def places(self, mobility: Mobility, count: int, rng: np.random.Generator) -> FloatArray:
        """Where `count` independent users of a mobility might be, (count, 2), in metres."""
        track, grid = self.ground.tracks[self.mobilities.index(mobility)], self.grid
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
    layout, radio = build_layout(network), network.radio
    grid = Grid.over(layout, network.grid_spacing)
    _check_size(grid, 1)
    paths, usage = follow_traces(mobilities, network, layout)
    tracks = [
        sample_paths(
            paths.pop(mobility) if mobility in usage else keep_covered(mobility.paths(layout.area), layout), grid
        )
        for mobility in mobilities
    ]
    fading = [fading_classes(track, radio) for track in tracks]
    channel_key = digest(*layout, grid, radio, source_digest(*CHANNEL_CODE))
    keys = tuple(digest(channel_key, track.legs, variance) for track, variance in zip(tracks, fading, strict=True))

    variances = np.unique(np.concatenate(fading))
    _check_size(grid, len(variances))
    outcomes = aligned_zeros((len(variances), grid.rows, grid.columns, OUTCOMES_PER_CELL), np.uint16)

    def fill(_: int, first: int, last: int) -> None:
        for table, variance in zip(outcomes[first:last], variances[first:last].tolist(), strict=True):
            build = functools.partial(_tabulate, network, layout, grid, variance)
            (table[:],) = cached("channel-table", digest(channel_key, variance), build)

    run_split(fill, len(variances), min(len(variances), os.cpu_count() or 1))
    for track, of_legs in zip(tracks, fading, strict=True):
        track.legs["y"] += np.searchsorted(variances, of_legs) * grid.rows << FRACTION

    reciprocal_rates = np.zeros(1 << LEVEL_BITS)
    reciprocal_rates[: len(radio.mcs.efficiency)] = 1 / (radio.bandwidth * np.array(radio.mcs.efficiency))
    arrays = (*lay_out([track.legs for track in tracks]), outcomes.reshape(-1), reciprocal_rates)
    return Terrain(layout, grid, Ground._make((*map(frozen, arrays), grid.columns)), mobilities, keys, usage)


def _check_size(grid: Grid, tables: int) -> None:
    if (cells := tables * grid.rows * grid.columns) > MAX_CELLS:
        raise ValueError(
            f"network.grid_spacing: the channel tables would have {cells:.3g} cells, and the limit is {MAX_CELLS:,}; "
            f"set it above {grid.spacing * (cells / MAX_CELLS) ** 0.5:.3g} m, or use fewer different speeds"
        )


def _tabulate(network: CellularNetwork, layout: Layout, grid: Grid, variance: float) -> tuple[FloatArray]:
    return (Channel(layout, network.radio, variance).tabulate(grid),)


def _measure(terrain: Terrain, track: int, law: int, sigma: float, mean: float, age: int) -> FloatArray:
    def build() -> tuple[FloatArray]:
        sectors = len(terrain.layout.sector_site)
        samples = max(SAMPLES, 4000 * sectors)
        sums = np.zeros((sectors, sectors, 2))
        follow(terrain.ground, track, law, sigma, mean, age, samples, sums)
        return (np.ascontiguousarray(sums.T) / (samples * OUTCOMES_PER_CELL),)

    key = digest(terrain.track_keys[track], law, sigma, mean, age, source_digest("model/terrain.py"))
    return cached("load-model", key, build)[0]
