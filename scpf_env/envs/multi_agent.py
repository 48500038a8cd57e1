"""The game as PettingZoo environments."""

from __future__ import annotations

import functools
import sys
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike
from pettingzoo import AECEnv, ParallelEnv
from pettingzoo.utils.conversions import parallel_to_aec_wrapper

from scpf_env.envs.episodes import Episodes
from scpf_env.envs.view import View
from scpf_env.rendering.renderer import RENDER_FPS, RENDER_MODES
from scpf_env.scenario.io import FamilyLike, ScenarioLike
from scpf_env.simulation.results import StepResult
from scpf_env.simulation.simulator import Simulator
from scpf_env.support.arrays import Array, check_finite

ByAgent = dict[str, Any]


class ParallelView(View, ParallelEnv[str, Array, Any]):
    """One game under PettingZoo's Parallel API. A subclass says how its agents' actions and results map to slices'.

    Args:
        episodes: the game.
        agents: the observation space and the action space of each.
    """

    metadata = {  # noqa: RUF012
        "name": "scpf_v0",
        "render_modes": RENDER_MODES,
        "render_fps": RENDER_FPS,
        "is_parallelizable": True,
    }

    def __init__(self, episodes: Episodes, agents: Mapping[str, tuple[spaces.Box, spaces.Space[Any]]]) -> None:
        self._episodes, self.possible_agents = episodes, list(agents)
        self.agents: list[str] = []
        self.observation_spaces = {agent: observations for agent, (observations, _) in agents.items()}
        self.action_spaces = {agent: actions for agent, (_, actions) in agents.items()}
        one, count = self.simulator.observation_layout.space(), self.scenario.num_slices
        self.state_space = spaces.Box(np.tile(one.low, count), np.tile(one.high, count))

    @functools.cached_property
    def np_random(self) -> np.random.Generator:
        """For wrappers, which expect one that `reset` seeds. The game itself does not draw from it."""
        return np.random.default_rng()

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: ByAgent | None = None) -> tuple[ByAgent, ByAgent]:
        observations, infos = self._start(seed, options)
        self.agents = self.possible_agents.copy()
        if seed is not None:
            self.np_random = np.random.default_rng(seed)
        return observations, infos

    def step(self, actions: Mapping[str, Any]) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        episodes, agents = self._episodes, self.possible_agents
        try:
            admission = self._gather(actions)
            if len(actions) != len(agents):
                unknown = ", ".join(str(agent) for agent in actions if agent not in self.action_spaces)
                raise ValueError(f"actions must be for {agents[0]} to {agents[-1]} only; remove {unknown}")
            result = episodes.step(admission)
        except (LookupError, TypeError, ValueError):
            self._explain(actions)
            raise
        observations, rewards, infos = self._scatter(result)
        if episodes.truncated:
            self.agents = []
        return observations, rewards, dict.fromkeys(agents, False), dict.fromkeys(agents, episodes.truncated), infos

    def state(self) -> Array:
        return self._episodes.last.observations.flatten()

    def render(self, mode: str | None = None) -> Any:
        return self._episodes.render(mode)

    def check_action(self, agent: str, action: Any) -> Array:
        """The admission that an agent's action stands for, or a ValueError if `step` would refuse it."""
        raise NotImplementedError

    def _start(self, seed: int | None, options: ByAgent | None) -> tuple[ByAgent, ByAgent]:
        """Reset, and return the observations and infos."""
        raise NotImplementedError

    def _gather(self, actions: Mapping[str, Any]) -> Array:
        """The admission of the slices that have agents, (1, slices, B)."""
        raise NotImplementedError

    def _scatter(self, result: StepResult) -> tuple[ByAgent, ByAgent, ByAgent]:
        """The observations, rewards and infos."""
        raise NotImplementedError

    def _explain(self, actions: Any) -> None:
        """Name the agent at fault in a step that was refused. Doing so only now keeps good steps quick.

        If no action is at fault, as when an opponent's policy failed, this returns, and that error stands.
        """
        try:
            self._episodes.require_running()
            if not isinstance(actions, Mapping):
                raise ValueError(f"actions must be a dict from agent to action, not {type(actions).__name__}")
            for agent in self.possible_agents:
                if agent not in actions:
                    raise ValueError(f"the action of {agent} is missing; give one for every agent")
                self.check_action(agent, actions[agent])
        except ValueError as error:
            raise error from None


class SlicingEnv(ParallelView):
    """All slices choose at once which new users to admit. Agents are `slice_0`, `slice_1`, …

    | | |
    |---|---|
    | Action | `Box(0, 1, (B,))`: the probability of admitting a new user at each sector during the step |
    | Observation | A flat float32 vector; see `ObservationLayout`, here as `observation_layout` |
    | Reward | `(carried_load − price · cost) / load_scale`, about 1 |
    | Info | `carried_load`, `btd_sum`, `btd_target`, `cost`, `admitted`, `blocked`, …; see `StepResult` |
    | State | All observations, one after another |
    | Start | The steady state of the default admission, or of `options["admission"]`, at `options["time"]` |
    | End | Truncation after `max_cycles` steps; never termination |
    """

    def __init__(self, episodes: Episodes) -> None:
        self.observation_layout = layout = episodes.simulator.observation_layout
        super().__init__(episodes, {agent: (layout.space(), episodes.action_space()) for agent in episodes.agents})
        self._action_shape = (self.scenario.num_slices, self.scenario.num_sectors)

    def check_action(self, agent: str, action: Any) -> Array:
        self._episodes.require_running()
        return check_finite(action, self._action_shape[1:], f"the action of {agent}").copy()

    def _start(self, seed: int | None, options: ByAgent | None) -> tuple[ByAgent, ByAgent]:
        observations, _, infos = self._scatter(self._episodes.reset(seed, options))
        return observations, infos

    def _gather(self, actions: Mapping[str, Any]) -> Array:
        return np.array([[actions[agent] for agent in self.possible_agents]])  # the simulator checks it

    def _scatter(self, result: StepResult) -> tuple[ByAgent, ByAgent, ByAgent]:
        observations, rewards, infos = {}, {}, {}
        rows, totals, told = (
            result.observations[0].copy(),
            result.rewards[0].tolist(),
            self._episodes.first_infos(result),
        )
        for v, agent in enumerate(self.possible_agents):
            observations[agent], rewards[agent], infos[agent] = rows[v], totals[v], told[v]
        return observations, rewards, infos


class TurnTakingEnv(View, parallel_to_aec_wrapper):
    """The same game with actions given in turn. A bad action is refused on its own turn, which can then be retried."""

    env: SlicingEnv
    agent_selection: str

    def __init__(self, parallel: SlicingEnv) -> None:
        super().__init__(parallel)
        self.observation_layout = parallel.observation_layout
        self.agents: list[str] = []

    @property
    def _episodes(self) -> Episodes:  # type: ignore[override]
        return self.env._episodes

    def step(self, action: Any) -> None:
        if not self.agents:
            self._episodes.require_running()
        if not self.truncations[self.agent_selection]:
            action = self.env.check_action(self.agent_selection, action)
        super().step(action)
        if not self.agents:  # as in stock environments; SuperSuit's frame skip carries this into the next episode
            self.agent_selection = self.possible_agents[0]


def parallel_env(
    scenario: ScenarioLike | FamilyLike = "paper-game",
    max_cycles: int = 200,
    render_mode: str | None = None,
    *,
    prices: ArrayLike | None = None,
    sector_infos: bool = False,
) -> SlicingEnv:
    """The game under PettingZoo's Parallel API. `SlicingEnv` has its specification.

    Args:
        scenario: anything that `load_scenario` takes, or a family, from which every episode draws a scenario.
        max_cycles: the steps in an episode.
        render_mode: "rgb_array", "human", "ansi" or None.
        prices: (V,), the price of `cost` in each slice's reward, such as an equilibrium's; by default d̃/(d̃ − 1).
        sector_infos: whether infos also hold `sector_load` and `sector_btd_sum`, each of shape (B,).

    Examples:
        >>> import scpf_env
        >>> env = scpf_env.parallel_env("micro")
        >>> observations, infos = env.reset(seed=0)
        >>> actions = {"slice_0": [0.2, 0.3], "slice_1": [1.0, 0.8]}
        >>> observations, rewards, terminations, truncations, infos = env.step(actions)
        >>> sorted(rewards), observations["slice_0"].shape
        (['slice_0', 'slice_1'], (15,))
    """
    return SlicingEnv(Episodes(Simulator(scenario, prices=prices), max_cycles, render_mode, sector_infos=sector_infos))


def env(
    scenario: ScenarioLike | FamilyLike = "paper-game",
    max_cycles: int = 200,
    render_mode: str | None = None,
    *,
    prices: ArrayLike | None = None,
    sector_infos: bool = False,
) -> AECEnv[str, Array, Array]:
    """The game under PettingZoo's AEC API. The arguments are those of `parallel_env`.

    Examples:
        >>> import scpf_env
        >>> env = scpf_env.env("micro")
        >>> env.reset(seed=0)
        >>> env.step([0.2, 0.3])  # the turn of slice_0
        >>> env.agent_selection
        'slice_1'
    """
    parallel = parallel_env(scenario, max_cycles, render_mode, prices=prices, sector_infos=sector_infos)
    if "tianshou" in sys.modules and (slices := parallel.scenario.num_slices) > 1:
        warnings.warn(
            "Tianshou reads an agent's reward on its own turn, but all rewards come on the last slice's turn, so the "
            "others would see none. Train one slice on the Gymnasium id scpf_baselines:SliceVsNash-v0, or learn from "
            f"{slices}-step returns, which span a whole round of turns.",
            stacklevel=2,
        )
    return TurnTakingEnv(parallel)
