"""A queueing slice's traffic from a table of counters, and the cells and times that all slices' tables share."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import PrivateAttr, model_validator

from scpf_env.importers.contents import Content, DataWarning, warn_of
from scpf_env.importers.settings import TrafficTable
from scpf_env.importers.traffic import Counters, interpolated, read_counters, some_names
from scpf_env.support.arrays import FloatArray
from scpf_env.support.cache import digest
from scpf_env.support.settings import MAX_SECTORS, Positive


class TrafficAxes(NamedTuple):
    """The cells and the times of day of all tables together. These are the scenario's sectors and periods."""

    cells: tuple[str, ...]  # empty if no table names any
    times: tuple[int, ...]  # s since midnight; empty if no table has more than one
    interval: int  # s that each time stands for


class Traffic(TrafficTable):
    """`TrafficTable` with its mean day, scaled so that `mean_users` are present on average if all are admitted."""

    mean_users: Positive
    _content: Content | None = PrivateAttr(None)
    _axes: TrafficAxes | None = PrivateAttr(None)

    @property
    def counters(self) -> Counters:
        assert self._content is not None
        return self._content.value

    @property
    def axes(self) -> TrafficAxes:
        """Those of the scenario, or the table's own until it is in one."""
        return self._axes or shared_axes({"": self})

    @property
    def num_periods(self) -> int:
        """0 if the table has a single time of day."""
        if len(self.counters.times) == 1:
            return 0
        return len(self.axes.times)

    def on(self, axes: TrafficAxes) -> Self:
        """A copy that belongs to a scenario with these cells and times."""
        copy = self.model_copy()
        copy._axes = axes
        return copy

    def loads(self, sectors: int) -> FloatArray:
        """ρ, (periods, B): the mean users that the table asks for. There is one row if it has no periods."""
        own = self.counters
        values = own.values
        if self.num_periods and own.times != self.axes.times:
            values = np.column_stack([interpolated(self.axes.times, own.times, cell) for cell in values.T])
        loads = np.zeros((len(values), sectors))
        if own.cells:
            sector_of = {name: sector for sector, name in enumerate(self.axes.cells)}
            loads[:, [sector_of[name] for name in own.cells]] = values
        else:
            loads[:] = values
        return loads * (self.mean_users / loads.sum(axis=1).mean())

    def mismatches(self) -> list[str]:
        """Warnings of what other slices' tables have and this one lacks."""
        own = self.counters
        found = []
        known = set(own.cells)
        absent = [name for name in self.axes.cells if name not in known]
        if own.cells and absent:
            found.append(
                f"these rows lack {some_names(absent)} of another slice's cells, so nobody arrives there; "
                f"if {self.file} should have them, check its names, columns.cell and where"
            )
        if self.num_periods > len(own.times):
            found.append(
                f"these rows lack {self.num_periods - len(own.times)} of the day's times, which are interpolated; "
                f'if {self.file} leaves out the times with no traffic, set gaps = "zero"'
            )
        return found

    @model_validator(mode="before")
    @classmethod
    def _is_a_table(cls, data: Any) -> Any:
        if not isinstance(data, Mapping | Traffic):
            raise ValueError('must be a table, such as { file = "kpi.csv", mean_users = 200 }')
        return data

    @model_validator(mode="after")
    def _read(self) -> Self:
        if self._content is None:
            counters = read_counters(self)
            key = digest(counters.cells, counters.interval, counters.times, counters.values)
            self._content = Content(key, counters)
            warn_of(self.file, counters)
        return self


def shared_axes(tables: Mapping[str, Traffic]) -> TrafficAxes:
    """Match tables, given by the paths of their fields, by their cells' names and their times of day."""
    cells: dict[str, None] = {}
    files: set[str] = set()
    for field, traffic in tables.items():
        own = traffic.counters.cells
        if cells and own and traffic.file not in files and cells.keys().isdisjoint(own):
            raise ValueError(
                f"none of the cells of {field} ({some_names(own)} in {traffic.file}) is among the earlier slices' "
                f"({some_names(list(cells))}); give the same cells the same names, or set columns.cell"
            )
        cells |= dict.fromkeys(own)
        files.add(traffic.file)
    if len(cells) > MAX_SECTORS:
        raise ValueError(
            f"the slices have {len(cells):,} cells in {' and '.join(sorted(files))}, and the limit is {MAX_SECTORS}; "
            "keep some with where"
        )

    daily = [traffic for traffic in tables.values() if len(traffic.counters.times) > 1]
    intervals = {traffic.counters.interval: traffic.file for traffic in daily}
    if len(intervals) > 1:
        steps = " and ".join(f"{interval} s apart in {file}" for interval, file in sorted(intervals.items()))
        raise ValueError(f"the tables' times are {steps}; set interval = {max(intervals)} in each slice's traffic")
    times = sorted({time for traffic in daily for time in traffic.counters.times})
    return TrafficAxes(tuple(cells), tuple(times), max(intervals, default=0))


def warn_of_traffic(field: str, messages: Sequence[str]) -> None:
    for message in messages:
        warnings.warn(f"{field}: {message}.", DataWarning, stacklevel=2)
