"""Latitudes and longitudes whose degrees, minutes, seconds and hemisphere stand in separate columns."""

import re
from dataclasses import replace

import numpy as np

from scpf_env.importers.columns.finding import columns_with, given_column
from scpf_env.importers.columns.numbers import to_numbers
from scpf_env.importers.files.table import Cells, Table
from scpf_env.importers.files.values import clean
from scpf_env.importers.settings import SiteTable, TraceMobility
from scpf_env.support.arrays import FloatArray

_HEMISPHERES = {"latitude": {"N": 1, "S": -1}, "longitude": {"E": 1, "W": -1}}
_WHOLE = re.compile(r"[+-]?\d+([.,]0*)?")
_BELOW_60 = re.compile(r"[0-5]?\d([.,]\d*)?")
_MINUTES = re.compile(r"(?i)(?<![a-z])(mn|min(ute[sn]?)?)(?![a-z])|^(lat|long?)[a-z]*\W*_?(m|min[a-z]*)$")
_ADVICE = "set columns.latitude and columns.longitude to lists of the columns of degrees, minutes, seconds, hemisphere"


def join_degrees(
    table: Table, roles: dict[str, int], cells: dict[str, Cells], settings: SiteTable | TraceMobility
) -> None:
    """Put whole angles in `cells` where `columns` lists their parts, and refuse a part that would be passed over."""
    if "latitude" not in roles:
        return
    if not isinstance(settings.columns.latitude, tuple):
        _refuse_unused_minutes(table, roles)
    for role in _HEMISPHERES:
        setting = getattr(settings.columns, role)
        if isinstance(setting, tuple):
            columns = {str(part): given_column(table, f"columns.{role}", column) for part, column in enumerate(setting)}
            parts = list(table.read(columns, (), settings.decimal).values())
            cells[role] = replace(parts[0], values=_angle(parts, role, settings.decimal, table.separator))
        else:
            _refuse_unused_hemisphere(table, roles[role], role)


def _angle(parts: list[Cells], role: str, decimal: str | None, separator: str) -> FloatArray:
    """Signed degrees, from the columns of degrees and then any of minutes, seconds and the hemisphere."""
    # A sign is in the text, since "-0" degrees and 30 minutes lie west of Greenwich.
    sign = np.array([-1.0 if clean(text).startswith("-") else 1.0 for text in parts[0].texts()])
    if len(parts) > 1 and any(clean(text)[:1].upper() in _HEMISPHERES[role] for text in parts[-1].texts()):
        *parts, hemisphere = parts
        letters = [clean(text)[:1].upper() for text in hemisphere.texts()]
        known = _HEMISPHERES[role] | {"": np.nan}
        hemisphere.refuse([letter not in known for letter in letters], f"is not {' or '.join(_HEMISPHERES[role])}")
        sign = np.array([known[letter] for letter in letters])
    if len(parts) > 3:
        raise ValueError(f"{parts[3].path}: column {parts[3].column} is not a hemisphere; {_ADVICE}")

    degrees, *finer = to_numbers(parts, decimal, separator)
    angle = np.abs(degrees)
    for power, (cells, values) in enumerate(zip(parts[1:], finer, strict=True), 1):
        cells.refuse((values < 0) | (values > 60), "is not a number of minutes or seconds, from 0 to 60")
        angle += values / 60**power
    return sign * angle


def _refuse_unused_minutes(table: Table, roles: dict[str, int]) -> None:
    """Refuse whole degrees if there are minutes: a column of that name, or numbers below 60 after both angles."""
    angles = [roles[role] for role in _HEMISPHERES]
    if not all(_WHOLE.fullmatch(text) for column in angles for text in table.samples[column]):
        return
    below_60 = [column for column in columns_with(table, _BELOW_60.fullmatch) if column not in roles.values()]
    minutes = [column for column in below_60 if table.header and _MINUTES.search(table.header[column])]
    if all(column + 1 in below_60 for column in angles):
        minutes = [angles[0] + 1]
    if minutes:
        raise ValueError(
            f"{table.path}: column {table.label(angles[0])} holds whole degrees, and {table.label(minutes[0])} may "
            f"hold minutes; {_ADVICE}"
        )


def _refuse_unused_hemisphere(table: Table, column: int, role: str) -> None:
    """Refuse a column of hemispheres that would change the sign of the angle beside it."""
    if any(text.startswith("-") for text in table.samples[column]):
        return
    for other in {column - 1, column + 1} & set(range(table.width)):
        signs = {_HEMISPHERES[role].get(text.upper(), 0) for text in table.samples[other]}
        if -1 in signs and 0 not in signs:
            raise ValueError(
                f"{table.path}: column {table.label(other)} may be the hemisphere of {table.label(column)}; "
                f"set columns.{role} to a list of both, or of the {role} alone to ignore it"
            )
