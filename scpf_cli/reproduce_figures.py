"""The pictures of `scpf reproduce`, each drawn from the rows of its CSV file."""

from __future__ import annotations

import io
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator

from scpf_env.rendering.figures import style
from scpf_env.support import Array

Rows = list[dict[str, Any]]
_KINDS = {"paper-1": "uniform", "paper-2": "aligned", "paper-3": "own hot spots", "paper-4": "mixed"}


@style.house_style()
def draw(name: str, rows: Rows, *, calibrated: bool) -> io.BytesIO:
    """One of `FIGURES` as a PNG."""
    title, height, plot = FIGURES[name]
    if calibrated:
        title += "\nCalibrated: the area and the hot spots are fitted to the load norms of the paper's Table II"
    figure = style.new_figure(height)
    figure.set_layout_engine("constrained")
    figure.suptitle(title, x=0.01, ha="left", size=11, weight="bold")
    plot(figure, rows)
    content = io.BytesIO()
    figure.savefig(content, format="png")
    return content


def _groups(rows: Rows, key: str) -> dict[Any, Rows]:
    """Return the rows by their value of `key`, in the order in which the values first appear."""
    groups: dict[Any, Rows] = {}
    for row in rows:
        groups.setdefault(row[key], []).append(row)
    return groups


def _column(rows: Rows, key: str) -> Array:
    return np.array([row[key] for row in rows])


def _colour(label: str) -> str:
    return style.COLOURS[int(label[-1])] if label.startswith("slice_") else style.INK


def _legend(figure: Figure, labels: Sequence[str], lines: dict[str, dict[str, Any]]) -> None:
    """Colours by slice, then kinds of line in grey."""
    handles = [Line2D([], [], color=_colour(label), linewidth=5, label=label) for label in labels]
    handles += [Line2D([], [], color="grey", label=label, **look) for label, look in lines.items()]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles), frameon=False, columnspacing=1.2)


def _log_x(axes: Axes, ticks: Sequence[float]) -> None:
    axes.set_xscale("log")
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.xaxis.set_minor_locator(NullLocator())


def _table(figure: Figure, headers: Sequence[str], cells: list[list[str]]) -> None:
    axes = figure.subplots()
    axes.set_axis_off()
    table = axes.table(cells, colLabels=headers, cellLoc="center", bbox=axes.get_position().unit())
    table.auto_set_font_size(False)
    for (row, _), cell in table.get_celld().items():
        cell.set(edgecolor=style.FAINT, facecolor="white" if row else style.GROUND, fontsize=9.5)


def _table_1(figure: Figure, rows: Rows) -> None:
    rules = ("ss", "gps", "scpf")
    cells = [
        [row["user"], row["slice"], row["sector"], *(str(Fraction(row[rule]).limit_denominator()) for rule in rules)]
        for row in rows
    ]
    _table(figure, ("user", "slice", "sector", *map(str.upper, rules)), cells)


def _table_2(figure: Figure, rows: Rows) -> None:
    digits = {"norm": 2, "aggregate_norm": 2, "angle": 1, "heavy_load_gain": 2}
    cells = []
    for row in rows:
        ours_and_papers = [f"{row[key]:.{n}f}  ({row[f'paper_{key}']:.{n}f})" for key, n in digits.items()]
        cells.append([row["scenario"], row["slice"], *ours_and_papers])
    _table(figure, ("scenario", "slice", "slice's norm", "aggregate norm", "angle (°)", "heavy-load gain"), cells)


def _positions(figure: Figure, rows: Rows) -> None:
    scenarios = _groups(rows, "scenario")
    for axes, (name, users) in zip(figure.subplots(1, 4, sharex=True, sharey=True), scenarios.items(), strict=True):
        for marker, (label, own) in zip(style.MARKERS, _groups(users, "slice").items(), strict=False):
            axes.scatter(_column(own, "x"), _column(own, "y"), 9, _colour(label), marker=marker, linewidths=0)
        axes.set(title=f"{name}: {_KINDS[name]}", aspect="equal", xlabel="x (m)")
    figure.axes[0].set_ylabel("y (m)")
    _legend(figure, list(_groups(rows, "slice")), {})


def _btd_gains(rule: str, figure: Figure, rows: Rows) -> None:
    looks: dict[str, dict[str, Any]] = {
        "simulated": {"linestyle": "none", "marker": "o", "markersize": 4},
        "fixed_population_formula": {"linewidth": 1},
        "poisson_formula": {"linestyle": "--", "linewidth": 0.8},
    }
    panels = figure.subplots(2, 2, sharex=True, sharey=True).flat
    for axes, (name, points) in zip(panels, _groups(rows, "scenario").items(), strict=True):
        axes.axhline(1, color=style.FAINT, linewidth=0.6)
        for label, own in _groups(points, "slice").items():
            for column, look in looks.items():
                axes.plot(_column(own, "users_per_sector"), _column(own, column), color=_colour(label), **look)
        _log_x(axes, list(_groups(points, "users_per_sector")))
        axes.set(title=f"{name}: {_KINDS[name]}", xlabel="users per sector", ylabel=f"BTD gain over {rule}")
        axes.label_outer()
    names = ("simulated", "formula, fixed", "formula, Poisson")
    _legend(figure, list(_groups(rows, "slice")), dict(zip(names, looks.values(), strict=True)))


def _one_user(figure: Figure, rows: Rows) -> None:
    for pair, (name, both) in zip(figure.subplots(2, 2), _groups(rows, "scenario").items(), strict=True):
        for axes, (load, trace) in zip(pair, _groups(both, "load").items(), strict=True):
            for rule, colour in zip(("ss", "gps", "scpf"), style.COLOURS[2::-1], strict=True):
                btd = _column(trace, rule)
                label = f"{rule.upper()}: mean {btd.mean():.2f}, deviation {btd.std():.2f}"
                axes.plot(_column(trace[:100], "second"), btd[:100], color=colour, linewidth=0.9, label=label)
            axes.set(title=f"{name}, {load} load ({trace[0]['users_per_sector']} per sector)", ylabel="BTD (s/Mbit)")
            axes.set(xlabel="seconds", ylim=(0, 1.4 * axes.get_ylim()[1]))
            axes.legend(frameon=False, loc="upper right", labelspacing=0.2, title=f"over {len(trace)} s")


def _load_gains(figure: Figure, rows: Rows) -> None:
    looks: dict[str, dict[str, Any]] = {
        "gain": {"marker": "o", "markersize": 3, "linewidth": 1},
        "exact_gain": {"linestyle": ":", "linewidth": 1},
        "saturated_gain": {"linestyle": "--", "linewidth": 0.8},
    }
    games = _groups(rows, "scenario")
    grid = figure.subplots(2, len(games), sharex=True, sharey="row", squeeze=False, height_ratios=(3, 2))
    for (gains, norms), (name, points) in zip(grid.T, games.items(), strict=True):
        for label, own in _groups(points, "slice").items():
            factors = _column(own, "arrival_factor")
            for column, look in looks.items():
                gains.plot(factors, _column(own, column), color=_colour(label), **look)
            norms.plot(factors, _column(own, "norm"), color=_colour(label), linewidth=1)
        norms.plot(factors, _column(own, "aggregate_norm"), color=style.INK, linewidth=1)
        _log_x(norms, (0.03, 0.1, 0.3, 1, 3, 10, 30, 100))
        gains.set_title(name)
        norms.set_xlabel("arrival rate, relative to the scenario's")
    grid[0, 0].set_ylabel("carried load, SCPF over SS")
    grid[1, 0].set_ylabel("norm of relative load")
    names = ("high-load game", "exact game", "Eq. 30")
    _legend(figure, [*_groups(rows, "slice"), "aggregate"], dict(zip(names, looks.values(), strict=True)))


FIGURES: dict[str, tuple[str, int, Callable[[Figure, Rows], None]]] = {
    "table-1": ("Table I: each user's rate under the three sharing rules", 190, _table_1),
    "table-2": ("Table II: load geometry and the gain over SS (the paper's values in brackets)", 500, _table_2),
    "figure-1": ("Figure 1: users' positions, at 4 users per sector", 370, _positions),
    "figure-2": ("Figure 2: BTD gain of SCPF over static slicing", 600, partial(_btd_gains, "SS")),
    "figure-3": ("Figure 3: BTD gain of SCPF over general processor sharing", 600, partial(_btd_gains, "GPS")),
    "figure-4": ("Figure 4: the BTD of one user of slice_0, for the first 100 s", 600, _one_user),
    "figure-5": ("Figure 5: gain in carried load at the equilibrium, and how loads are balanced", 600, _load_gains),
}
