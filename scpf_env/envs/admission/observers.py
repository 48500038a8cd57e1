"""From the simulator's observations to those of agents. Environments and trained policies both come through here."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from scpf_env.envs.admission.hold import Hold
from scpf_env.envs.admission.layouts import LOCAL_FEATURES, compress, sector_row_size
from scpf_env.kernels.sectors import add_means, observe_sectors
from scpf_env.model.neighbours import closeness
from scpf_env.scenario.model import Scenario
from scpf_env.support.arrays import Array, FloatArray
from scpf_env.support.threads import run_split

MEAN_MEMORY = 900.0  # s, of the running means in an assisted sector's row


class Observer:
    """What T slices see and remember through one batch of E episodes.

    Args:
        neighbours: from `neighbours_of`, for a row for each sector; or None for flat observations.
        hold: a new `Hold`, if the slices' targets are held.
        assisted: whether observations are in the assisted form, which needs a hold.
        threads: how many threads share the batch.
    """

    def __init__(self, neighbours: Array | None, hold: Hold | None, *, assisted: bool, threads: int = 1) -> None:
        self.hold = hold
        self._neighbours = neighbours
        self._assisted = assisted
        self._threads = threads
        self._steps = 0
        self._means = np.zeros(0, np.float32)

    def observe(self, observations: Array) -> Array:
        """Take in the slices' next observations, (E, T, O), and return what their agents see.

        Returns:
            (E, T, B, F) with a row for each sector. Otherwise (E, T, O + 1) if assisted, and else the very array.
        """
        if self.hold is not None:
            self.hold.update(observations)
        if self._neighbours is None:
            return self._flat(observations)
        return self._by_sector(observations, self._neighbours)

    def shift(self, admission: FloatArray) -> FloatArray:
        """Return the admission, (E, T, B), that is played when the agents choose this one."""
        if self.hold is None:
            return admission
        return self.hold.shift(admission)

    def _flat(self, observations: Array) -> Array:
        if not self._assisted or self.hold is None:
            return observations
        games, slices, size = observations.shape
        with_offset = np.zeros((games, slices, size + 1), np.float32)
        with_offset[..., :-1] = observations
        return compress(with_offset, self.hold.offset)

    def _by_sector(self, observations: Array, neighbours: Array) -> Array:
        games, slices, _ = observations.shape
        sectors = neighbours.shape[1]
        tables = np.empty((games, slices, sectors, sector_row_size(self._assisted)), np.float32)
        observations = np.require(observations, np.float32, ["C", "W"])  # the one type that the kernel is compiled for

        def fill(thread: int, first: int, last: int) -> None:
            observe_sectors(observations, neighbours, tables, first, last)

        run_split(fill, games, self._threads)
        if not self._assisted or self.hold is None:
            return tables
        self._add_running_means(tables.reshape(-1, tables.shape[-1]), self.hold.seconds_per_step)
        return compress(tables, self.hold.offset[..., None])

    def _add_running_means(self, rows: Array, seconds_per_step: int) -> None:
        """Update the means of each row's local features, and write them into the rows."""
        if self._steps == 0:
            self._means = np.zeros((len(rows), len(LOCAL_FEATURES)), np.float32)
        self._means = np.require(self._means, requirements="W")  # some transports hand over read-only arrays
        self._steps += 1

        # A plain mean at first, and an exponential one once the episode is older than the memory.
        rate = min(max(1 / self._steps, seconds_per_step / MEAN_MEMORY), 1)
        add_means(rows, self._means, np.float32(rate))


def neighbours_of(scenarios: Sequence[Scenario]) -> Array:
    """Return (E, B, K): the sectors at least half as close to each as its closest, and then −1.

    E is 1 if all the scenarios share a map.
    """
    tables = [closeness(scenario) for scenario in scenarios]
    if all(table is tables[0] for table in tables):
        tables = tables[:1]
    weights = np.array(tables)
    is_near = weights > weights.max(axis=2, keepdims=True) / 2

    most = is_near.sum(axis=2).max()
    near_first = np.argsort(~is_near, axis=2, kind="stable")[..., :most]
    is_neighbour = np.take_along_axis(is_near, near_first, axis=2)
    return np.where(is_neighbour, near_first, -1).astype(np.int32, order="C")
