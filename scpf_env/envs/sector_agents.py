"""The game with an agent for each slice and sector: in arrays for a batch, and as a PettingZoo environment."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from scpf_env.envs.episodes import Episodes, Options
from scpf_env.envs.multi_agent import ByAgent, ParallelView
from scpf_env.envs.policy import Players
from scpf_env.envs.teams import SECTOR_LAYOUT, admission_of, neighbours_of, sector_observations, sector_space
from scpf_env.envs.view import View
from scpf_env.scenario.io import FamilyLike, ScenarioLike
from scpf_env.simulation.results import StepResult
from scpf_env.simulation.simulator import Seed, Simulator
from scpf_env.support.arrays import Array, FloatArray, suggest, whole

REWARDS = ("slice", "sector")


class TeamView(View):
    """What both forms of the sector view have."""

    observation_layout = SECTOR_LAYOUT
    """Where each part lies in an agent's observation; `sector_env` lists them."""
    _levels: int
    _reward: str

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
        scenario, levels, reward, teams, opponents, max_cycles, render_mode, prices: as in `sector_env`.
        num_envs, seed, threads: as in `Simulator`.
    """

    def __init__(
        self,
        scenario: ScenarioLike | FamilyLike = "paper-game",
        num_envs: int = 1,
        seed: Seed = None,
        *,
        levels: int = 2,
        reward: Literal["slice", "sector"] = "slice",
        teams: Sequence[str] | None = None,
        opponents: Players | None = None,
        max_cycles: int = 200,
        render_mode: str | None = None,
        prices: ArrayLike | None = None,
        threads: int = 1,
    ) -> None:
        if reward not in REWARDS:
            raise ValueError(f"unknown reward {reward!r}; {suggest(reward, REWARDS)}")
        self._levels, self._reward = whole(levels, "levels", 2), reward
        simulator = Simulator(scenario, num_envs, seed, prices=prices, threads=threads)
        self._episodes = Episodes(simulator, max_cycles, render_mode, teams, opponents, sector_infos=True)
        self._shape = (simulator.num_envs, len(self._episodes.slices), simulator.scenario.num_sectors)
        self._neighbours = neighbours_of([simulator.scenario])

    def reset(self, seed: Seed = None, options: Options = None) -> tuple[Array, dict[str, FloatArray]]:
        """Start new episodes, and return their observations and infos, as `step` does."""
        result = self._episodes.reset(seed, options)
        if self.simulator.family is not None:
            self._neighbours = neighbours_of(self.simulator.scenarios)
        return self._observations(result), self._episodes.infos(result)

    def step(self, actions: ArrayLike) -> tuple[Array, FloatArray, bool, dict[str, FloatArray]]:
        """Play every agent's level, (E, T, B).

        Returns:
            The observations, (E, T, B, 15); the rewards, (E, T, B); whether the episodes have ended, so that `reset`
            is due; and the infos: each team's totals, (E, T), with `sector_load` and `sector_btd_sum`, (E, T, B).
        """
        episodes = self._episodes
        episodes.require_running()
        result = episodes.step(admission_of(actions, self._shape, self._levels, "each action"))
        return self._observations(result), self._rewards(result), episodes.truncated, episodes.infos(result)

    def state(self) -> Array:
        """(E, V · O): all slices' observations, one after another."""
        return self._episodes.last.observations.reshape(self._shape[0], -1).copy()

    def render(self) -> tuple[Any, ...] | None:
        """A frame for each game."""
        return self._episodes.render_each()

    def _observations(self, result: StepResult) -> Array:
        return sector_observations(result.observations, self._episodes.slices, self._neighbours, self.threads)

    def _rewards(self, result: StepResult) -> FloatArray:
        own, sectors = self._episodes.own, self._shape[2]
        if self._reward == "slice":
            return own(result.rewards)[..., None].repeat(sectors, axis=2)
        prices, scale = self.simulator.prices, sectors / self.simulator.load_scale
        per_user, per_btd = own(np.atleast_2d(scale * (1 + prices))), own(scale * prices / result.btd_target)
        return per_user[..., None] * own(result.sector_load) - per_btd[..., None] * own(result.sector_btd_sum)


class SectorEnv(TeamView, ParallelView):
    """One game of a `SectorBatch` under PettingZoo's Parallel API. `sector_env` has its specification."""

    metadata = {**ParallelView.metadata, "name": "scpf_sectors_v0"}  # noqa: RUF012

    def __init__(self, batch: SectorBatch) -> None:
        self._batch, self._levels, self._reward = batch, batch.levels, batch.reward
        agents = [f"{team}_{b}" for team in batch.teams for b in range(batch.scenario.num_sectors)]
        super().__init__(batch._episodes, {agent: (sector_space(), spaces.Discrete(batch.levels)) for agent in agents})

    def check_action(self, agent: str, action: Any) -> Array:
        return admission_of(action, (), self._levels, f"the action of {agent}")

    def _start(self, seed: int | None, options: ByAgent | None) -> tuple[ByAgent, ByAgent]:
        return self._by_agent(*self._batch.reset(seed, options))

    def _gather(self, actions: Mapping[str, Any]) -> Array:
        levels = [actions[agent] for agent in self.possible_agents]
        return admission_of(levels, (len(levels),), self._levels, "each action").reshape(self._batch._shape)

    def _scatter(self, result: StepResult) -> tuple[ByAgent, ByAgent, ByAgent]:
        observations, infos = self._by_agent(self._batch._observations(result), self._episodes.infos(result))
        rewards = self._batch._rewards(result).ravel().tolist()
        return observations, dict(zip(self.possible_agents, rewards, strict=True)), infos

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
    reward: Literal["slice", "sector"] = "slice",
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

    Args:
        scenario, max_cycles, render_mode, prices: as in `parallel_env`.
        levels: the number of actions, at least 2.
        reward: "slice" gives every agent its slice's reward. "sector" gives it the same formula of its own sector's
            load and cost, times B, so that the team's mean is the slice's reward.
        teams: the slices whose agents act, such as `["slice_0"]`; by default all.
        opponents: who plays the other slices, as in `SliceEnv`.
    """
    return SectorEnv(
        SectorBatch(
            scenario,
            levels=levels,
            reward=reward,
            teams=teams,
            opponents=opponents,
            max_cycles=max_cycles,
            render_mode=render_mode,
            prices=prices,
        )
    )
