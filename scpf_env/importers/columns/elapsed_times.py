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
    return "" if is_missing(cell) else re.sub(r"(:\d\d),(?=\d)", r"\1.", clean(cell)).replace(" UTC", "Z")


def written_seconds(cells: Cells, settings: TraceMobility) -> FloatArray:
    """Dates or clock times, in seconds from the first. Day and month take the order that all dates allow."""
    if cells.is_times:
        return _since_first(cells.values)
    cells = replace(cells, values=cells.texts())
    tidy = _tidy if not settings.time_format else lambda cell: "" if is_missing(cell) else clean(cell)
    # Without their digits, a million times have a few shapes, and those show whether any cell needs care.
    blank = "\n".join([*cells.values.tolist(), ""]).translate(str.maketrans("123456789", "0" * 9))
    top = blank[: blank.index("\n") + 1]
    shapes = set((top if blank.count(top) * len(top) == len(blank) else blank).split("\n"))
    texts = cells.values if all(tidy(s) == s for s in shapes) else np.array([*map(tidy, cells.values)], object)
    if not (present := texts != "").any():
        return np.full(len(texts), np.nan)
    first = np.arange(len(texts)) == present.argmax()
    if not settings.time_format and len({bool(_ZONE.search(s)) for s in map(tidy, shapes) if s[:1].isdigit()}) > 1:
        zoned = np.array([bool(_ZONE.search(text)) for text in texts])
        cells.refuse(present & (zoned != zoned[first]), "and the first time differ in having a time zone; give all one")
    forms = [settings.time_format] if settings.time_format else _formats(texts[first][0], settings.date_order)
    cells.refuse(first & (not forms), f"is not a time in a known form; {_ADVICE}")
    readings = [_parse(texts, form) for form in forms]
    order = f" with date_order = {settings.date_order!r}" if settings.date_order else ""
    failed = min((np.isnan(seconds) & present for seconds in readings), key=np.sum)
    cells.refuse(failed, f"is not a valid time in the column's form{order}; {_ADVICE}")
    whole = [seconds for seconds in readings if not np.isnan(seconds[present]).any()]
    doubt = not np.array_equal(whole[0], whole[-1], equal_nan=True)  # none if the readings agree on every interval
    cells.refuse(first & doubt, 'may have the day or the month first; set date_order = "day-first" or "month-first"')
    return whole[0]


def _formats(text: str, date_order: str | None) -> list[str]:
    if _CLOCK.fullmatch(text):
        return ["clock"]
    if date := _DAY_AND_MONTH.match(text):
        rest = text[date.end() :]
        clock = "".join(("%I" if rest[-1:] in "mM" else "%H", ":%M", ":%S" * (rest.count(":") > 1)))
        clock += ".%f" * ("." in rest) + re.sub("[AP]M", "%p", "".join(re.findall(" ?[AP]M", rest.upper())))
        tail = f"{date[1]}{'%Y' if len(date[2]) == 4 else '%y'}{rest[:1]}{clock if rest else ''}"
        orders = {"day-first": f"%d{date[1]}%m{tail}", "month-first": f"%m{date[1]}%d{tail}"}
        return [form for order, form in orders.items() if date_order in (None, order)]
    if re.fullmatch(r"\w{3} \w{3} \d\d \S+ [+-]\d{4} \d{4}", text):
        return ["%a %b %d %H:%M:%S %z %Y"]
    if re.fullmatch(r"\d{4}[-/.]?\d[^AP]*", text):
        return ["ISO8601"]
    with warnings.catch_warnings(action="ignore"):
        guess = require("pandas", "reading dates").tseries.api.guess_datetime_format(text)
    return [guess] if guess and "%Y" in guess else []


def _parse(texts: Array, form: str) -> FloatArray:
    if form != "clock":
        return _since_first(parse_format(texts, form))
    clocks = [text if _CLOCK.fullmatch(text) else "" for text in texts]
    return _since_first(require("pandas", "reading dates and clock times").to_timedelta(clocks, errors="coerce"))


def _since_first(moments: Any) -> FloatArray:
    return np.asarray((moments - moments[moments.notna().argmax()]).total_seconds(), dtype=float)
