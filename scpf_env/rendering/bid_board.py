"""One frame of the bidding game."""

from __future__ import annotations

from typing import cast

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg

from scpf_env.rendering import style
from scpf_env.rendering.labels import scenario_title
from scpf_env.rendering.panels import SectorValues
from scpf_env.scenario.model import Scenario
from scpf_env.support.arrays import Array, FloatArray

TOP_BID = 8  # the end of the colour scale, in mean bids
MAX_REGRETS = 8  # that fit on a line; of more slices only the largest is given


class BidBoard:
    """The slices' bids above, and the equilibrium's below."""

    @style.house_style()
    def __init__(self, scenario: Scenario) -> None:
        figure = style.new_figure()
        figure.text(0.015, 0.955, scenario_title(scenario), size=12, weight="bold")
        self._figure = figure
        self._status = figure.text(0.985, 0.955, "", size=10, ha="right")

        top = min(TOP_BID, scenario.num_sectors)
        title = "Bids by sector, over the slice's mean bid"
        self._bids = SectorValues(figure, (0.015, 0.48, 0.97, 0.41), scenario, title, style.LOAD, top)
        title = "The equilibrium's bids, for the same users"
        self._equilibrium = SectorValues(figure, (0.015, 0.01, 0.97, 0.41), scenario, title, style.LOAD, top)

    @style.house_style()
    def draw(self, clock: str, bids: FloatArray, equilibrium: FloatArray, regret: FloatArray) -> Array:
        """Return a new array of shape (HEIGHT, WIDTH, 3) and type uint8. All numbers are NaN before the first bids."""
        if np.isnan(regret).all():
            status = clock
        elif len(regret) > MAX_REGRETS:
            status = f"{clock}; largest regret {regret.max():.2f}"
        else:
            status = f"{clock}; regret " + ", ".join(f"{value:.2f}" for value in regret)
        self._status.set_text(status)
        self._bids.show(bids)
        self._equilibrium.show(equilibrium)

        canvas = cast(FigureCanvasAgg, self._figure.canvas)
        canvas.draw()
        return np.asarray(canvas.buffer_rgba())[..., :3].copy()
