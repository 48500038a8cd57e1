"""The table of sharing rules: each on one snapshot of the network, and on average (Theorem 1).

Users and loads have shape (V, B). Shares, and the sizes of fixed populations (0 for Poisson arrivals), have (V, 1).
Loads may have further axes in front.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from scpf_env.kernels import game
from scpf_env.support.arrays import FloatArray, check_finite, ratio, suggest


class SharingRule(NamedTuple):
    code: int  # its branch in `kernels.game`
    portion: Callable[[FloatArray, FloatArray], FloatArray]  # from users and shares, each slice's part of each sector
    slowdown: Callable[[FloatArray, FloatArray, FloatArray], FloatArray]  # see `LoadModel.slowdown`
    lends_idle_share: bool  # whether a lone user gets the whole sector


def rival_weight(loads: FloatArray, shares: FloatArray, size: FloatArray) -> FloatArray:
    total = loads.sum(axis=-1, keepdims=True)
    weight = ratio(shares * np.where(size > 0, 1, -np.expm1(-total)), total) * loads
    return (1 - np.eye(len(shares))) @ weight


def _own_users(loads: FloatArray, size: FloatArray) -> FloatArray:
    """The users of its own slice that a typical user finds in its sector, with itself."""
    if not size.any():
        return 1 + loads
    return 1 + np.where(size > 0, (size - 1) * ratio(loads, loads.sum(axis=-1, keepdims=True)), loads)


def _in_proportion(claim: FloatArray) -> FloatArray:
    return ratio(claim, claim.sum(axis=0))


def _scpf_portion(users: FloatArray, shares: FloatArray) -> FloatArray:
    return _in_proportion(shares * ratio(users, users.sum(axis=1, keepdims=True)))


def _scpf_slowdown(loads: FloatArray, shares: FloatArray, size: FloatArray) -> FloatArray:
    everywhere = np.where(size > 0, size, loads.sum(axis=-1, keepdims=True) + 1)
    return _own_users(loads, size) + everywhere * rival_weight(loads, shares, size) / shares


def _gps_portion(users: FloatArray, shares: FloatArray) -> FloatArray:
    return _in_proportion(shares * (users > 0))


def _gps_slowdown(loads: FloatArray, shares: FloatArray, size: FloatArray) -> FloatArray:
    spread = ratio(loads, loads.sum(axis=-1, keepdims=True))
    active = shares * np.where(size > 0, 1 - (1 - spread) ** size, -np.expm1(-loads))
    return _own_users(loads, size) * (shares + active.sum(axis=-2, keepdims=True) - active) / shares


def _static_portion(users: FloatArray, shares: FloatArray) -> FloatArray:
    return shares * (users > 0)


def _static_slowdown(loads: FloatArray, shares: FloatArray, size: FloatArray) -> FloatArray:
    return _own_users(loads, size) / shares


RULES = {
    "scpf": SharingRule(game.SCPF, _scpf_portion, _scpf_slowdown, lends_idle_share=True),
    "gps": SharingRule(game.GPS, _gps_portion, _gps_slowdown, lends_idle_share=True),
    "ss": SharingRule(game.SS, _static_portion, _static_slowdown, lends_idle_share=False),
}


def sharing_rule(name: str) -> SharingRule:
    if not isinstance(name, str) or name not in RULES:
        raise ValueError(f"unknown sharing {name!r}; {suggest(name, RULES)}")
    return RULES[name]


def user_fractions(users: ArrayLike, shares: ArrayLike, sharing: str = "scpf") -> FloatArray:
    """Return the fraction of its sector that one user gets (Definitions 1–3). Its rate is that times its peak rate.

    Args:
        users: the number of users of each slice in each sector, of shape (V, B).
        shares: each slice's share of the network, of shape (V,).
        sharing: the sharing rule, which is "scpf", "gps" or "ss".

    Returns:
        The fraction for a user of each slice in each sector, of shape (V, B). It is 0 where a slice has no user.

    Examples:
        >>> import scpf_env
        >>> scpf_env.user_fractions(users=[[2, 1], [4, 0]], shares=[0.6, 0.4]).round(3).tolist()
        [[0.25, 1.0], [0.125, 0.0]]
    """
    rule = sharing_rule(sharing)
    if np.ndim(users) != 2:
        raise ValueError(f"users must have shape (slices, sectors), not {np.shape(users)}")
    users = check_finite(users, np.shape(users), "users")
    shares = check_finite(shares, users.shape[:1], "shares")[:, None]
    if (users < 0).any() or (shares <= 0).any():
        raise ValueError("users must not be negative, and shares must be positive")
    return ratio(rule.portion(users, shares), users)
