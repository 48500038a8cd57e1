"""The batched simulator as a Stable-Baselines3 `VecEnv`, with a row for each slice or for each sector agent."""

from __future__ import annotations

import time
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.utils.env_checker import data_equivalence
from numpy.typing import ArrayLike
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices

from scpf_env import SectorBatch, Simulator, StepResult
from scpf_env.envs import SECTOR_KEYS, Episodes, Options, Players, Reward, TeamView, View, sector_space
from scpf_env.rendering import RENDER_FPS, RENDER_MODES
from scpf_env.scenario import FamilyLike, ScenarioLike
from scpf_env.support import Array, check_finite, check_int, check_shape

Info = dict[str, Any]


class BatchVecEnv(View, VecEnv):
    """Rows that share one simulator, game by game. A subclass says what a row sees and does."""

    def __init__(self, episodes: Episodes, rows_per_slice: int, observations: spaces.Box, actions: Any) -> None:
        self._episodes = episodes
        super().__init__(self.num_games * len(episodes.slices) * rows_per_slice, observations, actions)
        self.metadata: dict[str, Any] = {"render_modes": RENDER_MODES, "render_fps": RENDER_FPS}
        self._actions: Any = None
        self._returns, self._began = np.zeros(self.num_envs), time.time()

    @abstractmethod
    def _start(self, seed: int | None, options: Options) -> tuple[Array, list[Info]]:
        """Reset, and return each row's observation and info."""

    @abstractmethod
    def _play(self, actions: Array) -> tuple[Array, Array, list[Info]]:
        """Step, and return each row's observation, reward and info."""

    @property
    def num_games(self) -> int:
        return self.simulator.num_envs

    @property
    def _rows_per_game(self) -> int:
        return self.num_envs // self.num_games

    def set_options(self, options: list[dict[str, Any]] | dict[str, Any] | None = None) -> None:
        """The options of the next reset: a dict, or one for each row, in which the rows of a game must agree."""
        if options is not None and not isinstance(options, dict):
            if len(options) != self.num_envs:
                raise ValueError(f"options must be a dict, or one for each row ({self.num_envs}), not {len(options)}")
            for row, own in enumerate(options):
                if not data_equivalence(own, options[first := row - row % self._rows_per_game], exact=True):
                    raise ValueError(f"options: rows {first} and {row} belong to one game; give them the same")
        super().set_options(options)

    def reset(self) -> Array:
        options = self._options[:: self._rows_per_game] if any(self._options) else None
        observations, self.reset_infos = self._start(self._seeds[0], options)
        self._reset_seeds()
        self._reset_options()
        self._returns[:] = 0
        return observations

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Array, Array, Array, list[Info]]:
        episodes = self._episodes
        episodes.require_running()
        observations, rewards, infos = self._play(self._actions)
        self.result = episodes.last
        """The whole of the latest step, also when it ended the episodes."""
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
        frames = self._episodes.render_each("rgb_array") or [None] * self.num_games
        return [frame for frame in frames for _ in range(self._rows_per_game)]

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
            return [self._episodes.render(mode, row // self._rows_per_game) for row in self._get_indices(indices)]
        self._require_all(indices, f"env_method({method_name!r})")
        result = getattr(self, method_name)(*args, **kwargs)
        return [result for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _require_all(self, indices: VecEnvIndices, what: str) -> None:
        if {index % self.num_envs for index in self._get_indices(indices)} != set(range(self.num_envs)):
            raise ValueError(f"{what} would act on all rows, which share one simulator; leave out indices")

    def _rows(self, array: Array) -> Array:
        """From (games, V, ...) to a new array with a row for each learning slice of each game."""
        return self._episodes.own(array).reshape(-1, *array.shape[2:])

    def _infos(self, result: StepResult, sector_keys: Sequence[str] = ()) -> list[Info]:
        keys, values = self.simulator.info_keys, self._rows(result.info_values)
        # Dict displays are several times quicker than dict(zip(...)), and these are most of the view's cost.
        infos = [
            {"carried_load": load, "btd_sum": btd, "btd_target": target, "cost": cost, "admitted": yes, "blocked": no}
            for load, btd, target, cost, yes, no in values[:, :6].tolist()
        ]
        more = list(zip(keys[6:], values[:, 6:].T.tolist(), strict=True))
        more += [(key, self._rows(getattr(result, key))) for key in sector_keys]
        for key, column in more:
            for info, value in zip(infos, column, strict=True):
                info[key] = value
        return infos


class SliceVecEnv(BatchVecEnv):
    """One row for each learning slice of each game: row `game * len(agents) + i` is `agents[i]`.

    A model trained on several agents' rows is therefore one network shared by them. Actions run from −1 (admit no one)
    to 1 (everyone), as SB3 prefers. Episodes end together, by truncation, and their returns reach SB3's log.

    Args:
        num_games: the simulated networks; `num_envs` is this times the number of agents.
        agents: the slices that learn; by default all.
        opponents: who plays the others, as in `scpf_env.SliceEnv`.
        scenario, max_cycles, render_mode, sector_infos: as in `scpf_env.parallel_env`.
        seed, prices, threads: as in `scpf_env.Simulator`.

    Examples:
        >>> import scpf_agents
        >>> scpf_agents.SliceVecEnv("tiny", 8, agents=["slice_0"], seed=0).reset().shape
        (8, 23)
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
        episodes = Episodes(simulator, max_cycles, render_mode, agents, opponents, sector_infos)
        self._action_shape = (num_games, len(episodes.slices), simulator.scenario.num_sectors)
        action_space = spaces.Box(-1, 1, self._action_shape[2:], np.float32)
        super().__init__(episodes, 1, simulator.observation_layout.space(), action_space)

    @property
    def agents(self) -> list[str]:
        return self._episodes.agents

    def _start(self, seed: int | None, options: Options) -> tuple[Array, list[Info]]:
        observations, _, infos = self._outcome(self._episodes.reset(seed, options))
        return observations, infos

    def _play(self, actions: Array) -> tuple[Array, Array, list[Info]]:
        actions = check_finite(actions, (self.num_envs, self._action_shape[2]), "actions")
        return self._outcome(self._episodes.step((0.5 * actions + 0.5).reshape(self._action_shape)))

    def _outcome(self, result: StepResult) -> tuple[Array, Array, list[Info]]:
        infos = self._infos(result, SECTOR_KEYS if self.sector_infos else ())
        return self._rows(result.observations), self._rows(result.rewards), infos


class SectorVecEnv(TeamView, BatchVecEnv):
    """One row for each sector agent of each game, so a model trained here is one network that all agents share.

    Row `(game * len(teams) + team) * B + sector` sees and does what that agent does in `scpf_env.sector_env`. Its info
    is its slice's. Episodes end together, by truncation. `scpf_baselines.evaluate` takes the model, or its .zip, on a
    network of any size. SB3 counts every row's step as a timestep, so n steps of the game are
    `n * env.num_envs // env.num_games` timesteps.

    Args:
        num_games: the simulated networks.
        scenario, levels, reward, assisted, teams, opponents, max_cycles, render_mode: as in `scpf_env.sector_env`.
        seed, prices, threads: as in `scpf_env.Simulator`.

    Examples:
        >>> import scpf_agents, stable_baselines3
        >>> env = scpf_agents.SectorVecEnv("tiny", 8, seed=0)
        >>> model = stable_baselines3.PPO("MlpPolicy", env, n_steps=16, batch_size=256, n_epochs=1).learn(1024)
        >>> env.num_envs, env.observation_space.shape
        (64, (24,))
    """

    def __init__(
        self,
        scenario: ScenarioLike | FamilyLike = "paper-game",
        num_games: int = 8,
        seed: int | Sequence[int] | None = 0,
        *,
        levels: int = 2,
        reward: Reward = "difference",
        assisted: bool = True,
        teams: Sequence[str] | None = None,
        opponents: Players | None = None,
        max_cycles: int = 400,
        render_mode: str | None = None,
        prices: ArrayLike | None = None,
        threads: int = 1,
    ) -> None:
        self._configure(levels, reward, assisted)
        self._batch = batch = SectorBatch(
            scenario,
            check_int(num_games, "num_games"),
            seed,
            levels=levels,
            reward=reward,
            assisted=assisted,
            teams=teams,
            opponents=opponents,
            max_cycles=max_cycles,
            render_mode=render_mode,
            prices=prices,
            threads=threads,
        )
        super().__init__(batch._episodes, batch.scenario.num_sectors, sector_space(assisted), spaces.Discrete(levels))

    def _start(self, seed: int | None, options: Options) -> tuple[Array, list[Info]]:
        return self._batch.reset(seed, options)[0].reshape(self.num_envs, -1), self._agents_infos()

    def _play(self, actions: Array) -> tuple[Array, Array, list[Info]]:
        levels = check_shape(actions, (self.num_envs,), "actions").reshape(self.num_games, len(self.teams), -1)
        observations, rewards, _, _ = self._batch.step(levels)
        return observations.reshape(self.num_envs, -1), rewards.ravel(), self._agents_infos()

    def _agents_infos(self) -> list[Info]:
        sectors = range(self.scenario.num_sectors)
        return [info.copy() for info in self._infos(self._episodes.last) for _ in sectors]
