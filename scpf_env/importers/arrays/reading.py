"""Read the vectors and matrices of a queueing scenario from a table or a .npy file."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from scpf_env.importers.arrays.grid import complete_numbers, read_grid
from scpf_env.importers.arrays.labels import Labelled, are_labels, order_of, refuse_times, require_one_order
from scpf_env.importers.columns.finding import given_column
from scpf_env.importers.files.disk import Text, read_bytes
from scpf_env.importers.files.headers import names_sectors, names_times
from scpf_env.importers.files.opening import open_table, opened
from scpf_env.importers.files.table import Table
from scpf_env.importers.files.typed import Frame
from scpf_env.importers.files.values import clean, is_number
from scpf_env.importers.settings import ArrayFile
from scpf_env.support.arrays import FloatArray
from scpf_env.support.text import MAX_TEXT_BYTES


def read_array(settings: ArrayFile, ndim: int, cells: Sequence[str] = ()) -> FloatArray:
    """A vector (`ndim` 1) or a square matrix (`ndim` 2) of finite numbers.

    If the scenario's sectors are named `cells`, and the file has these names too, the numbers come in their order.
    """
    path = Path(settings.file)
    is_npy = read_bytes(path, MAX_TEXT_BYTES).startswith(b"\x93NUMPY") or path.suffix.lower() == ".npy"
    if settings.column and (is_npy or ndim == 2):
        raise ValueError(f"{path}: the setting column is only for a vector in a CSV table; remove it")
    if is_npy:
        return _by_sector(path, Labelled(_read_npy(path), []), ndim, cells)
    with opened(path, settings) as content:
        return _by_sector(path, _read(content, settings, ndim), ndim, cells)


def _by_sector(path: Path, found: Labelled, ndim: int, cells: Sequence[str]) -> FloatArray:
    """The numbers as a vector or a square matrix, in the order of `cells` if their labels allow it."""
    values, labels = found
    if ndim == 1 and values.size and values.size == max(values.shape, default=1):
        values = values.reshape(-1)
    elif not (ndim == 2 and values.size and values.ndim == 2 and len(values) == values.shape[1]):
        wanted = "one row or one column (or set column to pick one)" if ndim == 1 else "a row and a column per sector"
        raise ValueError(f"{path} holds {' × '.join(map(str, values.shape)) or 1} numbers; expected {wanted}")
    order = order_of(cells, [own for own in labels if len(own) == len(values)], path)
    if order is None:
        return values
    return values[np.ix_(*[order] * ndim)]


def _read(content: Text | Frame, settings: ArrayFile, ndim: int) -> Labelled:
    path = content.path
    if settings.column:
        table = open_table(content)
        return _read_columns(table, [given_column(table, "column", settings.column)], settings.decimal)
    if not isinstance(content, Frame):
        return read_grid(content, settings.decimal, ndim)
    if content.is_sheet:  # its layout is as free as a text's
        return read_grid(content.as_text(decimal=settings.decimal), settings.decimal, ndim)
    table = open_table(content)
    found = _read_columns(table, _columns_of_numbers(table, ndim), settings.decimal)
    across = [name for name in table.header or [] if not names_sectors(name)][-found.values.shape[1] :]
    refuse_times(path, [("", across)], "columns")
    for side in found.labels if ndim == 2 else ():
        require_one_order(path, across, side)
    return Labelled(found.values, [*found.labels, across])


def _read_columns(table: Table, wanted: list[int], decimal: str | None) -> Labelled:
    """Some columns of a table, whose others may name the sectors."""
    columns = list(table.read({str(column): column for column in range(table.width)}, (), decimal).values())
    titles = table.header or [""] * table.width
    others = [column for column in range(table.width) if column not in wanted]
    labels = [[clean(text) for text in columns[column].texts()] for column in others]
    refuse_times(table.path, [(titles[column], own) for column, own in zip(others, labels, strict=True)], "rows")
    return Labelled(complete_numbers([columns[column] for column in wanted], decimal, table.separator), labels)


def _columns_of_numbers(table: Table, ndim: int) -> list[int]:
    """The columns of a typed table, without those that label its rows."""
    titles = table.header or [""] * table.width
    numeric = [column for column in range(table.width) if any(map(is_number, table.samples[column]))]
    if not numeric:
        raise ValueError(f"{table.path} holds no numbers; check the export")
    rows = len(table.read({"first": 0}, (), None)["first"].lines)
    if len(numeric) == (rows + 1 if ndim == 2 else 2) and (ndim == 2 or rows > 1):
        for column in (numeric[0], numeric[-1]):  # pandas stores an index last
            if names_times(titles[column]) or are_labels(table.samples[column], titles[column], 1):
                return [other for other in numeric if other != column]
    return numeric


def _read_npy(path: Path) -> FloatArray:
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
