"""The figure of `scpf bids`: a row for each policy, with each slice's regret and BTD."""

from __future__ import annotations

import io
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.lines import Line2D

from scpf_baselines.bidding import BidEvaluation
from scpf_env import Scenario
from scpf_env.rendering import plain, scenario_title, slice_names
from scpf_env.rendering.figures import style
from scpf_env.support import write_whole

LINEAR_BELOW = 1e-3  # regrets span several decades, and can be 0
LEGEND_COLUMNS = 4
LABEL_WIDTH = 36


@style.house_style()
def save_figure(scenario: Scenario, results: Mapping[str, BidEvaluation], path: Path) -> None:
    """Draw the results, which are given by the policies' labels, in the format of the file's suffix."""
    slices = scenario.num_slices
    legend_rows = -(-slices // LEGEND_COLUMNS)
    figure = style.new_figure(120 + 20 * legend_rows + len(results) * min(24 + 12 * slices, 160))
    figure.set_layout_engine("constrained")
    figure.suptitle(f"The bidding game on {scenario_title(scenario)}, with 95% intervals", weight="bold")
    regret_axes, btd_axes = figure.subplots(1, 2, sharey=True)

    # Within a policy's row the slices are set one below another.
    colours = style.slice_colours(slices)
    markers = [style.MARKERS[v % len(style.MARKERS)] for v in range(slices)]
    offsets = 0.7 * ((np.arange(slices) + 0.5) / slices - 0.5)
    for row, result in enumerate(results.values()):
        for v in np.flatnonzero(result.mean_btd > 0):  # a slice with no users has nothing to show
            height = row + offsets[v]
            for axes, value, margin in (
                (regret_axes, result.regret[v], result.regret_ci[v]),
                (btd_axes, result.btd_ratio[v], result.btd_ratio_ci[v]),
            ):
                axes.errorbar(value, height, xerr=margin, color=colours[v], marker=markers[v], markersize=5)

    regret_axes.set_xscale("symlog", linthresh=LINEAR_BELOW)
    regret_axes.set_xticks([0, 0.001, 0.01, 0.1, 1], ["0", "0.001", "0.01", "0.1", "1"])
    regret_axes.set(xlim=(-0.1 * LINEAR_BELOW, 1.2), xlabel="regret (logarithmic above 0.001)")
    btd_axes.set_xlabel("BTD / the equilibrium's")
    btd_axes.axvline(1, color=style.INK, linestyle="--", linewidth=0.7)
    regret_axes.set_yticks(range(len(results)), [_end_of(label) for label in results])
    regret_axes.set_ylim(len(results) - 0.5, -0.5)
    for axes in (regret_axes, btd_axes):
        for row in range(1, len(results)):
            axes.axhline(row - 0.5, color=style.FAINT, linewidth=0.4)

    handles = [Line2D([], [], linestyle="", color=colours[v], marker=markers[v]) for v in range(slices)]
    legend = figure.legend(handles, ["."] * slices, loc="outside lower center", ncols=LEGEND_COLUMNS, frameon=False)
    for text, name in zip(legend.get_texts(), slice_names(scenario, 26), strict=True):
        text.set_text(name)  # given as a label, a name that starts with "_" would be left out

    content = io.BytesIO()
    figure.savefig(content, format=path.suffix[1:].lower(), dpi=150)
    write_whole(path, content)


def _end_of(label: str) -> str:
    """The end of a path says more than its start."""
    label = plain(label, 10_000)
    if len(label) <= LABEL_WIDTH:
        return label
    return "..." + label[3 - LABEL_WIDTH :]
