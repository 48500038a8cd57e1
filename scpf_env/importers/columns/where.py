"""Keep the rows of a table that the setting `where` asks for."""

import json
import re
from collections import Counter
from dataclasses import replace
from decimal import Decimal
from typing import TypeVar

import numpy as np

from scpf_env.importers.columns.finding import given_column
from scpf_env.importers.files.table import Cells, Table
from scpf_env.importers.files.values import clean, is_missing
from scpf_env.importers.settings import Where
from scpf_env.support.arrays import Array

Key = TypeVar("Key")


def where_columns(table: Table, where: Where | None) -> dict[str, int]:
    """The columns that `where` names or numbers, by their key in it."""
    columns = {}
    for key, _ in where or ():
        is_position = key.isdecimal() and key not in (table.header or ())
        columns[key] = given_column(table, "where", int(key) if is_position else key)
    return columns


def where_key(table: Table, column: int) -> str:
    """The key by which `where` would name a column."""
    name = table.header[column] if table.header else ""
    if table.header and name and table.header.count(name) == 1:
        return name
    return str(column + 1)


def comparable(cells: Cells) -> Array:
    """The cells in a form in which "LTE" equals "lte", and 6300 equals "6300.0"."""
    texts = cells.texts()
    plain = {text: _comparable(text, cells.typed) for text in set(texts)}
    return np.array([plain[text] for text in texts], object)


def _comparable(text: str, typed: bool) -> str:
    if not typed and is_missing(text):
        return ""
    text = clean(text).casefold()
    if re.fullmatch(r"\d+([.,]\d+)?", text):
        return str(Decimal(text.replace(",", ".")).normalize())
    return text


def matching(columns: dict[str, Cells], where: Where) -> Array:
    """Which rows have, in each column of `where`, its value or one of its values."""
    kept = np.ones(len(columns[where[0][0]].lines), bool)
    for key, value in where:
        cells = columns[key]
        found = comparable(cells)
        present = set(found[kept])
        wanted = set()
        for option in value if isinstance(value, tuple) else [value]:
            plain = _comparable(str(option), cells.typed)
            if plain not in present:
                options = commonest(Counter(cells.texts()[kept]))
                raise ValueError(
                    f"where: no row of {cells.path} is left with {key} = {option!r}; choose from {options}"
                )
            wanted.add(plain)
        kept &= np.fromiter(map(wanted.__contains__, found), bool, len(found))
    return kept


def keep_rows(columns: dict[Key, Cells], kept: Array) -> dict[Key, Cells]:
    """The same columns with only some of their rows."""
    return {key: replace(cells, values=cells.values[kept], lines=cells.lines[kept]) for key, cells in columns.items()}


def commonest(counts: Counter[str]) -> str:
    """A column's five commonest values, for a message."""
    listed = ", ".join(repr(clean(cell)[:40]) for cell, _ in counts.most_common(5))
    return listed + ", ..." * (len(counts) > 5)


def as_setting(where: dict[str, object]) -> str:
    """The TOML that a user would write for these columns and values."""
    pairs = [f"{_toml(key, '[A-Za-z_]+')} = {_toml(value, '[1-9][0-9]*')}" for key, value in where.items()]
    return f"where = {{ {', '.join(pairs)} }}"


def _toml(value: object, bare: str) -> str:
    if re.fullmatch(bare, str(value)):
        return str(value)
    return json.dumps(value, ensure_ascii=False)
