"""Ranges: the tables that stand for a drawn value in a family's file, such as `{ uniform = [1, 2] }`."""

from __future__ import annotations

import difflib
import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from scpf_env.support.arrays import suggest
from scpf_env.support.settings import LARGEST

KINDS = ("uniform", "log_uniform", "integer", "choice")
KEYS = (*KINDS, "use")  # `use` stands for a named part
FIGURES = 4  # of a drawn number, so that it reads well and is the same on every platform
MAX_PARTS = 100_000  # tables and lists, with the named ones written out


@dataclass(frozen=True, eq=False)
class Range:
    kind: str
    values: list[Any]  # the two ends, or the options of a choice
    tie: str | None  # ranges with one tie get the same random number
    path: str

    def at(self, position: float) -> Any:
        """The value at a position from 0 to 1."""
        if self.kind == "choice":
            return self.values[min(int(position * len(self.values)), len(self.values) - 1)]
        low, high = self.values
        if self.kind == "integer":
            return min(low + int(position * (high - low + 1)), high)
        if self.kind == "uniform":
            value = low + position * (high - low)
        else:
            value = low * (high / low) ** position
        rounded = float(f"{value:.{_figures(low, high)}g}")
        return min(max(rounded, float(low)), float(high))


def _figures(low: float, high: float) -> int:
    """Return the significant figures of a drawn number. A narrow range gets more, since its ends share some."""
    if high <= low:
        return FIGURES
    relative_width = (high - low) / max(abs(low), abs(high))
    shared_figures = -math.floor(math.log10(relative_width)) - 1
    return FIGURES + max(shared_figures, 0)


def _is_misspelt(key: object) -> bool:
    return key not in KINDS and bool(difflib.get_close_matches(str(key), KINDS, cutoff=0.8))


def has_range(data: object) -> bool:
    if isinstance(data, Mapping):
        return any(key in KEYS or _is_misspelt(key) for key in data) or any(map(has_range, data.values()))
    if isinstance(data, list | tuple):
        only_numbers = {int, float}.issuperset(map(type, data))  # a quick way past long vectors
        return not only_numbers and any(map(has_range, data))
    return False


def parse(data: Any, named: Mapping[str, Any]) -> Any:
    """A copy with a `Range` for each range, and named parts written out.

    Keys are sorted, so that draws do not depend on their order in a file.
    """
    parts = 0

    def visit(node: Any, path: str, inside: tuple[str, ...]) -> Any:
        """`inside` names the parts that are being written out around this node."""
        nonlocal parts
        if not isinstance(node, dict | list):
            return node
        parts += 1
        if parts > MAX_PARTS:
            raise ValueError(f"{path}: the family has more than {MAX_PARTS:,} tables and lists; reduce it")

        if isinstance(node, list):
            return [visit(entry, f"{path}[{index}]", inside) for index, entry in enumerate(node)]
        if "use" in node:
            return visit(_named_part(node, named, path, inside), path, (*inside, node["use"]))

        # What is left is a range, or an ordinary table.
        for key in node:
            if _is_misspelt(key):
                raise ValueError(f"{path}: unknown range {key!r}; {suggest(key, KINDS)}")
        for kind in KINDS:
            if kind in node:
                _check(node, kind, path)
                return Range(kind, [visit(value, path, inside) for value in node[kind]], node.get("tie"), path)
        return {key: visit(node[key], f"{path}.{key}".lstrip("."), inside) for key in sorted(node)}

    return visit(data, "", ())


def _named_part(table: dict[str, Any], named: Mapping[str, Any], path: str, inside: tuple[str, ...]) -> Any:
    """Return the part that a table with `use` stands for, changed by the table's other keys."""
    name = table["use"]
    if not isinstance(name, str) or name not in named:
        advice = suggest(name, named) if named else "define it in [family.parts]"
        raise ValueError(f"{path}.use: unknown part {name!r}; {advice}")
    if name in inside:
        raise ValueError(f"{path}.use: the part {name!r} uses itself; remove that")

    part = named[name]
    changes = {key: value for key, value in table.items() if key != "use"}
    if not changes:
        return part
    if not isinstance(part, dict):
        raise ValueError(f"{path}: the part {name!r} is not a table, so other keys cannot change it; remove them")
    return part | changes


def _check(table: dict[str, Any], kind: str, path: str) -> None:
    values = table[kind]
    others = sorted(table.keys() - {kind, "tie"})
    if others:
        raise ValueError(f"{path}: a range has one of {', '.join(KINDS)}, and may have a tie; remove {others[0]!r}")
    if not isinstance(table.get("tie", ""), str):
        raise ValueError(f"{path}.tie: must be a name, not {table['tie']!r:.60}")
    if kind == "choice":
        if not isinstance(values, list) or not values:
            raise ValueError(f"{path}.choice: must be a list of at least 1 option, not {values!r:.60}")
        return

    types: tuple[type, ...] = (int, float)
    numbers = "finite numbers"
    if kind == "integer":
        types = (int,)
        numbers = "whole numbers"
    is_pair = isinstance(values, list) and len(values) == 2
    if not (is_pair and all(type(end) in types and abs(end) <= LARGEST for end in values)):
        raise ValueError(f"{path}.{kind}: must be [low, high], two {numbers}, not {values!r:.60}")
    if values[0] > values[1]:
        raise ValueError(f"{path}.{kind}: the low end must come first; write {values[::-1]}")
    if kind == "log_uniform" and values[0] < 1 / LARGEST:
        raise ValueError(f"{path}.log_uniform: the ends must be positive, not {values}; or use uniform")


def resolve(node: Any, position: Callable[[Range], float]) -> Any:
    """A copy with each range replaced by its value at some position."""
    while type(node) is Range:
        node = node.at(position(node))
    if type(node) is dict:
        return {key: resolve(value, position) for key, value in node.items()}
    if type(node) is list:
        return [resolve(entry, position) for entry in node]
    return node


def extremes(node: Any) -> Iterator[dict[Range, float]]:
    """A few sets of positions that between them reach both ends of every range and every option of every choice."""
    if isinstance(node, Range) and node.kind == "choice":
        for index, option in enumerate(node.values):
            here = {node: (index + 0.5) / len(node.values)}
            yield from [here | inner for inner in extremes(option)] or [here]
    elif isinstance(node, Range):
        yield from ({node: 0.0}, {node: 1.0})
    elif isinstance(node, dict | list):
        # The entries go through their extremes side by side, so the number of sets does not multiply.
        parts = map(extremes, node.values() if isinstance(node, dict) else node)
        for together in itertools.zip_longest(*parts, fillvalue=None):
            yield {range_: position for one in together if one for range_, position in one.items()}


def fields_with_text(node: Any, field: str = "") -> Iterator[str]:
    """The keys whose value can be text."""
    if isinstance(node, str):
        yield field
    elif isinstance(node, dict):
        for key, value in node.items():
            yield from fields_with_text(value, key)
    elif isinstance(node, Range):
        yield from fields_with_text(node.values, field)
    elif isinstance(node, list):
        for entry in node:
            yield from fields_with_text(entry, field)
