"""Tables whose cells have types: Parquet, workbooks, map layers and DataFrames. Their values are never guessed."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from scpf_env.importers.files.delimited import is_comment
from scpf_env.importers.files.disk import Text, limit_rows
from scpf_env.importers.files.errors import NotData, require
from scpf_env.importers.files.headers import name_and_unit
from scpf_env.importers.files.layout import TOP_LINES, open_delimited
from scpf_env.importers.files.table import SAMPLE_LINES, TOTALS, Cells, Table, refuse_totals
from scpf_env.importers.files.values import clean, duration_text, is_value
from scpf_env.support.arrays import Array

_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal")  # as pandas names the kinds of a column
_LARGEST_EXACT = 2**53  # whole number in a float


class Frame(NamedTuple):
    """A file's content as a DataFrame. That of a sheet is its bare grid, with any titles and its header as rows."""

    path: Path
    cells: Any
    is_sheet: bool = False

    def as_text(self, rows: int | None = None, decimal: str | None = None) -> Text:
        """The first rows of a sheet with a line for each, in which to look for its layout."""
        lines = self.cells.iloc[:rows].map(lambda cell: " ".join(_text(cell, decimal or ".").splitlines()))
        return Text(self.path, lines.to_csv(header=False, index=False, lineterminator="\n"), ",")


@dataclass(frozen=True)
class TypedTable(Table):
    """The rows of `body`, a DataFrame whose index holds their line numbers."""

    body: Any

    def read(self, roles: dict[str, int], numeric: Collection[str], decimal: str | None) -> dict[str, Cells]:
        lines = self.body.index.to_numpy()
        return {
            role: Cells(self.path, self.label(column), _values(self.body.iloc[:, column], decimal), lines, typed=True)
            for role, column in roles.items()
        }


def open_typed(frame: Frame, spare_rows: bool = False) -> TypedTable:
    """The table in a frame. `spare_rows` is as for a text."""
    limit_rows(frame.path, len(frame.cells))
    if frame.is_sheet:
        layout = open_delimited(frame.as_text(TOP_LINES), spare_rows)
        body = _sheet_body(frame, layout)
        table = TypedTable(frame.path, ",", layout.header, layout.units, layout.first_line, [], body)
    else:
        names = [clean(str(name)) for name in frame.cells.columns]
        units = [name_and_unit(name)[1] for name in names]
        is_unnamed = names == [str(column) for column in range(len(names))]  # pandas numbers such columns
        first_line = 1 if is_unnamed else 2
        body = frame.cells.set_axis(np.arange(len(frame.cells)) + first_line)
        table = TypedTable(frame.path, ",", None if is_unnamed else names, units, first_line, [], body)
    if body.empty:
        raise NotData(f"{frame.path} holds no rows of data; check the export")

    top = replace(table, body=body.iloc[:SAMPLE_LINES])
    columns = top.read({str(column): column for column in range(table.width)}, (), None)
    samples = [[clean(text) for text in cells.texts() if text] for cells in columns.values()]
    return replace(table, samples=samples)


def _sheet_body(frame: Frame, layout: Table) -> Any:
    """A sheet's rows of data, without the empty rows, comments and repeated headers that people add."""
    body = frame.cells.set_axis(np.arange(len(frame.cells)) + 1).loc[layout.first_line :]
    body = body[(body != "").any(axis=1)]
    first_cells = body.iloc[:, 0].astype(str)
    unusual = first_cells.isin([*TOTALS, *(layout.header or [])[:1]]) | first_cells.str.startswith(("#", "%"))
    counts = first_cells[unusual].value_counts()

    not_data = []
    for line, *row in body[unusual].itertuples():
        cells = [clean(str(cell)) for cell in row[: layout.width]]
        if cells == layout.header or (is_comment(cells) and not any(map(is_value, cells))):
            not_data.append(line)
        elif counts.get(cells[0]) == 1:  # a word that begins many rows is a name
            refuse_totals(frame.path, line, cells)
    body = body.drop(not_data)

    too_wide = (body.iloc[:, layout.width :] != "").any(axis=1)
    if too_wide.any():
        raise ValueError(
            f"{frame.path}, line {too_wide.idxmax()}: a cell lies beyond the table's {layout.width} columns; remove it"
        )
    return body.iloc[:, : layout.width]


def _values(column: Any, decimal: str | None) -> Any:
    """A pandas column as `Cells.values`: numbers, an index of times or durations, or else text."""
    pandas = require("pandas", "this")
    if column.dtype.kind in "mM":
        return pandas.Index(column)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf":
        return _widened(column.to_numpy(copy=True))

    # Any other column is what its filled cells are.
    cells = column.to_numpy(object, copy=True)
    filled = pandas.notna(cells)
    filled[filled] = cells[filled] != ""
    kind = pandas.api.types.infer_dtype(cells[filled])
    cells[~filled] = None
    if kind in ("datetime", "timedelta") and (times := pandas.Index(cells.tolist())).dtype.kind in "mM":
        return times
    has_long_ids = kind == "integer" and np.abs(cells[filled]).max(initial=0) > _LARGEST_EXACT
    if kind in _NUMBERS and not has_long_ids:
        cells[~filled] = np.nan
        return cells.astype(np.int64 if kind == "integer" and filled.all() else np.float64)
    cells[~filled] = ""
    if kind != "string":
        cells[:] = [_text(cell, decimal or ".") for cell in cells]
    return cells


def _widened(numbers: Array) -> Array:
    """Single precision as the decimals that were stored, so that 47.1 does not become 47.099998."""
    if numbers.dtype.kind == "f" and numbers.itemsize < 8:
        return numbers.astype(str).astype(np.float64)
    return numbers


def _text(cell: object, decimal: str) -> str:
    """A cell of a column that mixes types. A number takes the decimal mark of the text around it."""
    if isinstance(cell, float):
        return str(cell).replace(".", decimal)
    if isinstance(cell, timedelta):  # as a workbook holds 24:00, and any time in the format [h]:mm
        return duration_text(cell.total_seconds())
    return str(cell)
