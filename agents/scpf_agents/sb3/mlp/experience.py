"""The environment as the algorithms see it, and the record of what happened in it."""

from __future__ import annotations

from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecEnvWrapper

from scpf_agents.means import MeanTracker
from scpf_agents.vec_env import SliceVecEnv
from scpf_baselines.learned import Features
from scpf_env.support import Array, FloatArray, ratio

REWARD_SPREAD = 0.1  # the standard deviation that rewards are scaled to, which leaves values near 1
MEMORY = 100  # steps, of the rewards' running mean and variance


class Experience(VecEnvWrapper):
    """Hands out `Features` and standardized rewards, and keeps count for the prices and the learning curve.

    Args:
        venv: the game.
        slices: the indices of its learning slices.
        adds_arrivals: whether the features are followed by each sector's recent arrivals per step, for PPO.

    Attributes:
        sector_rewards: (rows, B), the last step's rewards by the sector where they were earned.
        arrived: (rows, B), whether anyone asked to be admitted there in the last step.
    """

    venv: SliceVecEnv

    def __init__(self, venv: SliceVecEnv, slices: list[int], *, adds_arrivals: bool) -> None:
        scenario = venv.simulator.scenario
        self.features = features = Features(scenario)
        inputs = spaces.Box(-np.inf, np.inf, (features.size + adds_arrivals * features.sectors,), np.float32)
        super().__init__(venv, inputs, spaces.Box(0, 1, (features.sectors,), np.float32))
        self._slices, self._adds_arrivals = slices, adds_arrivals
        self._mean = np.zeros((len(slices), features.sectors))
        self._variance, self._seen = np.zeros((len(slices), 1)), np.zeros(1)
        self.means = MeanTracker(features.periods, slices)
        first = venv.simulator.reset()
        recent = first.observations[..., features.layout["arrivals"]].sum(axis=(0, 2))
        self._arrival_scale = ratio((first.admitted + first.blocked).sum(axis=0), recent)

    def inputs(self) -> Array:
        """For the algorithm, from the latest observations."""
        features, layout = self.features(self.observations), self.features.layout
        if not self._adds_arrivals:
            return features
        scale = self._arrival_scale[layout.slice_index(self.observations), None]
        return np.hstack([features, scale * self.observations[:, layout["arrivals"]]], dtype=np.float32)

    def reset(self) -> Array:
        self.observations = self.venv.reset()
        return self.inputs()

    def step_async(self, actions: Array) -> None:
        self.venv.step_async(2 * actions - 1)

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        dones, infos = self._advance()
        self.arrived = self.venv.result.sector_arrivals[:, self._slices].reshape(self.num_envs, -1) > 0
        self.sector_rewards = self._standardized(self._rewards_by_sector()).reshape(self.num_envs, -1)
        total = self.sector_rewards.sum(axis=1) / self.features.sectors**0.5
        return self.inputs(), total, dones, infos

    def play(self, admission: FloatArray) -> None:
        """Take a step, (rows, B), that is counted but not learned from."""
        self.step_async(admission)
        self._advance()

    def state(self) -> dict[str, Array]:
        return {"rewards.mean": self._mean, "rewards.variance": self._variance, "rewards.seen": self._seen}

    def _rewards_by_sector(self) -> FloatArray:
        """(games, A, B): the terms of the environment's reward, times its `load_scale`."""
        step, own = self.venv.result, self._slices
        load, prices = step.sector_load[:, own], self.venv.simulator.prices[own, None]
        return load - prices * (step.sector_btd_sum[:, own] / step.btd_target[:, own, None] - load)

    def _standardized(self, rewards: FloatArray) -> Array:
        """The task never ends, so shifting a slice's rewards, and scaling them all alike, keeps its best policy."""
        self._seen += 1
        rate = 1 / min(self._seen[0], MEMORY)
        self._mean += rate * (rewards.mean(axis=0) - self._mean)
        centred = rewards - self._mean
        self._variance += rate * (np.square(centred).mean(axis=(0, 2))[:, None] - self._variance)
        return (centred * (REWARD_SPREAD / np.sqrt(self._variance + 1e-8))).astype(np.float32)

    def _advance(self) -> tuple[Array, list[dict[str, Any]]]:
        period = self.features.layout.period(self.observations[:: len(self._slices)])
        self.observations, _, dones, infos = self.venv.step_wait()
        self.means.add(period, self.venv.result)
        return dones, infos
