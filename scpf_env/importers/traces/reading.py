"""Read a trace from its files, whatever their format."""

import logging
from pathlib import Path

import numpy as np

from scpf_env.importers.files.disk import PLAIN_SUFFIXES, Text, find_files, limit_rows
from scpf_env.importers.files.errors import NotData
from scpf_env.importers.files.opening import open_table, opened
from scpf_env.importers.files.typed import Frame
from scpf_env.importers.files.values import is_number
from scpf_env.importers.settings import TraceMobility
from scpf_env.importers.traces.rows import Rows
from scpf_env.importers.traces.simulators import ONE_START, read_bonnmotion, read_one, read_sumo
from scpf_env.importers.traces.tables import read_table
from scpf_env.importers.traces.trace import Trace, trace_of


def read_trace(settings: TraceMobility) -> Trace:
    """Read the file or files of `settings`."""
    return trace_of(_read_files(Path(settings.file), settings), Path(settings.file), settings)


def _read_files(name: Path, settings: TraceMobility) -> Rows:
    """All rows, with the users of different files kept apart. Stray files are passed over, with a warning."""
    files = find_files(name)
    plain = {path for path in files if path.suffix.lower() in PLAIN_SUFFIXES or not name.is_dir()}
    parts: dict[Path, Rows] = {}
    strays: dict[Path, str] = {}
    users = count = 0

    # Plain text files go first. In a folder that has any, other files are taken for copies of them.
    for path in sorted(files, key=lambda path: path not in plain):
        try:
            if path not in plain and not parts.keys().isdisjoint(plain):
                raise NotData(f"{path} may be a copy of the text files beside it; to read it, give a pattern")
            with opened(path, settings, timed=True) as content:
                rows = parts[path] = read_rows(content, settings, alone=len(files) == 1)
        except NotData as error:
            strays[path] = str(error)
            continue
        first, like = next(iter(parts.items()))
        if (rows.coordinates == "lon-lat", rows.waypoints) != (like.coordinates == "lon-lat", like.waypoints):
            raise ValueError(f"only one of {first} and {path} is in degrees, or holds waypoints; save both in one form")

        # Number this file's users after those of the earlier files.
        rows.user[rows.user >= 0] += users
        users = max(users, int(rows.user.max(initial=-1)) + 1)
        count += len(rows.user)
        limit_rows(path, count)

    # If most of the data could not be read, by both the number and the size of its files, that is an error.
    failed = {path: path.stat().st_size for path in strays if path in plain or not parts}
    if len(failed) > len(parts) and sum(failed.values()) >= sum(path.stat().st_size for path in parts):
        raise ValueError(strays[max(failed, key=failed.__getitem__)])
    remarks = [remark for rows in parts.values() for remark in rows.remarks]
    for path, reason in strays.items():
        logging.getLogger("scpf_env").warning("Passing over a file: %s", reason)
        remarks.append(f"passed over {path.name}")
    columns = zip(*((rows.user, rows.time, rows.first, rows.second) for rows in parts.values()), strict=True)
    user, time, x, y = map(np.concatenate, columns)
    return Rows(user, time, x, y, like.coordinates, like.named_users, tuple(dict.fromkeys(remarks)), like.waypoints)


def read_rows(text: Text | Frame, settings: TraceMobility, alone: bool) -> Rows:
    """The rows of a file, in the format that is set or that it shows. It is `alone` if it is the trace's only one."""
    if isinstance(text, Frame):
        return read_table(open_table(text, spare_rows=True), settings, alone)
    head = text.content[:8192].lstrip()
    if settings.format in (None, "table"):
        found = ONE_START.match(head + "\n")
        if found:
            return read_one(text, found, settings, alone)

    kind = settings.format or _likely_format(text.path, head)
    if kind == "table":
        return read_table(open_table(text, spare_rows=True), settings, alone)
    if kind == "sumo":
        return read_sumo(text, settings)
    return read_bonnmotion(text, settings)


def _likely_format(path: Path, head: str) -> str:
    """Return the format that a file's name and its first lines show."""
    if head.startswith("<"):
        return "sumo"

    # BonnMotion's lines are long runs of numbers, wider than a table of time, user and position.
    lines = [line.split() for line in head.splitlines()[:-1] or [head]]
    triples = all(len(line) % 3 == 0 and all(map(is_number, line)) for line in lines)
    is_ragged = len({len(line) for line in lines if line}) > 1
    if ".movements" in path.name.lower() or (triples and is_ragged):
        return "bonnmotion"
    return "table"
