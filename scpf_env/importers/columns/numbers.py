"""Turn columns of a table into numbers."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from scpf_env.importers.files.table import Cells
from scpf_env.importers.files.values import NUMBER, clean, is_gap, is_number, shown_mark
from scpf_env.support.arrays import FloatArray


def _likely_mark(columns: Sequence[Cells], separator: str) -> str:
    """Settle cells such as 1,234 and 1.234 by the separator's convention, or refuse."""
    commas = separator == ";" and any("," in cell for cells in columns for cell in cells.values)
    doubtful_mark = "." if separator == ";" else ","
    for cells in columns:
        # Thousands points would leave the smaller numbers of the column bare.
        if separator != ";" or commas or any(re.fullmatch(r"-?[1-9]\d\d", clean(cell)) for cell in cells.values):
            doubtful = [doubtful_mark in cell and is_number(cell) for cell in cells.values]
            cells.refuse(doubtful, 'may hold a decimal mark or a thousands mark; set decimal = "," or decimal = "."')
    return "," if commas else "."


def to_numbers(columns: Sequence[Cells], decimal: str | None, separator: str) -> list[FloatArray]:
    """An array per column, with NaN for missing values. All have the decimal mark given, or that their cells show."""
    texts = [cells for cells in columns if cells.is_text]
    mark = decimal or shown_mark(cell for cells in texts for cell in cells.values) or _likely_mark(texts, separator)
    return [_numbers(cells, mark) if cells.is_text else _typed_numbers(cells) for cells in columns]


def _typed_numbers(cells: Cells) -> FloatArray:
    if cells.is_times:
        raise ValueError(f"{cells.path}: column {cells.column} holds times, and numbers are needed; check columns")
    numbers = np.asarray(cells.values, float)
    cells.refuse(np.isinf(numbers), "is not a finite number; correct or remove the row")
    return numbers


def _numbers(cells: Cells, decimal: str) -> FloatArray:
    text = "".join(cells.values)
    if "_" not in text and (decimal == "." or "." not in text):
        with suppress(ValueError):
            numbers = np.array([float(cell.replace(decimal, ".") or "nan") for cell in cells.values])
            if not np.isinf(numbers).any():
                return numbers
    numbers = np.array([_number(clean(cell), decimal) for cell in cells.values])
    is_wrong = np.isinf(numbers)
    other_mark = "," if decimal == "." else "."
    problem = "is not a finite number; correct or remove the row"
    if is_wrong.any() and other_mark in cells.values[is_wrong.argmax()]:
        problem = f'is not a finite number with the decimal mark "{decimal}"; correct or remove the row, or set decimal'
    cells.refuse(is_wrong, problem)
    return numbers


def _number(cell: str, decimal: str) -> float:
    """Return a cell's number. A gap is NaN, and anything else that is not a number is infinity."""
    if NUMBER[decimal].fullmatch(cell):
        thousands_marks = "[, ']" if decimal == "." else "[. ']"
        return float(re.sub(thousands_marks, "", cell).replace(",", "."))
    if is_gap(cell):
        return np.nan
    return np.inf
