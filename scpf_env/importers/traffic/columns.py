"""Find the columns of a table of traffic: which name its cells, which give its times, and which hold its counter."""

import re
from typing import NamedTuple

from scpf_env.importers.columns.finding import (
    column_choices,
    columns_named,
    columns_with,
    describe_roles,
    find,
    given_column,
    single_column,
)
from scpf_env.importers.columns.names import is_named
from scpf_env.importers.columns.times_of_day import date_and_clock
from scpf_env.importers.files.errors import NotData
from scpf_env.importers.files.headers import name_and_unit, names_sectors, names_times
from scpf_env.importers.files.table import Table
from scpf_env.importers.files.values import is_gap, is_number, is_time
from scpf_env.importers.settings import TrafficColumns

_NO_COUNTER = ("cell", "site", "calendar", "hour", "time of day", "minute", "latitude", "longitude", "x", "y")
_ROW_NUMBERS = re.compile(r"|index|row|unnamed\d+|indexlevel\d+")


class CounterColumns(NamedTuple):
    """The long form has a `time` and one of `values`. The wide form has no `time`, and a value for each time."""

    cell: list[int]  # which together name a cell; none if the table has only one
    time: int | None
    day: list[int]  # which tell days apart, where the times do not
    values: list[int]
    spare: list[int]  # other labels, which may tell repeated rows apart
    remark: str


def counter_columns(table: Table, columns: TrafficColumns, filtered: set[int]) -> CounterColumns:
    """The columns that are set, and else those that names and content show. `filtered` are the columns of `where`."""
    if not columns.time and _is_only_a_header(table):
        raise NotData(f"{table.path} holds a header, but no rows of data; check the export")

    value = find(table, "value", columns.value) if columns.value else None
    cell = _given_cell(table, columns)
    taken = set(cell)
    if value is not None:
        taken.add(value)

    # The times, and with them the form.
    across = [] if columns.value or columns.time else _headed_by_times(table, taken)
    time = _time_column(table, columns, taken | set(across), is_wide=len(across) > 1)
    if time is not None:
        across = []
        taken.add(time)
    taken |= set(across)
    day = _day_columns(table, columns, taken)
    taken |= set(day)

    # Of the rest, a label names the cell and a column of numbers is the counter.
    free = [column for column in range(table.width) if column not in taken]
    labels = [column for column in free if _is_label(table, column)]
    if columns.cell is None:
        cell = _found_cell(table, labels, filtered)
    if not across and value is None:
        value = _counter(table, [column for column in free if column not in {*labels, *filtered}])
    spare = [column for column in labels if column not in cell]

    roles = {f"cell{' (next part)' * part}": column for part, column in enumerate(cell)}
    if time is not None and value is not None:
        roles |= {"time": time, "value": value}
    if day:
        roles["date"] = day[0]
    remark = describe_roles(table, roles)
    if across:
        if roles:
            remark += ", "
        remark += f"a time in each from {table.label(across[0])} to {table.label(across[-1])}"
    return CounterColumns(cell, time, day, across if value is None else [value], spare, remark)


def _is_only_a_header(table: Table) -> bool:
    """Whether the table is one row such as `cell,0,1,2`, which passes for data when nothing stands below it."""
    if table.header is not None or any(len(samples) != 1 for samples in table.samples):
        return False
    title, *rest = (samples[0] for samples in table.samples)
    has_title = names_sectors(title) or names_times(title)
    return has_title and (all(map(is_number, rest)) or all(map(is_time, rest)))


def _given_cell(table: Table, columns: TrafficColumns) -> list[int]:
    if not columns.cell:
        return []
    parts = columns.cell if isinstance(columns.cell, tuple) else [columns.cell]
    return [given_column(table, "columns.cell", part) for part in parts]


def _headed_by_times(table: Table, taken: set[int]) -> list[int]:
    """The columns whose header is a time, or a number that may be one."""
    header = enumerate(table.header or [])
    return [column for column, name in header if column not in taken and (is_number(name) or date_and_clock(name))]


def _time_column(table: Table, columns: TrafficColumns, taken: set[int], is_wide: bool) -> int | None:
    """The column of times. None if the table `is_wide` by its header, and has no times of day down its side either."""
    if columns.time:
        return given_column(table, "columns.time", columns.time)
    taken = taken | {*columns_named(table, "cell"), *columns_named(table, "site")}
    if columns.date:
        taken.add(given_column(table, "columns.date", columns.date))
    written = [column for column in columns_with(table, is_time) if column not in taken]
    clocks = [column for column in written if any(re.search(r":|\dT\d", text) for text in table.samples[column])]
    hours = [column for column in columns_named(table, "hour") if column not in taken]
    usual = [column for column in columns_named(table, "time of day") if column not in taken]

    # A column that is named as the date gives way, since dates are often written with the time 00:00.
    stamps = [column for column in clocks if column not in columns_named(table, "calendar")]
    if is_wide:
        return single_column(table, "time", hours or [column for column in usual if column in stamps])
    found = [column for column in stamps if column in usual] or stamps or hours or usual or clocks or written
    time = single_column(table, "time", found)
    if time is None:
        raise NotData(
            f"{table.path}: no times found; set columns.time, or give each time a column, under a header like "
            f"cell,0,1,2; {column_choices(table)}"
        )
    return time


def _day_columns(table: Table, columns: TrafficColumns, taken: set[int]) -> list[int]:
    if columns.date:
        return [given_column(table, "columns.date", columns.date)]
    dates = columns_with(table, lambda text: is_time(text) and not re.search(r":(?!00)|[1-9]\d?:", text))
    return sorted({*columns_named(table, "calendar"), *dates} - taken)


def _is_label(table: Table, column: int) -> bool:
    """Whether a column holds text, or numbers that its name shows to be no counter."""
    samples = table.samples[column]
    gaps = set(filter(is_gap, samples))
    if len(gaps) == 1 or any(map(is_number, samples)):  # otherwise they are names, such as "#A1" and "#A2"
        samples = [text for text in samples if text not in gaps]
    if 2 * sum(map(is_number, samples)) < len(samples):
        return True
    if table.header is None:
        return False
    name = table.header[column]
    is_code = bool(re.search(r"(?:[\W_][iI]|[a-z]I)[dD]$", name))
    return is_code or _is_row_number(name) or any(is_named(name, role) for role in _NO_COUNTER)


def _is_row_number(name: str) -> bool:
    return bool(_ROW_NUMBERS.fullmatch(name_and_unit(name)[0]))


def _found_cell(table: Table, labels: list[int], filtered: set[int]) -> list[int]:
    """The column with a usual name for a cell, else for a site, else the only other label. None is a single cell."""
    header = table.header or [""] * table.width
    for role in ("cell", "site"):
        found = [column for column in labels if is_named(header[column], role)]
        names = [column for column in found if name_and_unit(header[column])[0].endswith("name")]
        cell = single_column(table, "cell", names or found)
        if cell is not None:
            return [cell]

    others = [column for column in labels if column not in filtered]
    others = [column for column in others if not any(is_named(header[column], role) for role in _NO_COUNTER)]
    others = [column for column in others if not any(map(is_time, table.samples[column]))]
    texts = [column for column in others if not all(map(is_number, table.samples[column]))]
    codes = [column for column in others if not _is_row_number(header[column])]
    is_wide = len(_headed_by_times(table, set())) > 1  # there an unnamed index is the cell
    cell = single_column(table, "cell", texts or codes or (others if is_wide else []))
    if cell is None:
        return []
    return [cell]


def _counter(table: Table, numeric: list[int]) -> int:
    """The only column of numbers that is left."""
    if not numeric:
        raise NotData(f"{table.path}: no counter found; set columns.value; {column_choices(table)}")
    if len(numeric) > 1:
        options = " or ".join(table.label(column) for column in numeric[:20]) + " or ..." * (len(numeric) > 20)
        raise NotData(
            f"{table.path}: the counter could be in column {options}; set columns.value to one of them. "
            "If each of them is a cell, give each cell and time a row (pandas: melt)"
        )
    return numeric[0]
