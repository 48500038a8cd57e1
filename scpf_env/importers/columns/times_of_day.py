"""Turn timestamps, clock times or hours into days and times of day.

A time is the one that its own clock shows, whatever its zone, since traffic follows local time. A day needs only to
be told from the others, so the order of day and month never matters here.
"""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scpf_env.importers.columns.names import SECONDS
from scpf_env.importers.columns.numbers import to_numbers
from scpf_env.importers.columns.timestamps import parse_format, unix_unit
from scpf_env.importers.files.table import Cells
from scpf_env.importers.files.values import MOMENT, clean, is_missing
from scpf_env.importers.settings import TrafficTable
from scpf_env.support.arrays import FloatArray, IntArray

DAY = 86_400  # s

_CLOCK = re.compile(
    r"(?i)(?<![\d:+])(?P<hour>\d+):(?P<minute>[0-5]\d)(:(?P<second>[0-6]\d([.,]\d+)?))?( ?(?P<half>[AP]M))?"
    r"( ?(Z|UTC|GMT|[+-]\d\d(:?\d\d)?))?"
)
# Other ways to write a time, each with its usual form.
_SPELLINGS = {
    r"(.*\d:\d\d(?: ?[AP]M)?)(?: [-–] |[–~]| to )\d\d?:\d\d(?: ?[AP]M)?": r"\1",  # a range stands for its start
    r"(\d\d?:\d\d)-\d\d?:\d\d": r"\1",
    r"(?:h|hr|hour)[ _]?(\d\d?)": r"\1:00",
    r"(\d\d?)(?: ?h| ?[-–] ?\d\d? ?h?)": r"\1:00",
    r"(\d\d?)h(\d\d)": r"\1:\2",
    r"(\d\d?) ?([AP]M)": r"\1:00 \2",
    r"(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)\S*": r"\1-\2-\3 \4:\5:\6",
    r"(\d{4}-\d\d-\d\d)[ T](\d\d)": r"\1 \2:00",
}
_RESPELT = [(re.compile(spelling, re.IGNORECASE), usual) for spelling, usual in _SPELLINGS.items()]
_ADVICE = 'set time_unit ("d" for a spreadsheet\'s dates), or time_format, such as "%H%M"'


class Moments(NamedTuple):
    """Times as a number for each one's day, and its seconds since midnight, which are NaN if it is missing."""

    day: IntArray
    seconds: FloatArray


def date_and_clock(text: str) -> tuple[str, float] | None:
    """The date as it is written, and the seconds on the clock. None if the text is no time."""
    for spelling, usual in _RESPELT:
        match = spelling.fullmatch(text)
        if match:
            text = match.expand(usual)
            break
    if not MOMENT.fullmatch(text):
        return None
    clock = _CLOCK.search(text)
    if clock is None:
        return None if ":" in text else (text, 0.0)

    hour = int(clock["hour"])
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"].upper() == "PM")
    date = text[: clock.start()].rstrip("T ") + text[clock.end() :]
    if date and hour > 24:
        return None
    return date, 3600 * hour + 60 * int(clock["minute"]) + float((clock["second"] or "0").replace(",", "."))


def read_moments(cells: Cells, settings: TrafficTable, unit: str | None, separator: str, remarks: list[str]) -> Moments:
    """A column of times, to the minute. `unit` is the header's, for numbers; a guess at one is added to `remarks`."""
    day = np.zeros(len(cells.lines), np.int64)
    if settings.time_format and not cells.is_times:
        seconds = _formatted(cells, settings.time_format)
    elif cells.is_times:
        seconds = _typed(cells)
    elif cells.is_text and _are_written(cells):
        day, seconds = _written(cells)
    else:
        [numbers] = to_numbers([cells], settings.decimal, separator)
        seconds = numbers * _seconds_in_unit(cells, numbers, settings.time_unit or unit, remarks)

    # 24:00, and an hour that counts on through the week, fall on later days.
    later, seconds = np.divmod(60 * np.round(seconds / 60), DAY)
    later = np.unique(np.nan_to_num(later), return_inverse=True)[1]
    return Moments(day * (later.max() + 1) + later, seconds)


def _are_written(cells: Cells) -> bool:
    """Whether the column's first time is a date or a clock time, and not a number."""
    first = next((text for text in cells.values if not is_missing(text)), "")
    return date_and_clock(clean(first)) is not None


def _written(cells: Cells) -> Moments:
    codes, texts = replace(cells, typed=False).labels()
    times = [date_and_clock(text) for text in texts]
    is_wrong = np.array([time is None for time in times] + [False])
    cells.refuse(is_wrong[codes], "is not a time such as 9:45 or 2024-03-05 09:45; correct it, or set time_format")
    dates, seconds = zip(*filter(None, times), ("", np.nan), strict=True)  # the last is for code -1, a missing time
    return Moments(np.unique(dates, return_inverse=True)[1][codes], np.array(seconds)[codes])


def _typed(cells: Cells) -> FloatArray:
    times = cells.values
    if times.dtype.kind == "M":
        times = times.tz_localize(None) - np.datetime64("1970-01-01")
    return np.asarray(times.total_seconds(), float)


def _formatted(cells: Cells, form: str) -> FloatArray:
    codes, texts = replace(cells, typed=False).labels()
    if form in ("%H%M", "%H%M%S"):  # as numbers, such times lose their leading zeros
        texts = [text.zfill(len(form)) for text in texts]
    if "%z" in form:
        form = form.replace("%z", "")
        texts = [re.sub(r"(Z|[+-]\d\d:?\d\d)(?=$| )", "", text) for text in texts]
    seconds = _typed(replace(cells, values=parse_format(np.array(texts, object), form)))
    cells.refuse(np.append(np.isnan(seconds), False)[codes], f"is not a time in the time_format {form!r}; correct one")
    return np.append(seconds, np.nan)[codes]


def _seconds_in_unit(cells: Cells, numbers: FloatArray, unit: str | int | None, remarks: list[str]) -> float:
    """The length of the unit that is given. With none, numbers up to 24 are hours, and large ones Unix time."""
    if isinstance(unit, int):
        return unit
    if unit is not None and unit != "h":
        return SECONDS[unit]
    known = numbers[~np.isnan(numbers)]
    if not len(known):
        return 1.0
    if unit is None:
        epoch_unit = unix_unit(known.min(), known.max())
        if epoch_unit:
            remarks.append(f"times read as Unix time in {epoch_unit}, so the hours are those of UTC")
            return SECONDS[epoch_unit]
        cells.refuse((numbers < 0) | (numbers > 24), f"is not an hour from 0 to 24; {_ADVICE}")
        if known.max() < 1 and known.any():
            cells.refuse(numbers > 0, 'may be a part of a day or of an hour; set time_unit = "d" or "h"')

    # Hours that are really a clock's digits would give a wrong day in silence.
    if len(known) > 1 and known.max() >= 100 and known.max() <= 2400 and np.isin(known % 100, (0, 15, 30, 45)).all():
        cells.refuse(numbers >= 100, 'looks like the digits of a clock; set time_format = "%H%M"')
    twelfths = numbers * 12
    cells.refuse(np.abs(twelfths - twelfths.round()) > 0.1, "is not a multiple of five minutes in hours; write 9:45")
    return SECONDS["h"]


def clock_text(seconds: int) -> str:
    """A time of day as 09:45."""
    return f"{seconds // 3600:02}:{seconds % 3600 // 60:02}"
