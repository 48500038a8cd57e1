"""The tracks and channel tables that this process has met, kept once for all the scenarios that use them.

A new mix of known tracks then costs no copying, which is what lets every episode of a family have its own scenario.

A channel table stores the distribution of the serving sector and the peak rate at each place and speed.
docs/reference/model.md lists the approximations in it.
"""

from __future__ import annotations

import functools
import os
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from scpf_env.importers.traces import TraceUsage
from scpf_env.kernels.tracks import FRACTION, LEG, LEVEL_BITS, OUTCOMES_PER_CELL, TRACK, Ground
from scpf_env.mobility.table import Mobility
from scpf_env.model.coverage import Traced, follow_traces, keep_covered
from scpf_env.model.legs import fading_classes, sample_paths
from scpf_env.radio.channel import Channel, Grid
from scpf_env.radio.layout import Layout, build_layout
from scpf_env.scenario.networks import CellularNetwork
from scpf_env.support.arrays import Array, FloatArray, aligned_zeros, frozen
from scpf_env.support.cache import cached, digest, source_digest
from scpf_env.support.threads import run_split

MAX_CELLS = 16_000_000  # over a scenario's fading classes: 1 GB of tables
CHANNEL_CODE = ("radio/*.py", "kernels/channel.py", "kernels/draws.py", "kernels/tracks.py")


class GrowingArray:
    """An array that only grows, so that indices into it and earlier views of it stay good."""

    def __init__(self, dtype: Any) -> None:
        self._space = aligned_zeros((0,), dtype)
        self.array = self._space[:0]

    def extend(self, length: int) -> Array:
        """Add zeros, and return them to be filled. Spare space takes no memory until it is used."""
        used = len(self.array)
        if used + length > len(self._space):
            spare = min(8 * used, 2**29 // self._space.itemsize)  # generous, since each move leaves a copy in use
            self._space = aligned_zeros((used + length + spare,), self._space.dtype)
            self._space[:used] = self.array
        self.array = self._space[: used + length]
        return self.array[used:]


class TrackLocation(NamedTuple):
    """Where one mobility's track is."""

    track: tuple[int, int, int, int]  # a TRACK
    legs: range
    variances: frozenset[float]  # of the fading on its legs
    key: str  # a digest of its legs
    usage: TraceUsage | None


class Tracks:
    """Tracks laid end to end on one grid. Networks that differ only in their radio's powers and losses share them."""

    def __init__(self) -> None:
        self.variances: list[float] = []  # of the channel tables, in the order in which they are stacked
        self.legs = GrowingArray(LEG)
        self.guide = GrowingArray(np.int32)
        self.loops = GrowingArray(np.int64)
        self.loops.extend(1)
        self._locations: dict[Hashable, TrackLocation] = {}

    def find(self, mobilities: Sequence[Mobility], channels: ChannelTables) -> list[TrackLocation]:
        """The tracks of one scenario's mobilities. Those that are new are made."""
        # Traces are placed on the map together, so a trace's track also depends on the scenario's other traces.
        traces = tuple(mobility for mobility in mobilities if isinstance(mobility, Traced))
        keys = [(mobility, traces if mobility in traces else ()) for mobility in mobilities]

        new = [key for key in keys if key not in self._locations]
        if new:
            layout = channels.layout
            paths, usage = follow_traces([mobility for mobility, _ in new], channels.network, layout)
            for mobility, placed_with in new:
                if placed_with:
                    path = paths.pop(mobility)
                else:
                    path = keep_covered(mobility.paths(layout.area), layout)
                track = sample_paths(path, channels.grid)
                fading = fading_classes(track, channels.network.radio)
                location = self._add(track.legs, fading, channels.grid, usage.get(mobility))
                self._locations[mobility, placed_with] = location
        return [self._locations[key] for key in keys]

    def _add(self, legs: Array, fading: FloatArray, grid: Grid, usage: TraceUsage | None) -> TrackLocation:
        # Each fading variance has its own channel table.
        variances, classes = np.unique(fading, return_inverse=True)
        self.variances += [variance for variance in variances.tolist() if variance not in self.variances]
        tables = np.array([self.variances.index(variance) for variance in variances])

        # The new track starts where the last one ends.
        first = len(self.legs.array)
        loop = len(self.loops.array) - 1
        instant = int(self.loops.array[-1])
        ticks = int(legs["ticks"].sum())

        # The guide gives the leg at every 2**shift ticks, which is about once for each leg.
        shift = (ticks // len(legs)).bit_length() - 1
        index = (instant, ticks, len(self.guide.array), shift)

        guide = first + np.searchsorted(legs["instant"], np.arange(0, ticks, 1 << shift), side="right") - 1
        ends = instant + np.append(legs["instant"][1:][np.diff(legs["loop"]) > 0], ticks)
        self.guide.extend(len(guide))[:] = guide
        self.loops.extend(len(ends))[:] = ends

        # Renumber the legs. The tables are stacked along y, so a leg's y also selects its table.
        own = self.legs.extend(len(legs))
        own[:] = legs
        own["y"] += tables[classes] * grid.rows << FRACTION
        own["instant"] += instant
        own["next"] += first
        own["loop"] += loop
        return TrackLocation(
            index, range(first, first + len(legs)), frozenset(variances.tolist()), digest(legs, fading), usage
        )


class ChannelTables:
    """One network's channel tables, stacked in the order that its `tracks` expect."""

    def __init__(self, network: CellularNetwork, tracks: Tracks) -> None:
        self.network = network
        self.tracks = tracks
        radio = network.radio
        self.layout: Layout = build_layout(network)
        self.grid = Grid.over(self.layout, network.grid_spacing)
        self._check_size(1)
        self.key = digest(*self.layout, self.grid, radio, source_digest(*CHANNEL_CODE))
        self._outcomes = GrowingArray(np.uint16)
        self._tabulated: set[float] = set()
        self._reciprocal_rates = np.zeros(1 << LEVEL_BITS)
        self._reciprocal_rates[: len(radio.mcs.efficiency)] = 1 / (radio.bandwidth * np.array(radio.mcs.efficiency))

    @property
    def table_bytes(self) -> int:
        return self._outcomes.array.nbytes

    def ground(self, locations: Sequence[TrackLocation]) -> Ground:
        """What the kernels need to follow some tracks. It is a view of the shared arrays."""
        needed = {variance for location in locations for variance in location.variances}
        self._check_size(len(needed))
        new = sorted(needed - self._tabulated)
        if new:
            self._tabulate(new)
        shared = (self.tracks.legs, self.tracks.guide, self.tracks.loops, self._outcomes)
        index = np.array([location.track for location in locations], TRACK)
        arrays = (index, *(growing.array[:] for growing in shared), self._reciprocal_rates)
        return Ground._make((*map(frozen, arrays), self.grid.columns))

    def _tabulate(self, variances: list[float]) -> None:
        shape = (self.grid.rows, self.grid.columns, OUTCOMES_PER_CELL)
        stacked = self.tracks.variances
        self._outcomes.extend(len(stacked) * int(np.prod(shape)) - len(self._outcomes.array))
        tables = self._outcomes.array.reshape(-1, *shape)

        def build(variance: float) -> tuple[Array]:
            return (Channel(self.layout, self.network.radio, variance).tabulate(self.grid),)

        def fill(_: int, first: int, last: int) -> None:
            for variance in variances[first:last]:
                (table,) = cached("channel-table", digest(self.key, variance), functools.partial(build, variance))
                tables[stacked.index(variance)] = table

        run_split(fill, len(variances), min(len(variances), os.cpu_count() or 1))
        self._tabulated.update(variances)

    def _check_size(self, tables: int) -> None:
        cells = tables * self.grid.rows * self.grid.columns
        if cells > MAX_CELLS:
            raise ValueError(
                f"network.grid_spacing: the channel tables would have {cells:.3g} cells, and the limit is "
                f"{MAX_CELLS:,}; set it above {self.grid.spacing * (cells / MAX_CELLS) ** 0.5:.3g} m, or use fewer "
                "different speeds"
            )


class TableCache:
    """The tables and tracks of all networks. Past `max_bytes` it starts afresh, which leaves arrays in use alone."""

    def __init__(self, max_bytes: int = 2**30) -> None:
        self.max_bytes = max_bytes
        self._channels: dict[CellularNetwork, ChannelTables] = {}
        self._tracks: dict[Hashable, Tracks] = {}

    @property
    def bytes(self) -> int:
        tables = sum(channels.table_bytes for channels in self._channels.values())
        return tables + sum(tracks.legs.array.nbytes for tracks in self._tracks.values())

    def channels(self, network: CellularNetwork) -> ChannelTables:
        if self.bytes > self.max_bytes:
            self.clear()
        channels = self._channels.get(network)
        if channels is None:
            radio = network.radio
            plan = (network.model_copy(update={"radio": None}), radio.fast_fading, radio.carrier_frequency)
            channels = self._channels[network] = ChannelTables(network, self._tracks.setdefault(plan, Tracks()))
        return channels

    def clear(self) -> None:
        self._channels.clear()
        self._tracks.clear()
