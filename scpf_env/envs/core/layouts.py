"""Naming the parts of an observation."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
from gymnasium import spaces

Layout: TypeAlias = Mapping[str, slice]
"""By name, where each part lies on the last axis of an observation."""


def lay_out(lengths: Mapping[str, int]) -> Layout:
    """Return the layout of parts with these lengths, one after another."""
    layout = {}
    start = 0
    for name, length in lengths.items():
        layout[name] = slice(start, start + length)
        start += length
    return layout


def table_space(row: spaces.Box, sectors: int) -> spaces.Box:
    """Return the space of a table with one such row for each sector."""
    return spaces.Box(np.tile(row.low, (sectors, 1)), np.tile(row.high, (sectors, 1)))
