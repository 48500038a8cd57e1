"""An environment's arguments as plain data, so that its Gymnasium spec can be saved as JSON."""

from __future__ import annotations

import enum
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from scpf_env.envs.core.episodes import Episodes
from scpf_env.envs.core.policy import StaticPolicy, agent_index
from scpf_env.scenario.family import Family
from scpf_env.scenario.model import Scenario


def assignable_arguments(episodes: Episodes) -> dict[str, Any]:
    """Return the present values of the arguments that can also be assigned to an environment later."""
    return {
        "max_cycles": as_plain_data(episodes.max_cycles),
        "opponents": as_plain_data(episodes.opponents, "opponents"),
        "render_mode": as_plain_data(episodes.render_mode),
        "prices": as_plain_data(episodes.simulator._prices),  # as they were given: None is each draw's default
    }


def as_plain_data(value: Any, name: str = "") -> Any:
    """Return a value in a form that JSON takes and that means the same, or unchanged if it has none.

    `name` is that of the argument, or the value's key in a dict.
    """
    if isinstance(value, StaticPolicy):
        return _admission_of(value, name)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Family):
        return value.to_dict()
    if isinstance(value, Scenario):
        return value.model_dump(mode="json", exclude_none=True)
    if isinstance(value, Mapping):
        return {key: as_plain_data(entry, str(key)) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [as_plain_data(entry) for entry in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, enum.Enum):
        return value.value
    return value


def _admission_of(policy: StaticPolicy, name: str) -> Any:
    """Return the lists that can stand for a static policy, as that of all slices or of the agent `name`."""
    num_periods, num_slices, _ = policy.admission.shape
    if name in ("opponents", "admission"):
        if num_periods == 1:
            return policy.admission[0].tolist()
        return policy.admission.tolist()
    if name.startswith("slice_") and num_periods == 1:
        return policy.admission[0, agent_index(num_slices, name)].tolist()
    return policy  # one slice's admission cannot be given by period
