"""What every view adds to the simulator: episodes of a fixed length, slices played by opponents, and rendering."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from scpf_env.envs.hold import Hold
from scpf_env.envs.opponents import DrawnLineup, OfEachDraw, line_up
from scpf_env.envs.policy import Lineup, Players, agent_index
from scpf_env.rendering.renderer import RENDER_MODES, Renderer
from scpf_env.scenario.model import Scenario
from scpf_env.simulation.admission import per_period
from scpf_env.simulation.results import StepResult
from scpf_env.simulation.simulator import NotResetError, Seed, Simulator
from scpf_env.simulation.start import Admission
from scpf_env.support.arrays import Array, FloatArray, check_bool, check_int, suggest

SECTOR_KEYS = ("sector_load", "sector_btd_sum")

Options: TypeAlias = Mapping[str, Any] | Sequence[Mapping[str, Any]] | None
"""The options of a reset: for the whole batch, or for each of its environments."""


class Episodes:
    """A batch of episodes that start and end together.

    Args:
        simulator: the batch.
        max_cycles: steps until truncation.
        render_mode: one of RENDER_MODES, or None.
        agents: the slices whose actions the caller gives; by default all.
        opponents: who plays the rest (see `Lineup`); by default the simulator's default admission.
        sector_infos: whether infos also hold SECTOR_KEYS.
    """

    def __init__(
        self,
        simulator: Simulator,
        max_cycles: int,
        render_mode: str | None,
        agents: Sequence[str] | None = None,
        opponents: Players | OfEachDraw | None = None,
        sector_infos: bool = False,
    ) -> None:
        self.simulator, self.max_cycles = simulator, check_int(max_cycles, "max_cycles")
        self.sector_infos = check_bool(sector_infos, "sector_infos")
        everyone = simulator.scenario.agents
        named = everyone if agents is None else [agents] if isinstance(agents, str) else agents
        self.slices = [agent_index(len(everyone), agent) for agent in named]
        if not self.slices or len(set(self.slices)) < len(self.slices):
            raise ValueError(f"agents must name at least one slice, and each only once, not {agents!r}")
        self._plays_all = self.slices == list(range(len(everyone)))
        self.cycle, self.truncated = 0, False
        self._last: StepResult | None = None
        self._renderers: list[Renderer] = []
        self.set_render_mode(render_mode)
        self.set_opponents(opponents)
        self._opponents = self._next_opponents

    @property
    def agents(self) -> list[str]:
        return [f"slice_{v}" for v in self.slices]

    @property
    def last(self) -> StepResult:
        """The latest step. Views hand out copies of its observations, because opponents and `state()` read them."""
        if self._last is None:
            raise NotResetError("no episode has started; call reset() first")
        return self._last

    def action_space(self) -> spaces.Box:
        return spaces.Box(0, 1, (self.simulator.scenario.num_sectors,), np.float32)

    def set_opponents(self, opponents: Players | OfEachDraw | None) -> None:
        others = [v for v in range(self.simulator.scenario.num_slices) if v not in self.slices]
        self._next_opponents, self.opponents = line_up(self.simulator, opponents, others), opponents

    def set_render_mode(self, mode: str | None) -> None:
        """If it is first set during an episode, the pictures' charts start there."""
        if mode is not None and mode not in RENDER_MODES:
            raise ValueError(f"unknown render_mode {mode!r}; {suggest(mode, RENDER_MODES)}")
        self.render_mode = mode
        if mode is None:
            self._close_renderers()
            self._renderers = []
        elif self._last is not None and not self._renderers:
            self._start_recording()

    def reset(self, seed: Seed = None, options: Options = None) -> StepResult:
        """Options are `admission` and `time`, as in `Simulator.reset`. Others are ignored."""
        simulator, opponents = self.simulator, self._next_opponents
        each = [options or {}] if options is None or isinstance(options, Mapping) else list(options)
        if len(each) not in (1, simulator.num_envs):
            raise ValueError(f"options must be a dict, or one per environment ({simulator.num_envs}), not {len(each)}")
        wishes = itertools.cycle([one.get("admission") for one in each])

        def start(scenario: Scenario, default: FloatArray) -> ArrayLike:
            usual = opponents.start(default) if isinstance(opponents, Lineup) else opponents.draw(scenario, default)
            wish = next(wishes)
            return usual if wish is None else Lineup(scenario, wish).static if isinstance(wish, Mapping) else wish

        admission: Admission = start  # which the simulator calls for each draw of a family, and otherwise only once
        if simulator.family is None and len(each) > 1:
            scenario = simulator.scenario
            admission = np.array([per_period(scenario, start(scenario, simulator.default_admission)) for _ in each])
        times = [one.get("time") for one in each]
        self._last = simulator.reset(seed, admission=admission, time=times if len(each) > 1 else times[0])
        self.cycle, self.truncated = 0, True  # until the opponents are ready too
        self._release()
        self._opponents = opponents
        if isinstance(opponents, DrawnLineup):
            opponents.reset()
        else:
            opponents.reset(simulator.episode_seeds, hold=True)
        self.truncated = False
        if self.render_mode is not None:
            self._start_recording()
        if self.render_mode == "human":
            self.render()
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
        if self.cycle >= self.max_cycles:
            self.truncated = True
            self._release()
        for renderer in self._renderers:
            renderer.record(self._last, admission)
        if self.render_mode == "human":
            self.render()
        return self._last

    def own(self, array: Array) -> Array:
        """From all slices' entries, (E, V, ...), a copy of the caller's, (E, len(agents), ...)."""
        return array.take(self.slices, axis=1)

    def rewards(self, result: StepResult, hold: Hold | None = None) -> FloatArray:
        """The caller's rewards, (E, len(agents)), at the prices of a hold if there is one."""
        if hold is None:
            return self.own(result.rewards)
        per_user, per_btd = self.reward_weights(result, hold)
        return per_user * self.own(result.carried_load) - per_btd * self.own(result.btd_sum)

    def reward_weights(self, result: StepResult, hold: Hold | None) -> tuple[FloatArray, FloatArray]:
        """What the caller's rewards give for a user, and take for a unit of `btd_sum`."""
        prices, scale = (self.own(np.atleast_2d(each)) for each in (self.simulator.prices, self.simulator.load_scale))
        per_btd = prices if hold is None else hold.btd_weight(prices)
        return (1 + prices) / scale, per_btd / (scale * self.own(result.btd_target))

    def infos(self, result: StepResult) -> dict[str, FloatArray]:
        """The caller's infos by key: (E, len(agents)), and for SECTOR_KEYS (E, len(agents), B)."""
        totals = self.own(result.info_values).transpose(2, 0, 1).copy()
        infos = dict(zip(self.simulator.info_keys, totals, strict=True))
        return infos | {key: self.own(getattr(result, key)) for key in SECTOR_KEYS} if self.sector_infos else infos

    def first_infos(self, result: StepResult) -> list[dict[str, Any]]:
        """Those of the first environment, as a dict for each of the caller's slices."""
        keys, totals = self.simulator.info_keys, result.info_values[0].tolist()
        infos = [dict(zip(keys, totals[v])) for v in self.slices]  # noqa: B905
        for key in SECTOR_KEYS if self.sector_infos else ():
            for info, values in zip(infos, self.own(getattr(result, key))[0], strict=True):
                info[key] = values
        return infos

    def render(self, mode: str | None = None, env: int = 0) -> Any:
        """An image for "rgb_array", text for "ansi", and None for "human" or with no render mode."""
        if self.render_mode is None or not self.last:
            return None
        return self._renderers[env].render(self.simulator, mode or self.render_mode)

    def render_each(self, mode: str | None = None) -> tuple[Any, ...] | None:
        """A frame for each environment. A window shows only the first."""
        if self.render_mode is None or (mode or self.render_mode) == "human":
            return self.render(mode)
        return tuple(self.render(mode, env) for env in range(self.simulator.num_envs))

    def close(self) -> None:
        self._release()
        self._close_renderers()

    def _release(self) -> None:
        if isinstance(self._opponents, Lineup):
            self._opponents.release()

    def _close_renderers(self) -> None:
        for renderer in self._renderers:
            renderer.close()

    def _start_recording(self) -> None:
        for env, scenario in enumerate(self.simulator.scenarios):
            if env < len(self._renderers):
                self._renderers[env].restart(scenario, self.last)
            else:
                self._renderers.append(Renderer(scenario, self.last, env))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of version 0.1.0 has fewer attributes, and the history of only its first environment."""
        vars(self).update(state)
        if "_renderers" not in state:
            first = vars(self).pop("_renderer")
            rest = (Renderer(self.simulator.scenario, self.last, env) for env in range(1, self.simulator.num_envs))
            self._renderers = [] if first is None else [first, *rest]
            self.sector_infos, self.opponents, self._next_opponents = False, None, self._opponents
            self.truncated = self.cycle >= self.max_cycles
