"""Read a table of base stations."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from scpf_env.importers import source
from scpf_env.importers.cells import Cells, Floats, NumberReader, clean
from scpf_env.importers.columns import find, position_columns, require_distinct
from scpf_env.importers.positions import Positions, middle, position_cells, project, settle, table_positions
from scpf_env.importers.settings import SiteTable
from scpf_env.importers.table import Table, open_table

MAX_SITE_ROWS = 3000
MAX_REACH = 500_000.0  # m from the middle of the sites; the projection is within about 0.1% up to here
POWER_RANGE = (-10.0, 80.0)  # dBm
_HINTS = {"azimuth": "azim|bearing|boresight|heading|angle", "power": "power|pwr|eirp|dbm|watt"}


@dataclass(frozen=True)
class Sites:
    """S sites and their B sectors, in the order of the table."""

    xy: Floats  # (S, 2) m
    site: NDArray[np.int64]  # (B,)
    azimuth: Floats  # (B,) degrees clockwise from north (+y); NaN for an omnidirectional antenna
    power: Floats  # (B,) dBm; NaN where the table gives none
    origin: tuple[float, float] | None  # longitude and latitude of (0, 0), if the table is geographic
    remarks: tuple[str, ...]


def _dbm(values: Floats, unit: str, cells: Cells) -> Floats:
    milliwatts = {"mw": 1.0, "w": 1e3, "kw": 1e6}
    if unit in milliwatts:
        power = 10 * np.log10(np.maximum(values, 1e-30) * milliwatts[unit])
    elif unit in ("dbm", "dbw"):
        power = values + 30 * (unit == "dbw")
    else:
        raise ValueError(f"{cells.path}: column {cells.column} has no known unit of power; set power_unit")
    wrong = (power < POWER_RANGE[0]) | (power > POWER_RANGE[1])
    if wrong.any():
        problem = "is not a power from {:g} to {:g} dBm; correct it, or set power_unit".format(*POWER_RANGE)
        raise cells.error(int(wrong.argmax()), problem)
    return power


def _refuse_overlooked(table: Table, roles: dict[str, int], settings: SiteTable) -> None:
    """An optional column under an unusual name must not be passed over in silence."""
    for role, hint in _HINTS.items():
        for column, name in enumerate(table.header or []):
            open_question = role not in roles and getattr(settings.columns, role) is None
            if open_question and column not in roles.values() and re.search(hint, name, re.IGNORECASE):
                raise ValueError(
                    f"{table.path}: column {table.label(column)} may be the {role}; "
                    f"set columns.{role} to it, or to false to ignore it"
                )


def read_sites(settings: SiteTable) -> Sites:
    """Read the table. Rows at one position share a site, and a row that repeats another is dropped."""
    path = Path(settings.file)
    source.check_limits([path])
    table = open_table(path)
    extras = {
        role: column
        for role in ("azimuth", "power")
        if (column := find(table, role, getattr(settings.columns, role))) is not None
    }
    roles = position_columns(table, settings.columns, extras.values()) | extras
    require_distinct(table, roles)
    _refuse_overlooked(table, roles, settings)
    chunks = table.chunks(list(roles.values()), MAX_SITE_ROWS + 1)
    chunk = next(chunks, None)
    if chunk is None:
        raise ValueError(f"{path} holds no rows of data; check the export")
    cells = position_cells(chunk, roles)
    count = len(cells[0].values)
    if count > MAX_SITE_ROWS or next(chunks, None):
        raise ValueError(f"{path} has more than {MAX_SITE_ROWS:,} rows; keep the sites of the area you study")

    optional = {role: chunk[column] for role, column in extras.items()}
    omni = np.zeros(count, bool)
    if "azimuth" in optional:
        texts = [clean(cell).rstrip("°") for cell in optional["azimuth"].values]
        omni = np.array([text.lower().startswith("omni") for text in texts])
        optional["azimuth"] = replace(optional["azimuth"], values=np.where(omni, "", texts).tolist())
    first, second, *rest = NumberReader(settings.decimal, table.separator).read([*cells, *optional.values()])
    for values, coordinate in zip((first, second), cells, strict=True):
        if np.isnan(values).any():
            raise coordinate.error(int(np.isnan(values).argmax()), "is not a position; fill the cell or remove the row")
    given = dict(zip(optional, rest, strict=True))
    azimuth, power = (given.get(role, np.full(count, np.nan)) for role in ("azimuth", "power"))
    remarks = ["columns: " + ", ".join(f"{role} = {table.label(column)}" for role, column in roles.items())]
    if "azimuth" in given:
        azimuth = np.degrees(azimuth) if table.units[roles["azimuth"]] == "rad" else azimuth
        if (wrong := np.abs(azimuth) > 360).any():
            raise optional["azimuth"].error(int(wrong.argmax()), 'is not an azimuth; give degrees, or "omni"')
    if "power" in given:
        unit = settings.power_unit or table.units[roles["power"]]
        power = _dbm(power, (unit or "dBm").lower(), optional["power"])
        remarks += [] if unit else ["power read as dBm; set power_unit if it is not"]

    points = settle(path, *table_positions(table, roles, first, second, settings), settings.crs)
    reach = np.hypot(*project(points, middle(points)))
    if reach.max() > MAX_REACH:
        problem = f"puts a site {reach.max() / 1000:,.0f} km from the middle of the sites; correct or remove the row"
        raise cells[0].error(int(reach.argmax()), problem)
    places: dict[tuple[float, float], int] = {}
    sectors: dict[tuple[int, float | None], float] = {}
    repeats = 0
    for row in range(count):
        site = places.setdefault((points.east[row], points.north[row]), len(places))
        before = len(sectors)
        for direction in _directions(azimuth[row], omni[row], settings.sectors):
            if not np.array_equal(sectors.setdefault((site, direction), power[row]), power[row], equal_nan=True):
                raise optional["power"].error(row, "differs from an earlier row for the same sector; keep one of them")
        repeats += len(sectors) == before
    remarks += [f"{repeats} rows repeat an earlier one and were dropped"] if repeats else []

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
    )


def _directions(azimuth: float, omni: bool, sectors: int) -> list[float | None]:
    """The azimuths of the sectors that one row stands for; None is omnidirectional."""
    if not np.isnan(azimuth):
        return [azimuth % 360]
    if omni or sectors == 1:
        return [None]
    return [360 * k / sectors for k in range(sectors)]
