"""Read a trace: every user's positions in order of time, and which of them are joined by movement."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from scpf_env.importers import formats, source
from scpf_env.importers.cells import Floats
from scpf_env.importers.positions import Positions, settle
from scpf_env.importers.settings import TraceMobility

DEFAULT_MAX_SPEED = 100.0  # m/s
SHORTEST_GAP = 60.0  # s
GAP_IN_STEPS = 10
SAME_PLACE = 50.0  # m: two fixes of one user at one time may differ by this much
_METRES_PER_DEGREE = 111_195.0
_ROW_MARKS = {"table": b"\n", "sumo": b' x="', "bonnmotion": b"\n\n"}

Mask = NDArray[np.bool_]
Indices = NDArray[np.int64]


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


def read_trace(settings: TraceMobility) -> Trace:
    """Read the files of `settings`. The result does not depend on the order of rows or on users' labels."""
    name = Path(settings.file)
    files = source.find_files(name)
    source.refuse_large(files)
    kind = settings.format or formats.detect_format(files[0])
    rows = _read_files(files, kind, settings)
    complete = (rows.user >= 0) & np.isfinite(rows.time) & np.isfinite(rows.first) & np.isfinite(rows.second)
    if not complete.any():
        raise ValueError(f"{name} has no row with a time, a user and a position; check the export and columns")
    # Waypoints at one time are an instant jump, whose order matters.
    keys = (rows.time, rows.user) if kind == "bonnmotion" else (rows.second, rows.first, rows.time, rows.user)
    order = np.lexsort(keys)
    order = order[complete[order]]
    user, time = rows.user[order], rows.time[order]
    points = settle(name, rows.first[order], rows.second[order], rows.coordinates, settings.crs)
    total, usable, named_users, remarks = len(complete), len(order), rows.named_users, rows.remarks
    del rows, keys, order
    if kind != "bonnmotion":
        tolerance = np.inf if settings.repeated_times else SAME_PLACE * named_users
        user, time, points = _merge_repeated_times(name, user, time, points, tolerance)
    user, time, points = _in_order_of_content(user, time, points)

    step = np.diff(time)
    legs = (np.diff(user) == 0) & (step > 0)
    if not legs.any():
        raise ValueError(f"{name}: no user has positions at two different times; check columns.user and columns.time")
    usual_gap = np.inf if kind == "bonnmotion" else max(SHORTEST_GAP, GAP_IN_STEPS * float(np.median(step[legs])))
    gaps = legs & (step > (settings.max_gap or usual_gap))
    jumps = legs & ~gaps & (_leg_lengths(points) > (settings.max_speed or DEFAULT_MAX_SPEED) * step)
    if settings.max_speed is None and jumps.sum() > legs.sum() / 4:
        raise ValueError(
            f"{name}: {jumps.sum() / legs.sum():.0%} of the moves are faster than {DEFAULT_MAX_SPEED:g} m/s; "
            "set columns.user if users are mixed up, time_unit if times are not seconds, or else max_speed"
        )
    joined = legs & ~gaps & ~jumps
    if not joined.any():
        raise ValueError(f"{name}: every move is a gap or a jump; raise max_gap or max_speed")
    if settings.max_gap is None and gaps.any():
        remarks.append(f"a gap is more than {usual_gap:.4g} s without a position")
    return Trace(
        name=str(name),
        time=time,
        points=points,
        joined=joined,
        users=int(np.count_nonzero(np.diff(user))) + 1,
        rows=total,
        incomplete_rows=total - usable,
        repeated_rows=usable - len(time),
        gap_seconds=float(step[gaps].sum()),
        jump_seconds=float(step[jumps].sum()),
        remarks=tuple(remarks),
    )


def _read_files(files: list[Path], kind: str, settings: TraceMobility) -> formats.Rows:
    """All rows, with the users of different files kept apart."""
    source.check_limits(files, _ROW_MARKS[kind])
    parts: list[formats.Rows] = []
    users = count = 0
    for path in files:
        if kind == "table":
            rows = formats.read_table(path, settings, alone=len(files) == 1)
        else:
            rows = (formats.read_sumo if kind == "sumo" else formats.read_bonnmotion)(path, settings)
        if parts and (rows.coordinates == "lon-lat") != (parts[0].coordinates == "lon-lat"):
            raise ValueError(f"only one of {files[0]} and {path} is in degrees; give all files of a trace one frame")
        rows.user[rows.user >= 0] += users
        users = max(users, int(rows.user.max(initial=-1)) + 1)
        count += len(rows.user)
        if count > source.MAX_ROWS:
            raise source.too_many_rows(path)
        parts.append(rows)
    if len(parts) == 1:
        return parts[0]
    user, time, first, second = (
        np.concatenate([getattr(rows, name) for rows in parts]) for name in ("user", "time", "first", "second")
    )
    remarks = list(dict.fromkeys(remark for rows in parts for remark in rows.remarks))
    return formats.Rows(user, time, first, second, parts[0].coordinates, parts[0].named_users, remarks)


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
            'or repeated_times = "mean" if the times are merely coarse'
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
