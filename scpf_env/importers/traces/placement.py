"""Put traces and sites in one frame, and account for how much of each trace is used."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy  # its submodules load on first use

from scpf_env.importers.columns.projection import Positions, middle, project, unproject
from scpf_env.importers.settings import Centre, EarthPoint
from scpf_env.importers.traces.loops import Loops, make_loops
from scpf_env.importers.traces.trace import Trace
from scpf_env.support.arrays import FloatArray

_INSTANTS = 2000
_CANDIDATES = 100
_GOOD_ENOUGH = 0.9  # of the best coverage: a trace in metres that reaches this stays where it is

Point = tuple[float, float]


@dataclass(frozen=True)
class Coverage:
    """The area within `radius` of any of `sites` (S, 2).

    A generated layout is not `anchored`: it stands nowhere in particular. One from a table is, and `origin` is the
    longitude and latitude of its (0, 0) if the table is geographic.
    """

    sites: FloatArray
    radius: float
    anchored: bool = False
    origin: Point | None = None

    @property
    def middle(self) -> FloatArray:
        if self.anchored:
            return np.median(self.sites, axis=0)
        return np.zeros(2)


@dataclass(frozen=True)
class TraceUsage:
    """What became of a trace. The recorded time is used, or lost in gaps, in jumps or outside coverage."""

    file: str
    users: int
    rows: int
    incomplete_rows: int
    repeated_rows: int
    pieces: int
    recorded_seconds: float
    used_seconds: float
    gap_seconds: float
    jump_seconds: float
    outside_seconds: float
    remarks: tuple[str, ...]
    warnings: tuple[str, ...]
    long_gap_seconds: float


def _instants(traces: Sequence[Trace], origin: Point) -> FloatArray:
    """Positions (n, 2) at evenly spaced instants of each trace, in metres from `origin`."""
    parts = []
    for trace in traces:
        clock = np.r_[0, np.cumsum(np.where(trace.joined, np.diff(trace.time), 0))]
        instants = (np.arange(_INSTANTS) + 0.5) / _INSTANTS * clock[-1]
        leg = np.searchsorted(clock, instants, side="right") - 1
        done = ((instants - clock[leg]) / (clock[leg + 1] - clock[leg]))[:, None]
        ends = (Positions(trace.points.east[i], trace.points.north[i], trace.points.geographic) for i in (leg, leg + 1))
        start, end = (np.column_stack(project(points, origin)) for points in ends)
        parts.append(start + done * (end - start))
    return np.concatenate(parts)


def _covered_share(points: FloatArray, coverage: Coverage, tree: scipy.spatial.KDTree) -> float:
    return float(np.isfinite(tree.query(points, distance_upper_bound=coverage.radius)[0]).mean())


def _busiest(traces: Sequence[Trace], coverage: Coverage, may_stay: bool) -> Point | None:
    """The point of the traces to put on the middle of the sites so that they cover the most time; None to stay."""
    geographic = traces[0].points.geographic
    origin = middle(traces[0].points) if geographic else (0.0, 0.0)
    points = _instants(traces, origin)
    tree = scipy.spatial.KDTree(coverage.sites)
    reach = np.hypot(*(coverage.sites - coverage.middle).T).max() + coverage.radius

    # The candidates: the middle of the traces' extent, a sample of their points, and the mean of those near each.
    seeds = points[:: len(points) // _CANDIDATES]
    centroids = [points[near].mean(axis=0) for near in scipy.spatial.KDTree(points).query_ball_point(seeds, reach)]
    candidates = [(points.min(axis=0) + points.max(axis=0)) / 2, *centroids, *seeds]
    shares = [_covered_share(points - centre + coverage.middle, coverage, tree) for centre in candidates]
    if may_stay and not geographic and _covered_share(points, coverage, tree) >= _GOOD_ENOUGH * max(shares):
        return None
    x, y = candidates[int(np.argmax(shares))]
    east, north = unproject(float(x), float(y), origin, geographic)
    digits = 5 if geographic else 0
    return round(east, digits), round(north, digits)


def _given_centre(trace: Trace, centre: Centre, coverage: Coverage) -> Point | None:
    if isinstance(centre, str):
        return _busiest([trace], coverage, may_stay=False)
    if isinstance(centre, EarthPoint) != trace.points.geographic:
        keys = "latitude and longitude" if trace.points.geographic else "x and y"
        raise ValueError(f"{trace.name} is in {keys}; give centre as {keys} too")
    if isinstance(centre, EarthPoint):
        return centre.longitude, centre.latitude
    return centre.x, centre.y


def find_centres(traces: Sequence[tuple[Centre | None, Trace]], coverage: Coverage) -> list[Point | None]:
    """For each trace, its point that goes on the middle of the sites, or None if it is in the sites' frame already.

    On a generated layout, traces without a `centre` move together, so that they keep their places among each other.
    """
    shared: dict[bool, Point | None] = {}
    for geographic in (False, True):
        free = [trace for given, trace in traces if given is None and trace.points.geographic == geographic]
        if free and not coverage.anchored:
            shared[geographic] = _busiest(free, coverage, may_stay=True)

    centres = []
    for given, trace in traces:
        if given:
            centres.append(_given_centre(trace, given, coverage))
        else:
            centres.append(shared.get(trace.points.geographic))
    return centres


def place(trace: Trace, centre: Point | None, coverage: Coverage) -> tuple[Loops, TraceUsage]:
    """The loops that users of `trace` follow in the sites' frame, and how much of the trace they hold."""
    geographic = trace.points.geographic
    remarks = trace.remarks

    # Bring the trace's positions into the sites' frame, in metres.
    if centre is not None:
        x, y = project(trace.points, centre)
        x = x + coverage.middle[0]
        y = y + coverage.middle[1]
        keys = "latitude = {1}, longitude = {0}" if geographic else "x = {0}, y = {1}"
        remarks += (f"placed with centre = {{ {keys.format(*centre)} }}",)
    elif geographic == (coverage.origin is not None):
        x, y = project(trace.points, coverage.origin or (0.0, 0.0))
    else:
        units = ("degrees", "metres") if geographic else ("metres", "degrees")
        raise ValueError(
            f"{trace.name} is in {units[0]} and the sites are in {units[1]}; set crs for the file in metres, "
            'or centre = "busiest" to move the trace onto the sites'
        )

    # Keep what lies within coverage.
    loops = make_loops(trace.time, x, y, trace.joined, coverage.sites, coverage.radius)
    if not len(loops.time):
        raise _uncovered(trace, np.column_stack((x, y)), coverage, moved=centre is not None)
    travelled = float(np.diff(trace.time)[trace.joined].sum())
    return loops, TraceUsage(
        file=trace.name,
        users=trace.users,
        rows=trace.rows,
        incomplete_rows=trace.incomplete_rows,
        repeated_rows=trace.repeated_rows,
        pieces=len(loops.starts) - 1,
        recorded_seconds=travelled + trace.gap_seconds + trace.jump_seconds,
        used_seconds=loops.seconds,
        gap_seconds=trace.gap_seconds,
        jump_seconds=trace.jump_seconds,
        outside_seconds=max(travelled - loops.seconds, 0.0),
        remarks=remarks,
        warnings=trace.warnings,
        long_gap_seconds=trace.long_gap_seconds,
    )


def _uncovered(trace: Trace, xy: FloatArray, coverage: Coverage, moved: bool) -> ValueError:
    tree = scipy.spatial.KDTree(coverage.sites)
    stride = max(1, len(xy) // _INSTANTS)
    distance = tree.query(xy[::stride])[0].min()
    problem = f"{trace.name} never comes within coverage: it stays {distance / 1000:,.1f} km from the nearest site"
    if coverage.origin and not moved:
        swapped = Positions(trace.points.north[::stride], np.clip(trace.points.east[::stride], -90, 90), True)
        if tree.query(np.column_stack(project(swapped, coverage.origin)))[0].min() < distance / 10:
            return ValueError(
                f"{problem}; latitude and longitude look swapped in the trace or the sites; "
                "set columns.latitude and columns.longitude, or coordinates, for that file"
            )
    return ValueError(f'{problem}; check the coordinates of both, or set centre = "busiest" to move it onto the sites')
