"""Credit for each sector's decision, as a rollout buffer for Stable-Baselines3's PPO."""

from __future__ import annotations

from typing import Any

import numpy as np
from stable_baselines3.common.buffers import RolloutBuffer
from torch import Tensor

from scpf_agents.sb3.mlp.experience import Experience
from scpf_env.support import Array

IDLE = -1.0  # stored in place of an action that met no arrival
BY_SECTOR = ("rewards", "returns", "values", "log_probs", "advantages")  # the arrays with an entry for each sector


class SectorBuffer(RolloutBuffer):
    """Keeps a reward, a value, a probability and an advantage for each sector, and PPO treats each as a sample.

    An action in a sector where nobody arrived had no effect. It is left out of the gradient, which removes noise and
    adds no bias, because arrivals do not depend on actions.

    An action's advantage is its own sector's, plus `shared_credit` times those of the slice's other sectors. At 1 that
    is the slice's whole advantage. Less removes most of the noise, but understates what a user costs elsewhere. Much
    of that cost is the same for all users, and a Lagrangian price rises to make up for it.
    """

    def __init__(self, *args: Any, experience: Experience, shared_credit: float, **kwargs: Any) -> None:
        self._experience = experience
        self._shared_credit = shared_credit
        super().__init__(*args, **kwargs)

    def reset(self) -> None:
        super().reset()

        # While the buffer fills, each sector is a row of its own, so the base class finds each one's advantages.
        shape = (self.buffer_size, self.n_envs * self.action_dim)
        for name in (*BY_SECTOR, "episode_starts"):
            setattr(self, name, np.zeros(shape, np.float32))

    def add(
        self, obs: Array, action: Array, reward: Array, episode_start: Array, value: Tensor, log_prob: Tensor
    ) -> None:
        """Add a step, with the rewards by sector in place of `reward`."""
        arrived = self._experience.arrived
        action = np.where(arrived, action, IDLE)
        log_prob = log_prob * log_prob.new_tensor(arrived)
        sector_rewards = self._experience.sector_rewards.ravel()
        super().add(obs, action, sector_rewards, np.zeros(1), value, log_prob.flatten())  # no episode starts

    def compute_returns_and_advantage(self, last_values: Tensor, dones: Array) -> None:
        super().compute_returns_and_advantage(last_values, np.zeros(1))  # episodes never end

        # Put each slice's sectors side by side again, and share out the credit among them.
        for name in BY_SECTOR:
            setattr(self, name, getattr(self, name).reshape(self.buffer_size, self.n_envs, self.action_dim))
        of_other_sectors = self.advantages.sum(axis=-1, keepdims=True) - self.advantages
        self.advantages += self._shared_credit * of_other_sectors
