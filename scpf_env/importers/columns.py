"""Find a table's columns by their usual names, or where the scenario says they are."""

import re
from collections.abc import Collection

import numpy as np

from scpf_env.importers.cells import MOMENT, POINT, clean, is_number
from scpf_env.importers.settings import PositionColumns, TraceColumns
from scpf_env.importers.table import Table, name_and_unit

_MOVERS = "user ue vehicle veh car taxi cab bus node device agent person pedestrian driver object mobile subject walker"


def _with_ids(nouns: str) -> set[str]:
    suffixed = {noun + end for noun in nouns.split() for end in ("", "id", "no", "nr", "number", "name", "ref")}
    return suffixed | {"id" + noun for noun in nouns.split()}


def _names(text: str) -> set[str]:
    return set(text.split())


NAMES = {
    "time": _names("time t timestamp datetime ts epoch unixtime simtime timesteptime gpstime recordedat seconds"),
    "date": _names("date"),
    "user": _with_ids(_MOVERS) | _names("id uid mmsi imsi"),
    "trip": _with_ids("trip track trace traj trajectory") | _names("name"),
    "x": _names("x posx xpos positionx xposition xcoord coordx locx easting east vehiclex"),
    "y": _names("y posy ypos positiony yposition ycoord coordy locy northing north vehicley"),
    "latitude": _names("latitude lat gpslat gpslatitude locationlat sitelat sitelatitude"),
    "longitude": _names("longitude lon lng long gpslon gpslongitude locationlong sitelon sitelongitude"),
    "azimuth": _names("azimuth azimut az azi bearing boresight direction orientation antennaazimuth"),
    "power": _names("power txpower tx ptx transmitpower pwr txpwr powerdbm txpowerdbm"),
}
_MEASUREMENTS = _names(
    "z alt altitude ele elevation height speed velocity v vx vy heading bearing course angle direction accuracy "
    "hdop satellites acceleration distance rsrp rsrq rssi sinr snr index row remarks comment note notes"
)


def _listing(table: Table) -> str:
    if table.header is None:
        return f"it has no header, so give a number from 1 to {table.width}"
    return "its columns are " + ", ".join(table.label(c) for c in range(min(table.width, 20)))


def _named(table: Table, names: Collection[str]) -> list[int]:
    return [c for c, header in enumerate(table.header or []) if name_and_unit(header)[0] in names]


def _ambiguous(table: Table, role: str, found: list[int]) -> ValueError:
    options = " or ".join(table.label(c) for c in found)
    return ValueError(f"{table.path}: the {role} could be in column {options}; set columns.{role} to one of them")


def chosen(table: Table, setting: str, column: str | int) -> int:
    """The index of the column that `setting` names or numbers."""
    if isinstance(column, int):
        found = [column - 1] if column <= table.width else []
    else:
        header = table.header or []
        found = [c for c, name in enumerate(header) if name == clean(column)]
        found = found or [c for c, name in enumerate(header) if name_and_unit(name) == name_and_unit(column)]
        found = found or _named(table, {name_and_unit(column)[0]})
    if len(found) > 1:
        raise ValueError(f"{table.path} has several columns {column!r}; set {setting} to a number, counted from 1")
    if not found:
        raise ValueError(f"{table.path} has no column {column!r} for {setting}; {_listing(table)}")
    return found[0]


def find(table: Table, role: str, setting: str | int | None) -> int | None:
    """The column for `role`: the one set, or the only one with a usual name."""
    if setting is not None:
        return chosen(table, f"columns.{role}", setting) if setting else None
    found = _named(table, NAMES[role])
    if len(found) > 1:
        raise _ambiguous(table, role, found)
    return found[0] if found else None


def _holding(table: Table, pattern: re.Pattern[str]) -> list[int]:
    samples = [table.sampled(c) for c in range(table.width)]
    return [c for c, cells in enumerate(samples) if 2 * sum(bool(pattern.fullmatch(v)) for v in cells) > len(cells)]


def require_distinct(table: Table, roles: dict[str, int]) -> None:
    for role, column in roles.items():
        other = next(name for name, c in roles.items() if c == column)
        if other != role:
            raise ValueError(
                f"{table.path}: column {table.label(column)} would be both the {other} and the {role}; "
                f"set columns.{other} and columns.{role}"
            )


def position_columns(table: Table, columns: PositionColumns, taken: Collection[int] = ()) -> dict[str, int]:
    """The columns of the position, by role: x and y, longitude and latitude, or point."""
    if columns.point:
        return {"point": chosen(table, "columns.point", columns.point)}
    pairs = [("longitude", "latitude"), ("x", "y")]
    asked = [pair for pair in pairs if any(getattr(columns, role) for role in pair)]
    for pair in asked or pairs:
        found = {role: c for role in pair if (c := find(table, role, getattr(columns, role))) is not None}
        if len(found) == 2:
            return found
    if not asked:
        points = _holding(table, POINT)
        if len(points) > 1:
            raise _ambiguous(table, "point", points)
        if points:
            return {"point": points[0]}
        if table.header is None:
            samples = {c: table.sampled(c) for c in range(table.width) if c not in taken}
            free = [c for c, cells in samples.items() if 2 * sum(map(is_number, cells)) > len(cells)]
            if len(free) == 3 and taken:  # the third is a user's number
                free = [c for c in free if not all(cell.isdigit() for cell in table.sampled(c))]
            if len(free) == 2:
                return {"x": free[0], "y": free[1]}
    raise ValueError(
        f"{table.path}: no position found; set columns.x and columns.y, or columns.latitude and columns.longitude; "
        + _listing(table)
    )


def _clock_likeness(table: Table, column: int) -> int:
    """One point for a column that never falls, and one for a column that is on a regular grid."""
    try:
        values = np.array([float(cell.replace(",", ".")) for cell in table.sampled(column)])
    except ValueError:
        return 0
    steps = np.diff(np.unique(values))
    if not len(steps):
        return 0
    multiples = steps / steps.min()
    return int((np.diff(values) >= 0).all()) + int(np.allclose(multiples, multiples.round(), rtol=0, atol=1e-6))


def _time_columns(table: Table, columns: TraceColumns) -> dict[str, int]:
    time, date = find(table, "time", columns.time), find(table, "date", columns.date)
    moments = _holding(table, MOMENT)
    clocks = [c for c in moments if re.match(r"\d+:", table.sampled(c)[0])]
    days = [c for c in moments if not re.search(r":|\dT\d", table.sampled(c)[0])]
    if time is None:
        if len(moments) == 1 or (len(moments) == 2 and len(clocks) == len(days) == 1):
            time = (clocks or moments)[0]
        elif moments:
            raise _ambiguous(table, "time", moments)
        elif table.header is None and table.width == 3:
            likeness = [_clock_likeness(table, c) for c in range(3)]
            time = 0 if likeness[0] >= max(1, *likeness) else None
    if time is None:
        raise ValueError(f"{table.path}: no column of times found; set columns.time; {_listing(table)}")
    if date is None and time in clocks and days:
        if len(days) > 1:
            raise _ambiguous(table, "date", days)
        date = days[0]
    if date is not None and date != time and (columns.date or time in clocks):
        return {"time": time, "date": date}
    return {"time": time}


def _user_column(table: Table, columns: TraceColumns, taken: Collection[int], alone: bool) -> int | None:
    if columns.user is not None:
        return find(table, "user", columns.user)

    def repeats(column: int) -> bool:
        return len(set(table.sampled(column))) < len(table.sampled(column))

    free = [c for c in range(table.width) if c not in taken]
    if table.header is None and len(free) == 1 and not any(re.search(r"\d[.,]\d", v) for v in table.sampled(free[0])):
        return free[0]
    users, trips = ([c for c in _named(table, NAMES[kind]) if c in free] for kind in ("user", "trip"))
    # A column that never repeats numbers the rows, unless there is no other.
    found = [c for c in users if repeats(c)] or [c for c in trips if repeats(c)] or users or trips
    if len(found) > 1:
        raise _ambiguous(table, "user", found)
    if found:
        return found[0]
    known = _named(table, _MEASUREMENTS.union(*NAMES.values()))
    unknown = [c for c in free if c not in known and len(set(table.sampled(c))) > 1 and repeats(c)]
    if unknown and alone:
        raise ValueError(
            f"{table.path}: no column is named as the user; set columns.user to "
            f"{' or '.join(table.label(c) for c in unknown[:10])}, or to false if the file follows a single user"
        )
    return None


def trace_columns(table: Table, columns: TraceColumns, alone: bool) -> dict[str, int]:
    """The columns of a trace, by role. `alone` is false for one of several files, which needs no user column."""
    roles = _time_columns(table, columns)
    given_user = [chosen(table, "columns.user", columns.user)] if columns.user else []
    roles |= position_columns(table, columns, [*roles.values(), *given_user])
    user = _user_column(table, columns, roles.values(), alone)
    if user is not None:
        roles["user"] = user
    require_distinct(table, roles)
    return roles
