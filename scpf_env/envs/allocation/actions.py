"""The share factors that the provider's actions stand for."""

from __future__ import annotations

from typing import Literal, TypeAlias, get_args

import numpy as np
from gymnasium import spaces

from scpf_env.support.arrays import Array, FloatArray, suggest

ActionKind: TypeAlias = Literal["factors", "fractions"]
"""What the numbers of an action mean."""

FACTOR_RANGE = 2.0  # with "factors", an action of 1 multiplies a slice's share by e to this power
MIN_FRACTION = 0.01  # with "fractions", a smaller number counts as this, since a user with no rate has an infinite BTD
LOWEST_ACTION = {"factors": -1, "fractions": 0}  # the highest is 1


def check_action_kind(action: ActionKind) -> ActionKind:
    choices = get_args(ActionKind)
    if not isinstance(action, str) or action not in choices:
        raise ValueError(f"unknown action {action!r}; {suggest(action, choices)}")
    return action


def split_space(action: ActionKind, shape: tuple[int, ...]) -> spaces.Box:
    """Return a new space of actions: (V,) for one sector, or (B, V) for all."""
    return spaces.Box(LOWEST_ACTION[action], 1, shape, np.float32)


def share_factors(action: ActionKind, actions: Array, shares: FloatArray) -> FloatArray:
    """From actions, (E, B, V), and the slices' shares, (E, V), return the simulator's share factors, (E, V, B)."""
    by_slice = np.ascontiguousarray(actions.swapaxes(1, 2))
    if action == "factors":
        return np.exp(FACTOR_RANGE * by_slice.clip(-1, 1))
    # Only the ratios within a sector matter, so the fractions need not be scaled here.
    return by_slice.clip(MIN_FRACTION, 1) / shares[..., None]
