"""Recognise what a table's cells hold, and turn columns of them into numbers."""

import importlib
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scpf_env.importers.points import is_point
from scpf_env.support.arrays import Array

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
LISTED_LINES = 30

MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "nat", "\\n", "-"}
_NO_COUNT = ("NIL", "/0")  # as network equipment writes a counter that it could not measure
_CLOCK = r"\d{1,3}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[AP]M)?(?: ?(?:Z|UTC|GMT|[+-]\d\d(?::?\d\d)?))?"
_DATE = r"\d{1,4}([-/.])\d\d?\1\d{1,4}|\d\d?[ -][a-z]{3,9}[ -]\d{2,4}|[a-z]{3,9} \d\d?,? \d{4}"
_POSTED = rf"[a-z]{{3}} [a-z]{{3}} \d\d {_CLOCK} \d{{4}}"  # as Foursquare and Twitter write it
MOMENT = re.compile(rf"(?:{_DATE})(?:[T ]+{_CLOCK})?|{_CLOCK}|{_POSTED}|\d{{8}}T\d{{6}}\S*", re.IGNORECASE)
_NUMBER = {
    mark: re.compile(rf"[+-]?((\d+|[1-9]\d{{0,2}}([{group} ']\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?")
    for mark, group in (".,", ",.")
}


class NotData(ValueError):
    """A file holds no table of the kind that is wanted. In a folder, such a file is passed over."""


def require(package: str, purpose: str) -> ModuleType:
    """Import a package of the `data` extra, or say how to get it."""
    try:
        return importlib.import_module(package)
    except ImportError:
        raise ValueError(f"{purpose} needs {package}; run: pip install 'scpf-env[data]'") from None


def clean(cell: str) -> str:
    """A cell without padding, and with typographic digits, spaces and minus signs as plain ones."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\ufeff", "")
    return cell.strip(" \t\n\0\x1a")


def is_missing(cell: str) -> bool:
    return clean(cell).lower() in MISSING


def is_number(cell: str) -> bool:
    cell = clean(cell)
    return any(pattern.fullmatch(cell) for pattern in _NUMBER.values())


def is_value(cell: str) -> bool:
    """Whether a cell holds a number, a time or a point, as opposed to a label."""
    return is_number(cell) or bool(MOMENT.fullmatch(clean(cell)) or is_point(clean(cell)))


def is_time(cell: str) -> bool:
    """Whether a cell is a clock time or a date, and not a code of that shape, such as 310-1-12."""
    return bool(MOMENT.fullmatch(cell) and re.search(r":|[a-zA-Z]|\b(19|20)\d\d\b", cell))


def quoted(text: str) -> str:
    """A user's text, short and on one line, for a message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


@dataclass(frozen=True)
class Cells:
    """One column, with what a message needs to point at its cells.

    `values` is an array of text or of numbers, or a pandas index of times or durations. If the file is `typed`, its
    text means what it says: only an empty cell is missing, and "1.0" is not "1".
    """

    path: Path
    column: str
    values: Any
    lines: Array
    typed: bool = False

    @property
    def is_text(self) -> bool:
        return self.values.dtype == object

    @property
    def is_times(self) -> bool:
        """Whether the file's own type says that these are times or durations."""
        return self.values.dtype.kind in "mM"

    def texts(self) -> Array:
        """The cells as text, which is empty where a number or a time is missing."""
        if self.is_text:
            return self.values
        if self.is_times:
            codes, distinct = self.values.factorize()
            return np.array([*_written_times(distinct), ""], object)[codes]
        distinct, codes = np.unique(self.values, return_inverse=True)
        return np.array(["" if math.isnan(number) else str(number) for number in distinct.tolist()], object)[codes]

    def labels(self) -> tuple[Indices, list[str]]:
        """The cells as names: each row's number, or -1 if it has no name, and the names in order of appearance."""
        texts = self.texts().tolist()
        is_literal = self.typed and self.is_text
        numbers: dict[str, int] = {}
        of_text: dict[str, int] = {}
        for text in dict.fromkeys(texts):
            name = clean(text)
            if not is_literal:
                name = "" if is_missing(name) else re.sub(r"^(\d+)[.,]0$", r"\1", name)
            of_text[text] = numbers.setdefault(name, len(numbers)) if name else -1
        return np.fromiter(map(of_text.__getitem__, texts), np.int64, len(texts)), list(numbers)

    def refuse(self, wrong: Array | Sequence[bool], problem: str) -> None:
        """If any cells are `wrong`, quote the first and list the lines of the others."""
        if len(rows := np.flatnonzero(wrong)):
            lines = ", ".join(map(str, self.lines[rows[:LISTED_LINES]])) + ", ..." * (len(rows) > LISTED_LINES)
            others = f" ({len(rows):,} such rows: lines {lines})" if len(rows) > 1 else ""
            cell = quoted(str(self.values[rows[0]]))
            raise ValueError(f"{self.path}, line {self.lines[rows[0]]}, column {self.column}: {cell} {problem}{others}")


def _written_times(times: Any) -> list[str]:
    """Timestamps in ISO form, or as dates if all are at midnight; durations as hours, minutes and seconds."""
    if times.dtype.kind == "M":
        return times.astype(str).tolist()
    seconds = times.total_seconds().tolist()
    return [f"{total // 3600:.0f}:{total % 3600 // 60:02.0f}:{total % 60:09.6f}" for total in seconds]


def shown_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first cell that can be read in only one way."""
    for cell in (clean(cell) for cell in cells if "." in cell or "," in cell):
        if len(marks := [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]) == 1:
            return marks[0]
    return None


def _likely_mark(columns: Sequence[Cells], separator: str) -> str:
    """Settle cells such as 1,234 and 1.234 by the separator's convention, or refuse."""
    commas = separator == ";" and any("," in cell for cells in columns for cell in cells.values)
    for cells in columns:
        # Thousands points would leave the smaller numbers of the column bare.
        if separator != ";" or commas or any(re.fullmatch(r"-?[1-9]\d\d", clean(cell)) for cell in cells.values):
            doubtful = [("." if separator == ";" else ",") in cell and is_number(cell) for cell in cells.values]
            cells.refuse(doubtful, 'may hold a decimal mark or a thousands mark; set decimal = "," or decimal = "."')
    return "," if commas else "."


def to_numbers(columns: Sequence[Cells], decimal: str | None, separator: str) -> list[Floats]:
    """An array per column, with NaN for missing values. All have the decimal mark given, or that their cells show."""
    texts = [cells for cells in columns if cells.is_text]
    mark = decimal or shown_mark(cell for cells in texts for cell in cells.values) or _likely_mark(texts, separator)
    return [_numbers(cells, mark) if cells.is_text else _typed_numbers(cells) for cells in columns]


def _typed_numbers(cells: Cells) -> Floats:
    if cells.is_times:
        raise ValueError(f"{cells.path}: column {cells.column} holds times, and numbers are needed; check columns")
    numbers = np.asarray(cells.values, float)
    cells.refuse(np.isinf(numbers), "is not a finite number; correct or remove the row")
    return numbers


def _numbers(cells: Cells, decimal: str) -> Floats:
    text = "".join(cells.values)
    if "_" not in text and (decimal == "." or "." not in text):
        with suppress(ValueError):
            numbers = np.array([float(cell.replace(decimal, ".") or "nan") for cell in cells.values])
            if not np.isinf(numbers).any():
                return numbers
    numbers = np.array([_number(clean(cell), decimal) for cell in cells.values])
    problem = f'is not a finite number with the decimal mark "{decimal}"; correct or remove the row, or set decimal'
    cells.refuse(np.isinf(numbers), problem)
    return numbers


def _number(cell: str, decimal: str) -> float:
    if _NUMBER[decimal].fullmatch(cell):
        return float(re.sub("[, ']" if decimal == "." else "[. ']", "", cell).replace(",", "."))
    return np.nan if cell.lower() in MISSING or cell in _NO_COUNT else np.inf
