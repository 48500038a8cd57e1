"""Credit for each sector's decision, as a rollout buffer for Stable-Baselines3's PPO."""

from __future__ import annotations

from typing import Any

import numpy as np
from stable_baselines3.common.buffers import RolloutBuffer
from torch import Tensor

from scpf_agents.sb3.mlp.experience import Experience
from scpf_env.support import Array

IDLE = -1.0  # stored in place of an action that met no arrival
_BY_SECTOR = ("rewards", "returns", "values", "log_probs", "advantages")


class SectorBuffer(RolloutBuffer):
    """Keeps a reward, a value, a probability and an advantage for each sector, and PPO treats each as a sample.

    An action in a sector where nobody arrived had no effect. It is left out of the gradient, which removes noise and
    adds no bias, because arrivals do not depend on actions.

    An action's advantage is its own sector's, plus `shared_credit` times those of the slice's other sectors. At 1 that
    is the slice's whole advantage. Less removes most of the noise, but understates what a user costs elsewhere. Much
    of that cost is the same for all users, and a Lagrangian price rises to make up for it.
    """

    def __init__(self, *args: Any, experience: Experience, shared_credit: float, **kwargs: Any) -> None:
        self._experience, self._shared_credit = experience, shared_credit
        super().__init__(*args, **kwargs)

    def reset(self) -> None:
        super().reset()
        for name in (*_BY_SECTOR, "episode_starts"):
            setattr(self, name, np.zeros((self.buffer_size, self.n_envs * self.action_dim), np.float32))

    def add(
        self, obs: Array, action: Array, reward: Array, episode_start: Array, value: Tensor, log_prob: Tensor
    ) -> None:
        arrived, rewards = self._experience.arrived, self._experience.sector_rewards
        log_prob = (log_prob * log_prob.new_tensor(arrived)).flatten()
        super().add(obs, np.where(arrived, action, IDLE), rewards.ravel(), np.zeros(1), value, log_prob)

    def compute_returns_and_advantage(self, last_values: Tensor, dones: Array) -> None:
        super().compute_returns_and_advantage(last_values, np.zeros(1))  # episodes never end
        for name in _BY_SECTOR:
            setattr(self, name, getattr(self, name).reshape(self.buffer_size, self.n_envs, self.action_dim))
        others = self.advantages.sum(axis=-1, keepdims=True) - self.advantages
        self.advantages += self._shared_credit * others
