"""What `gymnasium.make` and `make_vec` need from an environment: its length, and a spec that can be saved."""

from __future__ import annotations

import dataclasses
import enum
import os
import sys
from collections.abc import Mapping
from types import FrameType
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec

from scpf_env.envs.policy import StaticPolicy, agent_index
from scpf_env.envs.view import View
from scpf_env.scenario.family import Family
from scpf_env.scenario.model import Scenario
from scpf_env.support.arrays import whole

ENDLESS = sys.maxsize


class GymnasiumView(View):
    """Gymnasium assigns `spec` as soon as it has made an environment, and that is where the two agree on settings."""

    @property
    def spec(self) -> EnvSpec | None:
        """Gymnasium's recipe for this environment, with its length, and its arguments as plain data."""
        if (spec := vars(self).get("spec")) is not None:
            spec.max_episode_steps = None if self.max_cycles == ENDLESS else self.max_cycles
        return spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if spec is not None:
            self._limit(_asked_of_make(sys._getframe(1)), has_own="max_cycles" in spec.kwargs)
            spec = dataclasses.replace(spec, kwargs={name: _plain(value, name) for name, value in spec.kwargs.items()})
        vars(self)["spec"] = spec

    def _limit(self, max_episode_steps: int | None, *, has_own: bool) -> None:
        """Follow Gymnasium's setting for the length, in which −1 is no limit. `has_own` says if ours was given too."""
        if max_episode_steps is None or (max_episode_steps == -1 and has_own):
            return
        steps = ENDLESS if max_episode_steps == -1 else whole(max_episode_steps, "max_episode_steps")
        if has_own and self.max_cycles < steps:
            raise ValueError(
                f"max_cycles = {self.max_cycles} would end episodes before max_episode_steps = {steps}; give only one"
            )
        self.max_cycles = steps


def _asked_of_make(caller: FrameType) -> int | None:
    """The `max_episode_steps` that `gymnasium.make` is about to apply, if that is the caller.

    `make` only wraps the environment in a `TimeLimit`, which cannot lengthen an episode, and passes the number nowhere
    else. Registering a limit of 200 in place of our own would cut `max_cycles=500` short, and hide our attributes.
    """
    if caller.f_code is not gymnasium.make.__code__:
        return None
    asked, made_from = caller.f_locals["max_episode_steps"], caller.f_locals["id"]
    return getattr(made_from, "max_episode_steps", None) if asked is None else asked


def _plain(value: Any, name: str) -> Any:
    """An argument in a form that JSON can hold and that means the same. Other policies than static ones have none."""
    if isinstance(value, StaticPolicy) and name == "opponents":
        return value.admission.tolist() if len(value.admission) > 1 else value.admission[0].tolist()
    if isinstance(value, StaticPolicy) and len(value.admission) == 1 and name.startswith("slice_"):
        return value.admission[0, agent_index(value.admission.shape[1], name)].tolist()
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Family):
        return value.to_dict()
    if isinstance(value, Scenario):
        return value.model_dump(mode="json", exclude_none=True)
    if isinstance(value, Mapping):
        return {key: _plain(entry, str(key)) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry, "") for entry in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.value if isinstance(value, enum.Enum) else value
