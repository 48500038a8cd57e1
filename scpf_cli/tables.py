"""Lay a table out for a given width. Lines break only between words, so a number always stays whole."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rich.cells import cell_len

GAP = 2


class Column(NamedTuple):
    """Text is set left and may take several lines. Figures are set right, and only their header may."""

    header: str
    cells: Sequence[str]
    is_text: bool

    def width(self, *, wrap_header: bool = True, wrap_text: bool = True) -> int:
        """Return the width of the longest piece that cannot be broken. What may wrap is broken into words."""
        header = [self.header]
        if wrap_header:
            header = self.header.split()
        cells = self.cells
        if wrap_text and self.is_text:
            cells = " ".join(self.cells).split()
        return max(map(cell_len, (*header, *cells, "")))


def lay_out(columns: Sequence[Column], width: int) -> Iterator[str]:
    """The lines of a table. Figures that do not fit go on in another, beside the text columns again.

    Where not even that fits, each cell gets a line of its own.
    """
    labels = [column for column in columns if column.is_text]
    parts = [labels.copy()]
    for column in columns[len(labels) :]:
        if _least_width([*parts[-1], column]) > width and len(parts[-1]) > len(labels):
            parts.append(labels.copy())
        parts[-1].append(column)

    if all(_least_width(part) <= width for part in parts):
        blocks = [_grid(part, width) for part in parts]
    else:
        blocks = _records(columns, width)

    for number, block in enumerate(blocks):
        if number > 0:
            yield ""
        yield from block


def wrap(text: str, width: int) -> list[str]:
    """Unlike `textwrap`, this counts the terminal's cells, of which some characters take two."""
    if cell_len(text) <= width:
        return [text]
    lines: list[str] = []
    for word in text.split():
        if lines and cell_len(f"{lines[-1]} {word}") <= width:
            lines[-1] += f" {word}"
        else:
            lines.append(word)
    return lines


def _least_width(columns: Sequence[Column]) -> int:
    return sum(column.width() + GAP for column in columns) - GAP


def _fit(columns: Sequence[Column], width: int) -> list[int]:
    """Narrow the columns until they fit: first by wrapping headers, then by wrapping text."""
    widths = [column.width(wrap_header=False, wrap_text=False) for column in columns]
    for wrap_text in (False, True):
        least = [column.width(wrap_text=wrap_text) for column in columns]
        while sum(widths) + GAP * (len(widths) - 1) > width and widths != least:
            widest = max(range(len(widths)), key=lambda i: widths[i] - least[i])
            if wrap_text:
                widths[widest] -= 1
            else:
                widths[widest] = least[widest]
    return widths


def _grid(columns: Sequence[Column], width: int) -> list[str]:
    widths = _fit(columns, width)

    def lines(row: Sequence[str]) -> Iterator[str]:
        for pieces in itertools.zip_longest(*map(wrap, row, widths), fillvalue=""):
            yield (" " * GAP).join(map(_pad, pieces, widths, columns)).rstrip()

    rule = "─" * (sum(widths) + GAP * (len(widths) - 1))
    table = [*lines([column.header for column in columns]), rule]
    for row in zip(*(column.cells for column in columns), strict=True):
        table += lines(row)
    return table


def _pad(text: str, width: int, column: Column) -> str:
    space = " " * (width - cell_len(text))
    return text + space if column.is_text else space + text


def _records(columns: Sequence[Column], width: int) -> list[list[str]]:
    """Return a block of lines for each row, with every cell on a line of its own."""
    blocks = []
    for row in range(len(columns[0].cells)):
        block = []
        for column in columns:
            block += wrap(f"{column.header}: {column.cells[row]}", width)
        blocks.append(block)
    return blocks
