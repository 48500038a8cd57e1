"""The figure of `scpf compare`: load against BTD for each slice, over the learning curves of any runs."""

from __future__ import annotations

import io
import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter

from scpf_baselines import Comparison, Evaluation
from scpf_baselines.evaluation import learning_curves
from scpf_env.rendering import plain, scenario_title, slice_names
from scpf_env.rendering.figures import style
from scpf_env.support import Array, write_whole

COLUMNS = 4
FAR = 1.4  # a BTD/target beyond this is written out, so that it does not squeeze the others together
OVER = "#fbe9e4"
COLOURS = (style.COLOURS[-1], *style.COLOURS[:-1], "#5d3a9b", "#8c6d31", "#808080")
MARKERS = "os^Dv<>PX"


@style.house_style()
def save_figure(result: Comparison, policies: Mapping[str, Any], path: Path) -> None:
    """Draw a comparison. `policies` are those compared, by label; run folders among them add their curves."""
    scenario, curves = result.scenario, learning_curves(result.scenario, policies)
    columns, panels = min(scenario.num_slices, COLUMNS), 3 if curves else 1
    blocks, legend_rows = -(-scenario.num_slices // columns), -(-len(result.evaluations) // COLUMNS)
    figure = style.new_figure(60 + 20 * legend_rows + blocks * (640 if curves else 310))
    figure.set_layout_engine("constrained")
    heights = [2, 1, 1][:panels] * blocks
    grid = figure.subplots(blocks * panels, columns, squeeze=False, height_ratios=heights)
    marks = zip(itertools.cycle(COLOURS), itertools.cycle(MARKERS))
    looks: dict[str, Any] = {
        label: {"color": colour, "marker": marker}
        for label, (colour, marker) in zip(result.evaluations, marks, strict=False)
    }
    reference = next(iter(result.evaluations.values()))
    for v in range(blocks * columns):
        own = grid[v // columns * panels :, v % columns][:panels]
        if v >= scenario.num_slices:
            for axes in own:
                axes.set_axis_off()
            continue
        own[0].set_title(slice_names(scenario, 26)[v], weight="bold")
        _load_against_btd(own[0], result.evaluations, looks, v)
        if curves:
            _learning(own[1], own[2], {label: of[v] for label, of in curves.items() if v in of}, looks, reference, v)
        if v % columns == 0:
            for axes, name in zip(own, ("carried load (users)", "load in training", "BTD / target"), strict=False):
                axes.set_ylabel(name)
    figure.suptitle(
        f"{scenario_title(scenario)}: 95% intervals; hollow is infeasible; the dashed line is {reference.reference}",
        weight="bold",
    )
    handles = [Line2D([], [], linestyle="", **look) for look in looks.values()]
    legend = figure.legend(handles, ["."] * len(handles), loc="outside lower center", ncols=COLUMNS, frameon=False)
    for text, label in zip(legend.get_texts(), looks, strict=True):  # a legend would drop labels that start with "_"
        text.set_text(_tail(label, 30))
    content = io.BytesIO()
    figure.savefig(content, format=path.suffix[1:].lower(), dpi=150)
    write_whole(path, content)


def _load_against_btd(axes: Axes, results: Mapping[str, Evaluation], looks: Mapping[str, Any], v: int) -> None:
    far, limit = [], max(FAR, next(iter(results.values())).btd_ratio[v] * 1.05)
    for label, result in results.items():
        btd, load = result.btd_ratio[v], result.carried_load[v]
        if btd > limit:
            far.append(f"{_tail(label, 16)}: {load:,.0f} at {btd:.2f}")
            continue
        fill: dict[str, Any] = {"markerfacecolor": "white"} if result.verdicts[v] == "infeasible" else {}
        margins = {"xerr": result.btd_ratio_ci[v], "yerr": result.carried_load_ci[v]}
        axes.errorbar(btd, load, markersize=5.5, elinewidth=0.9, **margins, **fill, **looks[label])
    axes.axhline(next(iter(results.values())).carried_load[v], color=style.INK, linestyle="--", linewidth=0.7)
    axes.margins(0.1)
    if axes.dataLim.y1 < 1e-9:  # nobody is carried
        axes.set_ylim(-0.05, 1)
    left, right = axes.get_xlim()
    left, right = min(left, 0.96), max(right, 1.04)
    axes.axvspan(1, right, color=OVER, zorder=0)
    axes.set(xlim=(left, right), xlabel="mean BTD / target")
    if far:
        bottom, top = axes.get_ylim()
        axes.set_ylim(bottom, top + 0.07 * (top - bottom) * (len(far) + 1))
        note = "\n".join(["Infeasible, off the chart:", *far])
        axes.text(0.03, 0.99, note, transform=axes.transAxes, verticalalignment="top", size=7.5)


def _learning(
    load: Axes,
    btd: Axes,
    curves: Mapping[str, dict[str, Array]],
    looks: Mapping[str, Any],
    reference: Evaluation,
    v: int,
) -> None:
    for axes, column, line in ((load, "carried_load", reference.carried_load[v]), (btd, "btd_over_target", 1)):
        axes.axhline(line, color=style.INK, linestyle="--", linewidth=0.7)
        for label, curve in curves.items():
            every = max(len(curve["steps"]) // 6, 1)
            axes.plot(curve["steps"], curve[column], linewidth=1, markersize=3.5, markevery=every, **looks[label])
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        if not curves:
            axes.set_xticks([])
            axes.text(0.5, 0.75, "not trained", transform=axes.transAxes, horizontalalignment="center")
    btd.set_xlabel("training steps")
    # An untrained policy can be far over its target, and would flatten the rest of the curve.
    late = np.concatenate([[1], *(c["btd_over_target"][len(c["steps"]) // 2 :] for c in curves.values())])
    low, high = np.nanmin(late), np.nanmax(late)
    btd.set_ylim(low - 0.05, high * 1.1)


def _tail(label: str, width: int) -> str:
    """The end of a path says more than its start."""
    label = plain(label, 10_000)
    return label if len(label) <= width else "..." + label[3 - width :]
