"""Read the vectors and matrices of a queueing scenario from CSV or .npy."""

from pathlib import Path

import numpy as np

from scpf_env.importers import source
from scpf_env.importers.cells import Cells, Floats, NumberReader, clean, is_missing, is_number
from scpf_env.importers.columns import chosen
from scpf_env.importers.settings import ArrayFile
from scpf_env.importers.table import Row, find_separator, is_comment, open_table, refuse_totals, split_rows
from scpf_env.support.text import MAX_TEXT_BYTES, require_file

_NPY = b"\x93NUMPY"


def read_array(settings: ArrayFile, ndim: int) -> Floats:
    """A vector (`ndim` 1) or a square matrix (`ndim` 2) of finite numbers."""
    path = Path(settings.file)
    require_file(path)
    try:
        with path.open("rb") as file:
            binary = file.read(len(_NPY)) == _NPY
    except OSError as error:
        raise ValueError(f"{path} cannot be read: {error.strerror}") from None
    if settings.column and (binary or ndim == 2):
        raise ValueError(f"{path}: column picks a vector out of a CSV table; remove it")
    if binary or path.suffix.lower() == ".npy":
        values = _read_npy(path)
    elif settings.column:
        values = _read_column(path, settings.column, settings.decimal)
    else:
        values = _read_grid(path, settings.decimal, ndim)
    if ndim == 1 and values.size and values.size == max(values.shape, default=1):
        return values.reshape(-1)
    if ndim == 2 and values.size and values.ndim == 2 and len(values) == values.shape[1]:
        return values
    wanted = "one row or one column (or set column to pick one)" if ndim == 1 else "a row and a column per sector"
    raise ValueError(f"{path} holds {' × '.join(map(str, values.shape)) or 1} numbers; expected {wanted}")


def _too_large(path: Path) -> ValueError:
    return ValueError(f"{path} is larger than {MAX_TEXT_BYTES // 2**20} MiB, the limit for a vector or a matrix")


def _read_npy(path: Path) -> Floats:
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise _too_large(path)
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
    numbers = NumberReader(decimal, separator).read(columns)
    for cells, values in zip(columns, numbers, strict=True):
        if np.isnan(values).any():
            raise cells.error(int(np.isnan(values).argmax()), "is not a number; write 0 if that is meant")
    return np.column_stack(numbers)


def _read_column(path: Path, column: str | int, decimal: str | None) -> Floats:
    source.check_limits([path])
    table = open_table(path)
    index = chosen(table, "column", column)
    parts = [_filled([chunk[index]], decimal, table.separator) for chunk in table.chunks([index])]
    return np.concatenate(parts) if parts else np.empty(0)


def _counts_up(cells: list[str]) -> bool:
    return any(cells == [str(start + i) for i in range(len(cells))] for start in (0, 1))


def _is_label(cell: str) -> bool:
    """Text that is no attempt at a number, as "north" or "S1" is and "0.5x" or "#DIV/0!" is not."""
    return cell[:1].isalpha() and not is_missing(cell) and cell.lower() not in ("inf", "infinity")


def _split(path: Path, decimal: str | None, ndim: int) -> tuple[list[Row], str]:
    with source.open_text(path) as text:
        content = text.read(MAX_TEXT_BYTES + 1)
    if len(content) > MAX_TEXT_BYTES:
        raise _too_large(path)
    if content.count("\n") > 100_000:
        raise ValueError(f"{path} has more than 100,000 lines; expected a line per sector")
    lines = content.split("\n")
    filled = [line.strip() for line in lines if line.strip() and not is_comment([line])]
    separator = find_separator(path, [line[:2000] for line in filled[:30]]) or ";"
    body = [line for line in filled if not _is_label(line.strip('"'))]
    if ndim == 1 and separator == "," and decimal != "." and len(body) > 1 and all(map(is_number, body)):
        # Lines such as 0,4 are one column with decimal commas, or a sector's number and its value.
        headed = any("," in line for line in filled if line not in body)
        numbered = all("," in line for line in body) and _counts_up([line.split(",")[0] for line in body])
        if decimal is None and numbered and not headed:
            raise ValueError(f'{path}: {body[0]!r} may be one number or two; set decimal = "," or decimal = "."')
        separator = "," if headed and decimal is None else ";"
    rows = [(line, [clean(cell) for cell in cells]) for line, cells in split_rows(path, lines, separator)]
    notes = [i for i, (_, cells) in enumerate(rows) if is_comment(cells) and not cells[0].endswith(("!", "?", "N/A"))]
    return [row for i, row in enumerate(rows) if i not in notes], separator


def _read_grid(path: Path, decimal: str | None, ndim: int) -> Floats:
    """The numbers of a CSV file, without its title, its header and its column of sector labels."""
    rows, separator = _split(path, decimal, ndim)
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

    top = rows[0][1]
    corner = not is_number(top[0]) and width > 1 and _counts_up(top[1:])
    surplus = len(rows) == width + 1 if ndim == 2 else (len(rows) == 2 and width > 2)
    if len(rows) > 1 and (corner or (surplus and _counts_up(top))):
        header = rows.pop(0)[1]  # sectors by number, as pandas writes them
    side = [cells[0] for _, cells in rows]
    spare = width == (len(rows) + 1 if ndim == 2 else 2) and (ndim == 2 or len(rows) > 1)
    labelled = width > 1 and (all(map(_is_label, side)) or (spare and _counts_up(side)))
    names = [name for name in header[1:width] if name]
    if labelled and ndim == 2 and names != side and sorted(names) == sorted(side):
        raise ValueError(f"{path} lists the sectors in one order across and another down; use the same order")
    lines = [line for line, _ in rows]
    columns = [Cells(path, str(c + 1), [cells[c] for _, cells in rows], lines) for c in range(labelled, width)]
    return _filled(columns, decimal, separator)
