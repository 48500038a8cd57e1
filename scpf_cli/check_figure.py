"""The picture of `scpf check`."""

from __future__ import annotations

import io
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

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


@style.house_style()
def save_check(scenario: Scenario, facts: dict[str, Any], title: str, path: Path) -> None:
    loads = np.array([row["sector_load"] for row in facts["slices"]])
    layout = facts["layout"]
    maps = 4.9 * np.clip(layout["height"] / layout["width"], 0.4, 1) + 0.5 if layout else 0
    figure = Figure((12, maps + 3), style.DPI, layout="constrained")
    figure.suptitle(plain(title, 80), x=0.005, ha="left", size=12, weight="bold")
    if layout:
        panels = figure.subplot_mosaic([["sites", "load"], ["bars", "bars"]], height_ratios=[maps, 2.2])
        _maps(figure, panels["sites"], panels["load"], scenario, loads.sum(axis=0))
    _bars(panels["bars"] if layout else figure.subplots(), scenario, loads)
    content = io.BytesIO()
    figure.savefig(content, format=path.suffix[1:].lower())
    write_whole(path, content)


def _maps(figure: Figure, left: Axes, right: Axes, scenario: Scenario, load: FloatArray) -> None:
    layout, sectors = coverage_of(scenario)
    area, outside = layout.area, sectors == OUTSIDE
    extent = (area.left, area.left + area.width, area.bottom, area.bottom + area.height)
    ground = np.where(borders(sectors), 0.72, np.where(outside, 1, 0.96))
    left.imshow(ground, origin="lower", extent=extent, cmap="gray", vmin=0, vmax=1)
    left.set_title("Sites, the strongest sector, and where each slice's users are")
    terrain, periods, rng = terrain_of(scenario), range(scenario.num_periods), np.random.default_rng(0)
    count = max(DOTS // (scenario.num_slices * len(periods)), 20)
    for slice_, colour in zip(scenario.slices, style.slice_colours(scenario.num_slices), strict=True):
        assert isinstance(slice_, CellularSlice)
        places = np.concatenate([terrain.places(slice_.mobility_in(period), count, rng) for period in periods])
        left.plot(*places.T, ".", color=colour, ms=2.5, mew=0, alpha=0.6, rasterized=True)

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
    angle, start = np.radians(layout.boresight), layout.sites[layout.sector_site]
    stroke = length * np.nan_to_num(np.column_stack([np.cos(angle), np.sin(angle)]))
    strokes = list(np.stack([start, start + stroke], axis=1))
    axes.add_collection(LineCollection(strokes, colors=style.INK, linewidths=1, zorder=3))
    axes.plot(*layout.sites.T, "o", ms=4, mfc=style.INK, mec="white", mew=0.5, zorder=4)
    box = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.8}
    for sector, (x, y) in enumerate(start + 1.8 * stroke if numbered else ()):
        axes.text(x, y, str(sector), size=6.5, ha="center", va="center", bbox=box, zorder=5)


def _bars(axes: Axes, scenario: Scenario, loads: FloatArray) -> None:
    half = 0.4 if scenario.num_sectors <= 100 else 0.5
    edges = (np.arange(scenario.num_sectors)[:, None] + [-half, -half, half, half]).ravel()
    layers = axes.stackplot(
        edges, np.kron(loads, [0, 1, 1, 0]), colors=list(style.slice_colours(len(loads))), linewidth=0
    )
    axes.set(title="Offered load by sector", xlabel="sector", ylabel="users", xlim=(-0.5, scenario.num_sectors - 0.5))
    style.whole_ticks(axes)
    if len(loads) <= MOST_NAMES:
        axes.legend(layers, slice_names(scenario, 20), loc="lower right", bbox_to_anchor=(1, 1), ncols=6, frameon=False)
