"""A trace: every user's positions in order of time, and which of them are joined by movement."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from scpf_env.importers.columns.positions import WHOLE_DEGREES, interpret_pairs
from scpf_env.importers.columns.projection import Positions
from scpf_env.importers.settings import TraceMobility
from scpf_env.importers.traces.rows import Rows
from scpf_env.support.arrays import FloatArray, IntArray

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
    time: FloatArray  # s since the user's first position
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
    user = rows.user[order]
    time = rows.time[order]
    remarks = rows.remarks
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


def _too_sparse(long_steps: FloatArray, steps: int) -> str:
    return (
        f"{len(long_steps):,} of the {steps:,} steps between a user's positions are long, typically "
        f"{np.median(long_steps) / 3600:,.1f} hours. Positions that far apart, such as check-ins, say nothing about "
        "movement: joining them makes users crawl along straight lines. Use a trace with positions seconds or minutes "
        'apart, or a mobility model such as "slaw"'
    )


def _leg_lengths(points: Positions) -> FloatArray:
    """Metres between consecutive points; on a sphere, which is enough to tell a jump."""
    east = np.diff(points.east)
    north = np.diff(points.north)
    if not points.geographic:
        return np.hypot(east, north)
    return _METRES_PER_DEGREE * np.hypot(((east + 180) % 360 - 180) * np.cos(np.radians(points.north[1:])), north)


def _merge_repeated_times(
    name: Path, user: IntArray, time: FloatArray, points: Positions, tolerance: float
) -> tuple[IntArray, FloatArray, Positions]:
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


def _in_order_of_content(user: IntArray, time: FloatArray, points: Positions) -> tuple[IntArray, FloatArray, Positions]:
    """Order users by where they went, and start each one's clock at zero, to the microsecond."""
    starts = np.flatnonzero(np.r_[True, np.diff(user) != 0])
    sizes = np.diff(np.r_[starts, len(user)])
    time = np.round(time - np.repeat(time[starts], sizes), 6)
    sums = [np.add.reduceat(values, starts) for values in (time, points.north, points.east)]
    ranking = np.lexsort((*sums, points.north[starts], points.east[starts]))
    sizes = sizes[ranking]
    order = np.arange(len(user)) + np.repeat(starts[ranking] - (np.cumsum(sizes) - sizes), sizes)
    return user[order], time[order], Positions(points.east[order], points.north[order], points.geographic)
