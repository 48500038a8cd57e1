"""The figure of `scpf compare`: score against BTD for each slice, over the learning curves of any runs."""

from __future__ import annotations

import io
import zlib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import EngFormatter

from scpf_baselines import Comparison, Evaluation
from scpf_baselines.evaluation import learning_curves
from scpf_baselines.policies import BASELINES
from scpf_cli.compare_tables import KNOWS_MODEL, mark
from scpf_env.rendering import plain, scenario_title, slice_names
from scpf_env.rendering.figures import style
from scpf_env.support import Array, write_whole

COLUMNS = 4
FAR = 1.4  # a BTD/target beyond this is written out, so that it does not squeeze the others together
OVER = "#fbe9e4"
BUILT_IN = (style.COLOURS[-1], *style.COLOURS[:-1], "#5d3a9b", "#8c6d31", "#808080")
OWN = ("#b2182b", "#17807e", "#6b8e00", "#a6179b", "#24338f", "#c9a400", "#ff6f61")
MARKERS = "os^Dv<>PX"


@style.house_style()
def save_figure(result: Comparison, policies: Mapping[str, Any], path: Path) -> None:
    """Draw a comparison. `policies` are those compared, by label; run folders among them add their curves."""
    scenario, curves = result.scenario, learning_curves(result.scenario, policies)
    columns, panels = min(scenario.num_slices, COLUMNS), 3 if curves else 1
    key = _key(result, looks := looks_of(result.evaluations))
    blocks, legend_rows = -(-scenario.num_slices // columns), -(-len(key) // COLUMNS)
    figure = style.new_figure(60 + 20 * legend_rows + blocks * (640 if curves else 310))
    figure.set_layout_engine("constrained")
    heights = [2, 1, 1][:panels] * blocks
    grid = figure.subplots(blocks * panels, columns, squeeze=False, height_ratios=heights)
    reference = next(iter(result.evaluations.values()))
    for v in range(blocks * columns):
        own = grid[v // columns * panels :, v % columns][:panels]
        if v >= scenario.num_slices:
            for axes in own:
                axes.set_axis_off()
            continue
        own[0].set_title(slice_names(scenario, 26)[v], weight="bold")
        _score_against_btd(own[0], result.rows[v :: scenario.num_slices], looks)
        if curves:
            _learning(own[1], own[2], {label: of[v] for label, of in curves.items() if v in of}, looks, reference, v)
        if v % columns == 0:
            for axes, name in zip(own, ("score", "users in training", "BTD / target"), strict=False):
                axes.set_ylabel(name)
    figure.suptitle(f"Score against BTD on {scenario_title(scenario)}", weight="bold")
    handles, labels = zip(*key, strict=True)
    legend = figure.legend(handles, ["."] * len(key), loc="outside lower center", ncols=COLUMNS, frameon=False)
    for text, label in zip(legend.get_texts(), labels, strict=True):  # a legend would drop labels that start with "_"
        text.set_text(label)
    content = io.BytesIO()
    figure.savefig(content, format=path.suffix[1:].lower(), dpi=150)
    write_whole(path, content)


def looks_of(labels: Iterable[str]) -> dict[str, Any]:
    """A colour and a marker that follow from the label, so that a policy looks the same in every figure.

    Should two labels draw the same pair, the later one keeps its colour and takes another marker.
    """
    looks: dict[str, Any] = {}
    for label in labels:
        if label in BASELINES:
            number = list(BASELINES).index(label)
            colour, marker = BUILT_IN[number % len(BUILT_IN)], number
        else:
            marker, number = divmod(zlib.crc32(label.encode(errors="replace")), len(OWN))
            colour = OWN[number]
        choices = [{"color": colour, "marker": MARKERS[(marker + i) % len(MARKERS)]} for i in range(len(MARKERS))]
        looks[label] = next((look for look in choices if look not in looks.values()), choices[0])
    return looks


def _key(result: Comparison, looks: Mapping[str, Any]) -> list[tuple[Artist, str]]:
    """The legend: the policies, and then what the other marks mean."""
    rows = result.rows
    grey: dict[str, Any] = {"color": style.INK, "linewidth": 0.7}
    key: list[tuple[Artist, str]] = [
        (Line2D([], [], linestyle="", **look), _tail(label, 28) + mark(result.evaluations[label]))
        for label, look in looks.items()
    ]
    key += [(Line2D([], [], linestyle="--", **grey), "equilibrium"), (Patch(color=OVER), "BTD over the target")]
    key.append((Line2D([], [], marker="|", **grey), "95% interval"))
    if any(row["feasible"] is False and row["adjusted_btd_ratio"] <= FAR for row in rows):
        key.append((Line2D([], [], linestyle="", marker="o", markerfacecolor="white", **grey), "hollow: infeasible"))
    if any(row["feedback_ceiling"] for row in rows):
        key.append((Line2D([], [], linestyle=":", **grey), "feedback ceiling against nash"))
    return [*key, (Patch(visible=False), f"{KNOWS_MODEL} knows the load model")]


def _score_against_btd(axes: Axes, rows: Sequence[Mapping[str, Any]], looks: Mapping[str, Any]) -> None:
    """`rows` are one slice's, with the equilibrium's first."""
    far, limit = [], max(FAR, rows[0]["adjusted_btd_ratio"] * 1.05)
    for row in rows:
        label, btd, score = row["policy"], row["adjusted_btd_ratio"], row["score"] or 0
        if btd > limit:
            far.append(f"{_tail(label, 16)}: {score:.2f} at {btd:.2f}")
            continue
        fill: dict[str, Any] = {"markerfacecolor": "white"} if row["feasible"] is False else {}
        margins = {"xerr": row["adjusted_btd_ratio_ci"], "yerr": row["score_ci"] or 0}
        axes.errorbar(btd, score, markersize=5.5, elinewidth=0.9, **margins, **fill, **looks[label])
    axes.axhline(rows[0]["score"] or 0, color=style.INK, linestyle="--", linewidth=0.7)
    if ceiling := rows[0]["feedback_ceiling"]:
        axes.axhline(ceiling, color=style.INK, linestyle=":", linewidth=0.7)
    axes.margins(0.1)
    if rows[0]["score"] is None:
        axes.set_ylim(-0.05, 1)
        axes.text(0.5, 0.5, "nash carries no one", transform=axes.transAxes, horizontalalignment="center")
    left, right = axes.get_xlim()
    left, right = min(left, 0.96), max(right, 1.04)
    axes.axvspan(1, right, color=OVER, zorder=0)
    axes.set(xlim=(left, right), xlabel="mean BTD / target")
    if far:
        bottom, top = axes.get_ylim()
        axes.set_ylim(bottom, top + 0.07 * (top - bottom) * (len(far) + 1))
        note = "\n".join(["Off the chart:", *far])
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
