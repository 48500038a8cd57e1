"""The table that every format ends in."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from scpf_env.importers.cells import Cells, quoted
from scpf_env.importers.names import unit_within

SAMPLE_LINES = 120
TOTALS = {case(word) for word in ("total", "sum", "average") for case in (str.lower, str.title, str.upper)}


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

    def unit(self, column: int, role: str, units: Collection[str]) -> str | None:
        """The column's unit, however the header gives it."""
        given = self.units[column]
        if given in units or not self.header:
            return given
        return unit_within(self.header[column], role, units) or given

    @abstractmethod
    def read(self, roles: dict[str, int], numeric: Collection[str], decimal: str | None) -> dict[str, Cells]:
        """The columns by role. A typed file's have their own types; of a text, the `numeric` ones may be numbers."""


def refuse_totals(path: Path, line: int, cells: list[str]) -> None:
    if cells[0] in TOTALS:
        raise ValueError(f"{path}, line {line}: {cells[0]!r} begins a row of totals, which is not data; remove the row")
