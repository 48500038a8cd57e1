"""Read a vector or matrix from a text or a sheet, with or without a header and labels."""

import numpy as np

from scpf_env.importers.arrays.labels import Labelled, are_labels, counts_up, is_label, refuse_times, require_one_order
from scpf_env.importers.columns.numbers import to_numbers
from scpf_env.importers.files.delimited import Row, is_comment, split_rows
from scpf_env.importers.files.disk import Text
from scpf_env.importers.files.headers import names_times
from scpf_env.importers.files.layout import find_separator, is_header_of_values
from scpf_env.importers.files.table import Cells, refuse_totals
from scpf_env.importers.files.values import clean, is_number
from scpf_env.support.arrays import FloatArray


def complete_numbers(columns: list[Cells], decimal: str | None, separator: str) -> FloatArray:
    numbers = to_numbers(columns, decimal, separator)
    for cells, values in zip(columns, numbers, strict=True):
        cells.refuse(np.isnan(values), "is not a number; write 0 if that is meant")
    return np.column_stack(numbers)


def _split(text: Text, decimal: str | None, ndim: int) -> tuple[list[Row], str]:
    path = text.path
    lines = text.content.split("\n", 100_001)
    if len(lines) > 100_001:
        raise ValueError(f"{path} has more than 100,000 lines; expected a line per sector")
    filled = [line.strip() for line in lines if line.strip() and not is_comment([line])]
    separator = text.separator or find_separator(path, filled[:30]) or ";"
    body = [line for line in filled if not is_label(line.strip('"'))]
    doubt = ndim == 1 and separator == "," and not text.separator and decimal != "."
    if doubt and len(body) > 1 and all(map(is_number, body)):
        # Lines such as 0,4 are one column with decimal commas, or a sector's number and its value.
        headed = any("," in line for line in filled if line not in body)
        numbered = all("," in line for line in body) and counts_up([line.split(",")[0] for line in body])
        if decimal is None and numbered and not headed:
            raise ValueError(f'{path}: {body[0]!r} may be one number or two; set decimal = "," or decimal = "."')
        separator = "," if headed and decimal is None else ";"
    rows = [(line, [clean(cell) for cell in cells]) for line, cells in split_rows(path, lines, separator)]
    notes = [i for i, (_, cells) in enumerate(rows) if is_comment(cells) and not cells[0].endswith(("!", "?", "N/A"))]
    return [row for i, row in enumerate(rows) if i not in notes], separator


def _starts_with_header(rows: list[list[str]], ndim: int, *, has_header: bool) -> bool:
    """Return whether the first row labels the sectors, although it holds numbers. All rows have the same length."""
    if len(rows) < 2:
        return False
    top = rows[0]
    width = len(top)

    # A first cell that is no number may be the title in the corner of a table.
    if width > 1 and not is_number(top[0]):
        if counts_up(top[1:]):
            return True
        rows_with_header = width if ndim == 2 else 2
        if len(rows) == rows_with_header and are_labels(top[1:], top[0], 1):
            return True
        if len(rows) > 2 and sorted(top[1:]) == sorted(cells[0] for cells in rows[1:]):
            return True
        if not has_header and is_header_of_values(top, rows[1:]):
            return True

    # Otherwise only a row too many can be a header.
    if ndim == 2:
        has_spare_row = len(rows) == width + 1
    else:
        has_spare_row = len(rows) == 2 and width > 2
    return has_spare_row and are_labels(top, None, ndim)


def read_grid(text: Text, decimal: str | None, ndim: int) -> Labelled:
    """The numbers of a CSV file, without its title, its header and its column of sector labels."""
    path = text.path
    rows, separator = _split(text, decimal, ndim)

    # Of the rows without numbers at the top, the last is the header.
    header: list[str] = []
    while rows and all(is_label(cell) or not cell for cell in rows[0][1]):
        header = rows.pop(0)[1]
    if not rows:
        raise ValueError(f"{path} holds no numbers; check the export")

    # Every row must reach the last column that any row fills.
    width = max(max((i + 1 for i, cell in enumerate(cells) if cell), default=0) for _, cells in rows)
    for line, cells in rows:
        refuse_totals(path, line, cells)
        if len(cells) < width:
            raise ValueError(f"{path}, line {line}: {len(cells)} cells where other rows have {width}; complete the row")
    rows = [(line, cells[:width]) for line, cells in rows]

    if _starts_with_header([cells for _, cells in rows], ndim, has_header=bool(header)):
        header = rows.pop(0)[1]
    # The first column holds labels if it has only words, or if it is one column too many and reads as labels.
    side = [cells[0] for _, cells in rows]
    if ndim == 2:
        spare = width == len(rows) + 1
    else:
        spare = width == 2 and len(rows) > 1
    title = header[0] if len(header) >= width else None
    labelled = width > 1 and (all(map(is_label, side)) or (spare and are_labels(side, title, ndim)))
    across = header[labelled:width]
    if width > 1:
        refuse_times(path, [(title or "", side)], "rows")
        # The corner's title is that of the header only where it names times, as in "hour,0,1,2".
        refuse_times(path, [(title if title and names_times(title) else "", across)], "columns")
    if labelled and ndim == 2:
        require_one_order(path, [name for name in across if name], side)
    lines = np.array([line for line, _ in rows])
    grid = np.array([cells for _, cells in rows], object)
    columns = [Cells(path, str(column + 1), grid[:, column], lines) for column in range(labelled, width)]
    return Labelled(complete_numbers(columns, decimal, separator), [side, across] if labelled else [across])
