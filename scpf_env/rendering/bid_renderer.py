"""The renderer of the bidding game: each slice's latest bids, beside the equilibrium's for the same users."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from scpf_env.model.bids import play_bids, solve_bids
from scpf_env.rendering.labels import clock, scenario_title, slice_names
from scpf_env.rendering.renderer import Renderer
from scpf_env.rendering.text import SECTORS_PER_LINE
from scpf_env.scenario.model import Scenario
from scpf_env.simulation.results import StepResult
from scpf_env.simulation.simulator import Simulator
from scpf_env.support.arrays import Array, FloatArray, ratio

if TYPE_CHECKING:
    from scpf_env.rendering.bid_board import BidBoard


class BidRenderer(Renderer):
    """A frame shows the step that was played last. Before the first there are no bids to show."""

    _latest: tuple[FloatArray, FloatArray] | None = None  # the demand and the bids, each (V, B)
    _board: BidBoard | None = None

    def restart(self, scenario: Scenario, start: StepResult) -> None:
        if scenario is not self._scenario:
            self._board = None
        self._latest = None
        super().restart(scenario, start)

    def record_bids(self, demand: FloatArray, bids: FloatArray) -> None:
        self._latest = (demand.copy(), bids.copy())

    def render(self, simulator: Simulator, mode: str) -> Array | str | None:
        if mode == "ansi":
            return self._text(simulator)
        return super().render(simulator, mode)

    def close(self) -> None:
        super().close()
        self._board = None

    def _picture(self, simulator: Simulator) -> Array:
        if self._board is None:
            from scpf_env.rendering.bid_board import BidBoard

            self._board = BidBoard(self._scenario)
        return self._board.draw(self._clock(simulator), *self._figures())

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
                lines.append(f"  bids         {_quarters(bids[v, sectors])}")
                lines.append(f"  equilibrium  {_quarters(equilibrium[v, sectors])}")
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

    def _clock(self, simulator: Simulator) -> str:
        return clock(self._scenario, self._history.step, int(simulator.time[self._history.env]))

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_board": None}


def _quarters(values: FloatArray) -> str:
    quarters = np.minimum(np.round(4 * values), 10).astype(int)
    return "".join("0123456789#"[count] for count in quarters)
