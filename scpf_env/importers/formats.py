"""Parse one trace file, in any of its formats, into its rows."""

import re
from array import array
from dataclasses import dataclass, replace
from xml.parsers import expat

import numpy as np
from numpy.typing import NDArray

from scpf_env.importers.cells import Cells, Floats, NotData, clean, is_number, to_numbers
from scpf_env.importers.columns import describe_roles, trace_columns
from scpf_env.importers.degrees import join_degrees
from scpf_env.importers.names import SECONDS
from scpf_env.importers.opening import open_table
from scpf_env.importers.positions import position_cells, table_positions
from scpf_env.importers.settings import TraceColumns, TraceMobility
from scpf_env.importers.source import Text, limit_rows
from scpf_env.importers.table import Table
from scpf_env.importers.times import numeric_seconds, written_seconds
from scpf_env.importers.typed import Frame

_MIDNIGHT = " 00:00:00"  # which a workbook adds to a date
_BLOCK = 2**23  # characters of XML
# The ONE simulator's line of bounds, and then `time id x y`, perhaps with z, or a path, `id t,x,y t,x,y …`.
_N, _GAP = r"[-+.\deE]+", r"[ \t]+"
_ONE = re.compile(
    rf"(?P<bounds>{_N}({_GAP}{_N}){{5,7}})\s*\n *"
    rf"({_N}{_GAP}\S+({_GAP}{_N}){{2,3}}[ \t]*\n|(?P<paths>\S+{_GAP}{_N},{_N},{_N}))"
)


@dataclass(frozen=True)
class Rows:
    """A file's rows in file order. Users count from 0; a missing user is -1 and any other missing value NaN."""

    user: NDArray[np.int64]
    time: Floats
    first: Floats
    second: Floats
    coordinates: str | None
    named_users: bool = True
    remarks: tuple[str, ...] = ()
    waypoints: bool = False  # the corners of paths, however far apart in time, and not samples of them


def read_rows(text: Text | Frame, settings: TraceMobility, alone: bool) -> Rows:
    """The rows of a file, in the format that is set or that it shows. It is `alone` if it is the trace's only one."""
    if isinstance(text, Frame):
        return read_table(open_table(text, spare_rows=True), settings, alone)
    head = text.content[:8192].lstrip()
    if settings.format in (None, "table") and (one := _ONE.match(head + "\n")):
        return _read_one(text, one, settings, alone)
    # BonnMotion's lines are long runs of numbers, wider than a table of time, user and position.
    lines = [line.split() for line in head.splitlines()[:-1] or [head]]
    triples = all(len(line) % 3 == 0 and all(map(is_number, line)) for line in lines)
    ragged = ".movements" in text.path.name.lower() or (triples and len({len(line) for line in lines if line}) > 1)
    kind = settings.format or ("sumo" if head.startswith("<") else "bonnmotion" if ragged else "table")
    if kind == "table":
        return read_table(open_table(text, spare_rows=True), settings, alone)
    return (_read_sumo if kind == "sumo" else _read_bonnmotion)(text, settings)


def _read_one(text: Text, found: re.Match[str], settings: TraceMobility, alone: bool) -> Rows:
    """A trace of the ONE simulator, as a table whose columns and units are known unless the settings give others."""
    content = text.content.replace(found["bounds"], "", 1)
    if found["paths"]:
        paths = filter(None, map(str.split, content.split("\n")))
        content = "\n".join(p.replace(",", f" {user} ", 1).replace(",", " ") for user, *path in paths for p in path)
    given = settings.columns.model_dump(exclude_none=True)
    columns = {"time": 1, "user": 2} | ({} if given.keys() - {"time", "user"} else {"x": 3, "y": 4}) | given
    unit = settings.coordinates or ("metres" if "x" in columns else None)
    known = settings.model_copy(update={"columns": TraceColumns(**columns), "coordinates": unit})
    rows = read_table(open_table(Text(text.path, content, " ")), known, alone)
    return replace(rows, waypoints=bool(found["paths"]))


def _is_one_track(user: NDArray[np.int64], time: Floats, place: NDArray[np.complex128]) -> bool:
    """Whether movement goes on unbroken where the supposed user changes, as it does where a flag or a state does."""
    by_user, by_time = np.lexsort((time, user)), np.argsort(time, kind="stable")
    own = (np.diff(user[by_user]) == 0) & (np.diff(time[by_user]) > 0)
    change = np.diff(user[by_time]) != 0
    if not (own.any() and change.any()):
        return False
    pause, step = np.diff(time[by_user])[own], np.diff(time[by_time])[change]
    reach = 1.5 * np.quantile(np.nan_to_num(np.abs(np.diff(place[by_user]))[own] / pause), 0.95) * step
    unbroken = (step > 0) & (step <= 3 * np.median(pause)) & (np.abs(np.diff(place[by_time]))[change] <= reach)
    return bool(unbroken.mean() > 0.5)


def _join_columns(cells: dict[str, Cells]) -> None:
    """Put dates with their clock times, and the persons of SUMO's CSV in the columns of its vehicles."""
    if "date" in cells:
        pairs = zip(map(clean, cells["date"].texts()), map(clean, cells["time"].texts()), strict=True)
        joined = [f"{date.removesuffix(_MIDNIGHT)} {clock}" if date and clock else "" for date, clock in pairs]
        cells["time"] = replace(cells["time"], values=np.array(joined, object))
    if "person" in cells:
        walking = (cells["person"].labels()[0] >= 0) & (cells["user"].labels()[0] < 0)
        for role, other, prefix in (("user", "person", "person "), ("x", "person's x", ""), ("y", "person's y", "")):
            values = np.where(walking, prefix + cells[other].texts(), cells[role].texts())
            cells[role] = replace(cells[role], values=values)


def read_table(table: Table, settings: TraceMobility, alone: bool) -> Rows:
    """A table with a row per time and user."""
    path, roles = table.path, trace_columns(table, settings.columns, alone)
    remarks, times = [describe_roles(table, roles)], table.samples[roles["time"]]
    counted = not settings.time_format and "date" not in roles and 2 * sum(map(is_number, times)) >= len(times)
    numeric = [] if "person" in roles else ["x", "y", "longitude", "latitude", *["time"] * counted]
    cells = table.read(roles, numeric, settings.decimal)
    _join_columns(cells)
    join_degrees(table, roles, cells, settings)
    x, y, *rest = to_numbers(position_cells(cells) + [cells["time"]] * counted, settings.decimal, table.separator)
    if counted:
        unit = settings.time_unit or table.unit(roles["time"], "time", SECONDS)
        if unit not in (*SECONDS, None, "utc"):
            raise ValueError(f"{path}: column {cells['time'].column} has no known unit of time; set time_unit")
        time = numeric_seconds(rest[0], unit if unit in SECONDS else None, path, remarks)
    else:
        time = written_seconds(cells["time"], settings)
    user = cells["user"].labels()[0] if "user" in roles else np.zeros(len(time), np.int64)
    flag = not table.header and settings.columns.user is None and user.any() and _is_one_track(user, time, x + 1j * y)
    if flag or user.max() == len(time) - 1 > 0:
        sign = "changes along one unbroken track, as a flag does" if flag else "differs in every row"
        raise ValueError(
            f"{path}: column {cells['user'].column} {sign}, so it is not taken for the user; "
            "set columns.user, to false if the file follows a single user"
        )
    return Rows(user, time, *table_positions(table, roles, x, y, settings), "user" in roles, tuple(remarks))


def _read_sumo(text: Text, settings: TraceMobility) -> Rows:
    """The vehicles and persons of SUMO's --fcd-output."""
    path, content, parser = text.path, text.content.lstrip(), expat.ParserCreate()
    users, values, now = array("q"), array("d"), np.nan
    numbers: dict[tuple[str, str], int] = {}
    limit_rows(path, content.count(' x="'))
    preamble, found, _ = content[:_BLOCK].partition("<fcd-export")
    if not found:
        raise NotData(f"{path} is XML of another kind; give the file of sumo --fcd-output, or GPX, KML or CSV")
    if "<!DOCTYPE" in preamble:
        raise ValueError(f"{path} has a DOCTYPE, which SUMO does not write; remove it")

    def element(tag: str, attributes: dict[str, str]) -> None:
        nonlocal now
        try:
            if tag in ("vehicle", "person"):
                values.extend((now, float(attributes["x"]), float(attributes["y"])))
                users.append(numbers.setdefault((tag, attributes["id"]), len(numbers)))
            elif tag == "timestep":  # seconds, or [days:]hours:minutes:seconds
                parts = attributes["time"].split(":")[::-1]
                now = sum(float(n) * unit for n, unit in zip(parts, (1, 60, 3600, 86400)[: len(parts)], strict=True))
        except (KeyError, ValueError):
            needs = "a numeric time" if tag == "timestep" else "an id and numeric x and y"
            raise ValueError(f"{path}, line {parser.CurrentLineNumber}: <{tag}> needs {needs}") from None

    parser.StartElementHandler = element
    try:
        for start in range(0, len(content), _BLOCK):
            parser.Parse(content[start : start + _BLOCK], start + _BLOCK >= len(content))
            if parser.CurrentByteIndex < start - _BLOCK:  # it would rescan an endless tag or comment with every block
                raise ValueError(f"{path} has a tag or comment of many megabytes, so it is not a SUMO trace")
    except expat.ExpatError as error:
        raise ValueError(f"{path} is broken XML ({error}); if SUMO was interrupted, run it to the end") from None
    geographic = re.search(r'fcd-output\.geo\s+value="true"', content[:_BLOCK])
    time, x, y = np.array(values).reshape(-1, 3).T
    return Rows(np.array(users), time, x, y, settings.coordinates or ("lon-lat" if geographic else None))


def _read_bonnmotion(text: Text, settings: TraceMobility) -> Rows:
    """BonnMotion movements: a line per node of `t x y` waypoints, or `t x y z` after a line `#3D`."""
    nodes, width = [], 3
    for number, line in enumerate(map(str.strip, text.content.split("\n")), 1):
        if line.startswith("#") or not line:
            width = 4 if line.upper() == "#3D" else width
            continue
        try:
            nodes.append(node := np.loadtxt([line], comments=None).reshape(-1, width)[:, :3])
            if (np.diff(node[:, 0]) < 0).any() or not np.isfinite(node).all():
                raise ValueError
        except ValueError:
            raise (ValueError if nodes else NotData)(
                f"{text.path}, line {number}: expected waypoints `t x y` in order of time; with heights, make the "
                'first line #3D, and for a table set format = "table"'
            ) from None
    if not nodes:
        raise NotData(f"{text.path} holds no waypoints; check the export")
    # A node rests at its last waypoint until the scenario ends; one that never moves has only that waypoint.
    end = max(node[-1, 0] for node in nodes) or 1.0
    nodes = [node if node[-1, 0] >= end else np.vstack([node, [end, *node[-1, 1:]]]) for node in nodes]
    return waypoint_rows(nodes, settings)


def waypoint_rows(paths: list[Floats], settings: TraceMobility) -> Rows:
    """From an array of (time, x, y) rows per user."""
    time, x, y = np.concatenate(paths).T
    user = np.repeat(np.arange(len(paths)), [len(path) for path in paths])
    return Rows(user, time, x, y, settings.coordinates or "metres", waypoints=True)
