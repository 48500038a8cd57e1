"""The bids that agents' actions stand for."""

from __future__ import annotations

import numpy as np

from scpf_env.support.arrays import Array, FloatArray, ratio

BID_RANGE = 4.0  # an action of 1 multiplies a sector's weight by e to this power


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
