"""The figure of `scpf benchmark`: a row for each task and for each group of tasks, with a mark for each policy.

Under those are the performance profiles, and any learning curves.
"""

from __future__ import annotations

import io
import itertools
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, PercentFormatter

from scpf_baselines.benchmark import REFERENCES, SUITE, TRACKS, BenchmarkReport
from scpf_cli.benchmark_help import help_by_policy
from scpf_cli.benchmark_tables import (
    CAPPED,
    COUNTS_ZERO,
    GROUPS,
    Row,
    cannot_play_any,
    marked_names,
    rank,
    rankings,
    task_name,
)
from scpf_cli.compare_figure import BUILT_IN, MARKERS, OWN, looks_of
from scpf_cli.compare_tables import KNOWS_MODEL
from scpf_env.rendering import plain
from scpf_env.rendering.figures import style
from scpf_env.support import write_whole

Looks = Mapping[str, Mapping[str, Any]]
"""By policy, its colour and marker."""
Key = list[tuple[Line2D, str]]
"""The entries of a legend."""

# Heights are in pixels.
TITLE_HEIGHT = 60
LEGEND_ENTRY_HEIGHT = 36  # of two lines
PANEL_HEIGHT = 300  # of profiles and curves
LEGEND_CHARACTERS = 130  # that fit across the figure
LONGEST_LABEL = 60
REFERENCE_LINE: dict[str, Any] = {"linestyle": "--", "color": style.INK, "linewidth": 0.7}


@style.house_style()
def save_figure(report: BenchmarkReport, path: Path) -> None:
    """Draw a report's scores, performance profiles and learning curves in a file."""
    looks = _looks(report)
    scores = _score_panels(report)
    profiles = {}
    if len(report.tasks) > 1:
        profiles = _profile_panels(report)
    curves: dict[str, list[Row]] = {}
    for row in report.curves:
        curves.setdefault(TRACKS[row["group"]], []).append(row)
    key = _policy_key(report, looks) + _mark_key(report)

    # Each kind of panel fills rows of two.
    lines = max(len({row["name"] for row in rows}) for rows in scores.values())
    score_height = 70 + lines * max(24, 5 * len(looks))
    figure, (score_axes, profile_axes, curve_axes) = _new_figure(
        key, [(len(scores), score_height), (len(profiles), PANEL_HEIGHT), (len(curves), PANEL_HEIGHT)]
    )

    for axes, (title, rows) in zip(score_axes, scores.items(), strict=True):
        axes.set_title(title.capitalize(), weight="bold")
        _draw_scores(axes, rows, looks)
    for axes, (title, policies) in zip(profile_axes, profiles.items(), strict=True):
        axes.set_title(f"Profile: {title.lower()}", weight="bold")
        _draw_profiles(axes, report, policies, looks)
    for axes, (title, rows) in zip(curve_axes, curves.items(), strict=True):
        axes.set_title(f"Learning curves: {title}", weight="bold")
        _draw_curves(axes, rows, looks)
    figure.suptitle(f"Mean scores on {SUITE}, with 95% intervals over training seeds and traffic", weight="bold")
    _save(figure, path)


@style.house_style()
def save_profiles(report: BenchmarkReport, path: Path) -> None:
    """Draw only the performance profiles."""
    looks = _looks(report)
    profiles = _profile_panels(report)
    key = _policy_key(report, looks, under_titles=True)
    figure, (panels,) = _new_figure(key, [(len(profiles), PANEL_HEIGHT)])
    for axes, (title, policies) in zip(panels, profiles.items(), strict=True):
        axes.set_title(title, weight="bold")
        _draw_profiles(axes, report, policies, looks)
    figure.suptitle(f"Performance profiles on {SUITE}", weight="bold")
    _save(figure, path)


def _new_figure(key: Key, kinds: Sequence[tuple[int, int]]) -> tuple[Figure, list[list[Axes]]]:
    """A figure with its legend, and for each kind of panel, given by their number and height, the axes."""
    heights = [height for count, height in kinds for _ in range(math.ceil(count / 2))]
    longest = max(len(line) for _, label in key for line in label.splitlines())
    legend_columns = min(4, max(1, LEGEND_CHARACTERS // (longest + 6)))
    legend_height = LEGEND_ENTRY_HEIGHT * math.ceil(len(key) / legend_columns)
    figure = style.new_figure(TITLE_HEIGHT + legend_height + sum(heights))
    figure.set_layout_engine("constrained")

    grid = figure.add_gridspec(len(heights), 2, height_ratios=heights)
    all_axes = []
    first_row = 0
    for count, _ in kinds:
        if count == 1:
            all_axes.append([figure.add_subplot(grid[first_row, :])])
        else:
            all_axes.append([figure.add_subplot(grid[first_row + place // 2, place % 2]) for place in range(count)])
        first_row += math.ceil(count / 2)

    # A legend would drop labels that start with "_", so they are set afterwards.
    handles = [handle for handle, _ in key]
    legend = figure.legend(handles, ["."] * len(key), loc="outside lower center", ncols=legend_columns, frameon=False)
    for text, (_, label) in zip(legend.get_texts(), key, strict=True):
        text.set_text(label)
    return figure, all_axes


def _save(figure: Figure, path: Path) -> None:
    content = io.BytesIO()
    figure.savefig(content, format=path.suffix[1:].lower(), dpi=150)
    write_whole(path, content)


def _score_panels(report: BenchmarkReport) -> dict[str, list[Row]]:
    """By title, the lines to draw, each with the `name` of its row in the panel."""
    panels: dict[str, list[Row]] = {title: [] for title in (*TRACKS.values(), "means over tasks")}
    for row in report.by_task:
        panels[TRACKS[row["track"]]].append(row | {"name": task_name(row)})
    for group, name in GROUPS.items():
        for row in report.summary:
            if row["group"] == group:
                mark = CAPPED if row["ceiling"] else ""
                panels["means over tasks"].append(row | {"name": name + mark})
    return {title: rows for title, rows in panels.items() if rows}


def _profile_panels(report: BenchmarkReport) -> dict[str, list[str]]:
    """By the title of each ranking, those of its policies that have all tasks."""
    panels = {}
    for title, ranking in rankings(report).items():
        complete = [policy for policy, (overall, *_) in ranking.items() if not overall["missing"]]
        if complete:
            panels[title] = complete

    # The references are drawn in each budget's panel, to compare with.
    if len(panels) > 1 and REFERENCES in panels:
        references = panels.pop(REFERENCES)
        return {title: policies + references for title, policies in panels.items()}
    return panels


def _looks(report: BenchmarkReport) -> Looks:
    """As in a comparison's figure, but a colour that is taken gives way to a free one, and markers go by rank."""
    looks = looks_of(rank(report))
    taken = set()
    for look, marker in zip(looks.values(), itertools.cycle(MARKERS)):
        free = [colour for colour in (look["color"], *OWN, *BUILT_IN) if colour not in taken]
        if free:
            look["color"] = free[0]
        look["marker"] = marker
        taken.add(look["color"])
    return looks


def _policy_key(report: BenchmarkReport, looks: Looks, *, under_titles: bool = False) -> Key:
    """Each policy's name, with the help that it had on a second line."""
    names = marked_names(report, under_titles=under_titles)
    helps = help_by_policy(report)
    key = []
    for ranking in rankings(report).values():
        for policy in ranking:
            # The end of a long name has its seed or its marks.
            name = plain(names[policy][-LONGEST_LABEL:], LONGEST_LABEL)
            label = f"{name}\nhelp: {plain(helps[policy], LONGEST_LABEL)}"
            key.append((Line2D([], [], linestyle="", **looks[policy]), label))
    key.append((Line2D([], [], **REFERENCE_LINE), "equilibrium, or best static response"))
    if any(row["knows_model"] for row in report.summary):
        key.append((Line2D([], [], linestyle=""), f"{KNOWS_MODEL} knows the load model"))
    return key


def _mark_key(report: BenchmarkReport) -> Key:
    key = []
    if any(row["cannot_play"] for row in report.summary):
        key.append((Line2D([], [], linestyle=""), f"{COUNTS_ZERO} counts 0 where it cannot play"))
    if any(row["ceiling"] for row in report.by_task):
        key.append((Line2D([], [], linestyle="", marker="|", markersize=10, color=style.INK), "ceiling"))
    if any(row["capped"] for row in report.by_task):
        key.append((Line2D([], [], linestyle=""), f"{CAPPED} no score can pass 1"))
    return key


def _draw_scores(axes: Axes, rows: Sequence[Row], looks: Looks) -> None:
    names = list(dict.fromkeys(row["name"] for row in rows))
    # Within a line, each policy has a height of its own.
    offsets = dict(zip(looks, np.linspace(-0.5, 0.5, len(looks) + 2)[1:-1], strict=True))
    for line in range(0, len(names), 2):
        axes.axhspan(line - 0.5, line + 0.5, color=style.GROUND, linewidth=0)
    axes.axvline(1, **REFERENCE_LINE)

    for row in rows:
        line = names.index(row["name"])
        look = looks[row["policy"]]
        height = line + offsets[row["policy"]]
        if row["ceiling"]:
            axes.plot([row["ceiling"]] * 2, [line - 0.4, line + 0.4], color=style.INK, linewidth=1)
        if row["cannot_play"]:
            beside = axes.get_yaxis_transform()
            axes.text(1.01, height, COUNTS_ZERO, color=look["color"], weight="bold", va="center", transform=beside)
        if row["mean"] is not None and not cannot_play_any(row):
            axes.plot(row["mean"], height, markersize=4, **look)
            axes.plot(_interval(row), [height, height], color=look["color"], linewidth=1)
    axes.set_yticks(range(len(names)), names)
    axes.set(ylim=(len(names) - 0.5, -0.5), xlabel="score")


def _draw_profiles(axes: Axes, report: BenchmarkReport, policies: Sequence[str], looks: Looks) -> None:
    """For each score, the share of tasks on which a policy's mean over its seeds is at least that."""
    # The axis fits the ranked policies, since a poor reference would squeeze them together.
    references = rankings(report).get(REFERENCES, {})
    ranked = [policy for policy in policies if policy not in references] or policies
    ranked_means = [row["mean"] for row in report.by_task if row["policy"] in ranked]
    left = min(*ranked_means, 1) - 0.02
    right = max(1, *(row["mean"] for row in report.by_task if row["policy"] in policies)) + 0.02
    axes.axvline(1, **REFERENCE_LINE)

    for policy in policies:
        means = sorted(row["mean"] for row in report.by_task if row["policy"] == policy)
        # Up to the lowest mean the share is 1, and it falls by one task after each.
        shares = 1 - np.arange(len(means) + 1) / len(means)
        line: dict[str, Any] = {"linewidth": 1.6}
        if policy in references:
            line = {"linewidth": 1, "linestyle": ":"}
        axes.step([0, *means, right], [*shares, 0], where="post", color=looks[policy]["color"], **line)
        axes.plot(means[1::4], shares[1:-1:4], linestyle="", markersize=4, **looks[policy])
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set(xlim=(left, right), ylim=(-0.03, 1.03), xlabel="score", ylabel="tasks with at least that score")


def _draw_curves(axes: Axes, rows: Sequence[Row], looks: Looks) -> None:
    axes.axhline(1, **REFERENCE_LINE)
    for policy, look in looks.items():
        own = [row for row in rows if row["policy"] == policy]
        if not own:
            continue
        steps = [row["steps"] for row in own]
        low, high = zip(*map(_interval, own), strict=True)
        axes.plot(steps, [row["mean"] for row in own], markersize=4, linewidth=1, **look)
        axes.fill_between(steps, low, high, color=look["color"], alpha=0.15, linewidth=0)

    all_steps = [row["steps"] for row in rows]
    if max(all_steps) > 10 * min(all_steps) > 0:  # short runs would be squeezed against the axis
        axes.set_xscale("log")
    else:
        axes.set_xlim(left=0)
    axes.xaxis.set_major_formatter(EngFormatter())
    axes.set(xlabel="training steps on each game", ylabel="mean score")


def _interval(row: Row) -> tuple[float, float]:
    """With two or three seeds it may reach far beyond any score, and would squeeze all other marks together."""
    low = max(row["mean_low"], 0)
    high = min(row["mean_high"], max(row["mean"], 1) + 0.2)
    return low, high
