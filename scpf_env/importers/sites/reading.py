"""Read a table of base stations."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scpf_env.importers.columns.degrees import join_degrees
from scpf_env.importers.columns.finding import column_unit, describe_roles, find
from scpf_env.importers.columns.names import POWERS
from scpf_env.importers.columns.numbers import to_numbers
from scpf_env.importers.columns.positions import (
    WHOLE_DEGREES,
    interpret_pairs,
    position_cells,
    position_columns,
    table_positions,
)
from scpf_env.importers.columns.projection import Positions, middle, project
from scpf_env.importers.columns.where import keep_rows, matching
from scpf_env.importers.files.errors import quoted
from scpf_env.importers.files.opening import open_table, opened
from scpf_env.importers.files.table import Cells, Table
from scpf_env.importers.files.values import clean, is_error
from scpf_env.importers.settings import EarthCircle, PlaneCircle, SiteTable
from scpf_env.importers.sites.carriers import carrier_columns, several_carriers, with_names
from scpf_env.support.arrays import FloatArray
from scpf_env.support.settings import MAX_SECTORS

MAX_REACH = 500_000.0  # m from the middle of the sites; the projection is within about 0.1% up to here
COUNTRY = 60.0  # degrees across, for the list of a whole country
POWER_RANGE = (-10.0, 80.0)  # dBm
_HINTS = {"azimuth": "azim|bearing|boresight|heading|angle", "power": "power|pwr|eirp|dbm|watt"}


@dataclass(frozen=True)
class Sites:
    """S sites and their B sectors, in the order of the table."""

    xy: FloatArray  # (S, 2) m
    site: NDArray[np.int64]  # (B,)
    azimuth: FloatArray  # (B,) degrees clockwise from north (+y); NaN for an omnidirectional antenna
    power: FloatArray  # (B,) dBm; NaN where the table gives none
    origin: tuple[float, float] | None  # longitude and latitude of (0, 0), if the table is geographic
    remarks: tuple[str, ...]
    warnings: tuple[str, ...] = ()


class _SiteRows(NamedTuple):
    """The numbers in each row of a table."""

    xy: list[FloatArray]  # the two coordinates, as the table gives them
    azimuth: FloatArray  # degrees, or NaN
    is_omni: NDArray[np.bool_]
    power: FloatArray  # dBm, or NaN


def _dbm(values: FloatArray, unit: str, cells: Cells) -> FloatArray:
    if unit not in POWERS:
        raise ValueError(
            f"{cells.path}: column {cells.column} has no known unit of power; set power_unit to dBm, dBW, W or mW"
        )
    if "db" in unit:
        power = values + POWERS[unit]
    else:
        power = 10 * np.log10(np.maximum(values, 1e-30) * POWERS[unit])
    problem = "is not a power from {:g} to {:g} dBm; correct it, or set power_unit".format(*POWER_RANGE)
    cells.refuse((power < POWER_RANGE[0]) | (power > POWER_RANGE[1]), problem)
    return power


def _roles(table: Table, settings: SiteTable) -> dict[str, int]:
    found = {role: find(table, role, getattr(settings.columns, role), loosely=True) for role in _HINTS}
    extras = {role: column for role, column in found.items() if column is not None}
    roles = position_columns(table, settings.columns, extras.values()) | extras
    # An optional column under an unusual name must not be passed over in silence.
    for role in (role for role in _HINTS if role not in roles and getattr(settings.columns, role) is None):
        for column, name in enumerate(table.header or []):
            if column not in roles.values() and re.search(_HINTS[role], name, re.IGNORECASE):
                raise ValueError(
                    f"{table.path}: column {table.label(column)} may be the {role}; "
                    f"set columns.{role} to it, or to false to ignore it"
                )
    return roles


def _distances(
    table: Table, roles: dict[str, int], xy: list[FloatArray], settings: SiteTable
) -> tuple[Positions, FloatArray]:
    """The rows that have a position, and every row's metres from the point `near`, or else from their middle."""
    placed = np.isfinite(xy[0] + xy[1])
    near = settings.near
    if not placed.any():
        raise ValueError(f"{table.path} has no row with a position; check the export and columns")
    pairs = table_positions(table, roles, xy[0][placed], xy[1][placed], settings)
    points = interpret_pairs(table.path, *pairs, settings.crs, COUNTRY if "point" in roles else 5)
    centre = middle(points)
    if isinstance(near, EarthCircle) and points.geographic:
        centre = near.longitude, near.latitude
    elif isinstance(near, PlaneCircle) and (settings.crs or not points.geographic):
        centre = middle(interpret_pairs(table.path, np.array([near.x]), np.array([near.y]), "metres", settings.crs))
    elif near:
        keys = "latitude and longitude" if points.geographic else "x and y"
        raise ValueError(f"give near as {keys}, like the sites of {table.path}")
    distance = np.full(len(placed), np.inf)
    distance[placed] = np.hypot(*project(points, centre))
    return points, distance


def read_sites(settings: SiteTable) -> Sites:
    """Read the table. Rows at one position share a site, and a row that repeats another is dropped."""
    with opened(Path(settings.file), settings) as content:
        return _sites_of(with_names(open_table(content)), settings)


def _sites_of(table: Table, settings: SiteTable) -> Sites:
    roles = _roles(table, settings)
    remarks: list[str] = []
    cells, carriers = _chosen_rows(table, roles, settings, remarks)

    # Rows of several carriers may be the true cause of an error below, so those errors mention them.
    warnings = []
    besides = ""
    carrier_warning = several_carriers(carriers, settings)
    if carrier_warning:
        warnings.append(carrier_warning)
        besides = f". Also, {carrier_warning}"

    place = position_cells(cells)
    optional = {role: cells[role] for role in _HINTS if role in cells}
    rows = _numbers(table, roles, place, optional, settings, remarks)
    points, distance = _distances(table, roles, rows.xy, settings)

    # Refuse a row that is far from the rest. Blame the coordinate that is missing, or else the further one.
    far = distance > MAX_REACH
    if far.any():
        off = [abs(values[far.argmax()] - np.nanmedian(values)) for values in rows.xy]
        if np.isnan(off).any():
            problem = (
                "is not a position, as it is empty; fill it in, remove the row, or set near, which skips such rows"
            )
        else:
            problem = (
                f"is not a position within {MAX_REACH / 1000:g} km from the middle of the sites; correct or remove it, "
                f"or {_remedy(points, distance, settings)}"
            )
        blamed = cells.get("point") or place[int(np.argmax(off))]
        blamed.refuse(far, problem)

    # Rows at one position share a site, and those that also share an azimuth are one sector.
    count = len(rows.is_omni)
    places: dict[tuple[float, float], int] = {}  # the number of the site at each position
    sectors: dict[tuple[int, float | None], float] = {}  # the power of each site and azimuth
    repeats = 0
    clashes = np.zeros(count, bool)
    for row in range(count):
        site = places.setdefault((points.east[row], points.north[row]), len(places))
        before = len(sectors)
        for direction in _directions(rows.azimuth[row], rows.is_omni[row], settings.sectors):
            known_power = sectors.setdefault((site, direction), rows.power[row])
            clashes[row] |= str(known_power) != str(rows.power[row])  # as text, so that NaN equals NaN
        repeats += len(sectors) == before
        if len(sectors) > MAX_SECTORS:
            remedy = _remedy(points, distance, settings)
            if "azimuth" not in roles:
                remedy += ", or set fewer sectors"
            raise ValueError(
                f"the {count:,} rows of {table.path} make more than the limit of {MAX_SECTORS} sectors; "
                f"{remedy}{besides}"
            )
    if clashes.any():
        optional["power"].refuse(clashes, f"differs from an earlier row for the same sector; keep one of them{besides}")

    if repeats:
        remarks.append(f"{repeats} rows repeat an earlier one and were dropped")
    warnings += _error_values(optional)
    if count > 1 and points.are_whole_degrees:
        warnings.append(WHOLE_DEGREES)

    # Degrees become metres from the middle of the sites.
    east, north = np.array(list(places)).T
    distinct = Positions(east, north, points.geographic)
    origin = middle(distinct) if points.geographic else None
    return Sites(
        xy=np.column_stack(project(distinct, origin or (0.0, 0.0))),
        site=np.array([site for site, _ in sectors]),
        azimuth=np.array([direction for _, direction in sectors], dtype=float),
        power=np.array(list(sectors.values())),
        origin=origin,
        remarks=tuple(remarks),
        warnings=tuple(warnings),
    )


def _chosen_rows(
    table: Table, roles: dict[str, int], settings: SiteTable, remarks: list[str]
) -> tuple[dict[str, Cells], dict[str, Cells]]:
    """Read the rows that `where` and `near` keep, and add to `remarks` what was read.

    Returns:
        The columns that have a role, and the columns that tell carriers apart.
    """
    telling = carrier_columns(table, settings)
    remarks.append(describe_roles(table, roles))
    cells = table.read(roles, (), settings.decimal)
    join_degrees(table, roles, cells, settings)
    carriers = table.read(telling, (), None) if telling else {}

    if settings.where:
        kept = matching(carriers, settings.where)
        cells = keep_rows(cells, kept)
        carriers = keep_rows(carriers, kept)
        remarks.append(f"{kept.sum():,} of {len(kept):,} rows have the values of where")

    if settings.near:
        xy = to_numbers(position_cells(cells), settings.decimal, table.separator)
        _, distance = _distances(table, roles, xy, settings)
        kept = distance <= settings.near.radius
        if not kept.any():
            raise ValueError(
                f"near: the nearest site is {distance.min():,.0f} m away in {table.path}; "
                "move the point, or raise its radius"
            )
        cells = keep_rows(cells, kept)
        carriers = keep_rows(carriers, kept)
        remarks.append(f"{kept.sum():,} of {len(kept):,} rows are within {settings.near.radius:g} m of the point near")
    return cells, carriers


def _numbers(
    table: Table,
    roles: dict[str, int],
    place: list[Cells],
    optional: dict[str, Cells],
    settings: SiteTable,
    remarks: list[str],
) -> _SiteRows:
    """Turn the cells of the position, and those of any azimuth and power, into numbers in our units."""
    count = len(place[0].lines)

    # An azimuth may be the word "omni", which is taken out before the column is read as numbers.
    is_omni = np.zeros(count, bool)
    if "azimuth" in optional and optional["azimuth"].is_text:
        texts = [clean(cell).rstrip("°") for cell in optional["azimuth"].values]
        is_omni = np.array([text.lower().startswith("omni") for text in texts])
        optional["azimuth"].values[:] = np.where(is_omni, "", texts).tolist()

    # The columns are read together, so that they have one decimal mark.
    first, second, *rest = to_numbers([*place, *optional.values()], settings.decimal, table.separator)
    given = dict(zip(optional, rest, strict=True))

    azimuth = np.full(count, np.nan)
    if "azimuth" in given:
        azimuth = given["azimuth"]
        if column_unit(table, roles["azimuth"], "azimuth", ["rad"]) == "rad":
            azimuth = np.degrees(azimuth)
        optional["azimuth"].refuse(np.abs(azimuth) > 360, 'is not an azimuth; give degrees, or "omni"')

    power = np.full(count, np.nan)
    if "power" in given:
        unit = settings.power_unit or column_unit(table, roles["power"], "power", POWERS)
        power = _dbm(given["power"], (unit or "dBm").lower(), optional["power"])
        if not unit:
            remarks.append("power read as dBm; set power_unit if it is not")
    return _SiteRows([first, second], azimuth, is_omni, power)


def _error_values(optional: dict[str, Cells]) -> list[str]:
    """Warnings of a spreadsheet's error values among the azimuths and powers, where an empty cell has a meaning."""
    warnings = []
    for role, cells in optional.items():
        if not cells.is_text:
            continue
        rows = [row for row, text in enumerate(cells.values) if is_error(text)]
        if rows:
            warnings.append(
                f"column {cells.column} holds an error value such as {quoted(cells.values[rows[0]])} in {len(rows):,} "
                f"of the rows, the first on line {cells.lines[rows[0]]}. These rows count as having no {role}; "
                "correct them, or leave them empty"
            )
    return warnings


def _remedy(points: Positions, distance: FloatArray, settings: SiteTable) -> str:
    """A setting `near` that keeps the middle of the table, within the limits."""
    too_far = np.append(np.sort(distance), np.inf)[min(MAX_SECTORS // settings.sectors, len(distance))]
    radius = int(distance[distance < min(too_far - 20, MAX_REACH)].max(initial=0)) + 10
    if settings.near:
        return f"lower near.radius to {radius}"

    east, north = middle(points)
    if points.geographic:
        keys = f"latitude = {north:.5f}, longitude = {east:.5f}"
    else:
        keys = f"x = {east:.0f}, y = {north:.0f}"
    return f"keep the sites around a point with near = {{ {keys}, radius = {radius} }}"


def _directions(azimuth: float, omni: bool, sectors: int) -> list[float | None]:
    """The azimuths of the sectors that one row stands for; None is omnidirectional."""
    if not np.isnan(azimuth):
        return [azimuth % 360]
    if omni or sectors == 1:
        return [None]
    return [360 * k / sectors for k in range(sectors)]
