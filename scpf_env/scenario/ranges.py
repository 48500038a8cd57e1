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
        value = low + position * (high - low) if self.kind == "uniform" else low * (high / low) ** position
        finer = max(0, -math.floor(math.log10((high - low) / max(abs(low), abs(high))))) if high > low else 0
        return min(max(float(f"{value:.{FIGURES + max(finer - 1, 0)}g}"), float(low)), float(high))


def _is_misspelt(key: object) -> bool:
    return key not in KINDS and bool(difflib.get_close_matches(str(key), KINDS, cutoff=0.8))


def has_range(data: object) -> bool:
    if isinstance(data, Mapping):
        return any(key in KEYS or _is_misspelt(key) for key in data) or any(map(has_range, data.values()))
    if isinstance(data, list | tuple):
        return not {int, float}.issuperset(map(type, data)) and any(map(has_range, data))
    return False


def parse(data: Any, named: Mapping[str, Any]) -> Any:
    """A copy with a `Range` for each range, and named parts written out.

    Keys are sorted, so that draws do not depend on their order in a file.
    """
    parts = 0

    def visit(node: Any, path: str, inside: tuple[str, ...]) -> Any:
        nonlocal parts
        if not isinstance(node, dict | list):
            return node
        if (parts := parts + 1) > MAX_PARTS:
            raise ValueError(f"{path}: the family has more than {MAX_PARTS:,} tables and lists; reduce it")
        if isinstance(node, list):
            return [visit(entry, f"{path}[{index}]", inside) for index, entry in enumerate(node)]
        if "use" in node:
            name = node["use"]
            if not isinstance(name, str) or name not in named:
                advice = suggest(name, named) if named else "define it in [family.parts]"
                raise ValueError(f"{path}.use: unknown part {name!r}; {advice}")
            if name in inside:
                raise ValueError(f"{path}.use: the part {name!r} uses itself; remove that")
            part, changes = named[name], {key: value for key, value in node.items() if key != "use"}
            if changes and not isinstance(part, dict):
                raise ValueError(
                    f"{path}: the part {name!r} is not a table, so other keys cannot change it; remove them"
                )
            return visit(part | changes if changes else part, path, (*inside, name))
        if key := next(filter(_is_misspelt, node), None):
            raise ValueError(f"{path}: unknown range {key!r}; {suggest(key, KINDS)}")
        if not (kind := next((kind for kind in KINDS if kind in node), None)):
            return {key: visit(node[key], f"{path}.{key}".lstrip("."), inside) for key in sorted(node)}
        _check(node, kind, path)
        return Range(kind, [visit(value, path, inside) for value in node[kind]], node.get("tie"), path)

    return visit(data, "", ())


def _check(table: dict[str, Any], kind: str, path: str) -> None:
    values = table[kind]
    if others := sorted(table.keys() - {kind, "tie"}):
        raise ValueError(f"{path}: a range has one of {', '.join(KINDS)}, and may have a tie; remove {others[0]!r}")
    if not isinstance(table.get("tie", ""), str):
        raise ValueError(f"{path}.tie: must be a name, not {table['tie']!r:.60}")
    if kind == "choice":
        if not isinstance(values, list) or not values:
            raise ValueError(f"{path}.choice: must be a list of at least 1 option, not {values!r:.60}")
        return
    types, numbers = ((int,), "whole numbers") if kind == "integer" else ((int, float), "finite numbers")
    if not isinstance(values, list) or [type(end) in types and abs(end) <= LARGEST for end in values] != [True] * 2:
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
    elif isinstance(node, Range | list):
        for entry in node.values if isinstance(node, Range) else node:
            yield from fields_with_text(entry, field)
