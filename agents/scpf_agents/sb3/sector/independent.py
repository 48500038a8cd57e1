"""The mode "independent": a network for each slice, inside one Stable-Baselines3 model.

A model shuffles the rows of all slices into its minibatches. So each table of observations gets a last column that
says whose it is, and `by_slice` hands it to that slice's network. One optimizer steps all the networks.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from torch import Tensor, nn

from scpf_agents.per_sector_policy import PerSectorPolicy
from scpf_env.envs import Info
from scpf_env.support import Array


class WithSliceColumn(VecEnvWrapper):
    """Adds to each table of a `SliceVecEnv` a last column, with the index of its slice."""

    def __init__(self, venv: VecEnv, num_slices: int) -> None:
        assert venv.observation_space.shape is not None
        sectors, features = venv.observation_space.shape
        super().__init__(venv, spaces.Box(-np.inf, np.inf, (sectors, features + 1), np.float32))
        slice_of_row = np.arange(venv.num_envs, dtype=np.float32) % num_slices
        self._columns = np.tile(slice_of_row[:, None, None], (1, sectors, 1))

    def reset(self) -> Array:
        return np.concatenate([self.venv.reset(), self._columns], axis=-1)

    def step_wait(self) -> tuple[Array, Array, Array, list[Info]]:
        tables, rewards, dones, infos = self.venv.step_wait()
        for info, column in zip(infos, self._columns, strict=True):
            if "terminal_observation" in info:
                info["terminal_observation"] = np.concatenate([info["terminal_observation"], column], axis=-1)
        return np.concatenate([tables, self._columns], axis=-1), rewards, dones, infos


def by_slice(functions: Sequence[Callable[..., Any]], tables: Tensor, *more: Tensor) -> Any:
    """Call each slice's function on that slice's rows of `tables`, less the slice column, and of `more`.

    A single function serves all rows, whose tables then have no slice column.

    Returns:
        What the functions return, a tensor or a tuple of them, with the rows in the order of `tables`.
    """
    if len(functions) == 1:
        return functions[0](tables, *more)

    slice_of_row = tables[:, 0, -1]
    inputs = (tables[..., :-1], *more)
    outputs = []
    for index, function in enumerate(functions):
        is_own = slice_of_row == index
        if is_own.any():
            outputs.append(function(*(tensor[is_own] for tensor in inputs)))

    # The outputs are sorted by slice. This is where each row is among them.
    places = slice_of_row.argsort(stable=True).argsort()
    if isinstance(outputs[0], Tensor):
        return torch.cat(outputs)[places]
    return tuple(torch.cat(parts)[places] for parts in zip(*outputs, strict=True))


class IndependentPolicy(BasePolicy):
    """A policy for PPO on `WithSliceColumn`, made of a `PerSectorPolicy` for each slice.

    Args:
        table_space: the space of a slice's observations without the slice column.
        num_slices: how many learn.
        settings: the arguments of each `PerSectorPolicy`.
    """

    def __init__(
        self,
        observation_space: spaces.Box,
        action_space: spaces.Box,
        lr_schedule: Schedule,
        *,
        table_space: spaces.Box,
        num_slices: int,
        **settings: Any,
    ) -> None:
        super().__init__(observation_space, action_space)
        self.members = [PerSectorPolicy(table_space, action_space, lr_schedule, **settings) for _ in range(num_slices)]
        self.networks = nn.ModuleList(self.members)  # so that torch finds their weights

        first = self.members[0]
        self.optimizer = first.optimizer_class(self.parameters(), lr=lr_schedule(1), **first.optimizer_kwargs)  # type: ignore[call-arg]

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        return by_slice(self.members, observations)

    def evaluate_actions(self, observations: Tensor, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        return by_slice([member.evaluate_actions for member in self.members], observations, actions)

    def predict_values(self, observations: Tensor) -> Tensor:
        return by_slice([member.predict_values for member in self.members], observations)

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        functions = [functools.partial(member._predict, deterministic=deterministic) for member in self.members]
        return by_slice(functions, observation)
