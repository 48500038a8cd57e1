"""Average a table of traffic into one day: a value for each cell and each part of the day."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from scpf_env.importers.columns.times_of_day import DAY
from scpf_env.importers.files.opening import open_table, opened
from scpf_env.importers.files.table import TOTALS
from scpf_env.importers.settings import SHORTEST_INTERVAL, TrafficTable
from scpf_env.importers.traffic import gaps
from scpf_env.importers.traffic.records import MANY, Records, read_records
from scpf_env.importers.traffic.schedule import finest_step, schedule_of, steady_step, usual_step
from scpf_env.support.arrays import FloatArray, IntArray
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
    with opened(Path(settings.file), settings) as content:
        read = read_records(open_table(content), settings, remarks, warnings)
    _check_cells(read.kept.names, settings, warnings)
    records = _merge_repeats(read.kept.select(~np.isnan(read.kept.value)), settings, remarks, warnings)
    if not records.value.any():
        raise ValueError(f"{settings.file}: every value is 0, so there is no pattern; check columns.value and where")

    step = _step(records, read.timed, settings)
    interval = _interval(step, settings, remarks)
    step = steady_step(read.timed, step, interval)
    schedule = schedule_of(read.timed, np.unique(read.kept.day), step)
    remarks.append(_summary(records))

    # For each interval of the day, sum each cell's values, and count how many it has and how many were due.
    shape = (DAY // interval, max(len(records.names), 1))
    place = records.seconds // interval * shape[1] + records.cell
    sums = np.bincount(place, records.value, math.prod(shape)).astype(float).reshape(shape)
    counts = np.bincount(place, minlength=math.prod(shape)).reshape(shape)
    due = counts.max(axis=1)
    if DAY % step == 0:  # otherwise the times differ from day to day, and only the rows show which were due
        due = np.maximum(due, np.bincount(schedule.seconds // interval, schedule.days, shape[0]).astype(np.int64))

    # An interval in which no cell has a value is a period only if that means no traffic.
    if settings.gaps != "zero":
        is_period = counts.sum(axis=1) > 0
    elif read.is_part_of_day:
        is_period = np.isin(np.arange(shape[0]), read.kept.seconds // interval)
    else:
        is_period = np.ones(shape[0], bool)
    times = tuple((np.flatnonzero(is_period) * interval).tolist())
    sums = sums[is_period]
    counts = counts[is_period]
    due = due[is_period]

    is_chosen = settings.gaps is not None
    if settings.gaps == "zero":
        values = sums / np.maximum(due, 1)[:, None]
        gaps.report_zeros(counts, due, schedule, bool((records.value == 0).any()), remarks, warnings)
    else:
        values = _means(sums, counts, times)
        gaps.report_skipped(counts, due, records.names, is_chosen, remarks, warnings)
    if not is_chosen:
        gaps.warn_of_daily_gaps(records, schedule, step, is_period[schedule.seconds // interval], warnings)
    gaps.warn_of_absent_times(times, interval, is_chosen, warnings)
    return Counters(tuple(records.names), interval, times, values, tuple(remarks), tuple(warnings))


def interpolated(times: Sequence[int], known_times: Sequence[int], values: FloatArray) -> FloatArray:
    """A cell's values at `times`, on straight lines between those that are known, which go round midnight."""
    return np.interp(times, known_times, values, period=DAY)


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
    merged = records.select(first)
    differing = int((records.value != merged.value[group]).sum())
    sums = np.bincount(group, records.value).astype(float)

    is_summed = settings.repeated_times == "sum"
    report = f"{repeats:,} of {len(group):,} values repeat a cell and time ({differing:,} with another number), and "
    report += "are added up" if is_summed else "are averaged"
    if settings.repeated_times is None and differing > MANY * len(group):
        advice = 'check columns.cell and columns.date, or set repeated_times = "mean" or "sum"'
        if not records.names and settings.columns.cell is None:
            advice = (
                "no column of cells was found, so all rows count as one cell. Set columns.cell to the column that "
                'names the cells. If there is none, set repeated_times = "mean" or "sum"'
            )
        warnings.append(f"{report}; {advice}")
    else:
        remarks.append(report)
    return merged._replace(value=sums if is_summed else sums / sizes)


def _step(records: Records, timed: Records, settings: TrafficTable) -> int:
    """The seconds between the table's times."""
    if settings.gaps != "zero":
        return usual_step(records)
    step = finest_step(timed)
    if settings.interval and step > max(settings.interval, 3600):  # too few rows are left to show the step
        return math.gcd(step, settings.interval)
    return step


def _interval(step: int, settings: TrafficTable, remarks: list[str]) -> int:
    """The length of a period in seconds: the one that is set, or else the table's own step if a day can have it."""
    longer = [interval for interval in _INTERVALS if interval >= step]
    own = next((interval for interval in longer if interval % step == 0 and interval <= max(step, 3600)), longer[0])
    if settings.interval and settings.interval < step:
        raise ValueError(f"interval: the times of {settings.file} are {step} s apart; set at least that, or remove it")
    interval = settings.interval or own
    if interval != step:
        remarks.append(f"times that are {step // 60} min apart are averaged over {interval // 60} min")
    return interval


def _summary(records: Records) -> str:
    moments = np.unique(records.day * DAY + records.seconds)
    days = int(np.bincount(moments % DAY).max())  # on which the commonest time of day occurs
    summary = (
        f"cells: {len(records.names):,}" if records.names else "no column of cells, so one pattern for all sectors"
    )
    return f"{summary}; times: {len(moments):,}; days averaged: {days:,}"


def _means(sums: FloatArray, counts: IntArray, times: Sequence[int]) -> FloatArray:
    """Each cell's mean in each interval, (times, cells). Where it has no value on any day, one is interpolated."""
    values = sums / np.maximum(counts, 1)
    for cell in np.flatnonzero(counts.any(axis=0) & ~counts.all(axis=0)):
        known = counts[:, cell] > 0
        values[:, cell] = interpolated(times, np.array(times)[known].tolist(), values[known, cell])
    return values
