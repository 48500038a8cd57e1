"""A benchmark's figures with their goals, and the running of its parts by name."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import scpf_env
from tools.study_figures import store_figures


class Row(NamedTuple):
    """One measured figure, and its goal if it has one."""

    what: str
    value: float
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""
    interval: tuple[float, float] | None = None  # with 95% confidence
    key: str | None = None  # the name under which the figure is stored for the manual
    only_reported: bool = False  # true if the figure depends on the machine, so that missing its goal is no failure

    @property
    def missed(self) -> bool:
        """Whether the figure falls short of its goal. One that is not a number always does."""
        lowest = -math.inf if self.at_least is None else self.at_least
        highest = math.inf if self.at_most is None else self.at_most
        return not lowest <= self.value <= highest

    @property
    def failed(self) -> bool:
        return self.missed and not self.only_reported

    def __str__(self) -> str:
        goal = ""
        if self.at_least is not None:
            goal = f">= {self.at_least:.3g}"
        elif self.at_most is not None:
            goal = f"<= {self.at_most:.3g}"

        notes = []
        if self.only_reported:
            notes.append("depends on the machine, so only reported")
        if self.interval:
            notes.append("95%: {:.3g} to {:.3g}".format(*self.interval))
        if self.detail:
            notes.append(self.detail)

        verdict = ""
        if self.failed:
            verdict = "MISSED"
        elif self.missed:
            verdict = "short"
        return f"{self.what:<60}{self.value:>9.3g}  {goal:<9}{verdict:<7}{'; '.join(notes)}".rstrip()


Part = Callable[..., Iterator[Row]]


def choose_parts(parts: Sequence[Part], names: Sequence[str]) -> dict[str, Part]:
    """Return the named parts, or all if there are no names. A part is named like its function, with hyphens."""
    by_name = {part.__name__.replace("_", "-"): part for part in parts}
    if unknown := set(names) - set(by_name):
        sys.exit(f"unknown part {min(unknown)!r}; choose from {', '.join(by_name)}")
    return {name: by_name[name] for name in names or by_name}


def run_parts(parts: Sequence[Part], names: Sequence[str], *arguments: object) -> int:
    """Print the rows of the named parts, or of all. Returns the exit status: 1 if a goal is missed.

    When a part has finished, its rows that have a key are stored for the manual.
    """
    failed = False
    for part in choose_parts(parts, names).values():
        figures = {}
        for row in part(*arguments):
            print(row, flush=True)
            failed |= row.failed
            if row.key:
                value = float(row.value)
                figures[row.key] = {"value": value, "interval": row.interval, "version": scpf_env.__version__}
        if figures:
            store_figures(figures)
            print("Stored for the manual, which `python -m tools.publish` rewrites.")
    return int(failed)
