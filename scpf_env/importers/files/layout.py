"""Find the separator, the header and the first row of data in a delimited text."""

from collections import Counter
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from scpf_env.importers.files.delimited import COMMENT, TextTable, is_comment, split_rows
from scpf_env.importers.files.disk import Text, limit_rows
from scpf_env.importers.files.errors import NotData
from scpf_env.importers.files.headers import UNITS, name_and_unit, names_sectors, names_times
from scpf_env.importers.files.points import is_point
from scpf_env.importers.files.table import SAMPLE_LINES, Table
from scpf_env.importers.files.values import clean, is_gap, is_missing, is_number, is_time, is_value

TOP_LINES = 100 * SAMPLE_LINES  # in which a table must begin
SEPARATORS = (",", "\t", ";", "|", " ")
_LINE_START = 2000  # characters, which are enough to show the separator


def find_separator(path: Path, lines: Sequence[str]) -> str | None:
    """The separator that puts most of the text into cells that read as values; None for a single column."""
    lines = [line[:_LINE_START] for line in lines]
    scores: dict[str, int] = {}
    even = set()  # the separators that give most lines one number of cells
    whole = set()  # those that give it to every line, the header among them
    for separator in (mark for mark in SEPARATORS if any(mark in line for line in lines)):
        every_row = [cells for _, cells in split_rows(path, lines, separator, strict=False)]
        rows = [cells for cells in every_row if len(cells) > 1]
        values = [clean(cell) for cells in rows for cell in cells if is_value(cell)]
        scores[separator] = sum(len("".join(v.split())) - is_point(v) for v in values)  # two numbers beat one point
        if scores[separator] and len(set(map(len, rows))) == 1 and 2 * len(rows) > len(lines):
            even.add(separator)
            if len(rows) == len(every_row):
                whole.add(separator)

    # Blanks may stand within cells, as in "car 3" or in a time of an unusual form.
    if ("\t" in even and " " not in even) or (whole and " " not in whole):
        scores.pop(" ", None)
    if not any(scores.values()):
        return None
    return max(scores, key=scores.__getitem__)


def _trimmed(cells: list[str]) -> list[str]:
    last = max(i for i, cell in enumerate(cells) if cell.strip())
    return cells[: last + 1]


def _units_in(cells: list[str]) -> list[str | None] | None:
    """The units in a row that holds nothing else."""
    words = [clean(cell).casefold().strip("[]()") for cell in cells]
    if all(word in UNITS or word in ("", "-") or "/" in word for word in words):
        return [UNITS.get(word) for word in words]
    return None


def open_delimited(text: Text, spare_rows: bool = False) -> Table:
    """Work out a table's shape from its first lines, passing over a preamble, comments and empty rows.

    Without a header, numbers above the table may be a preamble or a ragged row. Only `spare_rows` passes over them.
    """
    limit_rows(text.path, text.content.count("\n") - 100)  # 100 for titles and headers

    # Split a sample from the top of the text.
    path = text.path
    top = text.content.split("\n", TOP_LINES)[:TOP_LINES]
    filled = (n for n, line in enumerate(top, 1) if line.strip(" \t,;|") and not line.startswith(COMMENT))
    top = top[: next(islice(filled, SAMPLE_LINES - 1, None), None)]
    if max(map(len, top)) > 2**20:
        raise NotData(f"{path} has a line of more than 1 MiB, so it is not a table; check the file")
    separator = text.separator or find_separator(path, [line for line in top if not line.startswith(COMMENT)] or top)
    rows = list(split_rows(path, top, separator, strict=False)) if separator else []
    data = [cells for _, cells in rows if len(cells) > 1 and any(map(is_value, cells))]
    if not (separator and data):
        raise NotData(f"{path} holds no rows of data; expected columns separated by commas, semicolons or blanks")

    # The usual shape of a row is its width, and the columns that hold values. Shapes with many values count for more.
    shapes = Counter((len(cells), tuple(i for i, cell in enumerate(cells) if is_value(cell))) for cells in data)
    width, valued = max(shapes, key=lambda shape: shapes[shape] * len(shape[1]) ** 2)

    def values_in(cells: list[str]) -> int:
        return sum(i < len(cells) and is_value(cells[i]) for i in valued)

    def table(header: list[str] | None, units: list[str | None], start: int, sample: list[list[str]]) -> Table:
        columns = [[cells[c] for cells in sample if c < len(cells)] for c in range(len(units))]
        samples = [[clean(cell) for cell in cells if not is_missing(cell)] for cells in columns]
        above = sum(len(line) + 1 for line in top[: rows[start][0] - 1])
        return TextTable(path, separator, header, units, rows[start][0], samples, text.content[above:].rstrip("\n"))

    # The data starts at the first row that has the usual shape.
    bodies = [i for i, (_, cells) in enumerate(rows) if len(cells) > 1 and 2 * values_in(cells) > len(valued)]
    bodies = [i for i in bodies if not is_comment(rows[i][1])] or bodies
    body = next((i for i in bodies if valued[-1] < len(rows[i][1]) and len(_trimmed(rows[i][1])) <= width), bodies[0])

    # The header is the nearest row of names above it, which may have a row of units beneath.
    for at in reversed(range(body)):
        header = _as_header(rows[at][1], valued, width, separator)
        if header:
            below = _units_in(rows[at + 1][1]) or []
            units = [(below[c:] or [None])[0] or name_and_unit(name)[1] for c, name in enumerate(header)]
            return table(header, units, at + 1 + bool(below), [cells for _, cells in rows[body:]])

    # Or the header itself holds numbers or times.
    for at in range(body + 1):
        names = [clean(cell) for cell in _trimmed(rows[at][1])]
        sample = [cells for _, cells in rows[at + 1 :] if not is_comment(cells)]
        fits = 1 < len(names) <= width <= len(rows[at][1])
        if fits and sample and is_header_of_values(names, sample):
            return table(names, [name_and_unit(name)[1] for name in names], at + 1, sample)

    # Or there is no header.
    if not spare_rows:
        body = bodies[0]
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
        if separator == " " and not names[0]:  # the comment's mark stood alone
            names = names[1:]
    if len(names) != width and (commented or separator == " "):
        return None
    above = [names[i] for i in valued if i < len(names)]
    # A title may begin with "#", as an error value does.
    titles = [name for name in above if not (is_missing(name) if name.startswith("#") else is_gap(name))]
    if len(names) < 2 or any(map(is_value, above)) or 2 * len(titles) <= len(valued):
        return None
    return names
