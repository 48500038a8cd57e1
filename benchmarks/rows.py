"""A benchmark's figures with their targets, and the running of its parts by name."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np


class Row(NamedTuple):
    what: str
    value: float
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""

    @property
    def missed(self) -> bool:
        return not (self.at_least or -np.inf) <= self.value <= (self.at_most or np.inf)

    def __str__(self) -> str:
        target = f">= {self.at_least:g}" if self.at_least else f"<= {self.at_most:g}" if self.at_most else ""
        return f"{self.what:<52}{self.value:>10.3g}  {target:<8}{'MISSED' if self.missed else '':<7}{self.detail}"


def run_parts(parts: Sequence[Callable[..., Iterator[Row]]], names: Sequence[str], *arguments: object) -> int:
    """Print the rows of the named parts, or of all. Returns the exit status: 1 if a target is missed."""
    by_name, missed = {part.__name__.replace("_", "-"): part for part in parts}, False
    if unknown := set(names) - set(by_name):
        sys.exit(f"unknown part {unknown.pop()!r}; choose from {', '.join(by_name)}")
    for name in names or by_name:
        for row in by_name[name](*arguments):
            print(row, flush=True)
            missed |= row.missed
    return int(missed)
