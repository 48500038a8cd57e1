"""Read the vectors and matrices of a queueing scenario from CSV or .npy."""

import re
from pathlib import Path

import numpy as np

from scpf_env.importers import source
from scpf_env.importers.cells import Cells, Floats, clean, is_missing, is_number, to_numbers
from scpf_env.importers.columns import chosen
from scpf_env.importers.settings import ArrayFile
from scpf_env.importers.table import Row, find_separator, is_comment, open_table, refuse_totals, split_rows
from scpf_env.support.text import MAX_TEXT_BYTES

_OVER_LABELS = re.compile(r"(?i)((sector|cell|site|station|node|zone)s?[\W_]*)?(id|no|nr|number|name|label)?|from.*")


def read_array(settings: ArrayFile, ndim: int) -> Floats:
    """A vector (`ndim` 1) or a square matrix (`ndim` 2) of finite numbers."""
    path = Path(settings.file)
    binary = source.read_bytes(path, MAX_TEXT_BYTES).startswith(b"\x93NUMPY") or path.suffix.lower() == ".npy"
    if settings.column and (binary or ndim == 2):
        raise ValueError(f"{path}: the setting column is only for a vector in a CSV table; remove it")
    if binary:
        values = _read_npy(path)
    elif settings.column:
        table = open_table(source.read(path, settings.layer))
        cells = table.read({"vector": chosen(table, "column", settings.column)}, (), None)
        values = _filled([*cells.values()], settings.decimal, table.separator)
    else:
        values = _read_grid(source.read(path, settings.layer), settings.decimal, ndim)
    if ndim == 1 and values.size and values.size == max(values.shape, default=1):
        return values.reshape(-1)
    if ndim == 2 and values.size and values.ndim == 2 and len(values) == values.shape[1]:
        return values
    wanted = "one row or one column (or set column to pick one)" if ndim == 1 else "a row and a column per sector"
    raise ValueError(f"{path} holds {' × '.join(map(str, values.shape)) or 1} numbers; expected {wanted}")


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


def _filled(columns: list[Cells], decimal: str | None, separator: str) -> Floats:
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
    separator = text.separator or find_separator(path, [line[:2000] for line in filled[:30]]) or ";"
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


def _read_grid(text: source.Text, decimal: str | None, ndim: int) -> Floats:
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
    if len(rows) > 1 and (corner or (surplus and _are_labels(top, None, ndim))):
        header, side = rows.pop(0)[1], side[1:]
    spare = width == (len(rows) + 1 if ndim == 2 else 2) and (ndim == 2 or len(rows) > 1)
    title = header[0] if len(header) >= width else None
    labelled = width > 1 and (all(map(_is_label, side)) or (spare and _are_labels(side, title, ndim)))
    names = [name for name in header[1:width] if name]
    if labelled and ndim == 2 and names != side and sorted(names) == sorted(side):
        raise ValueError(f"{path} lists the sectors in one order across and another down; use the same order")
    lines, grid = np.array([line for line, _ in rows]), np.array([cells for _, cells in rows], object)
    return _filled([Cells(path, str(c + 1), grid[:, c], lines) for c in range(labelled, width)], decimal, separator)
