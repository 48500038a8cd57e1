"""Find the separator and the header of a delimited text, and have Arrow, NumPy or `csv` parse its columns."""

import csv
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec
from io import BytesIO
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from scpf_env.importers.cells import (
    Cells,
    NotData,
    clean,
    is_missing,
    is_number,
    is_time,
    is_value,
    require,
    shown_mark,
)
from scpf_env.importers.names import UNITS, name_and_unit, names_sectors, names_times
from scpf_env.importers.points import is_point
from scpf_env.importers.source import Text, limit_rows
from scpf_env.importers.table import SAMPLE_LINES, TOTALS, Table, refuse_totals
from scpf_env.support.arrays import Array

TOP_LINES = 100 * SAMPLE_LINES  # in which a table must begin
SEPARATORS = (",", "\t", ";", "|", " ")
_LINE_START = 2000  # characters, which are enough to show the separator
_COMMENT = ("#", "%", "//", "```")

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
    return cells[0].lstrip().startswith(_COMMENT)


def find_separator(path: Path, lines: Sequence[str]) -> str | None:
    """The separator that puts most of the text into cells that read as values; None for a single column."""
    lines = [line[:_LINE_START] for line in lines]
    scores, even = {}, {}
    for separator in (mark for mark in SEPARATORS if any(mark in line for line in lines)):
        rows = [cells for _, cells in split_rows(path, lines, separator, strict=False) if len(cells) > 1]
        values = [clean(cell) for cells in rows for cell in cells if is_value(cell)]
        scores[separator] = sum(len("".join(v.split())) - is_point(v) for v in values)  # two numbers beat one point
        even[separator] = len(set(map(len, rows))) == 1 and 2 * len(rows) > len(lines)
    if even.get("\t") and scores["\t"] and not even.get(" "):  # blanks within labels, as in "car 3"
        scores.pop(" ", None)
    return max(scores, key=scores.__getitem__) if any(scores.values()) else None


def _trimmed(cells: list[str]) -> list[str]:
    last = max(i for i, cell in enumerate(cells) if cell.strip())
    return cells[: last + 1]


def _units_in(cells: list[str]) -> list[str | None] | None:
    """The units in a row that holds nothing else."""
    words = [clean(cell).casefold().strip("[]()") for cell in cells]
    return [*map(UNITS.get, words)] if all(w in UNITS or w in ("", "-") or "/" in w for w in words) else None


def _by_arrow(text: bytes, separator: str, kinds: dict[str, str], wanted: list[str]) -> Any:
    arrow, types = require("pyarrow.csv", "this"), {c: "f8" if kinds[c] == "f8" else "string" for c in wanted}
    convert = arrow.ConvertOptions(column_types=types, include_columns=wanted, null_values=[])
    read = arrow.ReadOptions(use_threads=False, column_names=[*kinds])
    table = arrow.read_csv(BytesIO(text), read, arrow.ParseOptions(delimiter=separator), convert)
    return {name: _from_arrow(table[name]) for name in wanted}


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
        columns, numbers = [*roles.values()], [c for role, c in roles.items() if role in numeric]
        mark = decimal or (shown_mark(v for c in numbers for v in self.samples[c]) if self.separator == ";" else ".")
        values, lines = (numbers and mark == "." and self._read_regular(columns, numbers)) or self._read_irregular(
            columns
        )
        if not len(lines):
            raise NotData(f"{self.path} holds no rows of data; check the export")
        return {r: Cells(self.path, self.label(roles[r]), v, lines) for r, v in zip(roles, values, strict=True)}

    def _read_regular(self, columns: list[int], numeric: list[int]) -> tuple[list[Array], Array] | None:
        """The columns, if every line is a whole row with plain numbers."""
        kinds = {str(c): "f8" if c in numeric else "O" for c in range(self.width)}
        wanted, text = list(map(str, {0, *columns})), self.body.encode()
        lines = self.first_line + np.arange(text.count(b"\n") + 1)
        with suppress(ValueError, ImportError):
            if (delimiter := self.separator.strip(" ") or None) and find_spec("pyarrow"):
                rows = _by_arrow(text, self.separator, kinds, wanted)
            else:  # several times slower
                form = [(name, kind if name in wanted else "U1") for name, kind in kinds.items()]
                rows = np.loadtxt(self.body.split("\n"), form, None, delimiter, quotechar='"', ndmin=1)
            totals = 0 not in numeric and not TOTALS.isdisjoint(rows["0"])
            unlike_csv = len(rows["0"]) != len(lines) or (b'"' in text and b' "' in text)
            if not (totals or unlike_csv or any(np.isinf(rows[str(c)]).any() for c in numeric)):
                return [rows[str(c)] for c in columns], lines
        return None

    def _read_irregular(self, columns: list[int]) -> tuple[list[Array], Array]:
        """The columns as text. Comments and repeated headers are passed over, and a ragged row is refused."""
        width, unusual, kept, lines = self.width, TOTALS.union((self.header or [])[:1]), [], []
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


def open_delimited(text: Text, spare_rows: bool = False) -> Table:
    """Work out a table's shape from its first lines, passing over a preamble, comments and empty rows.

    Without a header, numbers above the table may be a preamble or a ragged row. Only `spare_rows` passes over them.
    """
    limit_rows(text.path, text.content.count("\n") - 100)  # 100 for titles and headers
    path, top = text.path, text.content.split("\n", TOP_LINES)[:TOP_LINES]
    filled = (n for n, line in enumerate(top, 1) if line.strip(" \t,;|") and not line.startswith(_COMMENT))
    top = top[: next(islice(filled, SAMPLE_LINES - 1, None), None)]
    if max(map(len, top)) > 2**20:
        raise NotData(f"{path} has a line of more than 1 MiB, so it is not a table; check the file")
    separator = text.separator or find_separator(path, [line for line in top if not line.startswith(_COMMENT)] or top)
    rows = list(split_rows(path, top, separator, strict=False)) if separator else []
    data = [cells for _, cells in rows if len(cells) > 1 and any(map(is_value, cells))]
    if not (separator and data):
        raise NotData(f"{path} holds no rows of data; expected columns separated by commas, semicolons or blanks")
    shapes = Counter((len(cells), tuple(i for i, cell in enumerate(cells) if is_value(cell))) for cells in data)
    width, valued = max(shapes, key=lambda shape: shapes[shape] * len(shape[1]) ** 2)

    def values_in(cells: list[str]) -> int:
        return sum(i < len(cells) and is_value(cells[i]) for i in valued)

    def table(header: list[str] | None, units: list[str | None], start: int, sample: list[list[str]]) -> Table:
        columns = [[cells[c] for cells in sample if c < len(cells)] for c in range(len(units))]
        samples = [[clean(cell) for cell in cells if not is_missing(cell)] for cells in columns]
        above = sum(len(line) + 1 for line in top[: rows[start][0] - 1])
        return TextTable(path, separator, header, units, rows[start][0], samples, text.content[above:].rstrip("\n"))

    bodies = [i for i, (_, cells) in enumerate(rows) if len(cells) > 1 and 2 * values_in(cells) > len(valued)]
    bodies = [i for i in bodies if not is_comment(rows[i][1])] or bodies
    body = next((i for i in bodies if valued[-1] < len(rows[i][1]) and len(_trimmed(rows[i][1])) <= width), bodies[0])
    for at in reversed(range(body)):
        if header := _as_header(rows[at][1], valued, width, separator):
            below = _units_in(rows[at + 1][1]) or []
            units = [(below[c:] or [None])[0] or name_and_unit(name)[1] for c, name in enumerate(header)]
            return table(header, units, at + 1 + bool(below), [cells for _, cells in rows[body:]])
    for at in range(body + 1):
        names = [clean(cell) for cell in _trimmed(rows[at][1])]
        sample = [cells for _, cells in rows[at + 1 :] if not is_comment(cells)]
        fits = 1 < len(names) <= width <= len(rows[at][1])
        if fits and sample and is_header_of_values(names, sample):
            return table(names, [name_and_unit(name)[1] for name in names], at + 1, sample)
    body = body if spare_rows else bodies[0]
    while body and len(rows[body - 1][1]) == width and values_in(rows[body - 1][1]):
        body -= 1  # a first row with a flaw is still data
    sample = [cells for _, cells in rows[body:] if not is_comment(cells)] or [rows[body][1]]
    return table(None, [None] * min(width, max(len(_trimmed(cells)) for cells in sample)), body, sample)


def is_header_of_values(cells: list[str], below: list[list[str]]) -> bool:
    """Whether a row that holds numbers or times is a header, as `cell,0,1,2` and `time,101,102` are.

    It is if it begins with a usual title, has times above numbers, or counts evenly for longer than data would.
    """
    title = cells[0]
    if title and (names_sectors(title) or names_times(title)):
        return all(clean(row[0]) != title for row in below)

    under = below[0][: len(cells)]
    if sum(is_time(cell) and is_number(other) for cell, other in zip(cells, under, strict=False)) > 1:
        return True

    numbers = [int(cell) for cell in cells if cell.isdecimal()]
    steps = set(np.diff(numbers).tolist())
    if len(steps) != 1 or min(steps) <= 0:
        return False
    if len(numbers) >= 6:
        return True

    # A shorter count needs a title, and to look like hours above rows that do not.
    if is_value(title) or numbers[-1] > 24 or len(numbers) < 3:
        return False
    is_whole_day = len(numbers) * min(steps) == 24
    are_fractions = len(below) > 1 and not any(clean(cell).isdecimal() for row in below for cell in row[1:])
    return are_fractions or (len(numbers) > 3 and (is_whole_day or steps == {1}))


def _as_header(cells: list[str], valued: Sequence[int], width: int, separator: str) -> list[str] | None:
    """The row as column names, if it has a name above most columns of values."""
    if _units_in(cells):
        return None
    names = [clean(cell) for cell in _trimmed(cells)]
    commented = is_comment(cells)
    if commented:
        names[0] = names[0].lstrip("#%/ ")
        names = names[1:] if separator == " " and not names[0] else names
    if len(names) != width and (commented or separator == " "):
        return None
    above = [names[i] for i in valued if i < len(names)]
    if len(names) < 2 or any(map(is_value, above)) or 2 * sum(not is_missing(name) for name in above) <= len(valued):
        return None
    return names
