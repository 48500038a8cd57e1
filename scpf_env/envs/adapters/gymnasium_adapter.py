"""Any encoding with one agent as a Gymnasium environment, or as a native vector of them."""

from __future__ import annotations

from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from scpf_env.envs.adapters.specs import GymnasiumView
from scpf_env.envs.core.encoding import Encoding, Info
from scpf_env.rendering.renderer import RENDER_FPS, RENDER_MODES
from scpf_env.simulation.simulator import Seed
from scpf_env.support.arrays import Array, suggest

DEFAULT_MAX_CYCLES = 200


class OneAgentView(GymnasiumView):
    """What the single environment and the vector share. `max_episode_steps` is Gymnasium's name for `max_cycles`."""

    def __init__(self, encoding: Encoding, max_episode_steps: int | None) -> None:
        self._attach(encoding)
        self._set_length(max_episode_steps, max_cycles_given=self.max_cycles != DEFAULT_MAX_CYCLES)

    @property
    def agent(self) -> str:
        return self._encoding.agents[0]


class SingleView(OneAgentView, gymnasium.Env[Array, Array]):
    """A batch of one game."""

    metadata = {"render_modes": RENDER_MODES, "render_fps": RENDER_FPS}  # noqa: RUF012

    def __init__(self, encoding: Encoding, max_episode_steps: int | None) -> None:
        super().__init__(encoding, max_episode_steps)
        self.observation_space = encoding.observation_space()
        self.action_space = encoding.action_space()

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Array, Info]:
        """Start a new episode, and return its first observation and info."""
        self._adopt_saved_limit()
        observations = self._encoding.reset(seed, options)
        if seed is not None:
            super().reset(seed=int(seed))  # seeds `np_random`, for wrappers
        return observations[0, 0], self._encoding.info_dicts()[0]

    def step(self, action: Any) -> tuple[Array, float, bool, bool, Info]:
        """Play one step, and return the observation, reward, `terminated` (always False), `truncated` and info."""
        self._episodes.require_running()
        action = self._encoding.check_actions(action, (), "action")
        observations, rewards = self._encoding.step(action[None, None])
        return observations[0, 0], rewards.item(), False, self._episodes.truncated, self._encoding.info_dicts()[0]

    def state(self) -> Array:
        """Return what a central critic may see, which includes the opponents' observations."""
        return self._encoding.state()[0]

    def render(self, mode: str | None = None) -> Any:
        """Draw the latest step in `mode`, which by default is the environment's `render_mode`."""
        return self._episodes.render(mode)


class VectorView(OneAgentView, VectorEnv[Array, Array, Array]):
    """A batch of games, whose episodes start and end together."""

    metadata = {**SingleView.metadata, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(self, encoding: Encoding, max_episode_steps: int | None, autoreset_mode: AutoresetMode | str) -> None:
        modes = [mode.value for mode in AutoresetMode]
        if not isinstance(autoreset_mode, AutoresetMode) and autoreset_mode not in modes:
            raise ValueError(f"unknown autoreset_mode {autoreset_mode!r}; {suggest(autoreset_mode, modes)}")
        super().__init__(encoding, max_episode_steps)
        self._autoreset = AutoresetMode(autoreset_mode)
        self.metadata = {**self.metadata, "autoreset_mode": self._autoreset}

        self.num_envs = self.simulator.num_envs
        self.single_observation_space = encoding.observation_space()
        self.single_action_space = encoding.action_space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    @property
    def autoreset_mode(self) -> AutoresetMode:
        return self._autoreset

    def reset(self, *, seed: Seed = None, options: Info | None = None) -> tuple[Array, Info]:
        """Start new episodes in all the environments, and return their first observations and infos."""
        if options is not None and not np.all(options.get("reset_mask", True)):
            raise ValueError("reset_mask must be all true: these episodes start and end together")
        observations = self._encoding.reset(seed, options)

        first_seed = np.asarray(seed, object).flat[0]
        if first_seed is not None:
            super().reset(seed=int(first_seed))  # seeds `np_random`, for wrappers
        return observations[:, 0], self._infos()

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, Info]:
        """Play one step in every environment, and return observations, rewards, terminations, truncations and infos."""
        episodes = self._episodes
        terminations = np.zeros(self.num_envs, bool)
        if episodes.truncated and self._autoreset is AutoresetMode.NEXT_STEP:
            observations, infos = self.reset()
            return observations, np.zeros(self.num_envs), terminations, terminations.copy(), infos

        episodes.require_running()
        actions = self._encoding.check_actions(actions, (self.num_envs,), "actions")
        observations, rewards = self._encoding.step(actions[:, None])
        observations = observations[:, 0]
        infos = self._infos()
        truncations = np.full(self.num_envs, episodes.truncated)

        if episodes.truncated and self._autoreset is AutoresetMode.SAME_STEP:
            final = {"final_obs": np.fromiter(observations, object), "final_info": infos}
            observations, infos = self.reset()
            infos |= self._with_masks(final)
        return observations, rewards[:, 0], terminations, truncations, infos

    def state(self) -> Array:
        """Return a row for each environment, with what a central critic may see."""
        return self._encoding.state()

    def render(self) -> tuple[Any, ...] | None:
        """Return a frame for each environment."""
        return self._episodes.render_each()

    def close(self, **kwargs: Any) -> None:
        """Close the environments."""
        VectorEnv.close(self, **kwargs)

    def close_extras(self, **kwargs: Any) -> None:
        """Release what rendering has opened. Gymnasium calls this from `close`."""
        self._episodes.close()

    def _infos(self) -> Info:
        return self._with_masks({key: values[:, 0] for key, values in self._encoding.info_arrays().items()})

    def _with_masks(self, infos: Info) -> Info:
        """Gymnasium marks under `_key` which environments have each key, and here all do."""
        masks = np.ones((len(infos), self.num_envs), bool)
        return infos | {f"_{key}": mask for key, mask in zip(infos, masks, strict=True)}
