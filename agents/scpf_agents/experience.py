"""The environment as the algorithms see it, and the record of what happened in it."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecEnvWrapper

from scpf_agents.vec_env import SliceVecEnv
from scpf_baselines.policies import Features
from scpf_env.simulation import MEMORY as RECENT
from scpf_env.support import Array, FloatArray, ratio

REWARD_SPREAD = 0.1  # the standard deviation that rewards are scaled to, which leaves values near 1
MEMORY = 100  # steps, of the rewards' running mean and variance


class Means(NamedTuple):
    """Means per step for each learning slice, (A,), with equal weight on each period of the day that was seen."""

    carried_load: FloatArray
    cost: FloatArray
    admitted: FloatArray
    blocked: FloatArray
    reward: FloatArray

    @property
    def excess(self) -> FloatArray:
        """BTD/target − 1, which is −1 for a slice with no users."""
        return np.where(self.carried_load > 0, ratio(self.cost, self.carried_load), -1)


class Experience(VecEnvWrapper):
    """Hands out `Features` and standardized rewards, and keeps count for the prices and the learning curve.

    Args:
        venv: the game.
        slices: the indices of its learning slices.

    Attributes:
        sector_rewards: (rows, B), the last step's rewards by the sector where they were earned.
        arrival_scale: (V,), the arrivals per step for which an observation's `arrivals` is 1, as first measured.
        arrived: (rows, B), whether anyone asked to be admitted there in the last step.
    """

    venv: SliceVecEnv

    def __init__(self, venv: SliceVecEnv, slices: list[int]) -> None:
        scenario = venv.simulator.scenario
        self.features = features = Features(scenario)
        inputs = spaces.Box(-np.inf, np.inf, (features.size,), np.float32)
        super().__init__(venv, inputs, spaces.Box(0, 1, (features.sectors,), np.float32))
        self._slices, self._fading = slices, np.exp(-scenario.ticks_per_step / RECENT)
        self._mean = np.zeros((len(slices), features.sectors))
        self._variance, self._seen = np.zeros((len(slices), 1)), np.zeros(1)
        self._sums = np.zeros((features.periods, len(Means._fields), len(slices)))
        self._counts = np.zeros(features.periods)
        first = venv.simulator.reset()
        recent = first.observations[..., features.layout["arrivals"]].sum(axis=(0, 2))
        self.arrival_scale = ratio((first.admitted + first.blocked).sum(axis=0), recent)

    def reset(self) -> Array:
        self.observations = self.venv.reset()
        return self.features(self.observations)

    def step_async(self, actions: Array) -> None:
        self.venv.step_async(2 * actions - 1)

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        recent = self.features.layout["arrivals"]
        faded = self.observations[:, recent] * self._fading
        dones, infos = self._advance()
        self.arrived = self.observations[:, recent] > faded * (1 + 1e-5) + 1e-9
        self.sector_rewards = self._standardized(self._rewards_by_sector()).reshape(self.num_envs, -1)
        total = self.sector_rewards.sum(axis=1) / self.features.sectors**0.5
        return self.features(self.observations), total, dones, infos

    def play(self, admission: FloatArray) -> None:
        """Take a step, (rows, B), that is counted but not learned from."""
        self.step_async(admission)
        self._advance()

    def take_means(self) -> Means:
        """Over the steps since the last call."""
        seen = self._counts > 0
        means = Means(*(self._sums[seen] / self._counts[seen, None, None]).mean(axis=0))
        self._sums[:], self._counts[:] = 0, 0
        return means

    def state(self) -> dict[str, Array]:
        return {"mean": self._mean, "variance": self._variance, "seen": self._seen}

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
        step = self.venv.result
        values = np.stack([step.carried_load, step.cost, step.admitted, step.blocked, step.rewards], axis=1)
        np.add.at(self._sums, period, values[:, :, self._slices])
        np.add.at(self._counts, period, 1)
        return dones, infos
