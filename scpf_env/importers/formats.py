"""Parse one trace file, in any of the three formats, into its rows."""

import re
from array import array
from dataclasses import dataclass, field, replace
from pathlib import Path
from xml.parsers import expat

import numpy as np
from numpy.typing import NDArray

from scpf_env.importers import source
from scpf_env.importers.cells import MISSING, Cells, Floats, NumberReader, clean, is_number, quoted
from scpf_env.importers.columns import trace_columns
from scpf_env.importers.positions import position_cells, table_positions
from scpf_env.importers.settings import TraceMobility
from scpf_env.importers.table import SECONDS, open_table
from scpf_env.importers.times import DateReader, numeric_seconds


@dataclass(frozen=True)
class Rows:
    """A file's rows in file order. Users count from 0; a missing user is -1 and any other missing value NaN."""

    user: NDArray[np.int64]
    time: Floats
    first: Floats
    second: Floats
    coordinates: str | None
    named_users: bool = True
    remarks: list[str] = field(default_factory=list)


def detect_format(path: Path) -> str:
    with source.open_text(path) as text:
        head = text.read(8192).lstrip()
    if head.startswith("<"):
        return "sumo"
    # BonnMotion's lines are long runs of numbers, wider than a table of time, user and position.
    lines = [line.split() for line in head.splitlines()[:-1] or [head]]
    triples = all(len(line) % 3 == 0 and all(map(is_number, line)) for line in lines)
    if ".movements" in path.name.lower() or (triples and len({len(line) for line in lines if line}) > 1):
        return "bonnmotion"
    return "table"


def _user_numbers(cells: Cells, numbers: dict[str, int]) -> NDArray[np.int64]:
    known = {}
    for cell in dict.fromkeys(cells.values):
        label = clean(cell)
        label = label[:-2] if label[-2:] in (".0", ",0") and label[:-2].isdigit() else label
        known[cell] = -1 if label.lower() in MISSING else numbers.setdefault(label, len(numbers))
    return np.fromiter(map(known.__getitem__, cells.values), np.int64, len(cells.values))


def read_table(path: Path, settings: TraceMobility, alone: bool) -> Rows:
    """A delimited table with a row per time and user."""
    table = open_table(path)
    roles = trace_columns(table, settings.columns, alone)
    times = table.sampled(roles["time"])
    numeric = not settings.time_format and "date" not in roles and 2 * sum(map(is_number, times)) >= len(times)
    dates = None if numeric else DateReader(settings)
    numbers = NumberReader(settings.decimal, table.separator)
    labels: dict[str, int] = {}
    users, blocks = [], []
    for chunk in table.chunks(list(roles.values())):
        cells = chunk[roles["time"]]
        if "date" in roles:
            pairs = zip(map(clean, chunk[roles["date"]].values), map(clean, cells.values), strict=True)
            cells = replace(cells, values=[f"{day} {clock}" if day and clock else "" for day, clock in pairs])
        if dates:
            dates.add(cells)
        blocks.append(numbers.read(position_cells(chunk, roles) + ([] if dates else [cells])))
        if "user" in roles:
            users.append(_user_numbers(chunk[roles["user"]], labels))
    if not blocks:
        raise ValueError(f"{path} holds no rows of data; check the export")
    first, second, *rest = (np.concatenate(parts) for parts in zip(*blocks, strict=True))
    del blocks
    remarks = ["columns: " + ", ".join(f"{role} = {table.label(column)}" for role, column in roles.items())]
    if dates:
        time = dates.seconds()
    else:
        unit = settings.time_unit or table.units[roles["time"]]
        if unit not in SECONDS and unit not in (None, "utc"):
            raise ValueError(f"{path}: column {table.label(roles['time'])} has no known unit of time; set time_unit")
        time, remark = numeric_seconds(rest[0], unit if unit in SECONDS else None, str(path))
        remarks += [remark] if remark else []
    if len(labels) == len(time) > 1:
        raise ValueError(
            f"{path}: column {table.label(roles['user'])} differs in every row, so it is not the user; "
            "set columns.user, to false if the file follows a single user"
        )
    user = np.concatenate(users) if users else np.zeros(len(time), np.int64)
    return Rows(user, time, *table_positions(table, roles, first, second, settings), bool(users), remarks)


def _sumo_seconds(text: str) -> float:
    """Seconds, or [days:]hours:minutes:seconds as written with --human-readable-time."""
    parts = text.split(":")[::-1]
    return sum(float(part) * scale for part, scale in zip(parts, (1, 60, 3600, 86400)[: len(parts)], strict=True))


class _FloatingCarData:
    """Collects the vehicles and persons of SUMO's --fcd-output as the parser meets them."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.users, self.values = array("q"), array("d")
        self.numbers: dict[tuple[str, str], int] = {}
        self.now = np.nan
        self.geographic = False
        self.parser = expat.ParserCreate()
        self.parser.StartElementHandler = self.root
        self.parser.CommentHandler = self.comment
        self.parser.StartDoctypeDeclHandler = self.doctype

    def comment(self, text: str) -> None:
        self.geographic |= bool(re.search(r'fcd-output\.geo\s+value="true"', text))

    def doctype(self, *_: object) -> None:
        raise ValueError(f"{self.path} has a DOCTYPE, which SUMO does not write; remove it")

    def root(self, tag: str, _: dict[str, str]) -> None:
        if tag != "fcd-export":
            raise ValueError(f"{self.path} is XML of type {quoted(tag)}; give the file of sumo --fcd-output, or a CSV")
        self.parser.StartElementHandler = self.element

    def element(self, tag: str, attributes: dict[str, str]) -> None:
        try:
            if tag in ("vehicle", "person"):
                self.values.extend((self.now, float(attributes["x"]), float(attributes["y"])))
                self.users.append(self.numbers.setdefault((tag, attributes["id"]), len(self.numbers)))
            elif tag == "timestep":
                self.now = _sumo_seconds(attributes["time"])
        except (KeyError, ValueError):
            needs = "a numeric time" if tag == "timestep" else "an id and numeric x and y"
            raise ValueError(f"{self.path}, line {self.parser.CurrentLineNumber}: <{tag}> needs {needs}") from None


def read_sumo(path: Path, settings: TraceMobility) -> Rows:
    """SUMO floating car data."""
    data = _FloatingCarData(path)
    with source.open_text(path) as text:
        try:
            block, quiet = text.read(source.BLOCK).lstrip(), 0
            while block:
                position = data.parser.CurrentByteIndex
                data.parser.Parse(block)
                quiet = quiet + 1 if data.parser.CurrentByteIndex == position else 0
                if quiet > 8:  # the parser would rescan an endless tag or comment with every block
                    raise ValueError(f"{path} has a tag or comment of many megabytes, so it is not floating car data")
                if len(data.users) > source.MAX_ROWS:
                    raise source.too_many_rows(path)
                block = text.read(source.BLOCK)
            data.parser.Parse("", True)
        except expat.ExpatError as error:
            raise ValueError(f"{path} is broken XML ({error}); if SUMO was interrupted, run it to the end") from None
    time, x, y = np.array(data.values).reshape(-1, 3).T
    return Rows(np.array(data.users), time, x, y, settings.coordinates or ("lon-lat" if data.geographic else None))


def read_bonnmotion(path: Path, settings: TraceMobility) -> Rows:
    """BonnMotion movements: a line per node of `t x y` waypoints, or `t x y z` after a line `#3D`."""
    nodes: list[Floats] = []
    width, count = 3, 0
    with source.open_text(path) as text:
        for number, line in enumerate(iter(lambda: text.readline(64 * source.BLOCK), ""), 1):
            where = f"{path}, line {number}"
            if len(line) == 64 * source.BLOCK:
                raise ValueError(f"{where} is longer than 64 MiB; generate a shorter period")
            if line.lstrip().startswith("#") or not line.strip():
                width = 4 if line.strip().upper() == "#3D" else width
                continue
            try:
                values = np.array(line.split(), dtype=float)
            except ValueError:
                raise ValueError(f'{where}: expected only numbers; set format = "table" if this is one') from None
            if len(values) % width or (np.diff(values[::width]) < 0).any() or not np.isfinite(values).all():
                raise ValueError(
                    f"{where}: expected waypoints `t x y` in order of time; with heights, make the first line #3D"
                )
            nodes.append(values.reshape(-1, width)[:, :3])
            count += len(nodes[-1])
            if count > source.MAX_ROWS:
                raise source.too_many_rows(path)
    if not nodes:
        raise ValueError(f"{path} holds no waypoints; check the export")
    # A node rests at its last waypoint until the scenario ends; one that never moves has only that waypoint.
    end = max(node[-1, 0] for node in nodes) or 1.0
    nodes = [node if node[-1, 0] >= end else np.vstack([node, [end, *node[-1, 1:]]]) for node in nodes]
    time, x, y = np.concatenate(nodes).T
    user = np.repeat(np.arange(len(nodes)), [len(node) for node in nodes])
    return Rows(user, time, x, y, settings.coordinates or "metres")
