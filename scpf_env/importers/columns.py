"""Find a table's columns by their usual names, or where the scenario says they are."""

import re
from collections.abc import Callable, Collection

import numpy as np

from scpf_env.importers.cells import MOMENT, NotData, clean, is_number
from scpf_env.importers.names import is_named, name_and_unit
from scpf_env.importers.points import WKT, is_point
from scpf_env.importers.settings import PositionColumns, TraceColumns
from scpf_env.importers.table import Table

ColumnSetting = str | int | tuple[str | int, ...] | None

_POLYLINE = re.compile(r"\[\s*\[.*|(MULTI)?LINESTRING.*", re.IGNORECASE)
_GEOLIFE = TraceColumns(latitude=1, longitude=2, date=6, time=7, user=False)
_SUMO = {"user": "vehicle_id", "x": "vehicle_x", "y": "vehicle_y"}
_SUMO |= {"person": "person_id", "person's x": "person_x", "person's y": "person_y"}


def column_choices(table: Table) -> str:
    """The end of a message that asks for a column."""
    if table.header is None:
        return f"it has no header, so give a number from 1 to {table.width}"
    return "its columns are " + ", ".join(table.label(c) for c in range(min(table.width, 20)))


def columns_named(table: Table, role: str | None, loosely: bool = False) -> list[int]:
    return [c for c, header in enumerate(table.header or []) if is_named(header, role, loosely)]


def single_column(table: Table, role: str, found: list[int]) -> int | None:
    """The one column that was found for a role, or None. If there are several, the user is asked."""
    if len(found) > 1:
        options = " or ".join(table.label(c) for c in found)
        raise NotData(f"{table.path}: the {role} could be in column {options}; set columns.{role} to one of them")
    return found[0] if found else None


def given_column(table: Table, setting: str, column: str | int) -> int:
    """The index of the column that `setting` names or numbers."""
    if isinstance(column, int):
        found = [column - 1] if column <= table.width else []
    else:
        header = table.header or []
        found = [c for c, name in enumerate(header) if name == clean(column)]
        found = found or [c for c, name in enumerate(header) if name_and_unit(name) == name_and_unit(column)]
        found = found or [c for c, name in enumerate(header) if name_and_unit(name)[0] == name_and_unit(column)[0]]
    if len(found) > 1:
        raise ValueError(f"{table.path} has several columns {column!r}; set {setting} to a number, counted from 1")
    if not found:
        raise NotData(f"{table.path} has no column {column!r} for {setting}; {column_choices(table)}")
    return found[0]


def find(table: Table, role: str, setting: ColumnSetting, loosely: bool = False) -> int | None:
    """The column for `role`: the first one set, or the only one with a usual name or, if `loosely`, with a like one."""
    if isinstance(setting, tuple):
        setting = setting[0]
    if setting is not None:
        return given_column(table, f"columns.{role}", setting) if setting else None
    return single_column(
        table, role, columns_named(table, role) or (columns_named(table, role, loosely) if loosely else [])
    )


def columns_with(table: Table, test: Callable[[str], object]) -> list[int]:
    """The columns in which most values pass the test."""
    return [c for c, cells in enumerate(table.samples) if 2 * sum(map(bool, map(test, cells))) > len(cells)]


def describe_roles(table: Table, roles: dict[str, int]) -> str:
    """The columns in words, once it is sure that none has two roles."""
    for role, column in roles.items():
        if (other := next(name for name, c in roles.items() if c == column)) != role:
            raise ValueError(
                f"{table.path}: column {table.label(column)} would be both the {other} and the {role}; "
                f"set columns.{other} and columns.{role}"
            )
    start = f", from line {table.first_line}" if table.header is None and table.first_line > 1 else ""
    return "columns: " + ", ".join(f"{role} = {table.label(column)}" for role, column in roles.items()) + start


def position_columns(table: Table, columns: PositionColumns, taken: Collection[int] = ()) -> dict[str, int]:
    """The columns of the position, by role: x and y, longitude and latitude, or point."""
    if columns.point:
        return {"point": given_column(table, "columns.point", columns.point)}
    pairs = [("longitude", "latitude"), ("x", "y")]
    asked = [pair for pair in pairs if any(getattr(columns, role) for role in pair)]
    for loosely in (False, True):
        for pair in asked or pairs:
            found = {role: c for role in pair if (c := find(table, role, getattr(columns, role), loosely)) is not None}
            if len(found) == 2:
                return found
        points = [] if asked else columns_with(table, is_point if loosely else WKT.fullmatch)
        if (point := single_column(table, "point", points)) is not None:
            return {"point": point}
    if not asked and table.header is None:
        free = [c for c, v in enumerate(table.samples) if c not in taken and 2 * sum(map(is_number, v)) > len(v)]
        if len(free) == 3 and taken:  # the third is a user's number
            free = [c for c in free if not all(map(str.isdigit, table.samples[c]))]
        if len(free) == 2:
            return {"x": free[0], "y": free[1]}
    advice = "set columns.x and columns.y, columns.latitude and columns.longitude, or columns.point"
    advice += f"; {column_choices(table)}"
    if any(re.search(r"(?i)lat", name) for name in table.header or []):
        advice += ". For degrees, minutes, seconds and hemisphere, give each a list of those columns"
    lines = columns_with(table, _POLYLINE.fullmatch)
    if lines:
        advice = f"column {table.label(lines[0])} holds polylines; give each point a row and a time (pandas: explode)"
    raise NotData(f"{table.path}: no position found; {advice}")


def _clock_likeness(table: Table, column: int) -> int:
    """One point for a column that never falls, and one for a column that is on a regular grid."""
    try:
        values = np.array([float(cell.replace(",", ".")) for cell in table.samples[column]])
    except ValueError:
        return 0
    steps = np.diff(np.unique(values))
    if not len(steps):
        return 0
    multiples = steps / steps.min()
    return int((np.diff(values) >= 0).all()) + int(np.allclose(multiples, multiples.round(), rtol=0, atol=1e-6))


def _time_columns(table: Table, columns: TraceColumns) -> dict[str, int]:
    time, date = find(table, "time", columns.time), find(table, "date", columns.date)
    moments = columns_with(table, MOMENT.fullmatch)
    clocks = [c for c in moments if re.match(r"\d+:", table.samples[c][0])]
    days = [c for c in moments if not re.search(r":|\dT\d", table.samples[c][0])]
    if time is None and len(moments) == 2 and len(clocks) == len(days) == 1:
        time = clocks[0]
    elif time is None and table.header is None and table.width == 3 and not moments:
        likeness = [_clock_likeness(table, c) for c in range(3)]
        time = 0 if likeness[0] >= max(1, *likeness) else None
    elif time is None:
        time = single_column(table, "time", moments or columns_named(table, "time", loosely=True))
    if time is None:
        raise NotData(f"{table.path}: no column of times found; set columns.time; {column_choices(table)}")
    if date is None and time in clocks:
        date = single_column(table, "date", days)
    apart = date != time and (columns.date or time in clocks)
    return {"time": time, "date": date} if apart and date is not None else {"time": time}


def _user_column(table: Table, columns: TraceColumns, taken: Collection[int], alone: bool) -> int | None:
    if columns.user is not None:
        return find(table, "user", columns.user)

    free = [c for c in range(table.width) if c not in taken]
    repeating = [c for c in free if len(set(table.samples[c])) < len(table.samples[c])]
    if table.header is None and len(free) == 1 and not any(re.search(r"\d[.,]\d", v) for v in table.samples[free[0]]):
        return free[0]
    users, trips = ([c for c in columns_named(table, kind) if c in free] for kind in ("user", "trip"))
    # A column that never repeats numbers the rows, unless there is no other.
    found = [c for c in users if c in repeating] or [c for c in trips if c in repeating] or users or trips
    alike = [c for c in columns_named(table, "user", loosely=True) if c in repeating]
    if found or len(alike) == 1:
        return single_column(table, "user", found or alike)
    unknown = [c for c in repeating if c not in columns_named(table, None) and len(set(table.samples[c])) > 1]
    if unknown and alone:
        raise ValueError(
            f"{table.path}: no column is named as the user; set columns.user to "
            f"{' or '.join(table.label(c) for c in unknown[:10])}, or to false if the file follows a single user"
        )
    return None


def trace_columns(table: Table, columns: TraceColumns, alone: bool) -> dict[str, int]:
    """The columns of a trace, by role. `alone` is false for one of several files, which needs no user column."""
    header = table.header or []
    if ".plt" in table.path.name.lower() and table.width == 7 and not header and columns == TraceColumns():
        columns = _GEOLIFE
    roles = _time_columns(table, columns)
    if {*_SUMO.values()} <= set(header) and columns.user in (None, "vehicle_id") and not (columns.x or columns.y):
        return roles | {role: header.index(name) for role, name in _SUMO.items()}
    given_user = [given_column(table, "columns.user", columns.user)] if columns.user else []
    roles |= position_columns(table, columns, [*roles.values(), *given_user])
    user = _user_column(table, columns, roles.values(), alone)
    return roles if user is None else roles | {"user": user}
