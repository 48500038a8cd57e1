"""Parse the rows and columns of a delimited text.

Python's `csv` reads any table, names the line of a flaw, and needs no extra. A table without flaws goes to pyarrow
instead, if that is installed, since only pyarrow keeps a large file within ten times the cost of `pandas.read_csv`.
"""

import csv
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from importlib.util import find_spec
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from scpf_env.importers.files.errors import NotData, require
from scpf_env.importers.files.table import TOTALS, Cells, Table, refuse_totals
from scpf_env.importers.files.values import clean, is_value, shown_mark
from scpf_env.support.arrays import Array

COMMENT = ("#", "%", "//", "```")

Row = tuple[int, list[str]]  # the line number, and the cells


def split_rows(path: Path, lines: Iterable[str], separator: str, offset: int = 0, strict: bool = True) -> Iterator[Row]:
    """The rows that hold anything. A space as separator stands for any run of blanks."""
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    done = 0
    try:
        for cells in reader:
            if "".join(cells).strip(" \t\xa0\0\x1a"):
                yield offset + done + 1, cells
            done = reader.line_num
    except csv.Error:
        raise ValueError(
            f"{path}, line {offset + done + 1}: a quotation mark is unmatched or a cell is too long; correct the row"
        ) from None


def is_comment(cells: list[str]) -> bool:
    return cells[0].lstrip().startswith(COMMENT)


def _by_arrow(text: bytes, separator: str, width: int, wanted: set[int], numeric: list[int]) -> dict[int, Array]:
    """The `wanted` columns by their index. A ragged row, or text among the `numeric` ones, raises a ValueError."""
    arrow = require("pyarrow.csv", "this")
    if separator == " ":  # pyarrow takes exactly one character between two cells
        text = b"\n".join([b" ".join(line.split()) for line in text.split(b"\n")])
    types = {str(column): "f8" if column in numeric else "string" for column in wanted}
    table = arrow.read_csv(
        BytesIO(text),
        arrow.ReadOptions(use_threads=False, column_names=[str(column) for column in range(width)]),
        arrow.ParseOptions(delimiter=separator),
        arrow.ConvertOptions(column_types=types, include_columns=list(types), null_values=[]),
    )
    return {column: _from_arrow(table[str(column)]) for column in wanted}


def _from_arrow(column: Any) -> Array:
    """A writable array. Labels that repeat share one string each, which is quicker to make and to look up."""
    start = column[:10_000]
    if column.type == "string" and 2 * len(start.unique()) < len(start):
        encoded = column.dictionary_encode().combine_chunks()
        return encoded.dictionary.to_numpy(zero_copy_only=False)[encoded.indices.to_numpy()]
    return np.require(column.to_numpy(), requirements="W")


@dataclass(frozen=True)
class TextTable(Table):
    """A delimited text, whose `body` holds the lines of data."""

    body: str

    def read(self, roles: dict[str, int], numeric: Collection[str], decimal: str | None) -> dict[str, Cells]:
        """The columns by role, as text. The `numeric` ones come as numbers if the table is clean."""
        columns = list(roles.values())
        numbers = [column for role, column in roles.items() if role in numeric]
        if decimal is None and self.separator == ";":
            decimal = shown_mark(text for column in numbers for text in self.samples[column]) or ","

        regular = None
        if numbers and decimal != ",":
            regular = self._read_regular(columns, numbers)
        values, lines = regular or self._read_irregular(columns)
        if not len(lines):
            raise NotData(f"{self.path} holds no rows of data; check the export")
        return {r: Cells(self.path, self.label(roles[r]), v, lines) for r, v in zip(roles, values, strict=True)}

    def _read_regular(self, columns: list[int], numeric: list[int]) -> tuple[list[Array], Array] | None:
        """The columns and their line numbers, if pyarrow is there and every line is a whole row with plain numbers."""
        text = self.body.encode()
        has_padded_quotes = b'"' in text and (self.separator == " " or b' "' in text)  # which pyarrow would keep
        if has_padded_quotes or not find_spec("pyarrow"):
            return None
        try:
            found = _by_arrow(text, self.separator, self.width, {0, *columns}, numeric)
        except ValueError:
            return None

        lines = self.first_line + np.arange(text.count(b"\n") + 1)
        has_totals = 0 not in numeric and not TOTALS.isdisjoint(found[0])
        has_infinity = any(np.isinf(found[column]).any() for column in numeric)
        if has_totals or has_infinity or len(found[0]) != len(lines):
            return None
        return [found[column] for column in columns], lines

    def _read_irregular(self, columns: list[int]) -> tuple[list[Array], Array]:
        """The columns as text. Comments and repeated headers are passed over, and a ragged row is refused."""
        width = self.width
        unusual = TOTALS.union((self.header or [])[:1])
        kept = []
        lines = []
        for line, cells in split_rows(self.path, self.body.split("\n"), self.separator, self.first_line - 1):
            fits = len(cells) == width or (len(cells) > width and not "".join(cells[width:]).strip())
            if not fits or cells[0] in unusual or cells[0].startswith(("#", "%")):
                if is_comment(cells) and not (fits and any(map(is_value, cells))):
                    continue
                if not fits:
                    raise ValueError(
                        f"{self.path}, line {line}: {len(cells)} cells where the table has {width} columns; "
                        "complete or remove the row, and quote any cell that holds the separator"
                    )
                refuse_totals(self.path, line, cells)
                if [clean(cell) for cell in cells[:width]] == self.header:
                    continue
            kept += [cells[c] for c in columns]
            lines.append(line)
        return list(np.array(kept, object).reshape(-1, len(columns)).T), np.array(lines)
