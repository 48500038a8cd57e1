"""The renderer behind every environment's `render()`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from scpf_env.rendering.history import History
from scpf_env.rendering.text import describe
from scpf_env.scenario.model import Scenario
from scpf_env.simulation.results import StepResult
from scpf_env.simulation.simulator import Simulator
from scpf_env.support.arrays import Array, FloatArray, suggest

if TYPE_CHECKING:
    from scpf_env.rendering.dashboard import Dashboard
    from scpf_env.rendering.window import Window

RENDER_MODES = ["human", "rgb_array", "ansi"]
RENDER_FPS = 10


class Renderer:
    """Draws one environment of a simulator, which it only reads.

    A frame depends on the episode alone, not on which frames were drawn before. Copies and pickles keep the history,
    and make their own figure and window when they need them.
    """

    def __init__(self, scenario: Scenario, start: StepResult, env: int) -> None:
        self._scenario = scenario
        self._history = History(start, env)
        self._dashboard: Dashboard | None = None
        self._window: Window | None = None

    def restart(self, scenario: Scenario, start: StepResult) -> None:
        """Begin the next episode, which in a family has a scenario of its own."""
        if scenario is not self._scenario:
            self._scenario = scenario
            self._dashboard = None
        self._history = History(start, self._history.env)

    def record(self, result: StepResult, admission: FloatArray) -> None:
        """Note a step and the admission, (E, V, B), that it was played with."""
        self._history.add(result, admission[self._history.env].clip(0, 1))

    def render(self, simulator: Simulator, mode: str) -> Array | str | None:
        """An image for "rgb_array" and text for "ansi". "human" shows a window, or prints if there is no screen."""
        if mode not in RENDER_MODES:
            raise ValueError(f"unknown render mode {mode!r}; {suggest(mode, RENDER_MODES)}")
        if mode == "ansi":
            return describe(self._scenario, self._history, int(simulator.time[self._history.env]))
        if mode == "rgb_array":
            return self._picture(simulator)
        if self._window is None:
            from scpf_env.rendering.window import Window

            self._window = Window(RENDER_FPS)
        if not self._window.has_screen:
            print(self.render(simulator, "ansi"))
        elif self._window.is_open:
            self._window.show(self._picture(simulator))
        return None

    def close(self) -> None:
        if self._window is not None:
            self._window.close()
        self._dashboard = self._window = None

    def _picture(self, simulator: Simulator) -> Array:
        if self._dashboard is None:
            from scpf_env.rendering.dashboard import Dashboard

            self._dashboard = Dashboard(self._scenario)
        return self._dashboard.draw(simulator, self._history)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_dashboard": None, "_window": None}
