"""Turn a column of numbers, clock times or dates into seconds."""

import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from scpf_env.importers.columns.names import SECONDS
from scpf_env.importers.columns.timestamps import parse_format, unix_unit
from scpf_env.importers.files.errors import require
from scpf_env.importers.files.table import Cells
from scpf_env.importers.files.values import clean, is_missing
from scpf_env.importers.settings import TraceMobility
from scpf_env.support.arrays import Array, FloatArray

_DAY_AND_MONTH = re.compile(r"\d\d?([-/.])\d\d?\1(\d{4}|\d\d)(?!\d)")
_ZONE = re.compile(r":\d\d(?:\.\d+)? ?[Z+-]")
_CLOCK = re.compile(r"\d+:\d\d:\d\d(\.\d+)?")
_ADVICE = 'correct or remove the row, or set time_format, such as "%d/%m/%Y %H:%M:%S"'


def _look_like_clock_digits(times: FloatArray) -> bool:
    """Whether sorted times such as 101559, 101600 skip the numbers that no clock shows."""
    if len(times) < 10 or times[0] < 10_000 or times[-1] >= 240_000 or np.ptp(times) < 100:
        return False
    return bool(np.ptp(np.diff(times)) >= 39 and (times % 100 < 60).all() and (times % 10_000 < 6000).all())


def numeric_seconds(values: FloatArray, unit: str | None, where: Path, remarks: list[str]) -> FloatArray:
    """Numeric times in seconds from the earliest. If their unit is inferred, that is added to `remarks`."""
    known = np.unique(values[~np.isnan(values)])
    if not len(known):
        return values
    if unit is None and known[-1] > 1e10:
        unit = unix_unit(known[0], known[-1])
        if unit is None:
            raise ValueError(
                f"{where}: {known[-1]:.0f} is too large for a time in seconds; set time_unit, or time_format for dates"
            )
        remarks.append(f"times read as Unix time in {unit}")
    if unit is None and len(known) > 1 and 20_000 < known[0] < known[-1] < 70_000 and np.median(np.diff(known)) < 0.009:
        raise ValueError(
            f'{where}: times such as {known[0]} look like spreadsheet dates; set time_unit = "d" if they are, or "s"'
        )
    if unit is None and _look_like_clock_digits(known):
        raise ValueError(
            f'{where}: times such as {known[0]:.0f} look like a clock; set time_format = "%H%M%S", or time_unit = "s"'
        )
    return (values - known[0]) * SECONDS[unit or "s"]


def _tidy(cell: str) -> str:
    """Return a time in the form that the parsers know: with a decimal point, and with Z for UTC."""
    if is_missing(cell):
        return ""
    return re.sub(r"(:\d\d),(?=\d)", r"\1.", clean(cell)).replace(" UTC", "Z")


def _tidy_lightly(cell: str) -> str:
    """Return a time as it was written, for a format that the user gave."""
    if is_missing(cell):
        return ""
    return clean(cell)


def _shapes(texts: Array) -> set[str]:
    """Return the distinct texts, with every digit made 0. A million times have only a few such shapes."""
    zeroed = "\n".join([*texts.tolist(), ""]).translate(str.maketrans("123456789", "0" * 9))
    top = zeroed[: zeroed.index("\n") + 1]
    if zeroed.count(top) * len(top) == len(zeroed):  # all are like the first, so there is no need to split the rest
        return set(top.split("\n"))
    return set(zeroed.split("\n"))


def written_seconds(cells: Cells, settings: TraceMobility) -> FloatArray:
    """Dates or clock times, in seconds from the first. Day and month take the order that all dates allow."""
    if cells.is_times:
        return _since_first(cells.values)
    cells = replace(cells, values=cells.texts())

    # Tidy the cells one by one only if their shapes show that some cell needs it.
    tidy = _tidy_lightly if settings.time_format else _tidy
    shapes = _shapes(cells.values)
    texts = cells.values
    if any(tidy(shape) != shape for shape in shapes):
        texts = np.array([*map(tidy, cells.values)], object)
    present = texts != ""
    if not present.any():
        return np.full(len(texts), np.nan)
    first = np.arange(len(texts)) == present.argmax()

    # The first time shows which formats are possible.
    if settings.time_format:
        forms = [settings.time_format]
    else:
        has_zone = {bool(_ZONE.search(shape)) for shape in map(tidy, shapes) if shape[:1].isdigit()}
        if len(has_zone) > 1:
            zoned = np.array([bool(_ZONE.search(text)) for text in texts])
            problem = "and the first time differ in having a time zone; give all one"
            cells.refuse(present & (zoned != zoned[first]), problem)
        forms = _formats(texts[first][0], settings.date_order)
    cells.refuse(first & (not forms), f"is not a time in a known form; {_ADVICE}")

    # Some format must read every cell.
    readings = [_parse(texts, form) for form in forms]
    order = f" with date_order = {settings.date_order!r}" if settings.date_order else ""
    failed = min((np.isnan(seconds) & present for seconds in readings), key=np.sum)
    cells.refuse(failed, f"is not a valid time in the column's form{order}; {_ADVICE}")

    # If both orders of day and month do, they must agree on every interval.
    whole = [seconds for seconds in readings if not np.isnan(seconds[present]).any()]
    doubt = not np.array_equal(whole[0], whole[-1], equal_nan=True)
    cells.refuse(first & doubt, 'may have the day or the month first; set date_order = "day-first" or "month-first"')
    return whole[0]


def _formats(text: str, date_order: str | None) -> list[str]:
    """Return the formats that a time could have. There are two if either the day or the month could come first."""
    if _CLOCK.fullmatch(text):
        return ["clock"]
    date = _DAY_AND_MONTH.match(text)
    if date:
        mark = date[1]
        year = "%Y" if len(date[2]) == 4 else "%y"
        tail = f"{mark}{year}{_clock_format(text[date.end() :])}"
        orders = {"day-first": f"%d{mark}%m{tail}", "month-first": f"%m{mark}%d{tail}"}
        return [form for order, form in orders.items() if date_order in (None, order)]
    if re.fullmatch(r"\w{3} \w{3} \d\d \S+ [+-]\d{4} \d{4}", text):
        return ["%a %b %d %H:%M:%S %z %Y"]
    if re.fullmatch(r"\d{4}[-/.]?\d[^AP]*", text):
        return ["ISO8601"]
    with warnings.catch_warnings(action="ignore"):
        guess = require("pandas", "reading dates").tseries.api.guess_datetime_format(text)
    if guess and "%Y" in guess:
        return [guess]
    return []


def _clock_format(rest: str) -> str:
    """Return the format of what follows a date: nothing, or one character and a clock time."""
    if not rest:
        return ""
    hour = "%I" if rest[-1] in "mM" else "%H"
    form = f"{rest[0]}{hour}:%M"
    if rest.count(":") > 1:
        form += ":%S"
    if "." in rest:
        form += ".%f"
    half_of_day = "".join(re.findall(" ?[AP]M", rest.upper()))
    return form + re.sub("[AP]M", "%p", half_of_day)


def _parse(texts: Array, form: str) -> FloatArray:
    if form != "clock":
        return _since_first(parse_format(texts, form))
    clocks = [text if _CLOCK.fullmatch(text) else "" for text in texts]
    return _since_first(require("pandas", "reading dates and clock times").to_timedelta(clocks, errors="coerce"))


def _since_first(moments: Any) -> FloatArray:
    return np.asarray((moments - moments[moments.notna().argmax()]).total_seconds(), dtype=float)
