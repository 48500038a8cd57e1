"""Notice that a table of sites holds several carriers, and keep the rows that `where` asks for."""

import json
import re
from collections import Counter
from dataclasses import replace

import numpy as np

from scpf_env.importers.cells import Cells, clean, is_missing
from scpf_env.importers.columns import chosen, holding
from scpf_env.importers.names import names_a_carrier
from scpf_env.importers.settings import SiteTable
from scpf_env.importers.table import Table
from scpf_env.support.arrays import Array

_TECHNOLOGY = re.compile(r"(?i)((GSM|UMTS|W?CDMA|LTE|NR|[2-5]G)[ _/-]?){1,2}([1-9]\d\d?0)?")
_OPENCELLID = "radio mcc net area cell unit lon lat range samples changeable created updated averageSignal"


def with_names(table: Table) -> Table:
    """OpenCelliD's files of single countries come without their header."""
    bare = table.header is None and table.width == 14 and 0 in holding(table, _TECHNOLOGY.fullmatch)
    return replace(table, header=_OPENCELLID.split()) if bare else table


def carrier_columns(table: Table, settings: SiteTable) -> dict[str, int]:
    """The columns of `where`, and those that may tell carriers apart, by their key in `where`."""
    given = {key: chosen(table, "where", int(key) if key.isdecimal() else key) for key, _ in settings.where or ()}
    header = table.header or [""] * table.width
    found = {*holding(table, _TECHNOLOGY.fullmatch), *(c for c, name in enumerate(header) if names_a_carrier(name))}
    keys = [name if name and header.count(name) == 1 else str(c + 1) for c, name in enumerate(header)]
    return given | {keys[c]: c for c in sorted(found - {*given.values()})}


def labels(cells: Cells) -> Array:
    """The cells in a form in which "LTE" equals "lte", and 6300 equals "6300.0"."""
    plain = {cell: _label(cell) for cell in set(cells.values)}
    return np.array([plain[cell] for cell in cells.values], object)


def _label(cell: str) -> str:
    text = "" if is_missing(cell) else clean(cell).casefold()
    return f"{float(text.replace(',', '.')):.15g}" if re.fullmatch(r"\d+([.,]\d+)?", text) else text


def matching(columns: dict[str, Cells], settings: SiteTable) -> Array:
    """Which rows have all the values of `where`."""
    kept: Array = np.array(True)
    for key, value in settings.where or ():
        cells, before = columns[key], kept
        if not (kept := kept & (labels(cells) == _label(str(value)))).any():
            options = _listed(Counter(np.extract(np.broadcast_to(before, kept.shape), cells.values)))
            raise ValueError(f"where: no row of {cells.path} is left with {key} = {value!r}; choose from {options}")
    return kept


def several_carriers(columns: dict[str, Cells], settings: SiteTable) -> str | None:
    """If the rows differ in their carrier, a warning with the setting that keeps the commonest."""
    mixed = {key: values for key, cells in columns.items() if len({*(values := labels(cells))} - {""}) > 1}
    if not mixed:
        return None
    rows = list(zip(*mixed.values(), strict=True))
    counts = Counter(rows)
    row = rows.index(max(counts, key=lambda carrier: (all(carrier), counts[carrier])))
    where = dict(settings.where or ()) | {key: clean(columns[key].values[row]) for key in mixed}
    setting = ", ".join(f"{_toml(key, '[A-Za-z_]+')} = {_toml(value, '[1-9][0-9]*')}" for key, value in where.items())
    shown = " and ".join(f"{columns[key].column} ({_listed(Counter(columns[key].values))})" for key in mixed)
    return (
        f"the rows are on several carriers, going by column {shown}. All sectors are simulated on one carrier, where "
        f"they interfere with each other. To keep one carrier, add where = {{ {setting} }} to network.sites"
    )


def _listed(counts: Counter[str]) -> str:
    return ", ".join(repr(clean(cell)[:40]) for cell, _ in counts.most_common(5)) + ", ..." * (len(counts) > 5)


def _toml(value: object, bare: str) -> str:
    return str(value) if re.fullmatch(bare, str(value)) else json.dumps(value, ensure_ascii=False)
