"""Read a trace: every user's positions in order of time, and which of them are joined by movement."""

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from scpf_env.importers import source
from scpf_env.importers.cells import Floats, Indices, NotData
from scpf_env.importers.formats import Rows, read_rows
from scpf_env.importers.opening import read_file
from scpf_env.importers.positions import WHOLE_DEGREES, Positions, interpret_pairs
from scpf_env.importers.settings import TraceMobility

DEFAULT_MAX_SPEED = 100.0  # m/s
SHORTEST_GAP = 60.0  # s
GAP_IN_STEPS = 10
TOO_LONG = 1800.0  # s: positions this far apart do not show the way between them
SAME_PLACE = 50.0  # m: two fixes of one user at one time may differ by this much
_METRES_PER_DEGREE = 111_195.0

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Trace:
    """N positions, by user and then time. Leg i runs from position i to i + 1; the arrays of legs have N − 1 items."""

    name: str
    time: Floats  # s since the user's first position
    points: Positions
    joined: Mask  # legs that a user travelled: not a change of user, a gap or a jump
    users: int
    rows: int
    incomplete_rows: int
    repeated_rows: int
    gap_seconds: float
    jump_seconds: float
    remarks: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    long_gap_seconds: float = 0.0  # of the gaps, those that no `max_gap` should bridge


def read_trace(settings: TraceMobility) -> Trace:
    """Read the file or files of `settings`."""
    return trace_of(_read_files(Path(settings.file), settings), Path(settings.file), settings)


def trace_of(rows: Rows, name: Path, settings: TraceMobility) -> Trace:
    """Join rows into movement. The result does not depend on the order of rows or on users' labels."""
    complete = (rows.user >= 0) & np.isfinite(rows.time) & np.isfinite(rows.first) & np.isfinite(rows.second)
    if not complete.any():
        raise ValueError(f"{name} has no row with a time, a user and a position; check the export and columns")
    order = np.lexsort((rows.time, rows.user))
    # Waypoints at one time are an instant jump, whose order matters.
    if not rows.waypoints and ((np.diff(rows.time[order]) == 0) & (np.diff(rows.user[order]) == 0)).any():
        order = np.lexsort((rows.second, rows.first, rows.time, rows.user))
    order = order[complete[order]]
    user, time, remarks = rows.user[order], rows.time[order], rows.remarks
    points = interpret_pairs(name, rows.first[order], rows.second[order], rows.coordinates, settings.crs)
    if points.are_whole_degrees:
        raise ValueError(f"{name}: {WHOLE_DEGREES}")
    if not rows.waypoints:
        tolerance = np.inf if settings.repeated_times else SAME_PLACE * rows.named_users
        user, time, points = _merge_repeated_times(name, user, time, points, tolerance)
    user, time, points = _in_order_of_content(user, time, points)

    step = np.diff(time)
    legs = (np.diff(user) == 0) & (step > 0)
    if not legs.any():
        raise ValueError(f"{name}: no user has positions at two different times; check columns.user and columns.time")
    usual_gap = np.inf if rows.waypoints else max(SHORTEST_GAP, GAP_IN_STEPS * float(np.median(step[legs])))
    gaps = legs & (step > (settings.max_gap or usual_gap))
    lengths = _leg_lengths(points)
    jumps = legs & ~gaps & (lengths > (settings.max_speed or DEFAULT_MAX_SPEED) * step)
    if settings.max_speed is None and jumps.sum() > legs.sum() / 4:
        raise ValueError(
            f"{name}: {jumps.sum() / legs.sum():.0%} of the moves are faster than {DEFAULT_MAX_SPEED:g} m/s; "
            "set columns.user if users are mixed up, time_unit if times are not seconds, or else max_speed"
        )
    joined = legs & ~gaps & ~jumps
    long = legs & (step >= TOO_LONG) & (not rows.waypoints)
    crawling = step[long & joined & (lengths > SAME_PLACE)].sum() > step[joined].sum() / 2
    warning = _too_sparse(step[long], int(legs.sum())) if crawling or long.sum() > legs.sum() / 3 else None
    if not joined.any():
        problem = "every move is a gap or a jump (too long a silence, or too fast); raise max_gap or max_speed"
        raise ValueError(f"{name}: {warning or problem}")
    if settings.max_gap is None and gaps.any():
        remarks += (f"a gap is more than {usual_gap:.4g} s without a position",)
    return Trace(
        name=str(name),
        time=time,
        points=points,
        joined=joined,
        users=int(np.count_nonzero(np.diff(user))) + 1,
        rows=len(complete),
        incomplete_rows=len(complete) - len(order),
        repeated_rows=len(order) - len(time),
        gap_seconds=float(step[gaps].sum()),
        jump_seconds=float(step[jumps].sum()),
        remarks=remarks,
        warnings=(warning,) if warning else (),
        long_gap_seconds=float(step[gaps & (long | bool(warning))].sum()),
    )


def _too_sparse(long_steps: Floats, steps: int) -> str:
    return (
        f"{len(long_steps):,} of the {steps:,} steps between a user's positions are long, typically "
        f"{np.median(long_steps) / 3600:,.1f} hours. Positions that far apart, such as check-ins, say nothing about "
        "movement: joining them makes users crawl along straight lines. Use a trace with positions seconds or minutes "
        'apart, or a mobility model such as "slaw"'
    )


def _read_files(name: Path, settings: TraceMobility) -> Rows:
    """All rows, with the users of different files kept apart. Stray files are passed over, with a warning."""
    files = source.find_files(name)
    plain = {path for path in files if path.suffix.lower() in source.PLAIN_SUFFIXES or not name.is_dir()}
    parts: dict[Path, Rows] = {}
    strays: dict[Path, str] = {}
    users = count = 0
    for path in sorted(files, key=lambda path: path not in plain):
        try:
            if path not in plain and not parts.keys().isdisjoint(plain):
                raise NotData(f"{path} may be a copy of the text files beside it; to read it, give a pattern")
            rows = parts[path] = read_rows(read_file(path, settings.layer, timed=True), settings, len(files) == 1)
        except NotData as error:
            strays[path] = str(error)
            continue
        first, like = next(iter(parts.items()))
        if (rows.coordinates == "lon-lat", rows.waypoints) != (like.coordinates == "lon-lat", like.waypoints):
            raise ValueError(f"only one of {first} and {path} is in degrees, or holds waypoints; save both in one form")
        rows.user[rows.user >= 0] += users
        users, count = max(users, int(rows.user.max(initial=-1)) + 1), count + len(rows.user)
        source.limit_rows(path, count)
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


def _leg_lengths(points: Positions) -> Floats:
    """Metres between consecutive points; on a sphere, which is enough to tell a jump."""
    east, north = np.diff(points.east), np.diff(points.north)
    if not points.geographic:
        return np.hypot(east, north)
    return _METRES_PER_DEGREE * np.hypot(((east + 180) % 360 - 180) * np.cos(np.radians(points.north[1:])), north)


def _merge_repeated_times(
    name: Path, user: Indices, time: Floats, points: Positions, tolerance: float
) -> tuple[Indices, Floats, Positions]:
    """One position per user and time: the mean of the distinct ones given."""
    again = (np.diff(user) == 0) & (np.diff(time) == 0)
    if not again.any():
        return user, time, points
    apart = _leg_lengths(points)
    instants = len(time) - int(again.sum())
    clashes = int((again & (apart > tolerance)).sum())
    if clashes > max(1, instants / 10):
        raise ValueError(
            f"{name}: {clashes:,} rows put a user in two places at one time; set columns.user if users are mixed up, "
            'or repeated_times = "mean" if the times are only rounded'
        )
    first = np.r_[True, ~again]
    distinct = np.r_[True, ~again | (apart > 0)]
    instant = np.cumsum(first)[distinct] - 1
    east, north = (np.bincount(instant, v[distinct]) / np.bincount(instant) for v in (points.east, points.north))
    return user[first], time[first], Positions(east, north, points.geographic)


def _in_order_of_content(user: Indices, time: Floats, points: Positions) -> tuple[Indices, Floats, Positions]:
    """Order users by where they went, and start each one's clock at zero, to the microsecond."""
    starts = np.flatnonzero(np.r_[True, np.diff(user) != 0])
    sizes = np.diff(np.r_[starts, len(user)])
    time = np.round(time - np.repeat(time[starts], sizes), 6)
    sums = [np.add.reduceat(values, starts) for values in (time, points.north, points.east)]
    ranking = np.lexsort((*sums, points.north[starts], points.east[starts]))
    sizes = sizes[ranking]
    order = np.arange(len(user)) + np.repeat(starts[ranking] - (np.cumsum(sizes) - sizes), sizes)
    return user[order], time[order], Positions(points.east[order], points.north[order], points.geographic)
