"""Any encoding of a batch as a Stable-Baselines3 `VecEnv`."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.utils.env_checker import data_equivalence
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices

from scpf_env import StepResult
from scpf_env.envs import VIEW_RECORD, Encoding, Info, Options, View
from scpf_env.rendering import RENDER_FPS, RENDER_MODES
from scpf_env.support import Array


class BatchVecEnv(View, VecEnv):
    """One row for each agent of each game, game by game. All rows share one simulator.

    Args:
        encoding: the agents.
        action_space: by default the encoding's.

    Attributes:
        result: the whole of the latest step, also when it ended the episodes.
    """

    result: StepResult

    def __init__(self, encoding: Encoding, action_space: spaces.Space[Any] | None = None) -> None:
        self._attach(encoding)
        rows = self.num_games * len(encoding.agents)
        super().__init__(rows, encoding.observation_space(), action_space or encoding.action_space())
        self.metadata: dict[str, Any] = {"render_modes": RENDER_MODES, "render_fps": RENDER_FPS}
        self._actions: Any = None
        self._returns = np.zeros(rows)
        self._began = time.time()

    @property
    def num_games(self) -> int:
        return self.simulator.num_envs

    @property
    def _rows_per_game(self) -> int:
        return self.num_envs // self.num_games

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Seed the next `reset`, and return the seed that each row will play. Game i gets `seed + i`."""
        first = super().seed(seed)[0]
        assert first is not None  # Stable-Baselines3 draws one if none is given
        self._seeds = [first + row // self._rows_per_game for row in range(self.num_envs)]
        return self._seeds

    def set_options(self, options: list[dict[str, Any]] | dict[str, Any] | None = None) -> None:
        """Set the options of the next `reset`. Give one dict, or one for each row; the rows of a game must agree."""
        if options is not None and not isinstance(options, dict):
            if len(options) != self.num_envs:
                raise ValueError(f"options must be a dict, or one for each row ({self.num_envs}), not {len(options)}")
            for row in range(self.num_envs):
                first = row - row % self._rows_per_game
                if not data_equivalence(options[row], options[first], exact=True):
                    raise ValueError(f"options: rows {first} and {row} belong to one game; give them the same")
        super().set_options(options)

    def reset(self) -> Array:
        """Start new episodes in all games, and return each row's first observation."""
        options = None
        if any(self._options):
            options = self._options[:: self._rows_per_game]
        observations = self._start_episodes(self._seeds[0], options)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: Array) -> None:
        """Store the actions that the next `step_wait` will play."""
        self._actions = actions

    def step_wait(self) -> tuple[Array, Array, Array, list[Info]]:
        """Play the stored actions, and return observations, rewards, dones and infos. Ended episodes start again."""
        encoding = self._encoding
        episodes = self._episodes
        episodes.require_running()
        actions = self._checked_actions()
        observations, rewards = encoding.step(actions.reshape(self.num_games, -1, *actions.shape[1:]))
        observations = self._as_rows(observations)
        self.result = episodes.last
        self._returns += encoding.scored_rewards(rewards).ravel()

        truncated = episodes.truncated
        infos = encoding.info_dicts_with({"TimeLimit.truncated": truncated})
        if truncated:
            self._add_episode_ends(infos, observations)
            # As in `DummyVecEnv`, a seed or options that are waiting are left for the caller's own `reset`.
            observations = self._start_episodes(None, None)
        return observations, rewards.ravel().astype(np.float32), np.full(self.num_envs, truncated), infos

    def state(self) -> Array:
        """Return a row for each game, with what a central critic may see."""
        return self._encoding.state()

    def render(self, mode: str | None = None) -> Any:
        """Draw the first game."""
        return self._episodes.render(mode)

    def get_images(self) -> list[Array | None]:
        """Return, for each row, a picture of the game that it belongs to."""
        frames = self._episodes.render_each("rgb_array") or [None] * self.num_games
        return [frame for frame in frames for _ in range(self._rows_per_game)]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Return an attribute once for each row in `indices`. All rows share one object, so the values are the same."""
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set an attribute. All rows share one object, so `indices` must be None or name them all."""
        self._require_all_rows(indices, f"set_attr({attr_name!r})")
        setattr(self, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        """Call a method once, and return its result for each row. Only `render` can be called for some rows alone."""
        if method_name == "render" and indices is not None:
            mode = kwargs.get("mode")
            if args:
                mode = args[0]
            return [self._episodes.render(mode, row // self._rows_per_game) for row in self._get_indices(indices)]
        self._require_all_rows(indices, f"env_method({method_name!r})")
        result = getattr(self, method_name)(*args, **kwargs)
        return [result for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """Return True for `Monitor` only. Rows report episodes as it does, so `evaluate_policy` reads their returns."""
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]

    def _checked_actions(self) -> Array:
        """Return the waiting actions as the encoding takes them, a row for each."""
        return self._encoding.check_actions(self._actions, (self.num_envs,), "actions")

    def _start_episodes(self, seed: int | None, options: Options) -> Array:
        observations = self._encoding.reset(seed, options)
        self.reset_infos = self._encoding.info_dicts()
        self._returns[:] = 0
        return self._as_rows(observations)

    def _add_episode_ends(self, infos: list[Info], observations: Array) -> None:
        """Add what Stable-Baselines3 needs to bootstrap from the last observations, and to log the episodes.

        A model saves its latest episodes, so their record of the view still tells what it was last trained as if it was
        moved to another environment.
        """
        record = self._encoding.view_record() | {"time": time.time_ns()}
        shared = {"l": self._episodes.cycle, "t": time.time() - self._began, VIEW_RECORD: record}
        for info, observation, episode_return in zip(infos, observations, self._returns.tolist(), strict=True):
            info["terminal_observation"] = observation
            info["episode"] = {"r": episode_return, **shared}

    def _as_rows(self, array: Array) -> Array:
        """From (games, agents, ...) to (rows, ...)."""
        return array.reshape(self.num_envs, *array.shape[2:])

    def _require_all_rows(self, indices: VecEnvIndices, what: str) -> None:
        named = {index % self.num_envs for index in self._get_indices(indices)}
        if len(named) < self.num_envs:
            raise ValueError(f"{what} would act on all rows, which share one simulator; leave out indices")
