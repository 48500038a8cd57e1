"""Find the separator and the header of a delimited file, and stream its columns."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from scpf_env.importers.cells import Cells, clean, is_missing, is_value, quoted
from scpf_env.importers.source import open_text

SAMPLE_LINES = 120
CHUNK_ROWS = 4000
CHUNK_CELLS = 400_000
SEPARATORS = (",", "\t", ";", "|", " ")

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
METRES = {"mm": 1e-3, "cm": 1e-2, "m": 1.0, "km": 1e3, "ft": 0.3048, "mi": 1609.344}
_SPELLINGS = {
    "ns": "nanos nanoseconds",
    "us": "μs micros microseconds",
    "ms": "msec millis milliseconds",
    "s": "sec secs second seconds",
    "min": "mins minute minutes",
    "h": "hr hour hours",
    "d": "day days",
    "m": "metre metres meter meters",
    "km": "kilometres kilometers",
    "ft": "feet",
    "mi": "miles",
    "deg": "° degree degrees dd",
    "rad": "radians",
    "w": "watt watts",
}
_UNITS = {unit: unit for unit in (*SECONDS, *METRES, "deg", "rad", "dbm", "dbw", "w", "mw", "kw", "utc")} | {
    spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()
}
_COMMENT = ("#", "%", "//", "```")
TOTALS = {case(word) for word in ("total", "sum", "average") for case in (str.lower, str.title, str.upper)}

Row = tuple[int, list[str]]  # the line number, and the cells


def name_and_unit(header: str) -> tuple[str, str | None]:
    """Split a header such as "Pos X [km]" into its plain name and its unit: ("posx", "km")."""
    words = re.findall(r"[^\W_]+|°", clean(header).casefold())
    if len(words) > 1 and words[-1] in _UNITS:
        return "".join(words[:-1]), _UNITS[words[-1]]
    return "".join(words), None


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


def refuse_totals(path: Path, line: int, cells: list[str]) -> None:
    if cells[0] in TOTALS:
        raise ValueError(f"{path}, line {line}: {cells[0]!r} begins a row of totals, which is not data; remove the row")


def find_separator(path: Path, lines: Sequence[str]) -> str | None:
    """The separator that puts most of the text into cells that read as values; None for a single column."""
    best, most = None, 0
    for separator in SEPARATORS:
        if any(separator in line for line in lines):
            rows = [cells for _, cells in split_rows(path, lines, separator, strict=False) if len(cells) > 1]
            score = sum(len("".join(cell.split())) for cells in rows for cell in cells if is_value(cell))
            if score > most:
                best, most = separator, score
    return best


def _trimmed(cells: list[str]) -> list[str]:
    last = max(i for i, cell in enumerate(cells) if cell.strip())
    return cells[: last + 1]


def _is_unit_row(cells: list[str]) -> bool:
    words = [clean(cell).casefold().strip("[]()") for cell in cells]
    return all(word in _UNITS or word in ("", "-") or "/" in word for word in words)


@dataclass(frozen=True)
class Table:
    """The shape of a delimited file. `header` is None when the first row is already data."""

    path: Path
    separator: str
    header: list[str] | None
    units: list[str | None]
    first_line: int
    sample: list[list[str]]

    @property
    def width(self) -> int:
        return len(self.units)

    def label(self, column: int) -> str:
        return quoted(self.header[column]) if self.header and self.header[column] else str(column + 1)

    def sampled(self, column: int) -> list[str]:
        """The column's first values, without the missing ones."""
        return [clean(cells[column]) for cells in self.sample if column < len(cells) and not is_missing(cells[column])]

    def chunks(self, columns: Sequence[int], size: int | None = None) -> Iterator[dict[int, Cells]]:
        """The given columns, `size` rows at a time; by default, as many as take little memory."""
        with open_text(self.path) as text:
            rows = split_rows(self.path, islice(text, self.first_line - 1, None), self.separator, self.first_line - 1)
            width, unusual = self.width, TOTALS.union((self.header or [])[:1])
            step = size or max(1, min(CHUNK_ROWS, CHUNK_CELLS // width))
            while chunk := list(islice(rows, step)):
                kept = [
                    (line, cells)
                    for line, cells in chunk
                    if (len(cells) == width and cells[0] not in unusual and cells[0][:1] not in ("#", "%"))
                    or self._is_data(line, cells)
                ]
                if kept:
                    lines = [line for line, _ in kept]
                    yield {c: Cells(self.path, self.label(c), [row[c] for _, row in kept], lines) for c in columns}

    def _is_data(self, line: int, cells: list[str]) -> bool:
        """Judge an unusual row: comments and repeated headers are passed over, and a ragged row is refused."""
        fits = len(cells) >= self.width and not "".join(cells[self.width :]).strip()
        if is_comment(cells) and not (fits and any(map(is_value, cells))):
            return False
        if not fits:
            raise ValueError(
                f"{self.path}, line {line}: {len(cells)} cells where the table has {self.width} columns; "
                "complete or remove the row, and quote any cell that holds the separator"
            )
        refuse_totals(self.path, line, cells)
        return [clean(cell) for cell in cells[: self.width]] != self.header


def open_table(path: Path) -> Table:
    """Work out a table's shape from its first lines, passing over titles, comments and empty rows."""
    with open_text(path) as text:
        lines: list[str] = []
        filled = 0
        for line in text:
            lines.append(line)
            filled += bool(line.strip(" \t\n,;|")) and not line.startswith(_COMMENT)
            if filled == SAMPLE_LINES or len(lines) == 100 * SAMPLE_LINES:
                break
    separator = find_separator(path, [line for line in lines if not line.startswith(_COMMENT)] or lines)
    if separator is None:
        raise ValueError(f"{path} holds no rows of data; expected columns separated by commas, semicolons or blanks")
    rows = list(split_rows(path, lines, separator, strict=False))
    data = [cells for _, cells in rows if len(cells) > 1 and any(map(is_value, cells))]
    shapes = Counter((len(cells), tuple(i for i, cell in enumerate(cells) if is_value(cell))) for cells in data)
    width, valued = max(shapes, key=lambda shape: shapes[shape] * len(shape[1]) ** 2)

    def values_in(cells: list[str]) -> int:
        return sum(i < len(cells) and is_value(cells[i]) for i in valued)

    bodies = [i for i, (_, cells) in enumerate(rows) if len(cells) > 1 and 2 * values_in(cells) > len(valued)]
    body = next((i for i in bodies if not is_comment(rows[i][1])), bodies[0])
    for at in reversed(range(body)):
        header = _as_header(rows[at][1], valued, width, separator)
        if header:
            units = [name_and_unit(name)[1] for name in header]
            start = at + 1
            if start < body and _is_unit_row(rows[start][1]):
                for i, cell in enumerate(rows[start][1][: len(units)]):
                    units[i] = _UNITS.get(clean(cell).casefold().strip("[]()"), units[i])
                start += 1
            return Table(path, separator, header, units, rows[start][0], [cells for _, cells in rows[body:]])
    while body and len(rows[body - 1][1]) == width and values_in(rows[body - 1][1]):
        body -= 1  # a first row with a flaw is still data
    sample = [cells for _, cells in rows[body:] if not is_comment(cells)] or [rows[body][1]]
    width = min(width, max(len(_trimmed(cells)) for cells in sample))
    return Table(path, separator, None, [None] * width, rows[body][0], sample)


def _as_header(cells: list[str], valued: Sequence[int], width: int, separator: str) -> list[str] | None:
    """The row as column names, if it has a name above most columns of values."""
    if _is_unit_row(cells):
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
