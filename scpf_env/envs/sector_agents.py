"""The game with an agent for each slice and sector: in arrays for a batch, and as a PettingZoo environment."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from scpf_env.envs.episodes import Episodes, Options
from scpf_env.envs.multi_agent import ByAgent, ParallelView
from scpf_env.envs.policy import Players
from scpf_env.envs.teams import (
    ASSISTED_LAYOUT,
    SECTOR_LAYOUT,
    Assistance,
    admission_of,
    neighbours_of,
    sector_observations,
    sector_space,
)
from scpf_env.envs.view import View
from scpf_env.scenario.io import FamilyLike, ScenarioLike
from scpf_env.simulation.origins import differences
from scpf_env.simulation.results import StepResult
from scpf_env.simulation.simulator import Seed, Simulator
from scpf_env.support.arrays import Array, FloatArray, check_bool, check_int, check_shape, suggest

Reward: TypeAlias = Literal["slice", "sector", "difference"]
REWARDS = get_args(Reward)


class TeamView(View):
    """What both forms of the sector view have."""

    observation_layout = SECTOR_LAYOUT
    """Where each part lies in an agent's observation; `sector_env` lists them."""
    _levels: int
    _reward: str
    _assisted = False

    def _configure(self, levels: int, reward: str, assisted: bool) -> None:
        if reward not in REWARDS:
            raise ValueError(f"unknown reward {reward!r}; {suggest(reward, REWARDS)}")
        self._levels, self._reward, self._assisted = (
            check_int(levels, "levels", 2),
            reward,
            check_bool(assisted, "assisted"),
        )
        self.observation_layout = ASSISTED_LAYOUT if assisted else SECTOR_LAYOUT

    @property
    def assisted(self) -> bool:
        return self._assisted

    @property
    def levels(self) -> int:
        return self._levels

    @property
    def reward(self) -> str:
        return self._reward

    @property
    def teams(self) -> list[str]:
        """The slices whose agents act, in order."""
        return self._episodes.agents


class SectorBatch(TeamView):
    """`sector_env` in arrays: E games, each of T teams of B agents, whose episodes start and end together.

    Args:
        scenario, levels, reward, assisted, teams, opponents, max_cycles, render_mode, prices: as in `sector_env`.
        num_envs, seed, threads: as in `Simulator`.

    Examples:
        >>> import numpy as np, scpf_env
        >>> batch = scpf_env.SectorBatch("tiny", 8, seed=0, reward="difference", assisted=True)
        >>> observations, infos = batch.reset()
        >>> observations, rewards, truncated, infos = batch.step(np.ones((8, 2, 4), int))
        >>> observations.shape, rewards.shape
        ((8, 2, 4, 24), (8, 2, 4))
    """

    _assistance: Assistance | None = None

    def __init__(
        self,
        scenario: ScenarioLike | FamilyLike = "paper-game",
        num_envs: int = 1,
        seed: Seed = None,
        *,
        levels: int = 2,
        reward: Reward = "slice",
        assisted: bool = False,
        teams: Sequence[str] | None = None,
        opponents: Players | None = None,
        max_cycles: int = 200,
        render_mode: str | None = None,
        prices: ArrayLike | None = None,
        threads: int = 1,
    ) -> None:
        self._configure(levels, reward, assisted)
        simulator = Simulator(scenario, num_envs, seed, prices=prices, threads=threads)
        self._episodes = Episodes(simulator, max_cycles, render_mode, teams, opponents, sector_infos=True)
        self._shape = (simulator.num_envs, len(self._episodes.slices), simulator.scenario.num_sectors)
        self._neighbours = neighbours_of([simulator.scenario])

    def reset(self, seed: Seed = None, options: Options = None) -> tuple[Array, dict[str, FloatArray]]:
        """Start new episodes, and return their observations and infos, as `step` does."""
        result = self._episodes.reset(seed, options)
        if self.simulator.family is not None:
            self._neighbours = neighbours_of(self.simulator.scenarios)
        self._assistance = Assistance(self.scenario) if self._assisted else None
        return self._observe(result), self._episodes.infos(result)

    def step(self, actions: ArrayLike) -> tuple[Array, FloatArray, bool, dict[str, FloatArray]]:
        """Play every agent's level, (E, T, B).

        Returns:
            The observations, (E, T, B, F); the rewards, (E, T, B); whether the episodes have ended, so that `reset`
            is due; and the infos: each team's totals, (E, T), with `sector_load` and `sector_btd_sum`, (E, T, B).
        """
        return self._outcome(self._episodes.step(self._admission(actions)))

    def state(self) -> Array:
        """(E, V · O): all slices' observations, one after another."""
        return self._episodes.last.observations.reshape(self._shape[0], -1).copy()

    def render(self) -> tuple[Any, ...] | None:
        """A frame for each game."""
        return self._episodes.render_each()

    def _admission(self, actions: ArrayLike) -> FloatArray:
        self._episodes.require_running()
        admission = admission_of(actions, self._shape, self._levels, "each action")
        return self._assistance.hold.shift(admission) if self._assistance else admission

    def _outcome(self, result: StepResult) -> tuple[Array, FloatArray, bool, dict[str, FloatArray]]:
        rewards = self._rewards(result)  # at the price that the agents saw, before the hold takes in this step
        return self._observe(result), rewards, self._episodes.truncated, self._episodes.infos(result)

    def _observe(self, result: StepResult) -> Array:
        observe = self._assistance.observe if self._assistance else sector_observations
        return observe(result.observations, self._episodes.slices, self._neighbours, self.threads)

    def _rewards(self, result: StepResult) -> FloatArray:
        episodes, sectors = self._episodes, self._shape[2]
        hold = self._assistance.hold if self._assistance else None
        if self._reward == "slice":
            return episodes.rewards(result, hold)[..., None].repeat(sectors, axis=2)
        load, btd_sum = (
            differences(self.simulator) if self._reward == "difference" else (result.sector_load, result.sector_btd_sum)
        )
        per_user, per_btd = (sectors * weight[..., None] for weight in episodes.reward_weights(result, hold))
        return per_user * episodes.own(load) - per_btd * episodes.own(btd_sum)


class SectorEnv(TeamView, ParallelView):
    """One game of a `SectorBatch` under PettingZoo's Parallel API. `sector_env` has its specification."""

    metadata = {**ParallelView.metadata, "name": "scpf_sectors_v0"}  # noqa: RUF012

    def __init__(self, batch: SectorBatch) -> None:
        self._batch = batch
        self._configure(batch.levels, batch.reward, batch.assisted)
        agents = [f"{team}_{b}" for team in batch.teams for b in range(batch.scenario.num_sectors)]
        each = {agent: (sector_space(batch.assisted), spaces.Discrete(batch.levels)) for agent in agents}
        super().__init__(batch._episodes, each)

    def check_action(self, agent: str, action: Any) -> Array:
        return admission_of(action, (), self._levels, f"the action of {agent}")

    def _start(self, seed: int | None, options: ByAgent | None) -> tuple[ByAgent, ByAgent]:
        return self._by_agent(*self._batch.reset(seed, options))

    def _gather(self, actions: Mapping[str, Any]) -> Array:
        levels = [actions[agent] for agent in self.possible_agents]
        return self._batch._admission(check_shape(levels, (len(levels),), "each action").reshape(self._batch._shape))

    def _scatter(self, result: StepResult) -> tuple[ByAgent, ByAgent, ByAgent]:
        seen, rewards, _, told = self._batch._outcome(result)
        observations, infos = self._by_agent(seen, told)
        return observations, dict(zip(self.possible_agents, rewards.ravel().tolist(), strict=True)), infos

    def _by_agent(self, observations: Array, infos: dict[str, FloatArray]) -> tuple[ByAgent, ByAgent]:
        agents, shape = self.possible_agents, observations.shape[1:3]
        columns = [np.broadcast_to(values.reshape(shape[0], -1), shape).ravel().tolist() for values in infos.values()]
        return (
            dict(zip(agents, observations.reshape(len(agents), -1), strict=True)),
            {agent: dict(zip(infos, row, strict=True)) for agent, *row in zip(agents, *columns, strict=True)},
        )


def sector_env(
    scenario: ScenarioLike | FamilyLike = "paper-game",
    levels: int = 2,
    *,
    reward: Reward = "slice",
    assisted: bool = False,
    teams: Sequence[str] | None = None,
    opponents: Players | None = None,
    max_cycles: int = 200,
    render_mode: str | None = None,
    prices: ArrayLike | None = None,
) -> SectorEnv:
    """The game for cooperative and discrete-action methods: each slice is a team with one agent for each sector.

    Agents are `slice_0_0`, `slice_0_1`, …, listed slice by slice, and TorchRL groups them by their slice's name. An
    action is `Discrete(levels)`: level k admits with probability k / (levels − 1). Episodes and `state()` are those of
    `parallel_env`. An info is the slice's, with the agent's own `sector_load` and `sector_btd_sum`.

    An observation is 15 float32 numbers in a network of any size. `observation_layout` gives their places.

    | Name | Meaning |
    |---|---|
    | `users`, `weight`, `arrivals`, `reciprocal_capacity` | The sector's entries of its slice's `ObservationLayout` |
    | The same, after `neighbour_` | Their means over its neighbours, or 0 if it has none |
    | `slice_users`, `slice_arrivals` | Their means over all sectors |
    | `share`, `target`, `recent_btd`, `time_of_day` (2) | The slice's |

    A sector's neighbours are those around it on the map (six inside the hexagons), or those that a route joins it to.

    An assisted observation is 24 numbers. After those 15 come the means of the first eight over the last 900 s, named
    `mean_users` and so on. Each of these 23 is given as 2 sign(x) log(1 + |x|) − 1. The last, `offset`, is half the
    offset of the team's hold.

    Args:
        scenario, max_cycles, render_mode, prices: as in `parallel_env`.
        levels: the number of actions, at least 2.
        reward: "slice" gives every agent its slice's reward. "sector" gives it the same formula of its own sector's
            load and cost, times B, so that the team's mean is the slice's reward. "difference" gives it B times what
            the slice's reward would lose without the users whom this agent admitted, wherever they are now. That counts
            the users of `Simulator.users`, at the end of the step.
        assisted: whether each team's target is held as by `HoldTarget`, and its agents get the assisted observation.
            The price in the reward then follows the hold's offset: it is `prices` × exp(−0.2 × offset), and the reward
            is divided by (1 + that price) / (1 + `prices`).
        teams: the slices whose agents act, such as `["slice_0"]`; by default all.
        opponents: who plays the other slices, as in `SliceEnv`.

    Examples:
        >>> import scpf_env
        >>> env = scpf_env.sector_env("tiny", reward="difference", assisted=True)
        >>> observations, infos = env.reset(seed=0)
        >>> observations, rewards, terminations, truncations, infos = env.step(dict.fromkeys(env.agents, 1))
        >>> len(env.agents), observations["slice_0_3"].shape
        (8, (24,))
    """
    return SectorEnv(
        SectorBatch(
            scenario,
            levels=levels,
            reward=reward,
            assisted=assisted,
            teams=teams,
            opponents=opponents,
            max_cycles=max_cycles,
            render_mode=render_mode,
            prices=prices,
        )
    )
