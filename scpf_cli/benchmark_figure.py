"""The figure of `scpf benchmark`: a row for each task and for each group of tasks, with a mark for each policy.

Under those are any learning curves.
"""

from __future__ import annotations

import io
import itertools
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter

from scpf_baselines.benchmark import SUITE, TRACKS, BenchmarkReport
from scpf_cli.benchmark_tables import CAPPED, COUNTS_ZERO, GROUPS, Row, cannot_play_any, marked_names, rank, task_name
from scpf_cli.compare_figure import BUILT_IN, MARKERS, OWN, looks_of
from scpf_cli.compare_tables import KNOWS_MODEL
from scpf_env.rendering import plain
from scpf_env.rendering.figures import style
from scpf_env.support import write_whole

COLUMNS = 4  # of the legend
CURVE_HEIGHT = 300


@style.house_style()
def save_figure(report: BenchmarkReport, path: Path) -> None:
    by_task, looks, summary = report.by_task, _looks(rank(report)), report.summary
    panels = {
        title: [row | {"name": task_name(row)} for row in by_task if row["track"] == t] for t, title in TRACKS.items()
    }
    panels["means over tasks"] = [
        row | {"name": name + CAPPED * bool(row["ceiling"])}
        for group, name in GROUPS.items()
        for row in summary
        if row["group"] == group
    ]
    curves = {title: [row for row in report.curves if row["group"] == track] for track, title in TRACKS.items()}
    curves = {title: rows for title, rows in curves.items() if rows}
    panels = {title: rows for title, rows in panels.items() if rows}
    names = marked_names(report)
    key = [(Line2D([], [], linestyle="", **look), plain(names[label][-30:], 30)) for label, look in looks.items()]
    key.append((Line2D([], [], linestyle="--", color=style.INK, linewidth=0.7), "equilibrium, or best static response"))
    if any(row["knows_model"] for row in summary):
        key.append((Line2D([], [], linestyle=""), f"{KNOWS_MODEL} knows the load model"))
    if any(row["cannot_play"] for row in summary):
        key.append((Line2D([], [], linestyle=""), f"{COUNTS_ZERO} counts 0 where it cannot play"))
    if any(row["ceiling"] for row in by_task):
        key.append((Line2D([], [], linestyle="", marker="|", markersize=10, color=style.INK), "ceiling"))
    if any(row["capped"] for row in by_task):
        key.append((Line2D([], [], linestyle=""), f"{CAPPED} no score can pass 1"))

    lines = max(len({row["name"] for row in rows}) for rows in panels.values())
    columns, blocks = min(len(panels), 2), -(-len(panels) // 2)
    heights = [70 + lines * max(24, 5 * len(looks))] * blocks + [CURVE_HEIGHT] * bool(curves)
    figure = style.new_figure(60 + 20 * -(-len(key) // COLUMNS) + sum(heights))
    figure.set_layout_engine("constrained")
    grid = figure.add_gridspec(len(heights), columns, height_ratios=heights)
    for place, (title, rows) in enumerate(curves.items()):
        axes = figure.add_subplot(grid[-1, place if len(curves) > 1 else slice(None)])
        axes.set_title(f"Learning curves: {title}", weight="bold")
        _draw_curves(axes, rows, looks)
    for place, (title, rows) in enumerate(panels.items()):
        axes = figure.add_subplot(grid[place])
        axes.set_title(title.capitalize(), weight="bold")
        _draw(axes, rows, looks)
    figure.suptitle(f"Mean scores on {SUITE}, with 95% intervals over training seeds and traffic", weight="bold")
    handles, labels = zip(*key, strict=True)
    legend = figure.legend(handles, ["."] * len(key), loc="outside lower center", ncols=COLUMNS, frameon=False)
    for text, label in zip(legend.get_texts(), labels, strict=True):  # a legend would drop labels that start with "_"
        text.set_text(label)
    figure.savefig(content := io.BytesIO(), format=path.suffix[1:].lower(), dpi=150)
    write_whole(path, content)


def _looks(labels: Iterable[str]) -> dict[str, Any]:
    """As in a comparison's figure, but a colour that is taken gives way to a free one, and markers go by rank."""
    looks, taken = looks_of(labels), set()
    for look, marker in zip(looks.values(), itertools.cycle(MARKERS)):
        look["marker"] = marker
        look["color"] = next((each for each in (look["color"], *OWN, *BUILT_IN) if each not in taken), look["color"])
        taken.add(look["color"])
    return looks


def _draw(axes: Axes, rows: Sequence[Row], looks: Mapping[str, Any]) -> None:
    names = list(dict.fromkeys(row["name"] for row in rows))
    offsets = dict(zip(looks, np.linspace(-0.5, 0.5, len(looks) + 2)[1:-1], strict=True))
    for line in range(0, len(names), 2):
        axes.axhspan(line - 0.5, line + 0.5, color=style.GROUND, linewidth=0)
    axes.axvline(1, linestyle="--", color=style.INK, linewidth=0.7)
    for row in rows:
        line, look = names.index(row["name"]), looks[row["policy"]]
        y = line + offsets[row["policy"]]
        if row.get("ceiling"):
            axes.plot([row["ceiling"]] * 2, [line - 0.4, line + 0.4], color=style.INK, linewidth=1)
        if row["cannot_play"]:
            beside = axes.get_yaxis_transform()
            axes.text(1.01, y, COUNTS_ZERO, color=look["color"], weight="bold", va="center", transform=beside)
        if row["mean"] is not None and not cannot_play_any(row):
            axes.plot(row["mean"], y, markersize=4, **look)
            axes.plot(_interval(row), [y, y], color=look["color"], linewidth=1)
    axes.set_yticks(range(len(names)), names)
    axes.set(ylim=(len(names) - 0.5, -0.5), xlabel="score")


def _draw_curves(axes: Axes, rows: Sequence[Row], looks: Mapping[str, Any]) -> None:
    axes.axhline(1, linestyle="--", color=style.INK, linewidth=0.7)
    for policy, look in looks.items():
        if own := [row for row in rows if row["policy"] == policy]:
            steps = [row["steps"] for row in own]
            axes.plot(steps, [row["mean"] for row in own], markersize=4, linewidth=1, **look)
            low, high = zip(*map(_interval, own), strict=True)
            axes.fill_between(steps, low, high, color=look["color"], alpha=0.15, linewidth=0)
    trained = [row["steps"] for row in rows]
    if max(trained) > 10 * min(trained) > 0:  # short runs would be squeezed against the axis
        axes.set_xscale("log")
    else:
        axes.set_xlim(left=0)
    axes.xaxis.set_major_formatter(EngFormatter())
    axes.set(xlabel="training steps on each game", ylabel="mean score")


def _interval(row: Row) -> tuple[float, float]:
    """With two or three seeds it may reach far beyond any score, and would squeeze all other marks together."""
    return max(row["mean_low"], 0), min(row["mean_high"], max(row["mean"], 1) + 0.2)
