"""The provider as one agent, or as an agent for each sector."""

from __future__ import annotations

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from scpf_env.envs.allocation.actions import ActionKind, check_action_kind, share_factors, split_space
from scpf_env.envs.allocation.episodes import AllocationEpisodes
from scpf_env.envs.allocation.observations import AllocationObserver, SliceFacts, allocation_layout, allocation_space
from scpf_env.envs.core.encoding import Encoding, Info
from scpf_env.envs.core.episodes import Options
from scpf_env.envs.core.layouts import table_space
from scpf_env.simulation.simulator import Seed, period_models
from scpf_env.support.arrays import Array, FloatArray, check_finite, frozen, ratio


def check_weights(weights: ArrayLike | None, slices: int) -> FloatArray:
    """Return a read-only copy of the slices' weights in the objective, (V,). None stands for 1 each."""
    if weights is None:
        return frozen(np.ones(slices))
    weights = check_finite(weights, (slices,), "weights").copy()
    if (weights < 0).any() or not weights.any():
        raise ValueError(f"weights must not be negative, and one must be positive, but they are {weights.tolist()}")
    return frozen(weights)


class AllocationEncoding(Encoding):
    """What both kinds of agent share. `scpf_env.allocation_env` describes the game and the arguments.

    Attributes:
        facts: of the slices in the current episodes, each (E, V).
    """

    game = "allocation"
    episodes: AllocationEpisodes
    facts: SliceFacts
    _action_shape: tuple[int, ...]  # of one agent
    _observer: AllocationObserver | None = None

    def __init__(self, episodes: AllocationEpisodes, action: ActionKind, weights: ArrayLike | None) -> None:
        super().__init__(episodes)
        self._games = episodes.simulator.num_envs
        self._slices = episodes.simulator.scenario.num_slices
        self._sectors = episodes.simulator.scenario.num_sectors
        self.action = check_action_kind(action)
        self.layout = allocation_layout(self._slices)
        self.set_weights(weights)

    def set_weights(self, weights: ArrayLike | None) -> None:
        """Weigh the slices like this from the next step on."""
        self.weights = check_weights(weights, self._slices)
        if self._observer is not None:
            self._observer.set_weights(self.weights)

    def view_record(self) -> dict[str, Any]:
        return super().view_record() | {"action": self.action}

    def action_space(self) -> spaces.Box:
        return split_space(self.action, self._action_shape)

    def check_actions(self, actions: Any, leading: tuple[int, ...], name: str) -> Array:
        return check_finite(actions, (*leading, *self._action_shape), name)

    def state(self) -> Array:
        """Return (E, B · F): the rows of all sectors, one after another."""
        return self._tables().reshape(self._games, -1)

    def state_space(self) -> spaces.Box:
        table = table_space(allocation_space(self._slices), self._sectors)
        return spaces.Box(table.low.ravel(), table.high.ravel())

    def info_arrays(self) -> dict[str, FloatArray]:
        """Return new arrays of shape (E, 1, V), since all agents of a game have the same info."""
        result = self.episodes.last
        return {
            "carried_load": result.carried_load[:, None].copy(),
            "btd_sum": result.btd_sum[:, None].copy(),
            "below_min_rate": result.below_min_rate[:, None].copy(),
            "target_ratio": (result.measure * self._per_allowance)[:, None],
        }

    def info_dicts(self) -> list[Info]:
        return self.info_dicts_with({})

    def info_dicts_with(self, entries: Info) -> list[Info]:
        """The agents of one game share the arrays in their dicts. Copying a whole dict is the quickest way to one."""
        arrays = self.info_arrays()
        infos = []
        for game in range(self._games):
            info = {key: values[game, 0] for key, values in arrays.items()} | entries
            infos += [info.copy() for _ in self.agents]
        return infos

    def _reset(self, seed: Seed, options: Options) -> Array:
        """Start new episodes, and return their tables, (E, B, F)."""
        start = self.episodes.reset(seed, options)
        self.facts = self._facts_of_games()
        # A slice's allowance is the measure, summed over its mean users, that just meets its target.
        allowance = self.facts.target * self.facts.mean_load
        self._per_allowance = ratio(np.ones(allowance.shape), allowance)
        self._observer = AllocationObserver(self.facts, start, self.episodes.simulator.scenario.ticks_per_step)
        self._observer.set_weights(self.weights)
        return self._tables()

    def _step(self, actions: Array) -> tuple[Array, FloatArray]:
        """Play actions, (E, B, V). Return the tables, (E, B, F), and each sector's part of the objective, (E, B)."""
        result = self.episodes.allocate(share_factors(self.action, actions, self.episodes.shares))
        assert self._observer is not None
        self._observer.update(result)
        price = self.weights * self._per_allowance / self._slices
        return self._tables(), (price[:, None] @ result.sector_measure)[:, 0]

    def _tables(self) -> Array:
        _ = self.episodes.last  # this raises before the first reset
        assert self._observer is not None
        return self._observer.tables()

    def _facts_of_games(self) -> SliceFacts:
        models = period_models(self.episodes.simulator)  # one entry for all games, unless they are of a family
        facts = np.empty((self._games, len(SliceFacts._fields), self._slices))
        facts[:] = list(map(SliceFacts.of, models, self.episodes.admissions))
        return SliceFacts(*facts.swapaxes(0, 1))


class ProviderEncoding(AllocationEncoding):
    """One agent, which sees the whole table and divides every sector."""

    def __init__(self, episodes: AllocationEpisodes, action: ActionKind, weights: ArrayLike | None) -> None:
        super().__init__(episodes, action, weights)
        self.agents = ["provider"]
        self._action_shape = (self._sectors, self._slices)

    def _observation_space(self) -> spaces.Box:
        return table_space(allocation_space(self._slices), self._sectors)

    def reset(self, seed: Seed, options: Options) -> Array:
        return self._reset(seed, options)[:, None]

    def step(self, actions: Array) -> tuple[Array, FloatArray]:
        tables, costs = self._step(actions[:, 0])
        return tables[:, None], 1 - costs.sum(axis=1, keepdims=True)


class SectorAllocationEncoding(AllocationEncoding):
    """An agent for each sector, which sees its own row. The mean of the agents' rewards is the provider's."""

    def __init__(self, episodes: AllocationEpisodes, action: ActionKind, weights: ArrayLike | None) -> None:
        super().__init__(episodes, action, weights)
        self.agents = [f"sector_{sector}" for sector in range(self._sectors)]
        self._action_shape = (self._slices,)

    def _observation_space(self) -> spaces.Box:
        return allocation_space(self._slices)

    def reset(self, seed: Seed, options: Options) -> Array:
        return self._reset(seed, options)

    def step(self, actions: Array) -> tuple[Array, FloatArray]:
        tables, costs = self._step(actions)
        return tables, 1 - self._sectors * costs

    def scored_rewards(self, rewards: FloatArray) -> FloatArray:
        """Every agent is ranked by the provider's reward, so that a busy sector does not look like a bad episode."""
        return np.broadcast_to(rewards.mean(axis=1, keepdims=True), rewards.shape)
