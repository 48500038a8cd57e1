"""An episode as text. It is plain ASCII but for users' own names, so it suits logs as well as terminals."""

from __future__ import annotations

import numpy as np

from scpf_env.rendering.history import History
from scpf_env.rendering.labels import clock, scenario_title, slice_names
from scpf_env.scenario.model import Scenario
from scpf_env.support.arrays import FloatArray

SECTORS_PER_LINE = 60


def describe(scenario: Scenario, history: History, time: int) -> str:
    """A table of the slices, then each one's admission and users with one character per sector."""
    names = slice_names(scenario, 20)
    width = max(len("slice"), *map(len, names))
    lines = [
        f"{scenario_title(scenario)}, {clock(scenario, history.step, time)}",
        f"{'slice':{width}}  load now  mean load   mean BTD     target",
    ]
    loads = zip(names, history.sector_load.sum(axis=1), *history.means(), history.btd_target, strict=True)
    for name, now, load, btd, target in loads:
        verdict = "  over" if btd > target else ""
        lines.append(f"{name:{width}}  {now:8.1f}  {load:9.1f}  {btd:9.4g}  {target:9.4g}{verdict}")
    busiest = history.sector_load.max()
    for title, tenths in (
        ("admission by sector, in tenths (# is 1)", 10 * history.admission),
        (f"users by sector, in tenths of {busiest:.1f} (#)", 10 * history.sector_load / (busiest or 1)),
    ):
        lines.append(title)
        for name, row in zip(names, map(_digits, tenths), strict=True):
            for first in range(0, len(row), SECTORS_PER_LINE):
                lines.append(f"{'' if first else name:{width}}  {row[first : first + SECTORS_PER_LINE]}")
    return "\n".join(lines) + "\n"


def _digits(tenths: FloatArray) -> str:
    return "".join("0123456789#-"[index] for index in np.nan_to_num(tenths.round(), nan=11).astype(int))
