"""Recognise what a table's cells hold, and turn columns of them into numbers."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "nat", "\\n", "-"}
POINT = re.compile(r"POINT\s*Z?\s*\(\s*([^\s,()]+)\s+([^\s,()]+)(?:\s+[^\s,()]+)?\s*\)", re.IGNORECASE)
_CLOCK = r"\d{1,3}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[AP]M)?(?: ?(?:Z|UTC|GMT|[+-]\d\d(?::?\d\d)?))?"
_DATE = r"\d{1,4}([-/.])\d\d?\1\d{1,4}|\d\d?[ -][a-z]{3,9}[ -]\d{2,4}|[a-z]{3,9} \d\d?,? \d{4}"
MOMENT = re.compile(rf"(?:{_DATE})(?:[T ]+{_CLOCK})?|{_CLOCK}|\d{{8}}T\d{{6}}\S*", re.IGNORECASE)


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{thousands} ']\d{{3}})+"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?")


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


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
    return is_number(cell) or bool(MOMENT.fullmatch(clean(cell)) or POINT.fullmatch(clean(cell)))


def quoted(text: str) -> str:
    """A user's text, short and on one line, for a message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


@dataclass(frozen=True)
class Cells:
    """Consecutive cells of one column, with what a message needs to point at one of them."""

    path: Path
    column: str
    values: Sequence[str]
    lines: Sequence[int]

    def error(self, row: int, problem: str) -> ValueError:
        return ValueError(
            f"{self.path}, line {self.lines[row]}, column {self.column}: {quoted(self.values[row])} {problem}"
        )


class NumberReader:
    """Reads the numbers of one file, all with the same decimal mark: the one given, or the one its cells show."""

    def __init__(self, decimal: str | None, separator: str) -> None:
        self.decimal = decimal
        self.separator = separator

    def read(self, columns: Sequence[Cells]) -> list[Floats]:
        """One array per column, with NaN for missing values."""
        self.decimal = self.decimal or self._shown_mark(columns)
        mark = self.decimal or self._likely_mark(columns)
        return [_numbers(cells, mark) for cells in columns]

    @staticmethod
    def _shown_mark(columns: Sequence[Cells]) -> str | None:
        """The mark of the first cell that can be read in only one way."""
        for cells in columns:
            for cell in cells.values:
                if "." in cell or "," in cell:
                    marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(clean(cell))]
                    if len(marks) == 1:
                        return marks[0]
        return None

    def _likely_mark(self, columns: Sequence[Cells]) -> str:
        """Settle cells such as 1,234 and 1.234 by the separator's convention, or refuse."""
        mark = "."
        for cells in columns:
            commas = [row for row, cell in enumerate(cells.values) if "," in cell and is_number(cell)]
            doubtful = commas
            if self.separator == ";":
                mark = "," if commas else mark
                doubtful = [row for row, cell in enumerate(cells.values) if "." in cell and is_number(cell)]
                # Thousands points would leave the smaller numbers of the column bare.
                if mark == "." and not any(re.fullmatch(r"-?[1-9]\d\d", clean(cell)) for cell in cells.values):
                    doubtful = []
            if doubtful:
                raise cells.error(
                    doubtful[0], 'may hold a decimal mark or a thousands mark; set decimal = "," or decimal = "."'
                )
        if mark == "," and any("." in cell for cells in columns for cell in cells.values):
            raise ValueError(f'{columns[0].path} has numbers like 1.234 and like 1,234; set decimal = "," or "."')
        return mark


def _numbers(cells: Cells, decimal: str) -> Floats:
    text = "\n".join(cells.values)
    if "_" not in text and (decimal == "." or "." not in text):
        plain = cells.values if decimal == "." else [cell.replace(",", ".") for cell in cells.values]
        try:
            numbers = np.fromiter(map(float, plain), float, len(plain))
        except ValueError:
            pass
        else:
            if not np.isinf(numbers).any():
                return numbers
    return np.array([_number(cells, row, decimal) for row in range(len(cells.values))])


def _number(cells: Cells, row: int, decimal: str) -> float:
    cell = clean(cells.values[row])
    if _NUMBER[decimal].fullmatch(cell):
        thousands = "," if decimal == "." else "."
        number = float(cell.replace(thousands, "").replace(" ", "").replace("'", "").replace(",", "."))
        if abs(number) != np.inf:
            return number
    elif cell.lower() in MISSING:
        return np.nan
    elif is_number(cell):
        raise cells.error(row, f'does not have the decimal mark "{decimal}"; use one mark throughout, or set decimal')
    raise cells.error(row, "is not a finite number; correct the cell or remove the row")
