"""One slice against given opponents, as a Gymnasium environment and as a native vector of them."""

from __future__ import annotations

from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from scpf_env.envs.episodes import Episodes
from scpf_env.envs.hold import Hold, assisted_space
from scpf_env.envs.opponents import OfEachDraw
from scpf_env.envs.policy import Players
from scpf_env.envs.specs import GymnasiumView
from scpf_env.rendering.renderer import RENDER_FPS, RENDER_MODES
from scpf_env.scenario.io import FamilyLike, ScenarioLike
from scpf_env.simulation.results import StepResult
from scpf_env.simulation.simulator import Seed, Simulator
from scpf_env.support.arrays import Array, check_bool, check_finite, suggest

Info = dict[str, Any]


class OneSliceView(GymnasiumView):
    """Arrays here have a row for each environment."""

    _assisted = False
    _hold: Hold | None = None

    @property
    def assisted(self) -> bool:
        return self._assisted

    @property
    def agent(self) -> str:
        return self._episodes.agents[0]

    def _spaces(self) -> tuple[spaces.Box, spaces.Box]:
        """Of one environment's observations and actions."""
        observations, actions = self.simulator.observation_layout.space(), self._episodes.action_space()
        if self._assisted:
            return assisted_space(observations), spaces.Box(-1, 1, actions.shape, np.float32)
        return observations, actions

    def _start(self, seed: Seed, options: Info | None) -> Array:
        """Reset, and return the observations."""
        result = self._episodes.reset(seed, options)
        self._hold = Hold(self.scenario) if self._assisted else None
        return self._observe(result)

    def _play(self, actions: Array) -> tuple[Array, Array]:
        """Step, and return the observations and rewards."""
        result = self._episodes.step(self._hold.act(actions[:, None]) if self._hold else actions[:, None])
        rewards = self._episodes.rewards(result, self._hold)[:, 0]  # before the hold takes in this step
        return self._observe(result), rewards

    def _observe(self, result: StepResult) -> Array:
        own = self._episodes.own(result.observations)
        return (self._hold.observe(own) if self._hold else own)[:, 0]


class SliceEnv(OneSliceView, gymnasium.Env[Array, Array]):
    """One slice's view of the game. Actions, observations, rewards and infos are those of `parallel_env`.

    Args:
        agent: the slice to play.
        opponents: one `Policy` for all the others, an admission of shape (V, B), or a dict from agent to a policy or
            a vector of shape (B,). By default each uses its best single probability.
        assisted: whether the slice's target is held, as by `HoldTarget`, with a price that follows the hold as in
            `sector_env`. An action is then a logit for each sector, scaled to run from −1 (admit no one) to 1
            (everyone). Each number x of the observation is given as 2 sign(x) log(1 + |x|) − 1, and half the hold's
            offset is added at the end. One agent with many actions still learns slowly; prefer `sector_env`.
        scenario, max_cycles, render_mode, prices, sector_infos: as in `parallel_env`.
        max_episode_steps: Gymnasium's name for `max_cycles`.

    Examples:
        >>> import numpy as np, scpf_env
        >>> env = scpf_env.SliceEnv("tiny", "slice_0", opponents={"slice_1": [0.1, 1, 1, 0.5]})
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step(np.full(4, 0.2))
        >>> observation.shape, info["admitted"] < info["blocked"]
        ((23,), True)
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": RENDER_FPS}  # noqa: RUF012

    def __init__(
        self,
        scenario: ScenarioLike | FamilyLike = "paper-game",
        agent: str = "slice_0",
        opponents: Players | OfEachDraw | None = None,
        *,
        max_cycles: int = 200,
        render_mode: str | None = None,
        prices: ArrayLike | None = None,
        sector_infos: bool = False,
        max_episode_steps: int | None = None,
        assisted: bool = False,
    ) -> None:
        self._assisted, simulator = check_bool(assisted, "assisted"), Simulator(scenario, prices=prices)
        self._episodes = Episodes(simulator, max_cycles, render_mode, [agent], opponents, sector_infos)
        self._limit(max_episode_steps, has_own=max_cycles != 200)
        self.observation_layout = simulator.observation_layout
        self.observation_space, self.action_space = self._spaces()

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Array, Info]:
        self._adopt_saved_limit()
        observations = self._start(seed, options)
        super().reset(seed=None if seed is None else int(seed))
        return observations[0], self._info()

    def step(self, action: Any) -> tuple[Array, float, bool, bool, Info]:
        self._episodes.require_running()
        action = check_finite(action, (self.scenario.num_sectors,), "action")
        observations, rewards = self._play(action[None])
        return observations[0], float(rewards[0]), False, self._episodes.truncated, self._info()

    def render(self, mode: str | None = None) -> Any:
        return self._episodes.render(mode)

    def _info(self) -> Info:
        return self._episodes.first_infos(self._episodes.last)[0]


class SliceVectorEnv(OneSliceView, VectorEnv[Array, Array, Array]):
    """`num_envs` copies of `SliceEnv` in one batched simulator. Their episodes start and end together.

    `autoreset_mode` is one of Gymnasium's `AutoresetMode`s, and `threads` is the simulator's. `max_episode_steps` is
    Gymnasium's name for `max_cycles`.

    Examples:
        >>> import scpf_env
        >>> envs = scpf_env.SliceVectorEnv(8, "tiny")
        >>> observations, infos = envs.reset(seed=0)
        >>> observations, rewards, terminations, truncations, infos = envs.step(envs.action_space.sample())
        >>> observations.shape, rewards.shape
        ((8, 23), (8,))
    """

    metadata = {**SliceEnv.metadata, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike | FamilyLike = "paper-game",
        agent: str = "slice_0",
        opponents: Players | OfEachDraw | None = None,
        *,
        max_cycles: int = 200,
        render_mode: str | None = None,
        prices: ArrayLike | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int = 1,
        sector_infos: bool = False,
        max_episode_steps: int | None = None,
        assisted: bool = False,
    ) -> None:
        self._assisted = check_bool(assisted, "assisted")
        modes = [mode.value for mode in AutoresetMode]
        if not isinstance(autoreset_mode, AutoresetMode) and autoreset_mode not in modes:
            raise ValueError(f"unknown autoreset_mode {autoreset_mode!r}; {suggest(autoreset_mode, modes)}")
        self._autoreset = AutoresetMode(autoreset_mode)
        self.metadata = {**self.metadata, "autoreset_mode": self._autoreset}
        simulator = Simulator(scenario, num_envs, prices=prices, threads=threads)
        self._episodes = Episodes(simulator, max_cycles, render_mode, [agent], opponents, sector_infos)
        self._limit(max_episode_steps, has_own=max_cycles != 200)
        self.num_envs, self.observation_layout = simulator.num_envs, simulator.observation_layout
        self.single_observation_space, self.single_action_space = self._spaces()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    @property
    def autoreset_mode(self) -> AutoresetMode:
        return self._autoreset

    def reset(self, *, seed: Seed = None, options: Info | None = None) -> tuple[Array, Info]:
        if not np.all((options or {}).get("reset_mask", True)):
            raise ValueError("reset_mask must be all true: these episodes start and end together")
        observations = self._start(seed, options)
        first_seed = np.ravel(np.asarray(seed, object))[0]
        super().reset(seed=None if first_seed is None else int(first_seed))  # seeds `np_random`, for wrappers
        return observations, self._infos()

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, Info]:
        episodes, nobody = self._episodes, np.zeros(self.num_envs, bool)
        if episodes.truncated and self._autoreset is AutoresetMode.NEXT_STEP:
            observations, infos = self.reset()
            return observations, np.zeros(self.num_envs), nobody, nobody.copy(), infos
        episodes.require_running()
        observations, rewards = self._play(check_finite(actions, (self.num_envs, self.scenario.num_sectors), "actions"))
        infos, truncated = self._infos(), np.full(self.num_envs, episodes.truncated)
        if episodes.truncated and self._autoreset is AutoresetMode.SAME_STEP:
            final = {"final_obs": np.fromiter(observations, object), "final_info": infos}
            observations, infos = self.reset()
            infos |= final | {f"_{key}": ~nobody for key in final}
        return observations, rewards, nobody, truncated, infos

    def render(self) -> tuple[Any, ...] | None:
        """A frame for each environment."""
        return self._episodes.render_each()

    def close(self, **kwargs: Any) -> None:
        VectorEnv.close(self, **kwargs)

    def close_extras(self, **kwargs: Any) -> None:
        self._episodes.close()

    def _infos(self) -> Info:
        infos = {key: values[:, 0] for key, values in self._episodes.infos(self._episodes.last).items()}
        masks = zip(infos, np.ones((len(infos), self.num_envs), bool), strict=True)
        return infos | {f"_{k}": mask for k, mask in masks}
