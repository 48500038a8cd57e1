"""The admissions that agents' actions stand for."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from scpf_env.envs.admission.hold import EDGE, MAX_LOGIT
from scpf_env.support.arrays import Array, FloatArray, check_shape


def admission_from_logits(actions: Array) -> FloatArray:
    """Return the probabilities for an assisted slice's actions: logits scaled to run from −1, no one, to 1."""
    logistic = 1 / (1 + np.exp(-MAX_LOGIT * actions.clip(-1, 1)))
    return (logistic - EDGE) / (1 - 2 * EDGE)


def admission_from_levels(actions: Array, levels: int) -> FloatArray:
    """Return the probabilities for sector agents' actions: level k admits k / (levels − 1) of the arrivals."""
    return np.divide(actions, levels - 1, dtype=np.float64)


def check_levels(actions: ArrayLike, shape: tuple[int, ...], levels: int, name: str) -> Array:
    """Return `actions` as an array of this shape, or raise a ValueError unless each is one of the levels."""
    chosen = check_shape(actions, shape, name)
    is_in_range = chosen.min() >= 0 and chosen.max() < levels
    is_whole = chosen.dtype.kind != "f" or (chosen == chosen.round()).all()
    if not (is_in_range and is_whole):
        wrong = chosen[~np.isin(chosen, np.arange(levels))][0]
        raise ValueError(f"{name} must be a level, a whole number from 0 to {levels - 1}, not {wrong}")
    return chosen
