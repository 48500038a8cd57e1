"""The game as PettingZoo environments."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike
from pettingzoo import AECEnv, ParallelEnv
from pettingzoo.utils.conversions import parallel_to_aec_wrapper

from scpf_env.envs.episodes import Episodes
from scpf_env.rendering.renderer import RENDER_FPS, RENDER_MODES
from scpf_env.scenario.io import ScenarioLike
from scpf_env.simulation.results import INFO_KEYS, StepResult
from scpf_env.simulation.simulator import Simulator
from scpf_env.support.arrays import Array, finite

ByAgent = dict[str, Any]


class SlicingEnv(ParallelEnv[str, Array, Array]):
    """All slices choose at once which new users to admit. Agents are `slice_0`, `slice_1`, …

    | | |
    |---|---|
    | Action | `Box(0, 1, (B,))`: the probability of admitting a new user at each sector during the step |
    | Observation | A flat float32 vector; see `ObservationLayout`, here as `observation_layout` |
    | Reward | `(carried_load − price · cost) / load_scale`, about 1 |
    | Info | `carried_load`, `btd_sum`, `btd_target`, `cost`, `admitted`, `blocked`; see `StepResult` |
    | State | All observations, one after another |
    | Start | The steady state of the default admission, or of `options["admission"]`, at `options["time"]` |
    | End | Truncation after `max_cycles` steps; never termination |
    """

    metadata = {  # noqa: RUF012
        "name": "scpf_v0",
        "render_modes": RENDER_MODES,
        "render_fps": RENDER_FPS,
        "is_parallelizable": True,
    }

    def __init__(
        self, scenario: ScenarioLike, max_cycles: int, render_mode: str | None, prices: ArrayLike | None
    ) -> None:
        self.simulator = Simulator(scenario, prices=prices)
        self._episodes = Episodes(self.simulator, max_cycles, render_mode)
        self.scenario, self.observation_layout = self.simulator.scenario, self.simulator.observation_layout
        self.render_mode = render_mode
        self.possible_agents = self.scenario.agents
        self.agents: list[str] = []
        self.observation_spaces = {agent: self.observation_layout.space() for agent in self.possible_agents}
        self.action_spaces = {agent: self._episodes.action_space() for agent in self.possible_agents}
        one, count = self.observation_layout.space(), len(self.possible_agents)
        self.state_space = spaces.Box(np.tile(one.low, count), np.tile(one.high, count))
        self._action_shape = (count, self.scenario.num_sectors)

    @property
    def max_cycles(self) -> int:
        return self._episodes.max_cycles

    @max_cycles.setter
    def max_cycles(self, steps: int) -> None:
        self._episodes.max_cycles = steps

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: ByAgent | None = None) -> tuple[ByAgent, ByAgent]:
        observations, _, infos = self._by_agent(self._episodes.reset(seed, options))
        self.agents = self.possible_agents.copy()
        return observations, infos

    def step(self, actions: Mapping[str, Any]) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        episodes, agents = self._episodes, self.possible_agents
        try:
            admission = np.array([[actions[agent] for agent in agents]])
            if len(actions) != len(agents):
                raise ValueError(f"actions must be for {', '.join(agents)} only, but are for {list(actions)}")
            result = episodes.step(admission)
        except (LookupError, TypeError, ValueError):
            self._explain(actions)
            raise
        observations, rewards, infos = self._by_agent(result)
        if episodes.truncated:
            self.agents = []
        return observations, rewards, dict.fromkeys(agents, False), dict.fromkeys(agents, episodes.truncated), infos

    def state(self) -> Array:
        return self._episodes.last.observations.flatten()

    def render(self, mode: str | None = None) -> Any:
        return self._episodes.render(mode)

    def close(self) -> None:
        self._episodes.close()

    def check_action(self, agent: str, action: Any) -> Array:
        """A copy of an agent's action, or a ValueError if `step` would refuse it."""
        self._episodes.require_running()
        return finite(action, self._action_shape[1:], f"the action of {agent}").copy()

    def _explain(self, actions: Any) -> None:
        """Name the agent at fault in a step that was refused. Doing so only now keeps good steps quick."""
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

    def _by_agent(self, result: StepResult) -> tuple[ByAgent, ByAgent, ByAgent]:
        observations, rewards, infos = {}, {}, {}
        rows, totals = result.observations[0].copy(), result._totals[0].tolist()
        for v, agent in enumerate(self.possible_agents):
            observations[agent], rewards[agent] = rows[v], totals[v].pop()
            infos[agent] = dict(zip(INFO_KEYS, totals[v]))  # noqa: B905
        return observations, rewards, infos


class TurnTakingEnv(parallel_to_aec_wrapper):
    """The same game with actions given in turn. A bad action is refused on its own turn, which can then be retried."""

    env: SlicingEnv

    def __init__(self, parallel: SlicingEnv) -> None:
        super().__init__(parallel)
        self.scenario, self.observation_layout = parallel.scenario, parallel.observation_layout
        self.agents: list[str] = []

    def step(self, action: Any) -> None:
        if not self.agents:
            self.env._episodes.require_running()
        if not self.truncations[self.agent_selection]:
            action = self.env.check_action(self.agent_selection, action)
        super().step(action)


def parallel_env(
    scenario: ScenarioLike = "paper-game",
    max_cycles: int = 200,
    render_mode: str | None = None,
    *,
    prices: ArrayLike | None = None,
) -> SlicingEnv:
    """The game under PettingZoo's Parallel API. `SlicingEnv` has its specification.

    Args:
        scenario: a `Scenario`, or anything that `load_scenario` takes.
        max_cycles: the steps in an episode.
        render_mode: "rgb_array", "human", "ansi" or None.
        prices: (V,), the price of `cost` in each slice's reward, such as an equilibrium's; by default d̃/(d̃ − 1).
    """
    return SlicingEnv(scenario, max_cycles, render_mode, prices)


def env(
    scenario: ScenarioLike = "paper-game",
    max_cycles: int = 200,
    render_mode: str | None = None,
    *,
    prices: ArrayLike | None = None,
) -> AECEnv[str, Array, Array]:
    """The game under PettingZoo's AEC API. The arguments are those of `parallel_env`."""
    return TurnTakingEnv(parallel_env(scenario, max_cycles, render_mode, prices=prices))
