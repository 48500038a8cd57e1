"""Read the vectors and matrices of a queueing scenario from a table or a .npy file."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scpf_env.importers import source
from scpf_env.importers.cells import Cells, Floats, clean, is_missing, is_number, is_time, to_numbers
from scpf_env.importers.columns import given_column
from scpf_env.importers.delimited import Row, find_separator, is_comment, is_header_of_values, split_rows
from scpf_env.importers.names import is_named, names_sectors, names_times
from scpf_env.importers.opening import open_table, read_file
from scpf_env.importers.settings import ArrayFile
from scpf_env.importers.table import Table, refuse_totals
from scpf_env.importers.typed import Frame
from scpf_env.support.text import MAX_TEXT_BYTES

_OVER_LABELS = re.compile(r"(?i)((sector|cell|site|station|node|zone)s?[\W_]*)?(id|no|nr|number|name|label)?|from.*")


class Labelled(NamedTuple):
    """A file's numbers, and each row or column of it that may name their sectors."""

    values: Floats
    labels: list[list[str]]


def read_array(settings: ArrayFile, ndim: int, cells: Sequence[str] = ()) -> Floats:
    """A vector (`ndim` 1) or a square matrix (`ndim` 2) of finite numbers.

    If the scenario's sectors are named `cells`, and the file has these names too, the numbers come in their order.
    """
    path = Path(settings.file)
    values, labels = _read(path, settings, ndim)
    if ndim == 1 and values.size and values.size == max(values.shape, default=1):
        values = values.reshape(-1)
    elif not (ndim == 2 and values.size and values.ndim == 2 and len(values) == values.shape[1]):
        wanted = "one row or one column (or set column to pick one)" if ndim == 1 else "a row and a column per sector"
        raise ValueError(f"{path} holds {' × '.join(map(str, values.shape)) or 1} numbers; expected {wanted}")
    order = _order_of(cells, [own for own in labels if len(own) == len(values)], path)
    if order is None:
        return values
    return values[np.ix_(*[order] * ndim)]


def _read(path: Path, settings: ArrayFile, ndim: int) -> Labelled:
    is_npy = source.read_bytes(path, MAX_TEXT_BYTES).startswith(b"\x93NUMPY") or path.suffix.lower() == ".npy"
    if settings.column and (is_npy or ndim == 2):
        raise ValueError(f"{path}: the setting column is only for a vector in a CSV table; remove it")
    if is_npy:
        return Labelled(_read_npy(path), [])
    content = read_file(path, settings.layer)
    if settings.column:
        table = open_table(content)
        return _read_columns(table, [given_column(table, "column", settings.column)], settings.decimal)
    if not isinstance(content, Frame):
        return _read_grid(content, settings.decimal, ndim)
    if content.is_sheet:  # its layout is as free as a text's
        return _read_grid(content.as_text(decimal=settings.decimal), settings.decimal, ndim)
    table = open_table(content)
    found = _read_columns(table, _columns_of_numbers(table, ndim), settings.decimal)
    across = [name for name in table.header or [] if not names_sectors(name)][-found.values.shape[1] :]
    _refuse_times(path, [("", across)], "columns")
    for side in found.labels if ndim == 2 else ():
        _require_one_order(path, across, side)
    return Labelled(found.values, [*found.labels, across])


def _order_of(cells: Sequence[str], labels: list[list[str]], path: Path) -> list[int] | None:
    """Where each of the scenario's cells is in a file; None if the file does not go by their names."""
    if not cells or not labels:
        return None
    names = max(labels, key=lambda own: len(set(own) & set(cells)))
    absent = [cell for cell in cells if cell not in names]
    # Labels that count from 0 or 1 may only number the rows.
    if len(absent) == len(cells) or (_counts_up(names) and set(names) != set(cells)):
        return None
    if absent:
        raise ValueError(f"{path} names some cells of the traffic table, but not {absent[0]!r}; add it")
    if len(set(names)) < len(names):
        raise ValueError(f"{path} names a cell more than once; keep one row for each")
    return [names.index(cell) for cell in cells]


def _read_columns(table: Table, wanted: list[int], decimal: str | None) -> Labelled:
    """Some columns of a table, whose others may name the sectors."""
    columns = list(table.read({str(column): column for column in range(table.width)}, (), decimal).values())
    titles = table.header or [""] * table.width
    others = [column for column in range(table.width) if column not in wanted]
    labels = [[clean(text) for text in columns[column].texts()] for column in others]
    _refuse_times(table.path, [(titles[column], own) for column, own in zip(others, labels, strict=True)], "rows")
    return Labelled(_complete_numbers([columns[column] for column in wanted], decimal, table.separator), labels)


def _columns_of_numbers(table: Table, ndim: int) -> list[int]:
    """The columns of a typed table, without those that label its rows."""
    titles = table.header or [""] * table.width
    numeric = [column for column in range(table.width) if any(map(is_number, table.samples[column]))]
    if not numeric:
        raise ValueError(f"{table.path} holds no numbers; check the export")
    rows = len(table.read({"first": 0}, (), None)["first"].lines)
    if len(numeric) == (rows + 1 if ndim == 2 else 2) and (ndim == 2 or rows > 1):
        for column in (numeric[0], numeric[-1]):  # pandas stores an index last
            if names_times(titles[column]) or _are_labels(table.samples[column], titles[column], 1):
                return [other for other in numeric if other != column]
    return numeric


def _refuse_times(path: Path, labels: list[tuple[str, list[str]]], lines: str) -> None:
    """Refuse "rows" or "columns" that only their times tell apart, given each of their labellings and its title."""
    timed = [own for title, own in labels if _are_times(title, own)]
    for title, own in labels:
        names_them = names_sectors(title) or all(map(_is_label, own))
        if names_them and own not in timed and len(set(own)) == len(own):
            return
    if timed:
        raise ValueError(
            f"{path}: its {lines} are times, such as {timed[0][0]!r:.40}, and not sectors. For traffic that changes "
            "over the day, give the slice traffic = { file = …, mean_users = … } in place of arrival_rate, or periods"
        )


def _are_times(title: str, labels: list[str]) -> bool:
    distinct = set(labels)
    if len(distinct) < 2 or names_sectors(title):
        return False
    if is_named(title, "hour") or 2 * sum(map(is_time, distinct)) > len(distinct):
        return True
    # Under a title such as "time", numbers may be durations, unless they advance as a clock does.
    if not (names_times(title) and len(distinct) > 2 and all(map(str.isdecimal, distinct))):
        return False
    return len(set(np.diff(sorted(map(int, distinct))).tolist())) == 1 and (labels[0] in "01" or len(distinct) > 5)


def _require_one_order(path: Path, across: list[str], down: list[str]) -> None:
    if across != down and sorted(across) == sorted(down):
        raise ValueError(f"{path} lists the sectors in one order across and another down; use the same order")


def _read_npy(path: Path) -> Floats:
    try:
        # Mapping neither unpickles nor allocates what a damaged header claims.
        stored = np.lib.format.open_memmap(path, mode="r")
    except Exception:  # NumPy's header parser raises many kinds
        raise ValueError(f"{path} is not a complete .npy file of numbers; write it with numpy.save") from None
    if stored.dtype.kind not in "fiub":
        raise ValueError(f"{path} holds values of type {stored.dtype}; save an array of real numbers")
    values = np.array(stored, dtype=float)
    if not np.isfinite(values).all():
        raise ValueError(f"{path} holds NaN or infinity; give every sector a number")
    return values


def _complete_numbers(columns: list[Cells], decimal: str | None, separator: str) -> Floats:
    numbers = to_numbers(columns, decimal, separator)
    for cells, values in zip(columns, numbers, strict=True):
        cells.refuse(np.isnan(values), "is not a number; write 0 if that is meant")
    return np.column_stack(numbers)


def _counts_up(cells: list[str]) -> bool:
    return any(cells == [str(start + i) for i in range(len(cells))] for start in (0, 1))


def _is_label(cell: str) -> bool:
    """Text that is no attempt at a number, as "north" or "S1" is and "0.5x" or "#DIV/0!" is not."""
    return cell[:1].isalpha() and not is_missing(cell) and cell.lower() not in ("inf", "infinity")


def _are_labels(cells: list[str], title: str | None, ndim: int) -> bool:
    """Whether a row or column too many names the sectors. In a vector, only a `title` sets 101 apart from data."""
    fractions = not title and any(is_number(cell) and not cell.isdigit() for cell in cells)
    if fractions or len(set(cells)) < len(cells) or any(map(is_missing, cells)):
        return False
    codes = [cell for cell in cells if not is_number(cell) or (ndim == 2 and cell not in ("0", "1"))]
    return (
        _counts_up(cells) or 2 * len(codes) > len(cells) or (title is not None and bool(_OVER_LABELS.fullmatch(title)))
    )


def _split(text: source.Text, decimal: str | None, ndim: int) -> tuple[list[Row], str]:
    path, lines = text.path, text.content.split("\n", 100_001)
    if len(lines) > 100_001:
        raise ValueError(f"{path} has more than 100,000 lines; expected a line per sector")
    filled = [line.strip() for line in lines if line.strip() and not is_comment([line])]
    separator = text.separator or find_separator(path, filled[:30]) or ";"
    body = [line for line in filled if not _is_label(line.strip('"'))]
    doubt = ndim == 1 and separator == "," and not text.separator and decimal != "."
    if doubt and len(body) > 1 and all(map(is_number, body)):
        # Lines such as 0,4 are one column with decimal commas, or a sector's number and its value.
        headed = any("," in line for line in filled if line not in body)
        numbered = all("," in line for line in body) and _counts_up([line.split(",")[0] for line in body])
        if decimal is None and numbered and not headed:
            raise ValueError(f'{path}: {body[0]!r} may be one number or two; set decimal = "," or decimal = "."')
        separator = "," if headed and decimal is None else ";"
    rows = [(line, [clean(cell) for cell in cells]) for line, cells in split_rows(path, lines, separator)]
    notes = [i for i, (_, cells) in enumerate(rows) if is_comment(cells) and not cells[0].endswith(("!", "?", "N/A"))]
    return [row for i, row in enumerate(rows) if i not in notes], separator


def _read_grid(text: source.Text, decimal: str | None, ndim: int) -> Labelled:
    """The numbers of a CSV file, without its title, its header and its column of sector labels."""
    path, (rows, separator) = text.path, _split(text, decimal, ndim)
    header: list[str] = []
    while rows and all(_is_label(cell) or not cell for cell in rows[0][1]):
        header = rows.pop(0)[1]
    if not rows:
        raise ValueError(f"{path} holds no numbers; check the export")
    width = max(max((i + 1 for i, cell in enumerate(cells) if cell), default=0) for _, cells in rows)
    for line, cells in rows:
        refuse_totals(path, line, cells)
        if len(cells) < width:
            raise ValueError(f"{path}, line {line}: {len(cells)} cells where other rows have {width}; complete the row")
    rows = [(line, cells[:width]) for line, cells in rows]

    top, side = rows[0][1], [cells[0] for _, cells in rows]
    surplus = len(rows) == width + 1 if ndim == 2 else (len(rows) == 2 and width > 2)
    corner = width > 1 and not is_number(top[0])
    if corner and not _counts_up(top[1:]):
        shaped = len(rows) == (width if ndim == 2 else 2) and _are_labels(top[1:], top[0], 1)
        corner = shaped or (len(rows) > 2 and sorted(top[1:]) == sorted(side[1:]))
    if width > 1 and len(rows) > 1 and not header and not is_number(top[0]):
        corner = corner or is_header_of_values(top, [cells for _, cells in rows[1:]])
    if len(rows) > 1 and (corner or (surplus and _are_labels(top, None, ndim))):
        header, side = rows.pop(0)[1], side[1:]
    spare = width == (len(rows) + 1 if ndim == 2 else 2) and (ndim == 2 or len(rows) > 1)
    title = header[0] if len(header) >= width else None
    labelled = width > 1 and (all(map(_is_label, side)) or (spare and _are_labels(side, title, ndim)))
    across = header[labelled:width]
    if width > 1:
        _refuse_times(path, [(title or "", side)], "rows")
        # The corner's title is that of the header only where it names times, as in "hour,0,1,2".
        _refuse_times(path, [(title if title and names_times(title) else "", across)], "columns")
    if labelled and ndim == 2:
        _require_one_order(path, [name for name in across if name], side)
    lines = np.array([line for line, _ in rows])
    grid = np.array([cells for _, cells in rows], object)
    columns = [Cells(path, str(column + 1), grid[:, column], lines) for column in range(labelled, width)]
    return Labelled(_complete_numbers(columns, decimal, separator), [side, across] if labelled else [across])
