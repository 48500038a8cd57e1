"""The figure of `scpf benchmark`: a row for each task and for each group of tasks, and a mark for each policy."""

from __future__ import annotations

import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from scpf_baselines.benchmark import SUITE, TRACKS, BenchmarkReport
from scpf_cli.benchmark_tables import COUNTS_ZERO, GROUPS, Row, cannot_play_any, marked_names
from scpf_cli.compare_figure import looks_of
from scpf_cli.compare_tables import KNOWS_MODEL
from scpf_env.rendering import plain
from scpf_env.rendering.figures import style
from scpf_env.support import write_whole

COLUMNS = 4  # of the legend


@style.house_style()
def save_figure(report: BenchmarkReport, path: Path) -> None:
    by_task, looks, summary = report.by_task, looks_of(report.policies), report.summary
    panels = {
        title: [row | {"name": row["task"]} for row in by_task if row["track"] == t] for t, title in TRACKS.items()
    }
    panels["over tasks"] = [row | {"name": GROUPS[row["group"]]} for row in summary]
    panels = {title: rows for title, rows in panels.items() if rows}
    key = [
        (Line2D([], [], linestyle="", **looks[label]), plain(name[-30:], 30))
        for label, name in marked_names(report).items()
    ]
    key.append((Line2D([], [], linestyle="--", color=style.INK, linewidth=0.7), "equilibrium, or best static response"))
    if any(row["knows_model"] for row in summary):
        key.append((Line2D([], [], linestyle=""), f"{KNOWS_MODEL} knows the load model"))
    if any(row["cannot_play"] for row in summary):
        key.append((Line2D([], [], linestyle=""), f"{COUNTS_ZERO} counts 0 where it cannot play"))
    if any(row["ceiling"] for row in by_task):
        key.append((Line2D([], [], linestyle="", marker="|", markersize=10, color=style.INK), "feedback ceiling"))

    lines = max(len({row["name"] for row in rows}) for rows in panels.values())
    columns, blocks = min(len(panels), 2), -(-len(panels) // 2)
    figure = style.new_figure(60 + 20 * -(-len(key) // COLUMNS) + blocks * (70 + lines * max(24, 5 * len(looks))))
    figure.set_layout_engine("constrained")
    for place, (title, rows) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(blocks, columns, place)
        axes.set_title(title.capitalize(), weight="bold")
        _draw(axes, rows, looks)
    figure.suptitle(f"Scores on {SUITE}: interquartile means, with 95% intervals over training seeds", weight="bold")
    handles, labels = zip(*key, strict=True)
    legend = figure.legend(handles, ["."] * len(key), loc="outside lower center", ncols=COLUMNS, frameon=False)
    for text, label in zip(legend.get_texts(), labels, strict=True):  # a legend would drop labels that start with "_"
        text.set_text(label)
    figure.savefig(content := io.BytesIO(), format=path.suffix[1:].lower(), dpi=150)
    write_whole(path, content)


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
        if row["score"] is not None and not cannot_play_any(row):
            axes.plot(row["score"], y, markersize=4, **look)
            if row["score_low"] is not None:
                axes.plot([row["score_low"], row["score_high"]], [y, y], color=look["color"], linewidth=1)
    axes.set_yticks(range(len(names)), names)
    axes.set(ylim=(len(names) - 0.5, -0.5), xlabel="score")
