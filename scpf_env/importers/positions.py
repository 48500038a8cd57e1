"""Read positions, and settle whether they are metres or degrees and which of a pair comes first."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from scpf_env.importers.cells import Cells, Floats, clean, is_missing, require
from scpf_env.importers.names import METRES
from scpf_env.importers.points import split_point
from scpf_env.importers.settings import PositionFile
from scpf_env.importers.table import Table

MAX_COORDINATE = 1e8  # metres: more than any map grid of the Earth needs
WHOLE_DEGREES = (
    "every position is in whole degrees, which are up to 111 km apart; give decimal degrees, or set columns.latitude "
    "and columns.longitude to lists of the columns of degrees, minutes, seconds and hemisphere"
)


@dataclass(frozen=True)
class Positions:
    """Points as x and y in metres or, if `geographic`, as longitude and latitude in degrees (WGS 84)."""

    east: Floats
    north: Floats
    geographic: bool

    @property
    def are_whole_degrees(self) -> bool:
        return self.geographic and not (np.any(self.east % 1) or np.any(self.north % 1))


def _no_point(cell: str) -> tuple[float, float, None] | None:
    return (np.nan, np.nan, None) if is_missing(cell) or re.search(r"(?i)\b(empty|nan)\b", cell) else None


def position_cells(cells: dict[str, Cells]) -> list[Cells]:
    """The two coordinates of each row, from the columns by role."""
    if (points := cells.get("point")) is None:
        return [cells[role] for role in (("x", "y") if "x" in cells else ("longitude", "latitude"))]
    found = [split_point(cell) or _no_point(cell) for cell in map(clean, points.texts())]
    problem = 'is not a point such as "50.1, 10.2" or POINT(10.2 50.1); correct or remove the row'
    points.refuse([point is None for point in found], problem)
    first, second, orders = zip(*filter(None, found), strict=True)
    usual = next(filter(None, orders), None)
    points.refuse([order not in (None, usual) for order in orders], "has another order than earlier rows; swap it")
    return [replace(points, values=np.array(values)) for values in (first, second)]


def table_positions(
    table: Table, roles: dict[str, int], first: Floats, second: Floats, settings: PositionFile
) -> tuple[Floats, Floats, str | None]:
    """Apply what a table's header says: the pair in metres or degrees, and its `coordinates` if they are known."""
    if "latitude" in roles:
        longitude, latitude = table.label(roles["longitude"]), table.label(roles["latitude"])
        if settings.crs or settings.coordinates == "metres":
            raise ValueError(
                f"{table.path} has latitude and longitude; remove crs and coordinates, or set columns.x and columns.y"
            )
        if "rad" in (table.unit(roles[role], role, ["rad"]) for role in ("longitude", "latitude")):
            first, second = np.degrees(first), np.degrees(second)
        if _reach(first) <= 90 < _reach(second) <= 180:
            raise ValueError(
                f"{table.path}: column {latitude} goes beyond ±90°, so latitude and longitude look swapped; "
                f"set columns.latitude = {longitude} and columns.longitude = {latitude}"
            )
        return first, second, "lon-lat"
    if "x" in roles:
        units = [table.unit(roles[role], role, METRES) or "" for role in ("x", "y")]
        if any(unit in METRES for unit in units) and settings.coordinates in (None, "metres"):
            if settings.crs:  # a map grid has its own unit
                return first, second, "metres"
            return first * METRES.get(units[0], 1), second * METRES.get(units[1], 1), "metres"
    if "point" in roles and not settings.crs:
        shown = (point[2] for point in map(split_point, table.samples[roles["point"]]) if point)
        named = re.search("(lat).*(?:lon|lng)|(?:lon|lng).*lat", table.label(roles["point"]).lower())
        by_name = ("lat-lon" if named[1] else "lon-lat") if named else None
        return first, second, next(filter(None, shown), settings.coordinates or by_name)
    return first, second, settings.coordinates


def _reach(values: Floats) -> float:
    return float(np.nanmax(np.abs(values), initial=0))


def _may_be_degrees(first: Floats, second: Floats, spread: float) -> bool:
    """Whether the pairs are in the range of degrees and mostly within `spread`, so that metres would be odd."""
    low, high = sorted((_reach(first), _reach(second)))
    if low > 90 or high > 180 or not (np.any(first % 1) or np.any(second % 1)):
        return False
    return all(np.ptp(np.percentile(values, [10, 90], method="nearest")) < spread for values in (first, second))


def interpret_pairs(
    path: Path, first: Floats, second: Floats, coordinates: str | None, crs: str | None, spread: float = 5
) -> Positions:
    """Give finite pairs their meaning. Pairs that could be degrees are never taken for metres without being told."""
    if coordinates is None and not crs and _may_be_degrees(first, second, spread):
        raise ValueError(
            f"{path}: positions such as ({first[0]:g}, {second[0]:g}) look like degrees, and the file does not say "
            'which is the latitude; set coordinates = "lat-lon" (latitude first), "lon-lat" or "metres"'
        )
    if coordinates in ("lat-lon", "lon-lat"):
        longitude, latitude = (first, second) if coordinates == "lon-lat" else (second, first)
        if _reach(latitude) > 90 or _reach(longitude) > 360:
            worst = np.argmax(np.maximum(np.abs(latitude) / 90, np.abs(longitude) / 360))
            raise ValueError(
                f"{path}: latitude {latitude[worst]:g}, longitude {longitude[worst]:g} is not on Earth; "
                "correct the row, or set coordinates or columns if the two are swapped or are metres"
            )
        return Positions(np.where(longitude > 180, longitude - 360, longitude), latitude, True)
    if max(_reach(first), _reach(second)) > MAX_COORDINATE:
        raise ValueError(f"{path}: a coordinate is beyond {MAX_COORDINATE:g} m; give positions in metres or degrees")
    if not crs:
        return Positions(first, second, False)
    pyproj = require("pyproj", "the setting crs")
    try:
        longitude, latitude = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True).transform(first, second)
    except pyproj.exceptions.ProjError:
        raise ValueError(f'crs {crs!r} is not a known map grid; give a code such as "EPSG:32633"') from None
    if not (np.isfinite(longitude).all() and _reach(latitude) <= 90):
        raise ValueError(f"{path}: some positions lie outside the map grid {crs!r}; check crs")
    return Positions(np.asarray(longitude), np.asarray(latitude), True)


def middle(points: Positions) -> tuple[float, float]:
    """The median point, which stray fixes and the 180th meridian do not disturb."""
    if not points.geographic:
        return float(np.median(points.east)), float(np.median(points.north))
    angle = np.radians(points.east)
    longitude = np.degrees(np.arctan2(np.median(np.sin(angle)), np.median(np.cos(angle))))
    return float(longitude), float(np.median(points.north))


def _projection(origin: tuple[float, float]) -> Any:
    pyproj = require("pyproj", "reading latitude and longitude")
    return pyproj.Proj(proj="aeqd", lon_0=origin[0], lat_0=origin[1], ellps="WGS84")


def project(points: Positions, origin: tuple[float, float]) -> tuple[Floats, Floats]:
    """Metres east and north of `origin`, which is in the points' own coordinates (azimuthal equidistant)."""
    if not points.geographic:
        return points.east - origin[0], points.north - origin[1]
    return _projection(origin)(points.east, points.north)


def unproject(x: float, y: float, origin: tuple[float, float], geographic: bool) -> tuple[float, float]:
    """The inverse of `project`, for one point."""
    return _projection(origin)(x, y, inverse=True) if geographic else (x + origin[0], y + origin[1])
