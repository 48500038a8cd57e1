"""Recognise the rows and columns that name the sectors of a vector or matrix."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scpf_env.importers.columns.names import is_named
from scpf_env.importers.files.headers import names_sectors, names_times
from scpf_env.importers.files.values import is_missing, is_number, is_time
from scpf_env.support.arrays import FloatArray

_OVER_LABELS = re.compile(r"(?i)((sector|cell|site|station|node|zone)s?[\W_]*)?(id|no|nr|number|name|label)?|from.*")


class Labelled(NamedTuple):
    """A file's numbers, and each row or column of it that may name their sectors."""

    values: FloatArray
    labels: list[list[str]]


def order_of(cells: Sequence[str], labels: list[list[str]], path: Path) -> list[int] | None:
    """Where each of the scenario's cells is in a file; None if the file does not go by their names."""
    if not cells or not labels:
        return None
    names = max(labels, key=lambda own: len(set(own) & set(cells)))
    absent = [cell for cell in cells if cell not in names]
    # Labels that count from 0 or 1 may only number the rows.
    if len(absent) == len(cells) or (counts_up(names) and set(names) != set(cells)):
        return None
    if absent:
        raise ValueError(f"{path} names some cells of the traffic table, but not {absent[0]!r}; add it")
    if len(set(names)) < len(names):
        raise ValueError(f"{path} names a cell more than once; keep one row for each")
    return [names.index(cell) for cell in cells]


def refuse_times(path: Path, labels: list[tuple[str, list[str]]], lines: str) -> None:
    """Refuse "rows" or "columns" that only their times tell apart, given each of their labellings and its title."""
    timed = [own for title, own in labels if _are_times(title, own)]
    for title, own in labels:
        names_them = names_sectors(title) or all(map(is_label, own))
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


def require_one_order(path: Path, across: list[str], down: list[str]) -> None:
    if across != down and sorted(across) == sorted(down):
        raise ValueError(f"{path} lists the sectors in one order across and another down; use the same order")


def counts_up(cells: list[str]) -> bool:
    return any(cells == [str(start + i) for i in range(len(cells))] for start in (0, 1))


def is_label(cell: str) -> bool:
    """Text that is no attempt at a number, as "north" or "S1" is and "0.5x" or "#DIV/0!" is not."""
    return cell[:1].isalpha() and not is_missing(cell) and cell.lower() not in ("inf", "infinity")


def are_labels(cells: list[str], title: str | None, ndim: int) -> bool:
    """Whether a row or column too many names the sectors. In a vector, only a `title` sets 101 apart from data."""
    fractions = not title and any(is_number(cell) and not cell.isdigit() for cell in cells)
    if fractions or len(set(cells)) < len(cells) or any(map(is_missing, cells)):
        return False
    codes = [cell for cell in cells if not is_number(cell) or (ndim == 2 and cell not in ("0", "1"))]
    return (
        counts_up(cells) or 2 * len(codes) > len(cells) or (title is not None and bool(_OVER_LABELS.fullmatch(title)))
    )
