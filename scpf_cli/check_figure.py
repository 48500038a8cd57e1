"""The picture of `scpf check`."""

from __future__ import annotations

import io
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from scpf_env import Scenario
from scpf_env.model import terrain_of
from scpf_env.radio import Layout
from scpf_env.rendering import plain, slice_names
from scpf_env.rendering.figures import OUTSIDE, borders, coverage_of, style
from scpf_env.scenario import CellularSlice
from scpf_env.support import FloatArray, write_whole

DOTS = 9000  # over all slices
MOST_LABELS = 60  # sectors
MOST_NAMES = 12  # slices
MOST_CELLS = 40  # whose names label an axis
MOST_DAYS = 6  # slices whose days are drawn
DAYS_ACROSS = 3
MOST_TIMES = {1: 12, 2: 8, 3: 4}  # on a day's axis, by the number of days side by side


@style.house_style()
def save_check(scenario: Scenario, facts: dict[str, Any], title: str, path: Path) -> None:
    loads = np.array([row["sector_load"] for row in facts["slices"]])
    layout = facts["layout"]

    # A band for the maps if there are sites, one for the day if there are periods, and one for the bars.
    heights = {}
    if layout:
        heights["maps"] = 4.9 * np.clip(layout["height"] / layout["width"], 0.4, 1) + 0.5
    if scenario.num_periods > 1:
        rows = math.ceil(min(scenario.num_slices, MOST_DAYS) / DAYS_ACROSS)
        tallest = 5 if facts["cells"] else 2.5  # the names of cells need room
        heights["day"] = rows * (1 + np.clip(0.14 * scenario.num_sectors, 1.6, tallest))
    heights["bars"] = 3
    figure = Figure((12, sum(heights.values())), style.DPI, layout="constrained")
    figure.suptitle(plain(title, 80), x=0.005, ha="left", size=12, weight="bold")
    grid = figure.add_gridspec(len(heights), height_ratios=[height - 0.7 for height in heights.values()])
    bands = {name: grid[row] for row, name in enumerate(heights)}

    if "maps" in bands:
        halves = bands["maps"].subgridspec(1, 2)
        _maps(figure, figure.add_subplot(halves[0]), figure.add_subplot(halves[1]), scenario, loads.sum(axis=0))
    if "day" in bands:
        _days(figure, bands["day"], scenario, facts)
    _bars(figure.add_subplot(bands["bars"]), scenario, loads, facts["cells"])
    content = io.BytesIO()
    figure.savefig(content, format=path.suffix[1:].lower())
    write_whole(path, content)


def _maps(figure: Figure, left: Axes, right: Axes, scenario: Scenario, load: FloatArray) -> None:
    layout, sectors = coverage_of(scenario)
    area = layout.area
    outside = sectors == OUTSIDE
    extent = (area.left, area.left + area.width, area.bottom, area.bottom + area.height)

    # On the left, the sectors' borders with a sample of each slice's users.
    ground = np.where(borders(sectors), 0.72, np.where(outside, 1, 0.96))
    left.imshow(ground, origin="lower", extent=extent, cmap="gray", vmin=0, vmax=1)
    left.set_title("Sites, the strongest sector, and where each slice's users are")
    terrain = terrain_of(scenario)
    periods = range(scenario.num_periods)
    rng = np.random.default_rng(0)
    count = max(DOTS // (scenario.num_slices * len(periods)), 20)
    for slice_, colour in zip(scenario.slices, style.slice_colours(scenario.num_slices), strict=True):
        assert isinstance(slice_, CellularSlice)
        places = np.concatenate([terrain.places(slice_.mobility_in(period), count, rng) for period in periods])
        left.plot(*places.T, ".", color=colour, ms=2.5, mew=0, alpha=0.6, rasterized=True)

    # On the right, each sector in the colour of its load.
    values = np.ma.array(load[sectors], mask=outside)
    image = right.imshow(values, origin="lower", extent=extent, cmap="YlGnBu", vmin=0, vmax=load.max() or 1)
    right.imshow(
        np.ma.array(ground, mask=~borders(sectors)), origin="lower", extent=extent, cmap="gray", vmin=0, vmax=1
    )
    right.set_title("Offered load of each sector, all slices together")
    figure.colorbar(image, ax=right, label="users", shrink=0.7)
    for axes in (left, right):
        _antennas(axes, layout, numbered=axes is right and len(load) <= MOST_LABELS)
        axes.set(xlabel="x (m)", ylabel="y (m)", xlim=extent[:2], ylim=extent[2:])
        axes.ticklabel_format(style="plain")


def _antennas(axes: Axes, layout: Layout, *, numbered: bool) -> None:
    """A dot for each site, with a stroke along each sector's boresight."""
    length = 0.13 * max(layout.area.width, layout.area.height) / np.sqrt(len(layout.sites) + 8)
    angle = np.radians(layout.boresight)
    start = layout.sites[layout.sector_site]
    stroke = length * np.nan_to_num(np.column_stack([np.cos(angle), np.sin(angle)]))
    strokes = list(np.stack([start, start + stroke], axis=1))
    axes.add_collection(LineCollection(strokes, colors=style.INK, linewidths=1, zorder=3))
    axes.plot(*layout.sites.T, "o", ms=4, mfc=style.INK, mec="white", mew=0.5, zorder=4)
    box = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.8}
    if numbered:
        for sector, (x, y) in enumerate(start + 1.8 * stroke):
            axes.text(x, y, str(sector), size=6.5, ha="center", va="center", bbox=box, zorder=5)


def _days(figure: Figure, band: SubplotSpec, scenario: Scenario, facts: dict[str, Any]) -> None:
    """For each slice, the sectors against the periods."""
    shown = list(zip(slice_names(scenario, 20), facts["slices"], strict=True))[:MOST_DAYS]
    across = min(len(shown), DAYS_ACROSS)
    grid = band.subgridspec(math.ceil(len(shown) / across), across)
    for index, (name, row) in enumerate(shown):
        axes = figure.add_subplot(grid[divmod(index, across)])
        load = row["period_load"].T
        image = axes.imshow(load, aspect="auto", interpolation="nearest", cmap=style.LOAD, vmin=0, vmax=load.max() or 1)
        figure.colorbar(image, ax=axes, label="users")
        axes.set_title(f"Offered load of {name}")
        _label_periods(axes, facts["times"], most=MOST_TIMES[across])
        if 0 < len(facts["cells"]) <= MOST_CELLS:
            axes.set_yticks(range(scenario.num_sectors), [plain(cell, 16) for cell in facts["cells"]], size=7.5)
        else:
            axes.set_ylabel("sector")
            axes.locator_params("y", integer=True, min_n_ticks=1)


def _label_periods(axes: Axes, times: Sequence[int], most: int) -> None:
    """Mark the starts of up to `most` periods with their times of day, or else number them."""
    if not times:
        axes.set_xlabel("period")
        style.whole_ticks(axes)
        return
    marked = range(0, len(times), math.ceil(len(times) / most))
    clocks = [f"{times[period] // 3600}:{times[period] % 3600 // 60:02}" for period in marked]
    axes.set_xticks([period - 0.5 for period in marked], clocks)
    axes.set_xlabel("time of day")


def _bars(axes: Axes, scenario: Scenario, loads: FloatArray, cells: Sequence[str]) -> None:
    # All of a slice's bars are one outline, with four corners for each sector. Many bars get no gaps between them.
    half = 0.4 if scenario.num_sectors <= 100 else 0.5
    edges = (np.arange(scenario.num_sectors)[:, None] + [-half, -half, half, half]).ravel()
    layers = axes.stackplot(
        edges, np.kron(loads, [0, 1, 1, 0]), colors=list(style.slice_colours(len(loads))), linewidth=0
    )
    axes.set(title="Offered load by sector", xlabel="sector", ylabel="users", xlim=(-0.5, scenario.num_sectors - 0.5))
    if scenario.num_periods > 1:
        axes.set_title("Offered load by sector, as a mean over the day")
    if 0 < len(cells) <= MOST_CELLS:
        names = [plain(cell, 16) for cell in cells]
        is_crowded = len(names) * (max(map(len, names)) + 2) > 160
        axes.set_xticks(range(len(cells)), names, size=7.5, rotation=90 if is_crowded else 0)
    else:
        style.whole_ticks(axes)
    if len(loads) <= MOST_NAMES:
        axes.legend(layers, slice_names(scenario, 20), loc="lower right", bbox_to_anchor=(1, 1), ncols=6, frameon=False)
