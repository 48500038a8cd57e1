"""Read a table of traffic, long or wide, as one record for each cell and time."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from scpf_env.importers.columns.dates import date_ranks
from scpf_env.importers.columns.finding import column_unit
from scpf_env.importers.columns.names import SECONDS, is_named
from scpf_env.importers.columns.numbers import to_numbers
from scpf_env.importers.columns.times_of_day import DAY, ONLY_UTC, Moments, read_moments
from scpf_env.importers.columns.where import as_setting, commonest, keep_rows, matching, where_columns, where_key
from scpf_env.importers.files.disk import limit_rows
from scpf_env.importers.files.table import Cells, Table
from scpf_env.importers.files.values import is_number
from scpf_env.importers.settings import TrafficTable
from scpf_env.importers.traffic.columns import CounterColumns, counter_columns
from scpf_env.support.arrays import Array, FloatArray, IntArray

MANY = 0.05  # of a table's records: more repeats or gaps than this are not taken to be accidents


class Records(NamedTuple):
    """N values of a counter, which are NaN where the table has none. `cell` counts through `names`."""

    names: list[str]  # empty if no column names the cells
    cell: IntArray
    day: IntArray
    seconds: IntArray  # since midnight
    value: FloatArray

    def keys(self) -> IntArray:
        """A number for each record, which it shares only with those of the same cell, day and time."""
        return (self.day * (DAY // 60) + self.seconds // 60) * (len(self.names) + 1) + self.cell

    def select(self, wanted: Array) -> "Records":
        return Records(self.names, self.cell[wanted], self.day[wanted], self.seconds[wanted], self.value[wanted])


class TableRecords(NamedTuple):
    """What is read from a table of traffic."""

    kept: Records  # of the rows that `where` keeps
    timed: Records  # of the rows that show when the table reports; only their cells and times count
    is_part_of_day: bool  # `where` chooses some times of day, so the others are not gaps


def some_names(names: Sequence[str]) -> str:
    """The first few cells, for a message."""
    listed = ", ".join(repr(name[:40]) for name in names[:3])
    if len(names) > 3:
        return f"{listed} and {len(names) - 3:,} more"
    return listed


def read_records(table: Table, settings: TrafficTable, remarks: list[str], warnings: list[str]) -> TableRecords:
    """The table's records. What the user should know is added to `remarks` and `warnings`."""
    filters = where_columns(table, settings.where)
    found = counter_columns(table, settings.columns, set(filters.values()))
    remarks.append(found.remark)
    all_rows = _read_columns(table, found, filters, settings)
    kept = np.ones(len(all_rows[found.values[0]].lines), bool)
    columns = all_rows
    if settings.where:
        kept = matching({key: all_rows[column] for key, column in filters.items()}, settings.where)
        columns = keep_rows(all_rows, kept)
        remarks.append(f"{kept.sum():,} of {len(kept):,} rows have the values of where")

    # Everything as a grid of the table's rows by its columns of values.
    limit_rows(table.path, int(kept.sum()) * len(found.values))
    counters = [columns[column] for column in found.values]
    numbers = to_numbers(counters, settings.decimal, table.separator)
    for cells, own in zip(counters, numbers, strict=True):
        cells.refuse(own < 0, "is negative, so it is not traffic; correct it, or leave it empty")
    grid = _grid(table, found, columns, settings, remarks)._replace(value=np.column_stack(numbers))

    # The rows of other slices show the table's step and its ends, which a slice with little traffic may not.
    timed = grid
    is_part_of_day = found.time in filters.values()
    if settings.gaps == "zero" and found.time is not None and not (kept.all() or is_part_of_day):
        with suppress(ValueError):  # rows that no slice reads, such as totals, need not have a time
            timed = _grid(table, found, all_rows, settings, [])
            grid = grid._replace(day=timed.day[kept])

    is_placed = _is_placed(grid)
    if np.isnan(grid.value[is_placed]).all():
        raise ValueError(f"{table.path} has no row with a cell, a time and a value; check the export and columns")
    lost = (~is_placed & ~np.isnan(grid.value)).any(axis=1)
    if lost.any():
        line = counters[0].lines[lost.argmax()]
        warnings.append(f"left out for lack of a cell or a time: {lost.sum():,} of the rows, the first on line {line}")
    records = _placed(grid)
    if found.spare and settings.repeated_times is None:
        _refuse_mixed_rows(table, found, settings, records, np.flatnonzero(kept)[is_placed.nonzero()[0]])
    return TableRecords(records, records if timed is grid else _placed(timed), is_part_of_day)


def _read_columns(
    table: Table, found: CounterColumns, filters: dict[str, int], settings: TrafficTable
) -> dict[int, Cells]:
    """The columns in use, by their index."""
    labels = [*found.cell, *found.day, *filters.values()]
    numeric = list(found.values)
    if found.time is not None:
        is_counted = not settings.time_format and all(map(is_number, table.samples[found.time]))
        (numeric if is_counted else labels).append(found.time)
    roles = {str(column): column for column in (*labels, *numeric)}
    columns = table.read(roles, {str(column) for column in numeric}, settings.decimal)
    return {roles[role]: cells for role, cells in columns.items()}


def _grid(
    table: Table, found: CounterColumns, columns: dict[int, Cells], settings: TrafficTable, remarks: list[str]
) -> Records:
    """The cell and time of each value, with the shape (rows, columns of values). The values are left as NaN."""
    rows = len(columns[found.values[0]].lines)
    cell, names = _cells([columns[column] for column in found.cell], rows)
    moments = _moments(table, found, columns, settings, remarks)
    day = _days(moments, [columns[column] for column in found.day])
    return Records(names, *np.broadcast_arrays(cell[:, None], day, moments.seconds, np.nan))


def _is_placed(grid: Records) -> Array:
    return (grid.cell >= 0) & ~np.isnan(grid.seconds)


def _placed(grid: Records) -> Records:
    """The records of a grid that have a cell and a time."""
    records = grid.select(_is_placed(grid))
    return records._replace(seconds=records.seconds.astype(np.int64))


def _cells(parts: list[Cells], rows: int) -> tuple[IntArray, list[str]]:
    """Each row's cell, or -1, and the cells' names in order of appearance. Parts of a name are joined by a slash."""
    if not parts:
        return np.zeros(rows, np.int64), []
    cell, names = parts[0].labels()
    for part in parts[1:]:
        other, other_names = part.labels()
        numbers: dict[tuple[int, int], int] = {}
        pairs = zip(cell.tolist(), other.tolist(), strict=True)
        cell = np.array([-1 if -1 in pair else numbers.setdefault(pair, len(numbers)) for pair in pairs])
        names = [f"{names[first]}/{other_names[second]}" for first, second in numbers]
    return cell, names


def _moments(
    table: Table, found: CounterColumns, columns: dict[int, Cells], settings: TrafficTable, remarks: list[str]
) -> Moments:
    """The times, with the shape (rows, 1) in the long form and (1, columns of values) in the wide one."""
    header = table.header or [""] * table.width
    if found.time is None:
        titles = np.array([header[column] for column in found.values], object)
        cells = Cells(table.path, "titles", titles, np.full(len(titles), table.first_line - 1))
        day, seconds = read_moments(cells, settings, None, table.separator, remarks)
        return Moments(day[None], seconds[None])
    unit = column_unit(table, found.time, "time", SECONDS)
    if unit not in SECONDS:
        unit = "h" if is_named(header[found.time], "hour") else None
    day, seconds = read_moments(columns[found.time], settings, unit, table.separator, remarks)
    if table.units[found.time] == "utc" and not any(ONLY_UTC in remark for remark in remarks):
        remarks.append(f"times are given in UTC, {ONLY_UTC}")
    return Moments(day[:, None], seconds[:, None])


def _days(moments: Moments, calendar: list[Cells]) -> IntArray:
    """A number for each time's day, which rises with the date. `calendar` are the columns that tell days apart."""
    if not calendar:
        return _renumbered(moments.day)

    # The column with the most labels decides the order, so that a date comes before a weekday.
    date = np.zeros((len(calendar[0].lines), 1), np.int64)
    for codes, labels in sorted((cells.labels() for cells in calendar), key=lambda column: -len(column[1])):
        ranks = np.append(date_ranks([label.removesuffix(" 00:00:00") for label in labels]), -1)
        date = _renumbered(date * (len(labels) + 1) + ranks[codes, None])

    elapsed = (moments.day * DAY + moments.seconds)[~np.isnan(moments.seconds)]
    if len(elapsed) and np.ptp(elapsed) <= DAY:  # times of day, of which 24:00 belongs to the next date
        return _renumbered(date + moments.day)
    return _renumbered(_renumbered(moments.day) * (date.max() + 1) + date)


def _renumbered(codes: IntArray) -> IntArray:
    """The same distinctions, counted from 0, so that further products stay small."""
    return np.unique(codes, return_inverse=True)[1].reshape(codes.shape)


def _refuse_mixed_rows(
    table: Table, found: CounterColumns, settings: TrafficTable, records: Records, row: IntArray
) -> None:
    """Refuse many repeats that another column tells apart: they are different things, such as services or counters."""
    distinct, key = np.unique(records.keys(), return_inverse=True)
    repeats = len(key) - len(distinct)
    if repeats <= MANY * len(key):
        return
    for column, cells in table.read({str(column): column for column in found.spare}, (), settings.decimal).items():
        codes, names = cells.labels()
        told_apart = len(np.unique(key * (len(names) + 1) + codes[row] + 1)) - len(distinct)
        numbers_the_rows = len(names) == len(codes) and all(map(is_number, names[:10]))
        if 2 * told_apart > repeats and not numbers_the_rows:
            counts = Counter(cells.texts()[row])
            where: dict[str, object] = dict(settings.where or ())
            where[where_key(table, int(column))] = counts.most_common(1)[0][0]
            raise ValueError(
                f"{table.path}: rows with the same cell and time differ in column {cells.column} ({commonest(counts)})"
                f"; keep one kind with {as_setting(where)}, list the column in columns.cell if it is part of the "
                'cell\'s name, or set repeated_times = "sum" or "mean"'
            )
