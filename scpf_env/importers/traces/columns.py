"""Find the columns of a trace: its times, its positions and its users."""

import re
from collections.abc import Collection

import numpy as np

from scpf_env.importers.columns.finding import (
    column_choices,
    columns_named,
    columns_with,
    find,
    given_column,
    single_column,
)
from scpf_env.importers.columns.positions import position_columns
from scpf_env.importers.files.errors import NotData
from scpf_env.importers.files.table import Table
from scpf_env.importers.files.values import MOMENT
from scpf_env.importers.settings import TraceColumns

_GEOLIFE = TraceColumns(latitude=1, longitude=2, date=6, time=7, user=False)
_SUMO = {"user": "vehicle_id", "x": "vehicle_x", "y": "vehicle_y"}
_SUMO |= {"person": "person_id", "person's x": "person_x", "person's y": "person_y"}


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
    time = find(table, "time", columns.time)
    date = find(table, "date", columns.date)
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
