"""Read the output of the mobility simulators SUMO, BonnMotion and ONE."""

import re
from array import array
from dataclasses import replace
from xml.parsers import expat

import numpy as np

from scpf_env.importers.files.disk import Text, limit_rows
from scpf_env.importers.files.errors import NotData
from scpf_env.importers.files.opening import open_table
from scpf_env.importers.settings import TraceColumns, TraceMobility
from scpf_env.importers.traces.rows import Rows, waypoint_rows
from scpf_env.importers.traces.tables import read_table

_BLOCK = 2**23  # characters of XML
# The ONE simulator's line of bounds, and then `time id x y`, perhaps with z, or a path, `id t,x,y t,x,y …`.
_N = r"[-+.\deE]+"
_GAP = r"[ \t]+"
ONE_START = re.compile(
    rf"(?P<bounds>{_N}({_GAP}{_N}){{5,7}})\s*\n *"
    rf"({_N}{_GAP}\S+({_GAP}{_N}){{2,3}}[ \t]*\n|(?P<paths>\S+{_GAP}{_N},{_N},{_N}))"
)


def read_one(text: Text, found: re.Match[str], settings: TraceMobility, alone: bool) -> Rows:
    """A trace of the ONE simulator, as a table whose columns and units are known unless the settings give others."""
    content = text.content.replace(found["bounds"], "", 1)
    if found["paths"]:
        content = _paths_as_rows(content)

    given = settings.columns.model_dump(exclude_none=True)
    columns = {"time": 1, "user": 2}
    if given.keys() <= {"time", "user"}:
        columns |= {"x": 3, "y": 4}
    columns |= given
    unit = settings.coordinates or ("metres" if "x" in columns else None)
    known = settings.model_copy(update={"columns": TraceColumns(**columns), "coordinates": unit})
    rows = read_table(open_table(Text(text.path, content, " ")), known, alone)
    return replace(rows, waypoints=bool(found["paths"]))


def _paths_as_rows(content: str) -> str:
    """Turn each line `id t,x,y t,x,y …` into lines `t id x y`."""
    rows = []
    for user, *waypoints in filter(None, map(str.split, content.split("\n"))):
        rows += [waypoint.replace(",", f" {user} ", 1).replace(",", " ") for waypoint in waypoints]
    return "\n".join(rows)


def read_sumo(text: Text, settings: TraceMobility) -> Rows:
    """The vehicles and persons of SUMO's --fcd-output."""
    path = text.path
    content = text.content.lstrip()
    parser = expat.ParserCreate()
    users = array("q")
    values = array("d")  # the time, x and y of each row
    now = np.nan  # the time of the enclosing <timestep>
    numbers: dict[tuple[str, str], int] = {}  # of each vehicle and person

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


def read_bonnmotion(text: Text, settings: TraceMobility) -> Rows:
    """BonnMotion movements: a line per node of `t x y` waypoints, or `t x y z` after a line `#3D`."""
    nodes = []
    width = 3
    for number, line in enumerate(map(str.strip, text.content.split("\n")), 1):
        if line.startswith("#") or not line:
            if line.upper() == "#3D":
                width = 4
            continue
        try:
            node = np.loadtxt([line], comments=None).reshape(-1, width)[:, :3]
            nodes.append(node)
            if (np.diff(node[:, 0]) < 0).any() or not np.isfinite(node).all():
                raise ValueError
        except ValueError:
            error = ValueError if nodes else NotData  # a file with no line of waypoints may be of another format
            raise error(
                f"{text.path}, line {number}: expected waypoints `t x y` in order of time; with heights, make the "
                'first line #3D, and for a table set format = "table"'
            ) from None
    if not nodes:
        raise NotData(f"{text.path} holds no waypoints; check the export")
    # A node rests at its last waypoint until the scenario ends; one that never moves has only that waypoint.
    end = max(node[-1, 0] for node in nodes) or 1.0
    nodes = [node if node[-1, 0] >= end else np.vstack([node, [end, *node[-1, 1:]]]) for node in nodes]
    return waypoint_rows(nodes, settings)
