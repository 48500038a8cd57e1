"""Read positions, and settle whether they are metres or degrees and which of a pair comes first."""

import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from scpf_env.importers.columns.finding import (
    column_choices,
    column_unit,
    columns_with,
    find,
    given_column,
    single_column,
)
from scpf_env.importers.columns.names import METRES
from scpf_env.importers.columns.projection import Positions
from scpf_env.importers.files.errors import NotData, require
from scpf_env.importers.files.points import WKT, is_point, split_point
from scpf_env.importers.files.table import Cells, Table
from scpf_env.importers.files.values import clean, is_missing, is_number
from scpf_env.importers.settings import PositionColumns, PositionFile
from scpf_env.support.arrays import FloatArray

MAX_COORDINATE = 1e8  # metres: more than any map grid of the Earth needs
WHOLE_DEGREES = (
    "every position is in whole degrees, which are up to 111 km apart; give decimal degrees, or set columns.latitude "
    "and columns.longitude to lists of the columns of degrees, minutes, seconds and hemisphere"
)

_POLYLINE = re.compile(r"\[\s*\[.*|(MULTI)?LINESTRING.*", re.IGNORECASE)


def _no_point(cell: str) -> tuple[float, float, None] | None:
    """Return a point of NaNs for a cell that says it has none, and None for any other cell."""
    if is_missing(cell) or re.search(r"(?i)\b(empty|nan)\b", cell):
        return np.nan, np.nan, None
    return None


def position_cells(cells: dict[str, Cells]) -> list[Cells]:
    """The two coordinates of each row, from the columns by role."""
    points = cells.get("point")
    if points is None:
        if "x" in cells:
            return [cells["x"], cells["y"]]
        return [cells["longitude"], cells["latitude"]]

    found = [split_point(cell) or _no_point(cell) for cell in map(clean, points.texts())]
    problem = 'is not a point such as "50.1, 10.2" or POINT(10.2 50.1); correct or remove the row'
    points.refuse([point is None for point in found], problem)
    first, second, orders = zip(*filter(None, found), strict=True)
    usual = next(filter(None, orders), None)
    points.refuse([order not in (None, usual) for order in orders], "has another order than earlier rows; swap it")
    return [replace(points, values=np.array(values)) for values in (first, second)]


def table_positions(
    table: Table, roles: dict[str, int], first: FloatArray, second: FloatArray, settings: PositionFile
) -> tuple[FloatArray, FloatArray, str | None]:
    """Apply what a table's header says: the pair in metres or degrees, and its `coordinates` if they are known."""
    if "latitude" in roles:
        longitude = table.label(roles["longitude"])
        latitude = table.label(roles["latitude"])
        if settings.crs or settings.coordinates == "metres":
            raise ValueError(
                f"{table.path} has latitude and longitude; remove crs and coordinates, or set columns.x and columns.y"
            )
        if "rad" in (column_unit(table, roles[role], role, ["rad"]) for role in ("longitude", "latitude")):
            first = np.degrees(first)
            second = np.degrees(second)
        if _reach(first) <= 90 < _reach(second) <= 180:
            raise ValueError(
                f"{table.path}: column {latitude} goes beyond ±90°, so latitude and longitude look swapped; "
                f"set columns.latitude = {longitude} and columns.longitude = {latitude}"
            )
        return first, second, "lon-lat"
    if "x" in roles:
        units = [column_unit(table, roles[role], role, METRES) or "" for role in ("x", "y")]
        if any(unit in METRES for unit in units) and settings.coordinates in (None, "metres"):
            if settings.crs:  # a map grid has its own unit
                return first, second, "metres"
            return first * METRES.get(units[0], 1), second * METRES.get(units[1], 1), "metres"
    if "point" in roles and not settings.crs:
        # The order of a pair is what the cells show, or else the setting, or else what the column's name says.
        shown = (point[2] for point in map(split_point, table.samples[roles["point"]]) if point)
        named = re.search("(lat).*(?:lon|lng)|(?:lon|lng).*lat", table.label(roles["point"]).lower())
        by_name = None
        if named:
            by_name = "lat-lon" if named[1] else "lon-lat"
        return first, second, next(filter(None, shown), settings.coordinates or by_name)
    return first, second, settings.coordinates


def _reach(values: FloatArray) -> float:
    return float(np.nanmax(np.abs(values), initial=0))


def _may_be_degrees(first: FloatArray, second: FloatArray, spread: float) -> bool:
    """Whether the pairs are in the range of degrees and mostly within `spread`, so that metres would be odd."""
    low, high = sorted((_reach(first), _reach(second)))
    if low > 90 or high > 180 or not (np.any(first % 1) or np.any(second % 1)):
        return False
    return all(np.ptp(np.percentile(values, [10, 90], method="nearest")) < spread for values in (first, second))


def interpret_pairs(
    path: Path, first: FloatArray, second: FloatArray, coordinates: str | None, crs: str | None, spread: float = 5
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


def position_columns(table: Table, columns: PositionColumns, taken: Collection[int] = ()) -> dict[str, int]:
    """The columns of the position, by role: x and y, longitude and latitude, or point."""
    if columns.point:
        return {"point": given_column(table, "columns.point", columns.point)}
    pairs = [("longitude", "latitude"), ("x", "y")]
    asked = [pair for pair in pairs if any(getattr(columns, role) for role in pair)]

    # Look for a pair of columns by name, or for one column of points. Exact matches come before loose ones.
    for loosely in (False, True):
        for pair in asked or pairs:
            candidates = {role: find(table, role, getattr(columns, role), loosely) for role in pair}
            found = {role: column for role, column in candidates.items() if column is not None}
            if len(found) == 2:
                return found
        if asked:
            continue
        points = columns_with(table, is_point if loosely else WKT.fullmatch)
        point = single_column(table, "point", points)
        if point is not None:
            return {"point": point}

    # With no header, take the only two columns of numbers that are left.
    if not asked and table.header is None:
        free = [c for c, v in enumerate(table.samples) if c not in taken and 2 * sum(map(is_number, v)) > len(v)]
        if len(free) == 3 and taken:  # the third is a user's number
            free = [c for c in free if not all(map(str.isdigit, table.samples[c]))]
        if len(free) == 2:
            return {"x": free[0], "y": free[1]}
    advice = "set columns.x and columns.y, columns.latitude and columns.longitude, or columns.point"
    advice += f"; {column_choices(table)}"
    if any(re.search(r"(?i)lat", name) for name in table.header or []):
        advice += ". For degrees, minutes, seconds and hemisphere, give each a list of those columns"
    lines = columns_with(table, _POLYLINE.fullmatch)
    if lines:
        advice = f"column {table.label(lines[0])} holds polylines; give each point a row and a time (pandas: explode)"
    raise NotData(f"{table.path}: no position found; {advice}")
