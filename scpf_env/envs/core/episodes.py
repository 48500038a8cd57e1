"""The batch behind every view: episodes of a fixed length, slices played by opponents, and rendering."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from scpf_env.envs.core.old_pickles import upgrade_episodes
from scpf_env.envs.core.opponents import Opponents, OpponentsLineup, line_up
from scpf_env.envs.core.policy import Lineup, agent_index
from scpf_env.envs.core.supervisor import Supervisor
from scpf_env.rendering.renderer import RENDER_MODES, Renderer
from scpf_env.scenario.model import Scenario
from scpf_env.simulation.admission import per_period
from scpf_env.simulation.results import StepResult
from scpf_env.simulation.simulator import NotResetError, Seed, Simulator
from scpf_env.simulation.start import Admission
from scpf_env.support.arrays import Array, FloatArray, check_int, suggest

Options: TypeAlias = Mapping[str, Any] | Sequence[Mapping[str, Any]] | None
"""The options of a reset: for the whole batch, or for each of its games."""


class Episodes:
    """A batch of E games, whose episodes start and end together. The caller plays T of the V slices.

    Here the slices choose their admissions. In the other games nobody does, so they use `StaticAdmissionEpisodes`.

    Args:
        simulator: the games.
        max_cycles: steps until truncation.
        render_mode: one of RENDER_MODES, or None.
        agents: the slices that the caller plays; by default all.
        opponents: who plays the rest (see `Lineup`); by default the simulator's default admission.

    Attributes:
        slices: the indices of the caller's slices.
        cycle: the steps taken in this episode.
        truncated: whether the episodes have ended.
        supervisor: the evaluation that is playing this batch, if any.
    """

    _renderer_class = Renderer
    supervisor: Supervisor | None = None

    def __init__(
        self,
        simulator: Simulator,
        max_cycles: int,
        render_mode: str | None,
        agents: Sequence[str] | None = None,
        opponents: Opponents = None,
    ) -> None:
        self.simulator = simulator
        simulator.count_rates = False  # no view shows them
        self.max_cycles = check_int(max_cycles, "max_cycles")
        self.slices = _slice_indices(simulator.scenario, agents)
        self._plays_all = self.slices == list(range(simulator.scenario.num_slices))

        self.cycle = 0
        self.truncated = False
        self._last: StepResult | None = None
        self._renderers: list[Renderer] = []
        self.set_render_mode(render_mode)
        self.set_opponents(opponents)
        self._opponents = self._next_opponents

    @property
    def agents(self) -> list[str]:
        """The names of the caller's slices."""
        return [f"slice_{v}" for v in self.slices]

    @property
    def plays_all(self) -> bool:
        """Whether the caller plays all slices, and in their order."""
        return self._plays_all

    @property
    def static_opponents(self) -> FloatArray:
        """(periods, V, B): what the next episode's static opponents admit, and NaN for the other slices."""
        if not isinstance(self._next_opponents, Lineup):
            raise ValueError("in a family, each draw has opponents of its own")
        return self._next_opponents.static

    @property
    def last(self) -> StepResult:
        """The latest step. Views hand out copies of its observations, because opponents and `state()` read them."""
        if self._last is None:
            raise NotResetError("no episode has started; call reset() first")
        return self._last

    def select_agents(self, array: Array) -> Array:
        """From all slices' entries, (E, V, ...), return a copy of the caller's, (E, T, ...)."""
        if self._plays_all:
            return array.copy()
        return array.take(self.slices, axis=1)

    def set_opponents(self, opponents: Opponents) -> None:
        """Choose who plays the other slices from the next reset on."""
        others = [v for v in range(self.simulator.scenario.num_slices) if v not in self.slices]
        self._next_opponents = self._line_up(opponents, others)
        self.opponents = opponents

    def reset(self, seed: Seed = None, options: Options = None) -> StepResult:
        """Start new episodes. The options are `admission` and `time`, as in `Simulator.reset`; others are ignored."""
        if self.supervisor is not None:
            seed = self.supervisor.seed
            options = self._options_for_start(self.supervisor.start)
        each = self._options_of_each_game(options)
        opponents = self._next_opponents
        time: Any = [own.get("time") for own in each]
        if len(each) == 1:
            time = time[0]
        self._last = self.simulator.reset(seed, admission=self._starting_admission(each, opponents), time=time)
        self.cycle = 0

        # An opponent's reset may fail, and then these episodes must not be stepped.
        self.truncated = True
        self._opponents.release()
        self._opponents = opponents
        opponents.reset(self.simulator.episode_seeds, reserve=True)
        self.truncated = False

        if self.supervisor is not None:
            self.supervisor.after_reset()
        if self.render_mode is not None:
            self._start_recording()
        if self.render_mode == "human":
            self.render()
        return self._last

    def require_running(self) -> None:
        """Raise a `NotResetError` unless the episodes can be stepped."""
        if self._last is None:
            raise NotResetError("no episode has started; call reset() first")
        if self.truncated:
            raise NotResetError("the episode has ended; call reset() first")

    def step(self, chosen: Array) -> StepResult:
        """Play the caller's admission, (E, T, B), beside the opponents'."""
        self.require_running()
        return self._advance(self.with_opponents(chosen, self.last.observations))

    def with_opponents(self, chosen: Array, observations: Array) -> Array:
        """Return all slices' choices, (E, V, B): the caller's, and the opponents' from `observations`, (E, V, ...)."""
        if self._plays_all:
            return chosen
        choices = self._opponents.act(observations)
        choices[:, self.slices] = chosen
        return choices

    def truncate(self) -> None:
        """End the episodes, so that a reset is due."""
        self.truncated = True
        self._opponents.release()

    def close(self) -> None:
        self._opponents.release()
        self._close_renderers()

    def _advance(self, admission: Array, share_factors: FloatArray | None = None) -> StepResult:
        """Simulate one step under all slices' admission, and the provider's share factors if any, each (E, V, B)."""
        supervisor = self.supervisor
        if supervisor is not None:
            admission = supervisor.before_step(admission)
        self._last = self.simulator.step(admission, share_factors=share_factors)

        self.cycle += 1
        if supervisor is not None:
            supervisor.after_step(admission, self._last)
        elif self.cycle >= self.max_cycles:
            self.truncate()

        for renderer in self._renderers:
            renderer.record(self._last, admission)
        if self.render_mode == "human":
            self.render()
        return self._last

    def _line_up(self, opponents: Opponents, slices: Sequence[int]) -> OpponentsLineup:
        return line_up(self.simulator, opponents, slices)

    def _options_for_start(self, start: FloatArray | None) -> Options:
        """Return the options that begin in the steady state of `start`, but for static opponents."""
        if start is None:
            return None
        static = self.static_opponents
        return {"admission": np.where(np.isnan(static), start, static)}

    def _options_of_each_game(self, options: Options) -> list[Mapping[str, Any]]:
        """Return a list with the options of each game, or with one entry for all."""
        if options is None:
            return [{}]
        if isinstance(options, Mapping):
            return [options]
        each = list(options)
        games = self.simulator.num_envs
        if len(each) not in (1, games):
            raise ValueError(f"options must be a dict, or one per environment ({games}), not {len(each)}")
        return each

    def _starting_admission(self, each: list[Mapping[str, Any]], opponents: OpponentsLineup) -> Admission:
        """Return the admission in whose steady state the games start, in a form that `Simulator.reset` takes."""
        requests = itertools.cycle([own.get("admission") for own in each])

        def of_next_game(scenario: Scenario, default: FloatArray) -> ArrayLike:
            usual = self._usual_start(opponents, scenario, default)
            requested = next(requests)
            if requested is None:
                return usual
            if isinstance(requested, Mapping):
                return Lineup(scenario, requested).static
            return requested

        # The simulator calls a function for each draw of a family, but for a scenario only once.
        simulator = self.simulator
        if simulator.family is not None or len(each) == 1:
            return of_next_game
        scenario = simulator.scenario
        return np.array([per_period(scenario, of_next_game(scenario, simulator.default_admission)) for _ in each])

    def _usual_start(self, opponents: OpponentsLineup, scenario: Scenario, default: FloatArray) -> FloatArray:
        """Return the admission that the next game starts from if no option names one, (periods, V, B)."""
        if isinstance(opponents, Lineup):
            return opponents.start(default)
        return opponents.draw(scenario, default)

    # Rendering

    def set_render_mode(self, mode: str | None) -> None:
        """If a mode is first set during an episode, the pictures' charts start there."""
        if mode is not None and mode not in RENDER_MODES:
            raise ValueError(f"unknown render_mode {mode!r}; {suggest(mode, RENDER_MODES)}")
        self.render_mode = mode
        if mode is None:
            self._close_renderers()
            self._renderers = []
        elif self._last is not None and not self._renderers:
            self._start_recording()

    def render(self, mode: str | None = None, env: int = 0) -> Any:
        """Return an image of one game for "rgb_array", text for "ansi", and None for "human" or with no render mode."""
        if self.render_mode is None:
            return None
        if self._last is None:
            raise NotResetError("no episode has started; call reset() first")
        return self._renderers[env].render(self.simulator, mode or self.render_mode)

    def render_each(self, mode: str | None = None) -> tuple[Any, ...] | None:
        """Return a frame for each game. A window shows only the first."""
        if self.render_mode is None or (mode or self.render_mode) == "human":
            return self.render(mode)
        return tuple(self.render(mode, env) for env in range(self.simulator.num_envs))

    def _close_renderers(self) -> None:
        for renderer in self._renderers:
            renderer.close()

    def _start_recording(self) -> None:
        for env, scenario in enumerate(self.simulator.scenarios):
            if env < len(self._renderers):
                self._renderers[env].restart(scenario, self.last)
            else:
                self._renderers.append(self._renderer_class(scenario, self.last, env))

    def __getstate__(self) -> dict[str, Any]:
        """A copy that an agent makes in order to look ahead is not being evaluated."""
        return {name: value for name, value in vars(self).items() if name != "supervisor"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(upgrade_episodes(state))


def _slice_indices(scenario: Scenario, agents: Sequence[str] | None) -> list[int]:
    if agents is None:
        names = scenario.agents
    elif isinstance(agents, str):
        names = [agents]
    else:
        names = list(agents)
    slices = [agent_index(scenario.num_slices, name) for name in names]
    if not slices or len(set(slices)) < len(slices):
        raise ValueError(f"agents must name at least one slice, and each only once, not {agents!r}")
    return slices
