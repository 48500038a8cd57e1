"""The environment as the network "mlp" sees it, and the record of what happened in it.

Shapes use A learning slices and B sectors. There is a row for each learning slice of each game.
"""

from __future__ import annotations

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecEnvWrapper

from scpf_agents.means import MeanTracker
from scpf_agents.vec_env import SliceVecEnv
from scpf_baselines.learned import Features
from scpf_env.envs import Info
from scpf_env.support import Array, FloatArray, ratio

REWARD_SPREAD = 0.1  # the standard deviation that rewards are scaled to, which leaves values near 1
MEMORY = 100  # steps, of the rewards' running mean and variance


class Experience(VecEnvWrapper):
    """Hands out `Features` and standardized rewards, and keeps count for the prices and the learning curve.

    Args:
        venv: the games.
        slices: the indices of its learning slices.
        adds_arrivals: whether the features are followed by each sector's recent arrivals per step, for PPO.

    Attributes:
        observations: the simulator's latest, a row for each.
        means: of the steps that were taken.
        sector_rewards: (rows, B), the last step's rewards by the sector where they were earned.
        arrived: (rows, B), whether anyone asked to be admitted there in the last step.
    """

    venv: SliceVecEnv

    def __init__(self, venv: SliceVecEnv, slices: list[int], *, adds_arrivals: bool) -> None:
        self.features = Features(venv.simulator.scenario)
        sectors = self.features.sectors
        inputs = self.features.size
        if adds_arrivals:
            inputs += sectors
        observation_space = spaces.Box(-np.inf, np.inf, (inputs,), np.float32)
        action_space = spaces.Box(0, 1, (sectors,), np.float32)
        super().__init__(venv, observation_space, action_space)

        self._slices = slices
        self._adds_arrivals = adds_arrivals
        self.means = MeanTracker(self.features.periods, slices)
        self._reward_mean = np.zeros((len(slices), sectors))
        self._reward_variance = np.zeros((len(slices), 1))
        self._steps = np.zeros(1)

        # Observations give arrivals only relative to the slice's usual ones. One step measures the factor to users.
        first = venv.simulator.reset()
        observed = first.observations[..., self.features.layout["arrivals"]].sum(axis=(0, 2))
        arrived = (first.admitted + first.blocked).sum(axis=0)
        self._arrival_scale = ratio(arrived, observed)

    def inputs(self) -> Array:
        """Return what the algorithm sees of the latest observations."""
        features = self.features(self.observations)
        if not self._adds_arrivals:
            return features
        layout = self.features.layout
        scale = self._arrival_scale[layout.slice_index(self.observations), None]
        arrivals = scale * self.observations[:, layout["arrivals"]]
        return np.hstack([features, arrivals], dtype=np.float32)

    def reset(self) -> Array:
        self.observations = self.venv.reset()
        return self.inputs()

    def step_async(self, actions: Array) -> None:
        self.venv.step_async(2 * actions - 1)  # from probabilities to the environment's actions

    def step_wait(self) -> tuple[Array, Array, Array, list[Info]]:
        dones, infos = self._finish_step()
        arrivals = self.venv.result.sector_arrivals[:, self._slices]
        self.arrived = arrivals.reshape(self.num_envs, -1) > 0
        self.sector_rewards = self._standardized(self._rewards_by_sector()).reshape(self.num_envs, -1)

        # The spread of a sum of B terms grows as √B.
        rewards = self.sector_rewards.sum(axis=1) / self.features.sectors**0.5
        return self.inputs(), rewards, dones, infos

    def play(self, admission: FloatArray) -> None:
        """Take a step, (rows, B), that is counted but not learned from."""
        self.step_async(admission)
        self._finish_step()

    def state(self) -> dict[str, Array]:
        """Return the rewards' statistics as live arrays, for a checkpoint."""
        return {
            "rewards.mean": self._reward_mean,
            "rewards.variance": self._reward_variance,
            "rewards.seen": self._steps,
        }

    def _finish_step(self) -> tuple[Array, list[Info]]:
        """Play the waiting actions and count the step. Return its dones and infos."""
        one_row_of_each_game = self.observations[:: len(self._slices)]
        period = self.features.layout.period(one_row_of_each_game)
        self.observations, _, dones, infos = self.venv.step_wait()
        self.means.add(period, self.venv.result)
        return dones, infos

    def _rewards_by_sector(self) -> FloatArray:
        """Return (games, A, B): the terms of the environment's reward, times its `load_scale`."""
        step = self.venv.result
        load = step.sector_load[:, self._slices]
        measure = step.sector_measure[:, self._slices]
        cost = measure / step.target[:, self._slices, None] - load
        prices = self.venv.simulator.prices[self._slices, None]
        return load - prices * cost

    def _standardized(self, rewards: FloatArray) -> Array:
        """Return the rewards less each sector's running mean, and scaled by each slice's running variance.

        The task never ends, so shifting a slice's rewards, and scaling them all alike, keeps its best policy.
        """
        self._steps += 1
        rate = 1 / min(self._steps[0], MEMORY)
        self._reward_mean += rate * (rewards.mean(axis=0) - self._reward_mean)
        centred = rewards - self._reward_mean

        variance = np.square(centred).mean(axis=(0, 2))[:, None]
        self._reward_variance += rate * (variance - self._reward_variance)
        scale = REWARD_SPREAD / np.sqrt(self._reward_variance + 1e-8)
        return (centred * scale).astype(np.float32)
