"""One frame of an episode."""

from __future__ import annotations

import math
from typing import Any, cast

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from scpf_env.rendering import style
from scpf_env.rendering.history import MAX_STEPS, History
from scpf_env.rendering.labels import clock, measure_name, scenario_title, slice_names
from scpf_env.rendering.panels import Curves, SectorBars, SectorValues, UserMap
from scpf_env.scenario.model import Scenario
from scpf_env.simulation.simulator import Simulator
from scpf_env.support.arrays import Array, FloatArray

PAGE = MAX_STEPS // 4  # the time axis grows, and then moves, by this many steps
# An outage is drawn as its mean over this long, since in one step it is often 0 or many times its cap.
OUTAGE_MINUTES = 5


class Dashboard:
    """The users on the left; on the right admission by sector, then the load and the BTD or outage over time.

    Axes and words take most of Matplotlib's time, so they are drawn once and again only when an axis changes.
    """

    @style.house_style()
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._windows = _windows(scenario)
        slices = scenario.num_slices
        self._figure = figure = style.new_figure()
        figure.text(0.015, 0.955, scenario_title(scenario), size=12, weight="bold")
        self._clock = figure.text(0.985, 0.955, "", size=10, ha="right")
        self._users: UserMap | SectorBars
        if scenario.network.kind == "cellular":
            self._users = UserMap(figure, (0.015, 0.095, 0.46, 0.8), scenario)
        else:
            self._users = SectorBars(figure, (0.055, 0.15, 0.41, 0.745), scenario)
        self._admission = SectorValues(
            figure, (0.5, 0.615, 0.485, 0.28), scenario, "Admission probability by sector", style.ADMISSION
        )
        self._load = Curves(figure, (0.5, 0.395, 0.475, 0.16), slices, "Carried load (users)")
        self._ratio = Curves(figure, (0.5, 0.15, 0.475, 0.16), slices, _ratio_title(scenario))
        self._ratio.axes.axhline(1, color=style.INK, lw=0.8, ls=(0, (4, 3)))
        self._ratio.axes.set_xlabel("minutes into the episode")
        _legend(figure, scenario)
        panels = (self._users, self._admission, self._load, self._ratio)
        self._moving = [self._clock, *(artist for panel in panels for artist in panel.artists)]
        for artist in self._moving:
            artist.set_visible(False)  # Matplotlib draws animated images with the rest, so that flag will not do
        self._limits: object = None
        self._background: Any = None

    def draw(self, simulator: Simulator, history: History) -> Array:
        """A new array of shape (HEIGHT, WIDTH, 3) and type uint8."""
        # The time axis runs from step `first` to step `last`.
        minutes = self._scenario.ticks_per_step / 60
        last = max(math.ceil(history.step / PAGE), 1) * PAGE
        first = max(last - MAX_STEPS, 0)
        steps, load, ratio = history.curves(self._windows)
        steps, load, ratio = (curve[steps >= first] for curve in (steps, load, ratio))

        # Give the panels their data, and work out the limits that they need.
        self._clock.set_text(clock(self._scenario, history.step, int(simulator.time[history.env])))
        self._admission.show(history.admission)
        self._load.show(steps * minutes, load)
        self._ratio.show(steps * minutes, ratio)
        limits = [(self._load.axes, (0.0, style.round_up(1.1 * load.max()))), (self._ratio.axes, _ratio_limits(ratio))]
        if isinstance(self._users, UserMap):
            self._users.show(simulator.users(history.env))
        else:
            self._users.show(history.sector_load)
            limits.append((self._users.axes, (0.0, style.round_up(history.peak_sector_load))))

        # Draw the background if an axis has changed, and then what moves.
        canvas = cast(FigureCanvasAgg, self._figure.canvas)
        if self._limits != (first, last, limits):
            for axes, span in limits:
                axes.set_ylim(span)
            for curves in (self._load, self._ratio):
                curves.axes.set_xlim(first * minutes, last * minutes)
            with style.house_style():
                canvas.draw()
            self._background = canvas.copy_from_bbox(self._figure.bbox)
            self._limits = (first, last, limits)
        canvas.restore_region(self._background)
        for artist in self._moving:
            artist.set_visible(True)
            self._figure.draw_artist(artist)
            artist.set_visible(False)
        return np.asarray(canvas.buffer_rgba())[..., :3].copy()


def _windows(scenario: Scenario) -> list[int]:
    """Over how many steps each slice's ratio to its target is averaged."""
    windows = [1] * scenario.num_slices
    for v, slice_ in enumerate(scenario.slices):
        if slice_.max_outage is not None:
            windows[v] = math.ceil(60 * OUTAGE_MINUTES / scenario.ticks_per_step)
    return windows


def _ratio_title(scenario: Scenario) -> str:
    measure = measure_name(scenario).replace("outage", f"outage (last {OUTAGE_MINUTES} minutes)")
    return f"{measure[0].upper()}{measure[1:]} over its target"


def _ratio_limits(ratio: FloatArray) -> tuple[float, float]:
    """A narrow range around the target if all values fit in it, and otherwise one from 0."""
    low = np.nanmin(ratio, initial=1)
    high = np.nanmax(ratio, initial=1)
    if low >= 0.5 and high <= 1.5:
        return 0.5, 1.5
    return 0.0, style.round_up(max(high, 2))


def _legend(figure: Figure, scenario: Scenario) -> None:
    slices = scenario.num_slices
    colours = style.slice_colours(slices)
    if slices > len(style.COLOURS):
        scale = ScalarMappable(Normalize(-0.5, slices - 0.5), ListedColormap(colours))
        bar = figure.add_axes((0.12, 0.04, 0.33, 0.018))
        figure.colorbar(scale, bar, orientation="horizontal", ticks=range(0, slices, -(-slices // 10)))
        figure.text(0.11, 0.04, "slice", ha="right")
        return
    handles = [Line2D([], [], color=c, marker=m, mew=0, ms=7) for c, m in zip(colours, style.MARKERS, strict=False)]
    names = slice_names(scenario, 80 // max(slices, 3))
    legend = figure.legend(handles, ["-"] * slices, loc="lower center", ncols=slices, frameon=False, fontsize=9.5)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set_text(name)  # given as a label, a name that starts with "_" would be left out
