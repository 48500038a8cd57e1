"""An episode as text. It is plain ASCII but for users' own names, so it suits logs as well as terminals."""

from __future__ import annotations

import numpy as np

from scpf_env.rendering.history import History
from scpf_env.rendering.labels import clock, measure_name, scenario_title, slice_names
from scpf_env.scenario.model import Scenario
from scpf_env.support.arrays import FloatArray

SECTORS_PER_LINE = 60


def describe(scenario: Scenario, history: History, time: int) -> str:
    """A table of the slices, then each one's admission and users with one character per sector."""
    names = slice_names(scenario, 20)
    width = max(len("slice"), *map(len, names))
    measure = measure_name(scenario)
    measure_width = max(len(measure), 9)
    lines = [
        f"{scenario_title(scenario)}, {clock(scenario, history.step, time)}",
        f"{'slice':{width}}  load now  mean load  {measure:>{measure_width}}     target",
    ]
    mean_load, achieved = history.means()
    for v, slice_ in enumerate(scenario.slices):
        loads = f"{history.sector_load[v].sum():8.1f}  {mean_load[v]:9.1f}"
        style = ".4g"
        if slice_.max_outage is not None:
            style = ".2%"
        line = f"{names[v]:{width}}  {loads}  {achieved[v]:{measure_width}{style}}  {history.target[v]:9{style}}"
        if achieved[v] > history.target[v]:
            line += "  over"
        lines.append(line)

    busiest = history.sector_load.max()
    for title, tenths in (
        ("admission by sector, in tenths (# is 1)", 10 * history.admission),
        (f"users by sector, in tenths of {busiest:.1f} (#)", 10 * history.sector_load / (busiest or 1)),
    ):
        lines.append(title)
        for name, row in zip(names, map(digits, tenths), strict=True):
            for first in range(0, len(row), SECTORS_PER_LINE):
                lines.append(f"{'' if first else name:{width}}  {row[first : first + SECTORS_PER_LINE]}")
    return "\n".join(lines) + "\n"


def digits(values: FloatArray) -> str:
    """Return a character for each value: its nearest digit, "#" for 10 or more, and "-" for NaN."""
    indices = np.nan_to_num(np.minimum(values.round(), 10), nan=11).astype(int)
    return "".join("0123456789#-"[index] for index in indices)
