"""The table that every format ends in, and its columns."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from scpf_env.importers.files.errors import quoted
from scpf_env.importers.files.values import clean, duration_text, is_missing
from scpf_env.support.arrays import Array, IntArray

LISTED_LINES = 30

SAMPLE_LINES = 120
TOTALS = {case(word) for word in ("total", "sum", "average") for case in (str.lower, str.title, str.upper)}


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

    def labels(self) -> tuple[IntArray, list[str]]:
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
        rows = np.flatnonzero(wrong)
        if len(rows):
            lines = ", ".join(map(str, self.lines[rows[:LISTED_LINES]])) + ", ..." * (len(rows) > LISTED_LINES)
            others = f" ({len(rows):,} such rows: lines {lines})" if len(rows) > 1 else ""
            cell = quoted(str(self.values[rows[0]]))
            raise ValueError(f"{self.path}, line {self.lines[rows[0]]}, column {self.column}: {cell} {problem}{others}")


def _written_times(times: Any) -> list[str]:
    """Timestamps in ISO form, or as dates if all are at midnight; durations as hours, minutes and seconds."""
    if times.dtype.kind == "M":
        return times.astype(str).tolist()
    return [duration_text(seconds) for seconds in times.total_seconds().tolist()]


@dataclass(frozen=True)
class Table(ABC):
    """Columns whose data start on `first_line`. `header` is None when they have no names."""

    path: Path
    separator: str  # of a text, which hints at its decimal mark
    header: list[str] | None
    units: list[str | None]
    first_line: int
    samples: list[list[str]]  # each column's first values as text, without the missing ones; for finding roles

    @property
    def width(self) -> int:
        return len(self.units)

    def label(self, column: int) -> str:
        """The column's name for a message, or else its number."""
        if self.header and self.header[column]:
            return quoted(self.header[column])
        return str(column + 1)

    @abstractmethod
    def read(self, roles: dict[str, int], numeric: Collection[str], decimal: str | None) -> dict[str, Cells]:
        """The columns by role. A typed file's have their own types; of a text, the `numeric` ones may be numbers."""


def refuse_totals(path: Path, line: int, cells: list[str]) -> None:
    if cells[0] in TOTALS:
        raise ValueError(f"{path}, line {line}: {cells[0]!r} begins a row of totals, which is not data; remove the row")
