"""What the paper reports, beside the same quantities read from the tables of a reproduction."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from scpf_baselines.theory.gains import RIVAL_RULES

Row = dict[str, Any]
TablesByName = Mapping[str, list[Row]]


class Geometry(NamedTuple):
    """A slice's row of Table II: ‖ρ̃‖, ‖g̃‖, θ in degrees, and the heavy-load gain over SS."""

    norm: float
    aggregate_norm: float
    angle: float
    heavy_load_gain: float


TABLE_2 = {
    "paper-1": [Geometry(0.27, 0.27, 7.09, 1.01)] * 4,
    "paper-2": [Geometry(0.32, 0.32, 6.18, 1.01)] * 4,
    "paper-3": [Geometry(0.36, 0.26, 41.78, 1.83)] * 4,
    "paper-4": [Geometry(0.36, 0.23, 25.52, 1.70)] * 2 + [Geometry(0.19, 0.23, 48.00, 1.24)] * 2,
}
# One user's BTD in Figure 4, by load and sharing rule: its mean and standard deviation
FIGURE_4 = {
    "light": {"scpf": (4.2044, 1.93), "ss": (6.6157, 3.9011), "gps": (5.2862, 3.0449)},
    "heavy": {"scpf": (16.79, 13.45), "ss": (19.65, 13.79), "gps": (19.65, 13.79)},
}
_GROUPS = {  # of slices that the paper does not tell apart
    "Scenario 1": ("paper-1", (0, 1, 2, 3)),
    "Scenario 2": ("paper-2", (0, 1, 2, 3)),
    "Scenario 3": ("paper-3", (0, 1, 2, 3)),
    "Scenario 4, hot spots": ("paper-4", (0, 1)),
    "Scenario 4, uniform": ("paper-4", (2, 3)),
}
_QUANTITIES = (("norm", 2), ("aggregate norm", 2), ("angle (°)", 0), ("heavy-load gain over SS", 2))


def findings(tables: TablesByName) -> Iterator[tuple[str, str, str]]:
    """Each finding's name, the paper's value and ours. A range goes over slices or loads."""
    for field, (quantity, digits) in zip(Geometry._fields, _QUANTITIES, strict=True):
        for label, (name, slices) in _GROUPS.items():
            ours = [_column_where(tables["table-2"], field, scenario=name)[v] for v in slices]
            yield (
                f"{label}: {quantity}",
                _range_text([getattr(TABLE_2[name][slices[0]], field)], digits),
                _range_text(ours, digits),
            )
    for label, slice_, published in (("overall", "overall", "1.26–1.5"), ("uniform", "slice_3", "below 1")):
        gains = _column_where(tables["figure-3"], "simulated", scenario="paper-4", slice=slice_)
        yield f"Scenario 4, {label}: gain over GPS", published, _range_text(gains)
    yield from _one_user(tables["figure-4"])
    peak = max(_column_where(tables["figure-5"], "gain", scenario="paper-game"))
    yield "Highest gain in carried load", "near 1.6", _range_text([peak])


def _one_user(rows: list[Row]) -> Iterator[tuple[str, str, str]]:
    """The paper gives no unit, so all is relative to SCPF."""
    for load, published in FIGURE_4.items():
        series = {rule: _column_where(rows, rule, scenario="paper-1", load=load) for rule in published}
        ours = {rule: (np.mean(btd), np.std(btd)) for rule, btd in series.items()}
        for i, statistic in enumerate(("mean", "deviation")):
            theirs, mine = (
                ", ".join(f"{values[rule][i] / values['scpf'][i]:.2f}" for rule in RIVAL_RULES)
                for values in (published, ours)
            )
            yield f"One user, {load} load: {statistic} under SS, GPS", theirs, mine


def _column_where(rows: list[Row], column: str, **wanted: str) -> list[float]:
    return [row[column] for row in rows if wanted.items() <= row.items()]


def _range_text(values: Sequence[float], digits: int = 2) -> str:
    return "–".join(dict.fromkeys(f"{value:.{digits}f}" for value in (min(values), max(values))))
