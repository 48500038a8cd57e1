"""Lagrangian prices for any Stable-Baselines3 algorithm."""

from __future__ import annotations

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

from scpf_agents.constraint import Prices
from scpf_agents.sb3_adapter import BatchVecEnv
from scpf_env.simulation import slice_parameter
from scpf_env.support import Array, FloatArray, check_int, ratio


class AdaptivePrices(VecEnvWrapper):
    """A wrapper that adapts the price in each learning slice's reward until the slice just meets its target.

    The price is the Lagrange multiplier of the target. It starts at the environment's value, rises while the measured
    BTD or outage is over the target, and falls while it is under. What is measured is the policy as it explores, so
    check the deterministic policy with `scpf_baselines.evaluate`. With a family, a slice has one price for all draws,
    so it meets its target only on average over them.

    Args:
        venv: a `SliceVecEnv` or `SectorVecEnv`, which may be inside other wrappers.
        every: the number of steps between updates. Make it about one rollout long, so that the policy can keep up.

    Examples:
        >>> import scpf_agents, stable_baselines3
        >>> env = scpf_agents.AdaptivePrices(scpf_agents.SliceVecEnv("tiny", 4, ["slice_0"], seed=0), every=16)
        >>> before = env.prices
        >>> model = stable_baselines3.A2C("MlpPolicy", env, seed=0).learn(256)
        >>> (env.prices > before).tolist()  # the untrained policy is over its target
        [True]
    """

    def __init__(self, venv: VecEnv, every: int = 32) -> None:
        unwrapped = venv.unwrapped
        if not isinstance(unwrapped, BatchVecEnv):
            raise ValueError(f"venv must be a scpf_agents.SliceVecEnv or SectorVecEnv, not {type(unwrapped).__name__}")
        super().__init__(venv)
        self._game = unwrapped
        self._every = check_int(every, "every")
        self._slices = unwrapped._episodes.slices  # the indices of those that learn

        # Every slice has a price, but only those of the learning slices move. A family's start at their mean.
        self._all = np.atleast_2d(unwrapped.simulator.prices).mean(axis=0)
        exponents = np.atleast_2d(slice_parameter(unwrapped.simulator, "exponent")).mean(axis=0)
        self._prices = Prices(self._all[self._slices], exponents[self._slices])

        self._steps = 0
        self._sums = np.zeros((2, len(self._slices)))  # of the cost and the load, since the last update

    @property
    def prices(self) -> FloatArray:
        """The current price of each learning slice."""
        return self._prices.current.copy()

    def reset(self) -> Any:
        """Start new episodes, and return their observations. The prices stay as they are."""
        return self.venv.reset()

    def step_wait(self) -> tuple[Any, Array, Array, list[dict[str, Any]]]:
        """Finish the step, and return its outcome unchanged. New prices count from the next step on."""
        outcome = self.venv.step_wait()
        result = self._game.result
        cost_and_load = np.stack([result.cost, result.carried_load])  # (2, games, V)
        self._sums += cost_and_load[..., self._slices].sum(axis=1)
        self._steps += 1
        if self._steps % self._every == 0:
            self._update_prices()
        return outcome

    def _update_prices(self) -> None:
        cost, load = self._sums
        excess = np.where(load > 0, ratio(cost, load), -1)  # a slice with nobody has room
        self._prices.update(excess)
        self._all[self._slices] = self._prices.current
        self._game.simulator.prices = self._all
        self._sums[:] = 0
