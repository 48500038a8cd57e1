"""The batched simulator as a Stable-Baselines3 `VecEnv`."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.utils.env_checker import data_equivalence
from numpy.typing import ArrayLike
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices

from scpf_env import Simulator, StepResult
from scpf_env.envs import SECTOR_KEYS, Episodes, Players, View
from scpf_env.rendering import RENDER_FPS, RENDER_MODES
from scpf_env.scenario import FamilyLike, ScenarioLike
from scpf_env.support import Array, finite


class SliceVecEnv(View, VecEnv):
    """One row for each learning slice of each game: row `game * len(agents) + i` is `agents[i]`.

    A model trained on several agents' rows is therefore one network shared by them. Actions run from −1 (admit no one)
    to 1 (everyone), as SB3 prefers. Episodes end together, by truncation, and their returns reach SB3's log.

    Args:
        num_games: the simulated networks; `num_envs` is this times the number of agents.
        agents: the slices that learn; by default all.
        opponents: who plays the others, as in `scpf_env.SliceEnv`.
        scenario, max_cycles, render_mode, sector_infos: as in `scpf_env.parallel_env`.
        seed, prices, threads: as in `scpf_env.Simulator`.
    """

    def __init__(
        self,
        scenario: ScenarioLike | FamilyLike = "paper-game",
        num_games: int = 64,
        agents: Sequence[str] | None = None,
        opponents: Players | None = None,
        *,
        max_cycles: int = 200,
        render_mode: str | None = None,
        seed: int | Sequence[int] | None = None,
        prices: ArrayLike | None = None,
        threads: int = 1,
        sector_infos: bool = False,
    ) -> None:
        simulator = Simulator(scenario, num_games, seed, prices=prices, threads=threads)
        self._episodes = Episodes(simulator, max_cycles, render_mode, agents, opponents, sector_infos)
        self._action_shape = (num_games, len(self._episodes.slices), self.simulator.scenario.num_sectors)
        action_space = spaces.Box(-1, 1, self._action_shape[2:], np.float32)
        super().__init__(num_games * self._action_shape[1], self.simulator.observation_layout.space(), action_space)
        self.metadata: dict[str, Any] = {"render_modes": RENDER_MODES, "render_fps": RENDER_FPS}
        self._actions: Any = None
        self._returns, self._began = np.zeros(self.num_envs), time.time()

    @property
    def agents(self) -> list[str]:
        return self._episodes.agents

    @property
    def num_games(self) -> int:
        return self.simulator.num_envs

    def set_options(self, options: list[dict[str, Any]] | dict[str, Any] | None = None) -> None:
        """The options of the next reset: a dict, or one for each row, in which the rows of a game must agree."""
        if options is not None and not isinstance(options, dict):
            if len(options) != self.num_envs:
                raise ValueError(f"options must be a dict, or one for each row ({self.num_envs}), not {len(options)}")
            for row, own in enumerate(options):
                if not data_equivalence(own, options[first := row - row % len(self.agents)], exact=True):
                    raise ValueError(f"options: rows {first} and {row} are slices of one game; give them the same")
        super().set_options(options)

    def reset(self) -> Array:
        result = self._episodes.reset(
            self._seeds[0], self._options[:: len(self.agents)] if any(self._options) else None
        )
        self._reset_seeds()
        self._reset_options()
        self._returns[:] = 0
        self.reset_infos = self._infos(result)
        return self._rows(result.observations)

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        episodes = self._episodes
        episodes.require_running()
        actions = finite(self._actions, (self.num_envs, self._action_shape[2]), "actions")
        self.result = result = episodes.step((0.5 * actions + 0.5).reshape(self._action_shape))
        """The whole of the latest step, also when it ended the episodes."""
        observations, rewards, infos = self._rows(result.observations), self._rows(result.rewards), self._infos(result)
        self._returns += rewards
        dones = np.full(self.num_envs, episodes.truncated)
        if episodes.truncated:
            elapsed = time.time() - self._began
            for info, observation, total in zip(infos, observations, self._returns.tolist(), strict=True):
                info["terminal_observation"], info["TimeLimit.truncated"] = observation, True
                info["episode"] = {"r": total, "l": episodes.cycle, "t": elapsed}
            observations = self.reset()
        return observations, rewards.astype(np.float32), dones, infos

    def render(self, mode: str | None = None) -> Any:
        """The first game."""
        return self._episodes.render(mode)

    def get_images(self) -> list[Array | None]:
        """For each row, a picture of its game."""
        return [
            frame for frame in self._episodes.render_each("rgb_array") or [None] * self.num_games for _ in self.agents
        ]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """All rows share one object, so `indices` must name them all."""
        self._require_all(indices, f"set_attr({attr_name!r})")
        setattr(self, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        """All rows share one object, so the method is called once. Only `render` can be asked of some rows."""
        if method_name == "render" and indices is not None:
            mode = args[0] if args else kwargs.get("mode")
            return [self._episodes.render(mode, row // len(self.agents)) for row in self._get_indices(indices)]
        self._require_all(indices, f"env_method({method_name!r})")
        result = getattr(self, method_name)(*args, **kwargs)
        return [result for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _require_all(self, indices: VecEnvIndices, what: str) -> None:
        if {index % self.num_envs for index in self._get_indices(indices)} != set(range(self.num_envs)):
            raise ValueError(f"{what} would act on all rows, which share one simulator; leave out indices")

    def _rows(self, array: Array) -> Array:
        """From (games, V, ...) to a new (num_envs, ...)."""
        return self._episodes.own(array).reshape(self.num_envs, *array.shape[2:])

    def _infos(self, result: StepResult) -> list[dict[str, Any]]:
        keys, values = self.simulator.info_keys, self._rows(result.info_values)
        # Dict displays are several times quicker than dict(zip(...)), and these are most of the view's cost.
        infos = [
            {"carried_load": load, "btd_sum": btd, "btd_target": target, "cost": cost, "admitted": yes, "blocked": no}
            for load, btd, target, cost, yes, no in values[:, :6].tolist()
        ]
        more = list(zip(keys[6:], values[:, 6:].T.tolist(), strict=True))
        more += [(key, self._rows(getattr(result, key))) for key in SECTOR_KEYS if self.sector_infos]
        for key, column in more:
            for info, value in zip(infos, column, strict=True):
                info[key] = value
        return infos
