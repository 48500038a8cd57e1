"""The parts of a picture. Each has the `artists` that change from frame to frame, and `show` to change them."""

from __future__ import annotations

import math

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from scpf_env.mobility.paths import Area
from scpf_env.rendering import style
from scpf_env.rendering.coverage import OUTSIDE, borders, coverage_of
from scpf_env.rendering.labels import slice_names
from scpf_env.rendering.style import Box
from scpf_env.scenario.model import Scenario
from scpf_env.simulation.results import Users
from scpf_env.support.arrays import Array, FloatArray

MAX_MAPS = 4  # side by side; more slices get a row of a heat map each
MAX_NAMED_ROWS = 8  # of a heat map; more slices are numbered
MAX_DOTS = 20_000
BORDER = OUTSIDE - 1  # as indices, these two count from the end
BORDER_AND_OUTSIDE = np.array([(190, 190, 190, 255), (255, 255, 255, 255)], np.uint8)


class UserMap:
    """Sectors, sites and users."""

    def __init__(self, figure: Figure, box: Box, scenario: Scenario) -> None:
        layout, sectors = coverage_of(scenario)
        style.heading(figure, box, "Users and sectors")
        axes = _map_axes(figure, box, layout.area)

        palette = to_rgba_array([style.GROUND, "white", style.FAINT])  # inside a sector, outside all, on a border
        ground = palette[np.where(borders(sectors), 2, sectors == OUTSIDE)]
        axes.imshow(ground, origin="lower", extent=_extent(layout.area))
        _scale_bar(axes, layout.area)
        self._dots = [
            axes.plot([], [], style.MARKERS[v % len(style.MARKERS)], color=colour, mew=0)[0]
            for v, colour in enumerate(style.slice_colours(scenario.num_slices))
        ]
        size = float(np.clip(40 / math.sqrt(len(layout.sites)), 2.5, 8))
        sites = axes.plot(*layout.sites.T, "P", ms=size, mfc=style.INK, mec="white", mew=size / 12)
        self.artists: list[Artist] = [*self._dots, *sites]

    def show(self, users: Users) -> None:
        assert users.position is not None
        count = len(users.id)
        # In a crowd, ids choose who is drawn, so the same users are seen from frame to frame.
        one_in = 2 ** math.ceil(math.log2(max(count / MAX_DOTS, 1)))
        drawn = users.id % one_in == 0
        for v, dots in enumerate(self._dots):
            dots.set_data(*users.position[drawn & (users.slice_index == v)].T)
            dots.set_markersize(4.2 if count <= 2500 else 2.2)


class SectorBars:
    """Users in each sector, stacked by slice: the view of a network that has no map."""

    def __init__(self, figure: Figure, box: Box, scenario: Scenario) -> None:
        style.heading(figure, box, "Users by sector")
        sectors = scenario.num_sectors
        self.axes = axes = figure.add_axes(box, xlabel="sector", xlim=(-0.5, sectors - 0.5))
        style.whole_ticks(axes)
        half = 0.4 if sectors <= 100 else 0.5
        self._edges = (np.arange(sectors)[:, None] + [-half, -half, half, half]).ravel()
        self._layers = [
            axes.fill([0], [0], color=c, lw=0, aa=False)[0] for c in style.slice_colours(scenario.num_slices)
        ]
        self.artists: list[Artist] = list(self._layers)

    def show(self, sector_load: FloatArray) -> None:
        for layer, load, top in zip(self._layers, sector_load, sector_load.cumsum(axis=0), strict=True):
            # Out along the tops of the bars, closing between them, and back along their bottoms.
            bottom = top - load
            out = np.column_stack([bottom, top, top, bottom]).ravel()
            back = bottom.repeat(4)[::-1]
            layer.set_xy(np.column_stack([np.r_[self._edges, self._edges[::-1]], np.r_[out, back]]))


class SectorValues:
    """A number from 0 to `top` for each slice and sector: a map per slice, or one heat map."""

    def __init__(self, figure: Figure, box: Box, scenario: Scenario, title: str, colours: str, top: float = 1) -> None:
        style.heading(figure, box, title)
        left, bottom, width, height = box
        pixel = 1 / figure.bbox.height

        # The colour bar takes the right edge of the box.
        self._scale = ScalarMappable(Normalize(0, top), matplotlib.colormaps[colours].with_extremes(bad="#dddddd"))
        bar = figure.add_axes((left + width - 0.04, bottom + 18 * pixel, 0.01, height - 22 * pixel))
        figure.colorbar(self._scale, bar, ticks=[0, top / 2, top], format="%g")
        rest = (left, bottom, width - 0.05, height)

        self._sectors: Array | None = None  # for maps, the sector of each pixel
        self._images: list[AxesImage] = []
        if scenario.network.kind == "cellular" and scenario.num_slices <= MAX_MAPS:
            self._add_maps(figure, rest, scenario)
        else:
            self._add_heat_map(figure, rest, scenario)
        self.artists: list[Artist] = list(self._images)

    def _add_maps(self, figure: Figure, box: Box, scenario: Scenario) -> None:
        left, bottom, width, height = box
        slices = scenario.num_slices
        pixel = 1 / figure.bbox.height

        # Thin the map to about the pixels that it will cover. Borders are drawn only if the sectors are few enough.
        layout, sectors = coverage_of(scenario)
        side = round(min(width / slices * style.WIDTH, height / pixel))
        step = max(max(sectors.shape) // side, 1)
        sectors = sectors[::step, ::step]
        self._sectors = np.where(borders(sectors) & (scenario.num_sectors <= 200), BORDER, sectors)

        for v, name in enumerate(slice_names(scenario, 60 // max(slices, 2))):
            part = (left + v * width / slices, bottom + 16 * pixel, 0.96 * width / slices, height - 16 * pixel)
            axes = _map_axes(figure, part, layout.area, margin=0)
            image = axes.imshow([[0]], origin="lower", extent=_extent(layout.area), interpolation="bilinear")
            self._images.append(image)
            figure.text(part[0] + part[2] / 2, bottom + 2 * pixel, name, ha="center")

    def _add_heat_map(self, figure: Figure, box: Box, scenario: Scenario) -> None:
        left, bottom, width, height = box
        slices = scenario.num_slices
        pixel = 1 / figure.bbox.height
        has_names = slices <= MAX_NAMED_ROWS

        indent = 0.075 if has_names else 0.035
        axes = figure.add_axes((left + indent, bottom + 18 * pixel, width - indent, height - 22 * pixel))
        extent = (-0.5, scenario.num_sectors - 0.5, slices - 0.5, -0.5)
        self._images.append(axes.imshow([[0]], extent=extent, aspect="auto", interpolation="nearest"))

        style.whole_ticks(axes)
        if has_names:
            axes.set_yticks(range(slices), slice_names(scenario, 10))
        else:
            axes.locator_params("y", integer=True, nbins=5)
            axes.set_ylabel("slice", labelpad=1)

    def show(self, values: FloatArray) -> None:
        """`values` has shape (V, B). NaN is grey."""
        colours = self._scale.to_rgba(values, bytes=True)
        if self._sectors is None:
            self._images[0].set_data(colours)
            return
        for image, of_slice in zip(self._images, colours, strict=True):
            image.set_data(np.concatenate([of_slice, BORDER_AND_OUTSIDE]).take(self._sectors, axis=0))


class Curves:
    """A line over time for each slice."""

    def __init__(self, figure: Figure, box: Box, slices: int, title: str) -> None:
        style.heading(figure, box, title)
        indent = 0.04
        self.axes = figure.add_axes((box[0] + indent, box[1], box[2] - indent, box[3]))
        self.axes.locator_params("y", nbins=4)
        few = slices <= len(style.COLOURS)
        colours = style.slice_colours(slices)
        self._lines = LineCollection([], colors=colours, linewidths=1.4 if few else 0.6)
        self.axes.add_collection(self._lines)
        self._ends = [
            self.axes.plot([], [], marker, color=colour, ms=5, mew=0, clip_on=False)[0]
            for marker, colour in zip(style.MARKERS, colours if few else [], strict=False)
        ]
        self.artists: list[Artist] = [self._lines, *self._ends]

    def show(self, times: FloatArray, values: FloatArray) -> None:
        """`times` has shape (n,), and `values` (n, V)."""
        self._lines.set_segments([np.column_stack([times, curve]) for curve in values.T])
        for end, value in zip(self._ends, values[-1], strict=False):
            end.set_data(times[-1:], [value])


def _extent(area: Area) -> tuple[float, float, float, float]:
    return area.left, area.left + area.width, area.bottom, area.bottom + area.height


def _map_axes(figure: Figure, box: Box, area: Area, margin: float = 0.01) -> Axes:
    left, right, bottom, top = _extent(area)
    spare = margin * max(area.width, area.height)
    axes = figure.add_axes(box, xlim=(left - spare, right + spare), ylim=(bottom - spare, top + spare), aspect="equal")
    axes.set_axis_off()
    return axes


def _scale_bar(axes: Axes, area: Area) -> None:
    """Draw a bar of 1, 2 or 5 times a power of ten metres, which is at most a fifth of the map's width."""
    decade = 10.0 ** math.floor(math.log10(area.width / 5))
    length = max(step * decade for step in (1, 2, 5) if step * decade <= area.width / 5 * (1 + 1e-9))
    axes.plot([area.left, area.left + length], [area.bottom] * 2, color=style.INK, lw=2, solid_capstyle="butt")
    words = f"{length / 1000:g} km" if length >= 1000 else f"{length:g} m"
    axes.annotate(words, (area.left, area.bottom), (0, -4), textcoords="offset points", va="top")
