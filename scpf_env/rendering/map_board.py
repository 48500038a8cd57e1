"""A frame with two rows of maps, each with a number for every slice and sector."""

from __future__ import annotations

from collections.abc import Sequence
from typing import cast

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg

from scpf_env.rendering import style
from scpf_env.rendering.labels import scenario_title
from scpf_env.rendering.panels import SectorValues
from scpf_env.scenario.model import Scenario
from scpf_env.support.arrays import Array, FloatArray

BOXES = ((0.015, 0.48, 0.97, 0.41), (0.015, 0.01, 0.97, 0.41))  # of the upper row and the lower


class MapBoard:
    """`rows` has the title of the upper row and the end of its colour scale, and then those of the lower."""

    @style.house_style()
    def __init__(self, scenario: Scenario, rows: Sequence[tuple[str, float]]) -> None:
        figure = style.new_figure()
        figure.text(0.015, 0.955, scenario_title(scenario), size=12, weight="bold")
        self._figure = figure
        self._status = figure.text(0.985, 0.955, "", size=10, ha="right")
        self._rows = [
            SectorValues(figure, box, scenario, title, style.LOAD, top)
            for box, (title, top) in zip(BOXES, rows, strict=True)
        ]

    @style.house_style()
    def draw(self, status: str, upper: FloatArray, lower: FloatArray) -> Array:
        """Return a new array of shape (HEIGHT, WIDTH, 3) and type uint8. The values are (V, B), and NaN is grey."""
        self._status.set_text(status)
        for row, values in zip(self._rows, (upper, lower), strict=True):
            row.show(values)

        canvas = cast(FigureCanvasAgg, self._figure.canvas)
        canvas.draw()
        return np.asarray(canvas.buffer_rgba())[..., :3].copy()
