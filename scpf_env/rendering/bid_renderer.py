"""The renderer of the bidding game: each slice's latest bids, beside the equilibrium's for the same users."""

from __future__ import annotations

import numpy as np

from scpf_env.model.bids import play_bids, solve_bids
from scpf_env.rendering.labels import scenario_title, slice_names
from scpf_env.rendering.map_renderer import MapRenderer
from scpf_env.rendering.text import SECTORS_PER_LINE, digits
from scpf_env.simulation.simulator import Simulator
from scpf_env.support.arrays import Array, FloatArray, ratio

TOP_BID = 8  # the end of the colour scale, in mean bids


class BidRenderer(MapRenderer):
    """A frame shows the step that was played last. Before the first there are no bids to show."""

    _latest: tuple[FloatArray, FloatArray] | None = None  # the demand and the bids, each (V, B)

    def record_bids(self, demand: FloatArray, bids: FloatArray) -> None:
        self._latest = (demand.copy(), bids.copy())

    def _rows(self) -> list[tuple[str, float]]:
        top = min(TOP_BID, self._scenario.num_sectors)
        return [("Bids by sector, over the slice's mean bid", top), ("The equilibrium's bids, for the same users", top)]

    def _picture(self, simulator: Simulator) -> Array:
        bids, equilibrium, regret = self._figures()
        return self._draw(self._status(simulator, "regret", regret), bids, equilibrium)

    def _text(self, simulator: Simulator) -> str:
        """Return each slice's regret, and its bids over the equilibrium's with one character for each sector."""
        bids, equilibrium, regret = self._figures()
        lines = [
            f"{scenario_title(self._scenario)}, {self._clock(simulator)}",
            "bids by sector, in quarters of the slice's mean bid (# is 10 or more)",
        ]
        for v, name in enumerate(slice_names(self._scenario, 20)):
            if np.isnan(regret[v]):
                lines.append(f"{name}: no bids yet")
                continue
            lines.append(f"{name}: regret {regret[v]:.3f}")
            for first in range(0, self._scenario.num_sectors, SECTORS_PER_LINE):
                sectors = slice(first, first + SECTORS_PER_LINE)
                lines.append(f"  bids         {digits(4 * bids[v, sectors])}")
                lines.append(f"  equilibrium  {digits(4 * equilibrium[v, sectors])}")
        return "\n".join(lines) + "\n"

    def _figures(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the bids and the equilibrium's, (V, B), over the slice's mean bid, and the step's regrets, (V,)."""
        shares = np.array([slice_.share for slice_ in self._scenario.slices])
        sectors = self._scenario.num_sectors
        if self._latest is None:
            unknown = np.full((len(shares), sectors), np.nan)
            return unknown, unknown, unknown[:, 0]

        demand, bids = self._latest
        outcome = play_bids(demand[None], bids[None], shares[None])
        avoidable = np.maximum(outcome.btd_sum - outcome.best_response_btd_sum, 0)
        mean_bid = shares[:, None] / sectors
        return bids / mean_bid, solve_bids(demand, shares) / mean_bid, ratio(avoidable, outcome.btd_sum)[0]
