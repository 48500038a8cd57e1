"""The admissions and bids that agents' actions stand for."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from scpf_env.envs.hold import EDGE, MAX_LOGIT
from scpf_env.support.arrays import Array, FloatArray, check_shape, ratio

BID_RANGE = 4.0  # an action of 1 multiplies a sector's weight by e to this power


def admission_from_logits(actions: Array) -> FloatArray:
    """Return the probabilities for an assisted slice's actions: logits scaled to run from −1, no one, to 1."""
    logistic = 1 / (1 + np.exp(-MAX_LOGIT * actions.clip(-1, 1)))
    return (logistic - EDGE) / (1 - 2 * EDGE)


def admission_from_levels(actions: Array, levels: int) -> FloatArray:
    """Return the probabilities for sector agents' actions: level k admits k / (levels − 1) of the arrivals."""
    return np.divide(actions, levels - 1, dtype=np.float64)


def weights_from_actions(actions: Array, users: FloatArray) -> FloatArray:
    """Return what bids are in proportion to, for actions from −1 to 1: n_b · exp(4 · action_b), so that 0 is SCPF."""
    return users * np.exp(BID_RANGE * actions.clip(-1, 1))


def actions_from_bids(bids: FloatArray, users: FloatArray) -> FloatArray:
    """Return the actions that come closest to these bids. Both arguments matter only up to a factor for each slice."""
    per_user = ratio(bids, users)

    # The largest bid for a user gets the action 1. That leaves the whole range to come close to a bid of nothing.
    relative = ratio(per_user, per_user.max(axis=-1, keepdims=True))
    lowest = np.exp(-2 * BID_RANGE)
    return 1 + np.log(np.maximum(relative, lowest)) / BID_RANGE


def check_levels(actions: ArrayLike, shape: tuple[int, ...], levels: int, name: str) -> Array:
    """Return `actions` as an array of this shape, or raise a ValueError unless each is one of the levels."""
    chosen = check_shape(actions, shape, name)
    is_in_range = chosen.min() >= 0 and chosen.max() < levels
    is_whole = chosen.dtype.kind != "f" or (chosen == chosen.round()).all()
    if not (is_in_range and is_whole):
        wrong = chosen[~np.isin(chosen, np.arange(levels))][0]
        raise ValueError(f"{name} must be a level, a whole number from 0 to {levels - 1}, not {wrong}")
    return chosen
