"""Turn timestamps, clock times or hours into days and times of day.

A time is the one that its own clock shows, whatever its zone, since traffic follows local time.
"""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scpf_env.importers.columns.dates import date_ranks
from scpf_env.importers.columns.names import SECONDS
from scpf_env.importers.columns.numbers import to_numbers
from scpf_env.importers.columns.timestamps import parse_format, unix_unit
from scpf_env.importers.columns.zones import are_in_utc, without_zones
from scpf_env.importers.files.table import Cells
from scpf_env.importers.files.values import MOMENT, ZONE, clean, is_missing
from scpf_env.importers.settings import TrafficTable
from scpf_env.support.arrays import FloatArray, IntArray

DAY = 86_400  # s

_CLOCK = re.compile(
    r"(?i)(?<![\d:+])(?P<hour>\d+):(?P<minute>[0-5]\d)(:(?P<second>[0-6]\d([.,]\d+)?))?( ?(?P<half>[AP]M)\b)?"
    rf"({ZONE})?"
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
_DURATION = re.compile(r"(\d+) days?,? (\d\d?)(:.*)")  # as Python and pandas write one
_END_OF_DAY = re.compile(r"(?<![\d:])24(?=:00|00$|0000$)")
ONLY_UTC = "so the hours are those of UTC; if the network's clock differs, convert the times to it"
_ADVICE = 'set time_unit ("d" for a spreadsheet\'s dates), or time_format, such as "%H%M"'


class Moments(NamedTuple):
    """Times as a number for each one's day, which rises with the date, and its seconds since midnight.

    The seconds of a missing time are NaN.
    """

    day: IntArray
    seconds: FloatArray


def date_and_clock(text: str) -> tuple[str, float] | None:
    """The date as it is written, and the seconds on the clock. None if the text is no time."""
    duration = _DURATION.fullmatch(text)
    if duration:
        text = f"{24 * int(duration[1]) + int(duration[2])}{duration[3]}"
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
    """A column of times, to the minute. `unit` is the header's, for numbers. What is assumed is added to `remarks`."""
    day = np.zeros(len(cells.lines), np.int64)
    if cells.is_times:
        seconds = _typed(cells)
        is_utc = str(getattr(cells.values, "tz", None)) in ("UTC", "Etc/UTC", "+00:00")
    elif settings.time_format or (cells.is_text and _are_written(cells)):
        codes, texts = replace(cells, typed=False).labels()
        if settings.time_format:
            seconds = _formatted(cells, codes, texts, settings.time_format)
        else:
            day, seconds = _written(cells, codes, texts)
        is_utc = are_in_utc(texts)
    else:
        [numbers] = to_numbers([cells], settings.decimal, separator)
        seconds = numbers * _seconds_in_unit(cells, numbers, settings.time_unit or unit, remarks)
        is_utc = False
    if is_utc:
        remarks.append(f"times are given in UTC, {ONLY_UTC}")

    # 24:00, and an hour that counts on through the week, fall on later days.
    later, seconds = np.divmod(60 * np.round(seconds / 60), DAY)
    return Moments(day + np.nan_to_num(later).astype(np.int64), seconds)


def _are_written(cells: Cells) -> bool:
    """Whether the column's first time is a date or a clock time, and not a number."""
    first = next((text for text in cells.values if not is_missing(text)), "")
    return date_and_clock(clean(first)) is not None


def _written(cells: Cells, codes: IntArray, texts: list[str]) -> Moments:
    """The times of `cells`, whose distinct `texts` are numbered by `codes`."""
    times = [date_and_clock(text) for text in texts]
    is_wrong = np.array([time is None for time in times] + [False])
    cells.refuse(is_wrong[codes], "is not a time such as 9:45 or 2024-03-05 09:45; correct it, or set time_format")
    dates, seconds = zip(*filter(None, times), strict=True)

    # A workbook shows 24:00 among bare clock times as the midnight of its calendar's first day.
    is_dated = np.array([date != "" for date in dates])
    day = np.zeros(len(dates), np.int64)
    day[is_dated] = date_ranks([date for date in dates if date]) + (not is_dated.all())
    return Moments(np.append(day, 0)[codes], np.append(seconds, np.nan)[codes])  # code -1 is a missing time


def _typed(cells: Cells) -> FloatArray:
    times = cells.values
    if times.dtype.kind == "M":
        times = times.tz_localize(None) - np.datetime64("1970-01-01")
    return np.asarray(times.total_seconds(), float)


def _formatted(cells: Cells, codes: IntArray, texts: list[str], time_format: str) -> FloatArray:
    """The seconds of times in a `strptime` format. `codes` and `texts` are as for `_written`."""
    texts, form = without_zones(texts, time_format)
    if form in ("%H%M", "%H%M%S"):  # as numbers, such times lose their leading zeros
        texts = [text.zfill(len(form)) for text in texts]

    def parsed(texts: list[str]) -> FloatArray:
        return _typed(replace(cells, values=parse_format(np.array(texts, object), form)))

    seconds = parsed(texts)
    if np.isnan(seconds).any():  # no format takes 24:00
        midnights = parsed([_END_OF_DAY.sub("00", text) for text in texts])
        seconds = np.where(np.isnan(seconds), midnights + DAY, seconds)
    problem = f"is not a time in the time_format {time_format!r}; correct one"
    cells.refuse(np.append(np.isnan(seconds), False)[codes], problem)
    return np.append(seconds, np.nan)[codes]


def _seconds_in_unit(cells: Cells, numbers: FloatArray, unit: str | int | None, remarks: list[str]) -> float:
    """The length of the unit that is given. With none, numbers up to 24 are hours, and large ones Unix time."""
    known = numbers[~np.isnan(numbers)]
    if not len(known):
        return 1.0
    epoch_unit = unix_unit(known.min(), known.max())
    if epoch_unit and unit in (None, epoch_unit, SECONDS[epoch_unit]):
        remarks.append(f"times read as Unix time in {epoch_unit}, {ONLY_UTC}")
        return SECONDS[epoch_unit]
    if isinstance(unit, int):
        return unit
    if unit is not None and unit != "h":
        return SECONDS[unit]
    if unit is None:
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
