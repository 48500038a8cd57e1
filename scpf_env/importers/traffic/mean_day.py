"""Average a table of traffic into one day: a value for each cell and each part of the day."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scpf_env.importers.columns.times_of_day import DAY, clock_text
from scpf_env.importers.files.table import TOTALS
from scpf_env.importers.settings import SHORTEST_INTERVAL, TrafficTable
from scpf_env.importers.traffic.records import MANY, Records, read_records
from scpf_env.support.arrays import Array, FloatArray, IntArray
from scpf_env.support.settings import MAX_SECTORS

_INTERVALS = [seconds for seconds in range(SHORTEST_INTERVAL, DAY + 1, 60) if DAY % seconds == 0]


@dataclass(frozen=True)
class Counters:
    """The mean day of a table, in the counter's own unit."""

    cells: tuple[str, ...]  # in order of appearance; empty if no column names them, so that there is one
    interval: int  # s
    times: tuple[int, ...]  # the starts of the intervals that have values, in seconds since midnight
    values: FloatArray  # (times, cells)
    remarks: tuple[str, ...]
    warnings: tuple[str, ...]


def read_counters(settings: TrafficTable) -> Counters:
    """Read the table of `settings`, and average it over its days."""
    remarks: list[str] = []
    warnings: list[str] = []
    records = read_records(settings, remarks, warnings)
    _check_cells(records.names, settings, warnings)
    cells = max(len(records.names), 1)
    if settings.gaps == "zero":
        records = records._replace(value=np.nan_to_num(records.value))
    records = _merge_repeats(_select(records, ~np.isnan(records.value)), settings, remarks, warnings)
    interval = _interval(records, settings, remarks)

    # Sum each cell's values in each interval of the day.
    slots, slot = np.unique(records.seconds // interval, return_inverse=True)
    place = slot * cells + records.cell
    sums = np.bincount(place, records.value, len(slots) * cells).astype(float).reshape(-1, cells)
    counts = np.bincount(place, minlength=len(slots) * cells).reshape(-1, cells)
    if not sums.any():
        raise ValueError(f"{settings.file}: every value is 0, so there is no pattern; check columns.value and where")
    times = tuple((slots * interval).tolist())

    # A gap is a moment at which some cell has a value, and another has none.
    moments = np.unique(records.day * DAY + records.seconds)
    expected = np.bincount(np.searchsorted(slots, moments % DAY // interval))[:, None]
    remarks.append(_summary(records.names, moments))
    _report_gaps(counts, expected, records.names, settings, remarks, warnings)
    if settings.gaps == "zero":
        values = sums / expected
    else:
        values = _means(sums, counts, times)
    _report_absent_times(times, interval, warnings)
    return Counters(tuple(records.names), interval, times, values, tuple(remarks), tuple(warnings))


def interpolated(times: Sequence[int], known_times: Sequence[int], values: FloatArray) -> FloatArray:
    """A cell's values at `times`, on straight lines between those that are known, which go round midnight."""
    return np.interp(times, known_times, values, period=DAY)


def some_names(names: Sequence[str]) -> str:
    """The first few cells, for a message."""
    listed = ", ".join(repr(name[:40]) for name in names[:3])
    if len(names) > 3:
        return f"{listed} and {len(names) - 3:,} more"
    return listed


def _select(records: Records, rows: Array) -> Records:
    return Records(records.names, records.cell[rows], records.day[rows], records.seconds[rows], records.value[rows])


def _check_cells(names: list[str], settings: TrafficTable, warnings: list[str]) -> None:
    if len(names) > MAX_SECTORS:
        raise ValueError(
            f"{settings.file} has {len(names):,} cells, and the limit is {MAX_SECTORS} sectors; keep some with where"
        )
    totals = [name for name in names if name in TOTALS or name.casefold() == "grand total"]
    if totals:
        warnings.append(f"{totals[0]!r} is taken for a cell; if its rows are totals, remove them")


def _merge_repeats(records: Records, settings: TrafficTable, remarks: list[str], warnings: list[str]) -> Records:
    """One record for each cell, day and time."""
    _, first, group, sizes = np.unique(records.keys(), return_index=True, return_inverse=True, return_counts=True)
    repeats = len(group) - len(first)
    if not repeats:
        return records
    merged = _select(records, first)
    differing = int((records.value != merged.value[group]).sum())
    sums = np.bincount(group, records.value).astype(float)

    is_summed = settings.repeated_times == "sum"
    report = f"{repeats:,} of {len(group):,} values repeat a cell and time ({differing:,} with another number), and "
    report += "are added up" if is_summed else "are averaged"
    if settings.repeated_times is None and differing > MANY * len(group):
        warnings.append(f'{report}; check columns.cell and columns.date, or set repeated_times = "mean" or "sum"')
    else:
        remarks.append(report)
    return merged._replace(value=sums if is_summed else sums / sizes)


def _interval(records: Records, settings: TrafficTable, remarks: list[str]) -> int:
    """The length of a period in seconds: the one that is set, or else the table's own step if a day can have it."""
    # The step is the commonest distance between a cell's times of day.
    cell, seconds = np.divmod(np.unique(records.cell * DAY + records.seconds), DAY)
    steps = np.diff(seconds)[np.diff(cell) == 0]
    if not len(steps):
        steps = np.diff(np.unique(seconds))
    step = int(np.bincount(steps).argmax()) if len(steps) else DAY

    longer = [interval for interval in _INTERVALS if interval >= step]
    own = next((interval for interval in longer if interval % step == 0 and interval <= max(step, 3600)), longer[0])
    if settings.interval and settings.interval < step:
        raise ValueError(f"interval: the times of {settings.file} are {step} s apart; set at least that, or remove it")
    interval = settings.interval or own
    if interval != step:
        remarks.append(f"times that are {step // 60} min apart are averaged over {interval // 60} min")
    return interval


def _summary(names: list[str], moments: IntArray) -> str:
    days = int(np.bincount(moments % DAY).max())  # on which the commonest time of day occurs
    summary = f"cells: {len(names):,}" if names else "one pattern for all sectors"
    return f"{summary}; times: {len(moments):,}; days averaged: {days:,}"


def _means(sums: FloatArray, counts: IntArray, times: Sequence[int]) -> FloatArray:
    """Each cell's mean in each interval, (times, cells). Where it has no value on any day, one is interpolated."""
    values = sums / np.maximum(counts, 1)
    for cell in np.flatnonzero(counts.any(axis=0) & ~counts.all(axis=0)):
        known = counts[:, cell] > 0
        values[:, cell] = interpolated(times, np.array(times)[known].tolist(), values[known, cell])
    return values


def _report_gaps(
    counts: IntArray,
    expected: IntArray,
    names: list[str],
    settings: TrafficTable,
    remarks: list[str],
    warnings: list[str],
) -> None:
    whole = int(expected.sum()) * counts.shape[1]
    gaps = whole - int(counts.sum())
    if not gaps:
        return
    report = f"{gaps:,} of {whole:,} values are missing"
    if settings.gaps == "zero":
        remarks.append(f"{report}, and count as 0")
        return

    has_values = counts.any(axis=0)
    report += "; each mean is over the days that have one"
    unknown = int((counts[:, has_values] == 0).sum())
    if unknown:
        report += f", and {unknown:,} with none are interpolated from the cell's other times"
    if settings.gaps is None and gaps > MANY * whole:
        warnings.append(f'{report}. If a gap means no traffic, set gaps = "zero", and otherwise gaps = "skip"')
    else:
        remarks.append(report)
    if not has_values.all():
        empty = [names[cell] for cell in np.flatnonzero(~has_values)]
        warnings.append(f"there is no value at all for {some_names(empty)}, where nobody will arrive")


def _report_absent_times(times: Sequence[int], interval: int, warnings: list[str]) -> None:
    if len(times) == 1 and interval == DAY:
        warnings.append("the table has one time of day, so the traffic is the same all day")
        return
    spans: list[list[int]] = []
    for start in sorted(set(range(0, DAY, interval)) - set(times)):
        if spans and spans[-1][1] == start:
            spans[-1][1] += interval
        else:
            spans.append([start, start + interval])
    if spans:
        listed = ", ".join(f"{clock_text(start)} to {clock_text(end)}" for start, end in spans[:4])
        warnings.append(f"no cell has a value for {listed}{', ...' * (len(spans) > 4)}, so the day leaves that out")
