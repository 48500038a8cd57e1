"""What the renderers of the bidding game and the allocation game share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

from scpf_env.rendering.labels import clock
from scpf_env.rendering.renderer import Renderer
from scpf_env.scenario.model import Scenario
from scpf_env.simulation.results import StepResult
from scpf_env.simulation.simulator import Simulator
from scpf_env.support.arrays import Array, FloatArray

if TYPE_CHECKING:
    from scpf_env.rendering.map_board import MapBoard

MAX_FIGURES = 8  # that fit on the line of status; of more slices only the largest is given


class MapRenderer(Renderer, ABC):
    """Shows the step that was played last as two rows of maps, or as text."""

    _latest: Any = None  # what the agents chose in that step, or None before an episode's first
    _board: MapBoard | None = None

    def restart(self, scenario: Scenario, start: StepResult) -> None:
        if scenario is not self._scenario:
            self._board = None
        self._latest = None
        super().restart(scenario, start)

    def render(self, simulator: Simulator, mode: str) -> Array | str | None:
        if mode == "ansi":
            return self._text(simulator)
        return super().render(simulator, mode)

    def close(self) -> None:
        super().close()
        self._board = None

    @abstractmethod
    def _rows(self) -> list[tuple[str, float]]:
        """Return each row's title, and the end of its colour scale."""

    @abstractmethod
    def _text(self, simulator: Simulator) -> str: ...

    def _draw(self, status: str, upper: FloatArray, lower: FloatArray) -> Array:
        if self._board is None:
            from scpf_env.rendering.map_board import MapBoard

            self._board = MapBoard(self._scenario, self._rows())
        return self._board.draw(status, upper, lower)

    def _status(self, simulator: Simulator, name: str, figures: FloatArray) -> str:
        """Return the time, and once a step has been played, a figure for each slice."""
        if self._latest is None:
            return self._clock(simulator)
        if len(figures) > MAX_FIGURES:
            return f"{self._clock(simulator)}; largest {name} {figures.max():.2f}"
        return f"{self._clock(simulator)}; {name} " + ", ".join(f"{value:.2f}" for value in figures)

    def _clock(self, simulator: Simulator) -> str:
        return clock(self._scenario, self._history.step, int(simulator.time[self._history.env]))

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_board": None}
