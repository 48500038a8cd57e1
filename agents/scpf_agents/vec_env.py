"""The batched simulator as a Stable-Baselines3 `VecEnv`."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices

from scpf_env import Simulator, StepResult
from scpf_env.envs import Episodes, Players
from scpf_env.rendering import RENDER_FPS, RENDER_MODES
from scpf_env.scenario import ScenarioLike
from scpf_env.support import Array, finite


class SliceVecEnv(VecEnv):
    """One row for each learning slice of each game: row `game * len(agents) + i` is `agents[i]`.

    A model trained on several agents' rows is therefore one network shared by them. Actions run from −1 (admit no one)
    to 1 (everyone), as SB3 prefers. Episodes end together, by truncation, and their returns reach SB3's log.

    Args:
        scenario: a `Scenario`, or anything that `load_scenario` takes.
        num_games: the simulated networks; `num_envs` is this times the number of agents.
        agents: the slices that learn; by default all.
        opponents: who plays the others, as in `scpf_env.SliceEnv`.
        max_cycles, render_mode: as in `scpf_env.parallel_env`.
        seed, prices, threads: as in `scpf_env.Simulator`.
    """

    def __init__(
        self,
        scenario: ScenarioLike = "paper-game",
        num_games: int = 64,
        agents: Sequence[str] | None = None,
        opponents: Players | None = None,
        *,
        max_cycles: int = 200,
        render_mode: str | None = None,
        seed: int | Sequence[int] | None = None,
        prices: ArrayLike | None = None,
        threads: int = 1,
    ) -> None:
        self.simulator = Simulator(scenario, num_games, seed, prices=prices, threads=threads)
        agents = [agents] if isinstance(agents, str) else agents
        self._episodes = Episodes(self.simulator, max_cycles, render_mode, agents, opponents)
        self.render_mode = render_mode
        self._action_shape = (num_games, len(self._episodes.slices), self.simulator.scenario.num_sectors)
        action_space = spaces.Box(-1, 1, self._action_shape[2:], np.float32)
        super().__init__(num_games * self._action_shape[1], self.simulator.observation_layout.space(), action_space)
        self.metadata: dict[str, Any] = {"render_modes": RENDER_MODES, "render_fps": RENDER_FPS}
        self._actions: Any = None
        self._returns, self._began = np.zeros(self.num_envs), time.time()

    def reset(self) -> Array:
        result = self._episodes.reset(self._seeds[0], self._options[0])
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
        return [self.render("rgb_array")]

    def close(self) -> None:
        self._episodes.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """All rows share one object, so this sets it for all."""
        setattr(self, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        """All rows share one object, so the method is called once."""
        result = getattr(self, method_name)(*args, **kwargs)
        return [result for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _rows(self, array: Array) -> Array:
        """From (games, V, ...) to a new (num_envs, ...)."""
        return array.take(self._episodes.slices, axis=1).reshape(self.num_envs, *array.shape[2:])

    def _infos(self, result: StepResult) -> list[dict[str, Any]]:
        # Dict displays are several times quicker than dict(zip(...)), and these are most of the view's cost.
        return [
            {"carried_load": load, "btd_sum": btd, "btd_target": target, "cost": cost, "admitted": yes, "blocked": no}
            for load, btd, target, cost, yes, no in self._rows(result.info_values).tolist()
        ]
