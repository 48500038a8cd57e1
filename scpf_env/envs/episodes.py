"""What every view adds to the simulator: episodes of a fixed length, slices played by opponents, and rendering."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from scpf_env.envs.policy import Lineup, Players, agent_index
from scpf_env.rendering.renderer import RENDER_MODES, Renderer
from scpf_env.simulation.results import StepResult
from scpf_env.simulation.simulator import NotResetError, Seed, Simulator
from scpf_env.support.arrays import Array, FloatArray, suggest, whole


class Episodes:
    """A batch of episodes that start and end together.

    Args:
        simulator: the batch.
        max_cycles: steps until truncation.
        render_mode: one of RENDER_MODES, or None. The first environment is the one drawn.
        agents: the slices whose actions the caller gives; by default all.
        opponents: who plays the rest (see `Lineup`); by default the simulator's default admission.
    """

    def __init__(
        self,
        simulator: Simulator,
        max_cycles: int,
        render_mode: str | None,
        agents: Sequence[str] | None = None,
        opponents: Players | None = None,
    ) -> None:
        if render_mode is not None and render_mode not in RENDER_MODES:
            raise ValueError(f"unknown render_mode {render_mode!r}; {suggest(render_mode, RENDER_MODES)}")
        scenario = simulator.scenario
        self.simulator, self.max_cycles, self.render_mode = simulator, whole(max_cycles, "max_cycles"), render_mode
        self.slices = [
            agent_index(scenario.num_slices, agent) for agent in (scenario.agents if agents is None else agents)
        ]
        if not self.slices or len(set(self.slices)) < len(self.slices):
            raise ValueError(f"agents must name at least one slice, and each only once, not {agents!r}")
        others = [v for v in range(scenario.num_slices) if v not in self.slices]
        self._opponents = Lineup(scenario, simulator.default_admission if opponents is None else opponents, others)
        self._plays_all = self.slices == list(range(scenario.num_slices))
        self.cycle = 0
        self._last: StepResult | None = None
        self._renderer: Any = None

    def action_space(self) -> spaces.Box:
        return spaces.Box(0, 1, (self.simulator.scenario.num_sectors,), np.float32)

    @property
    def truncated(self) -> bool:
        return self.cycle >= self.max_cycles

    @property
    def last(self) -> StepResult:
        """The latest step. Views hand out copies of its observations, because opponents and `state()` read them."""
        if self._last is None:
            raise NotResetError("no episode has started; call reset() first")
        return self._last

    def reset(self, seed: Seed = None, options: Mapping[str, Any] | None = None) -> StepResult:
        """Options are `admission` and `time`, as in `Simulator.reset`. Others are ignored."""
        simulator, options = self.simulator, options or {}
        if (admission := options.get("admission")) is None:
            admission = self._opponents.start(simulator.default_admission)
        elif isinstance(admission, Mapping):
            admission = Lineup(simulator.scenario, admission).static
        self._last, self.cycle = simulator.reset(seed, admission=admission, time=options.get("time")), 0
        self._opponents.reset(simulator.episode_seeds)
        if self.render_mode is not None:
            self._record(None)
        return self._last

    def require_running(self) -> None:
        if self.last and self.truncated:
            raise NotResetError("the episode has ended; call reset() first")

    def step(self, actions: Array) -> StepResult:
        """`actions` has shape (E, len(agents), B)."""
        self.require_running()
        if self._plays_all:
            admission = actions
        else:
            admission = self._opponents.act(self.last.observations)
            admission[:, self.slices] = actions
        self._last = self.simulator.step(admission)
        self.cycle += 1
        if self.render_mode is not None:
            self._record(admission[0].clip(0, 1))
        return self._last

    def render(self, mode: str | None = None) -> Any:
        """An image for "rgb_array", text for "ansi", and None for "human" or with no render mode."""
        if self.render_mode is None or not self.last:
            return None
        return self._renderer.render(self.simulator, mode or self.render_mode)

    def close(self) -> None:
        if self._renderer is not None:
            self._renderer.close()

    def _record(self, admission: FloatArray | None) -> None:
        """Keep what the picture shows of the past. `admission` is None as an episode starts."""
        if self._renderer is None:
            self._renderer = Renderer(self.simulator.scenario)
        self._renderer.record(self.last, admission)
        if self.render_mode == "human":
            self.render()
