"""Rewards of the same size for every slice."""

from __future__ import annotations

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

from scpf_env.envs import Info
from scpf_env.support import Array

MEMORY = 400  # steps, of the running mean and variance
REWARD_SPREAD = 2.0  # the standard deviation that rewards get, in units of 1 − gamma, which leaves values near 1


class NormalizeBySlice(VecEnvWrapper):
    """Centres and scales each slice's rewards by their own running mean and variance.

    A small slice's rewards can vary ten times as much as a large one's. With one scale for all, as in `VecNormalize`,
    that noise drowns what the others could teach the network. The game never ends, so a shift changes no best policy.

    Args:
        venv: a `SliceVecEnv`, or one inside other wrappers.
        num_slices: how many learn.
        gamma: the learner's discount.
    """

    def __init__(self, venv: VecEnv, num_slices: int, gamma: float) -> None:
        super().__init__(venv)
        self._spread = REWARD_SPREAD * (1 - gamma)
        self._mean = np.zeros(num_slices)
        self._variance = np.zeros(num_slices)
        self._steps = np.zeros(1)

    def reset(self) -> Array:
        return np.asarray(self.venv.reset())

    def step_wait(self) -> tuple[Array, Array, Array, list[Info]]:
        observations, rewards, dones, infos = self.venv.step_wait()
        by_slice = rewards.reshape(-1, len(self._mean))

        # Plain means at first, and exponential ones after MEMORY steps.
        self._steps += 1
        rate = 1 / min(self._steps[0], MEMORY)
        self._mean += rate * (by_slice.mean(axis=0) - self._mean)
        centred = by_slice - self._mean
        self._variance += rate * (np.square(centred).mean(axis=0) - self._variance)

        scaled = centred * self._spread / np.sqrt(self._variance + 1e-8)
        return np.asarray(observations), scaled.ravel().astype(np.float32), dones, infos

    def state(self) -> dict[str, Array]:
        """Return what it has measured, as views of the live arrays."""
        return {"rewards.mean": self._mean, "rewards.variance": self._variance, "rewards.steps": self._steps}
