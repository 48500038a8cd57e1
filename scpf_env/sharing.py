"""The three sharing rules on one snapshot of the network."""

from __future__ import annotations

from typing import Any

import numpy as np

from scpf_env.arrays import FloatArray, finite, ratio, suggest
from scpf_env.kernels.game import RULES


def user_fractions(users: Any, shares: Any, sharing: str = "scpf") -> FloatArray:
    """The fraction of its sector that one user gets (Definitions 1–3). Its rate is that times its peak rate c.

    Args:
        users: n, (V, B), the users of each slice in each sector.
        shares: s, (V,).
        sharing: "scpf", "gps" or "ss".

    Returns:
        Shape (V, B), with 0 where a slice has no user.
    """
    if sharing not in RULES:
        raise ValueError(f"unknown sharing {sharing!r}; {suggest(sharing, RULES)}")
    if np.ndim(users) != 2:
        raise ValueError(f"users must have shape (slices, sectors), not {np.shape(users)}")
    users = finite(users, np.shape(users), "users")
    shares = finite(shares, users.shape[:1], "shares")[:, None]
    if (users < 0).any() or (shares <= 0).any():
        raise ValueError("users must not be negative, and shares must be positive")
    claim = shares * (ratio(users, users.sum(axis=1, keepdims=True)) if sharing == "scpf" else users > 0)
    return ratio(claim if sharing == "ss" else ratio(claim, claim.sum(axis=0)), users)
