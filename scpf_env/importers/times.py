"""Turn a column of numbers, clock times or dates into seconds."""

import re
import warnings
from typing import Any

import numpy as np

from scpf_env.importers.cells import MISSING, Cells, Floats, clean
from scpf_env.importers.settings import TraceMobility
from scpf_env.importers.source import require
from scpf_env.importers.table import SECONDS

_DAY_AND_MONTH = re.compile(r"\d\d?([-/.])\d\d?\1(\d{4}|\d\d)(?!\d)")
_ZONE = re.compile(r":\d\d(?:\.\d+)? ?[Z+-]")
_CLOCK = re.compile(r"\d+:\d\d:\d\d(\.\d+)?")
_ADVICE = 'correct or remove the row, or set time_format, such as "%d/%m/%Y %H:%M:%S"'


def _look_like_clock_digits(times: Floats) -> bool:
    """Whether sorted times such as 101559, 101600 skip the numbers that no clock shows."""
    if (
        len(times) < 10
        or times[0] < 10_000
        or times[-1] >= 240_000
        or np.ptp(times) < 100
        or np.ptp(np.diff(times)) < 39
    ):
        return False
    return bool((times % 100 < 60).all() and (times % 10_000 < 6000).all())


def numeric_seconds(values: Floats, unit: str | None, where: str) -> tuple[Floats, str | None]:
    """Numeric times in seconds from the earliest, and a remark if their unit was inferred."""
    known = np.unique(values[~np.isnan(values)])
    if not len(known):
        return values, None
    remark = None
    if unit is None and known[-1] > 1e10:
        # Unix times from the year 2000 to 2040 have a size that gives their unit away.
        unit = next((u for u, s in SECONDS.items() if known[0] * s > 9.4e8 and known[-1] * s < 2.2e9), None)
        if unit is None:
            raise ValueError(
                f"{where}: {known[-1]:.0f} is too large for a time in seconds; set time_unit, or time_format for dates"
            )
        remark = f"times read as Unix time in {unit}"
    if unit is None and len(known) > 1 and 20_000 < known[0] < known[-1] < 70_000 and np.median(np.diff(known)) < 0.009:
        raise ValueError(
            f'{where}: times such as {known[0]} look like spreadsheet dates; set time_unit = "d" if they are, or "s"'
        )
    if unit is None and _look_like_clock_digits(known):
        raise ValueError(
            f'{where}: times such as {known[0]:.0f} look like a clock; set time_format = "%H%M%S", or time_unit = "s"'
        )
    return (values - known[0]) * SECONDS[unit or "s"], remark


class DateReader:
    """Reads written times a chunk at a time, keeping both orders of day and month until a date rules one out."""

    def __init__(self, settings: TraceMobility) -> None:
        self.pandas = require("pandas", "reading dates and clock times")
        self.settings = settings
        self.readings: dict[str, list[Floats]] = {}  # by format
        self.origins: dict[str, Any] = {}
        self.zoned: bool | None = None
        self.leading = 0  # rows without a time before the first one that has
        self.ambiguity: ValueError | None = None

    def add(self, cells: Cells) -> None:
        texts = ["" if (text := clean(cell)).lower() in MISSING else text for cell in cells.values]
        present = np.array([bool(text) for text in texts])
        if not self.settings.time_format:
            texts = re.sub(r"(:\d\d),(?=\d)", r"\1.", "\0".join(texts)).replace(" UTC", "Z").split("\0")
            if len(texts) != len(present):
                raise cells.error(next(i for i, v in enumerate(cells.values) if "\0" in clean(v)), "is not a time")
            self._require_zones_throughout(cells, texts, int(present.sum()))
        if not self.readings:
            if not present.any():
                self.leading += len(texts)
                return
            first = int(present.argmax())
            self.readings = {form: [np.full(self.leading, np.nan)] for form in self._formats(texts[first])}
            if not self.readings:
                raise cells.error(first, f"is not a time in a known form; {_ADVICE}")
            self.ambiguity = cells.error(
                first, 'may have the day or the month first; set date_order = "day-first" or "month-first"'
            )
        furthest = 0
        for form in list(self.readings):
            seconds = self._parse(texts, form)
            failed = np.isnan(seconds) & present
            if failed.any():
                furthest = max(furthest, int(failed.argmax()))
                del self.readings[form]
            else:
                self.readings[form].append(seconds)
        if not self.readings:
            order = f" with date_order = {self.settings.date_order!r}" if self.settings.date_order else ""
            raise cells.error(furthest, f"is not a valid time in the column's form{order}; {_ADVICE}")

    def seconds(self) -> Floats:
        """All times added, from an arbitrary origin. Readings that agree on every interval are not ambiguous."""
        first, *others = [np.concatenate(parts) for parts in self.readings.values()] or [np.full(self.leading, np.nan)]
        if self.ambiguity and any(not np.array_equal(first, other, equal_nan=True) for other in others):
            raise self.ambiguity
        return first

    def _require_zones_throughout(self, cells: Cells, texts: list[str], present: int) -> None:
        if present and self.zoned is None:
            self.zoned = bool(_ZONE.search(next(filter(None, texts))))
        if len(_ZONE.findall("\n".join(texts))) != (present if self.zoned else 0):
            row = next((i for i, text in enumerate(texts) if text and bool(_ZONE.search(text)) != self.zoned), 0)
            if texts[row][:1].isdigit():
                raise cells.error(row, "and the first time differ in having a time zone; give all times one, or none")

    def _formats(self, text: str) -> list[str]:
        if self.settings.time_format:
            return [self.settings.time_format]
        if _CLOCK.fullmatch(text):
            return ["clock"]
        if date := _DAY_AND_MONTH.match(text):
            rest = text[date.end() :]
            clock = "".join(("%I" if rest[-1:] in "mM" else "%H", ":%M", ":%S" * (rest.count(":") > 1)))
            clock += ".%f" * ("." in rest) + re.sub("[AP]M", "%p", "".join(re.findall(" ?[AP]M", rest.upper())))
            tail = f"{date[1]}{'%Y' if len(date[2]) == 4 else '%y'}{rest[:1]}{clock if rest else ''}"
            orders = {"day-first": f"%d{date[1]}%m{tail}", "month-first": f"%m{date[1]}%d{tail}"}
            return [form for order, form in orders.items() if self.settings.date_order in (None, order)]
        if re.fullmatch(r"\d{4}[-/.]?\d[^AP]*", text):
            return ["ISO8601"]
        with warnings.catch_warnings(action="ignore"):
            guess = self.pandas.tseries.api.guess_datetime_format(text)
        return [guess] if guess and "%Y" in guess else []

    def _parse(self, texts: list[str], form: str) -> Floats:
        if form == "clock":
            moments = self.pandas.to_timedelta([t if _CLOCK.fullmatch(t) else "" for t in texts], errors="coerce")
        else:
            try:
                moments = self.pandas.to_datetime(texts, format=form, utc=True, errors="coerce")
            except (ValueError, re.error) as error:
                raise ValueError(f"time_format {form!r} is not valid: {error}") from None
        if moments.isna().all():
            return np.full(len(texts), np.nan)
        origin = self.origins.setdefault(form, moments.dropna()[0])
        return np.asarray((moments - origin).total_seconds(), dtype=float)
