"""The formulas of the bidding game, and its equilibrium.

A slice with the share s bids x_b in sector b, with Σ x_b = s, and its rivals bid a_b in all. It gets the fraction
x_b / (x_b + a_b) of the sector, which it divides equally among its n_b users there. Its demand is K_b = n_b · Σ 1/c
over those users, in s/Mbit: the sum of their BTDs if it had the whole sector.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from scpf_env.kernels.bids import share_sectors
from scpf_env.support.arrays import FloatArray, check_finite, check_int


class Outcome(NamedTuple):
    """What comes of the slices' bids in E states.

    Attributes:
        bids: x, (E, V, B).
        rival_bids: a, (E, V, B).
        btd_sum: (E, V), the sum of a slice's users' BTDs: Σ K_b (1 + a_b / x_b).
        best_response_btd_sum: (E, V), the least that it could be against the same a: Σ K_b + (Σ √(K_b a_b))² / s.
            The bids that give it are x_b ∝ √(K_b a_b).
    """

    bids: FloatArray
    rival_bids: FloatArray
    btd_sum: FloatArray
    best_response_btd_sum: FloatArray


def play_bids(demand: FloatArray, weights: FloatArray, shares: FloatArray) -> Outcome:
    """Return the outcome when each slice splits its share in proportion to its weights.

    The arrays are (E, V, B), and `shares` is (E, V). A slice that is alone in a sector has it even with no bid.
    """
    bids = np.empty(demand.shape)
    rival_bids = np.empty(demand.shape)
    sums = np.empty((2, *shares.shape))
    share_sectors(demand, np.ascontiguousarray(weights), shares, bids, rival_bids, sums)
    return Outcome(bids, rival_bids, btd_sum=sums[0], best_response_btd_sum=sums[1])


def solve_bids(
    demand: ArrayLike,
    shares: ArrayLike,
    *,
    start: ArrayLike | None = None,
    tolerance: float = 1e-10,
    max_rounds: int = 1000,
) -> FloatArray:
    """Find the Nash equilibrium of the bidding game in a batch of states, by letting the slices respond in turn.

    A slice that is alone in a sector keeps all of it with any bid, however small, so its bid there is given as 0. A
    slice that meets no rival anywhere spends its share in proportion to √K, and a slice with no demand bids nothing. In
    other respects the equilibrium appears to be unique, but that is not proved.

    Args:
        demand: each slice's demand K in each sector, of shape (..., V, B). For a slice with n users in a sector, K is n
            times the sum of their inverse peak rates, 1/c.
        shares: the slices' shares, of shape (V,), or (..., V) if they differ between states.
        start: positive weights with the shape of `demand`. The first bids are in proportion to them. The default is √K.
        tolerance: the solver stops after a round in which no bid changes by more than this fraction of itself.
        max_rounds: the largest number of rounds. In each round, every slice responds once.

    Returns:
        The bids, of shape (..., V, B).

    Raises:
        RuntimeError: if some state has not converged after `max_rounds`.

    Examples:
        >>> import scpf_baselines
        >>> scpf_baselines.solve_bids(demand=[[8, 1, 5], [1, 8, 0]], shares=[0.6, 0.4]).round(3).tolist()
        [[0.4, 0.2, 0.0], [0.133, 0.267, 0.0]]
    """
    demand, shares = _check_states(demand, shares)
    check_int(max_rounds, "max_rounds")
    if not isinstance(tolerance, float | np.floating) or not 0 < tolerance < 1:
        raise ValueError(f"tolerance must be a number between 0 and 1, not {tolerance!r}")
    roots = np.sqrt(demand)
    weights = roots
    if start is not None:
        weights = check_finite(start, demand.shape, "start")
        if (weights[demand > 0] <= 0).any():
            raise ValueError("start must be positive wherever there is demand")

    # Only the sectors in which a slice meets a rival are worth a bid.
    is_present = demand > 0
    is_contested = is_present & (is_present.sum(axis=-2, keepdims=True) > 1)
    first_bids = _spend(weights * is_contested, shares)
    bids = _respond_in_turn(roots * is_contested, first_bids, shares, tolerance, max_rounds)
    has_rivals = is_contested.any(axis=-1, keepdims=True)
    return np.where(has_rivals, bids, _spend(roots, shares))


def _respond_in_turn(
    roots: FloatArray, bids: FloatArray, shares: FloatArray, tolerance: float, max_rounds: int
) -> FloatArray:
    """Replace each slice's bids with its best response, in place, until they settle. `roots` is √K."""
    slices = bids.shape[-2]
    is_rival = 1 - np.eye(slices)
    for _ in range(max_rounds):
        before = bids.copy()
        for v in range(slices):
            rival_bids = is_rival[v] @ bids
            bids[..., v, :] = _spend(roots[..., v, :] * np.sqrt(rival_bids), shares[..., v])
        has_settled = np.abs(bids - before) <= tolerance * bids
        if has_settled.all():
            return bids

    unsettled = np.count_nonzero(~has_settled.all(axis=(-2, -1)))
    raise RuntimeError(
        f"the bids of {unsettled} of {math.prod(bids.shape[:-2])} states have not converged after {max_rounds} rounds; "
        "raise max_rounds or tolerance"
    )


def _spend(weights: FloatArray, shares: FloatArray) -> FloatArray:
    """Return bids in proportion to the weights. A slice whose weights are all 0 bids nothing."""
    total = weights.sum(axis=-1)
    per_weight = shares / (total + (total == 0))
    return weights * per_weight[..., None]


def _check_states(demand: ArrayLike, shares: ArrayLike) -> tuple[FloatArray, FloatArray]:
    shape = _shape_of(demand)
    if len(shape) < 2 or 0 in shape[-2:]:
        raise ValueError(f"demand must have the shape (..., slices, sectors), not {shape}")
    demand = check_finite(demand, shape, "demand")
    if len(_shape_of(shares)) > 1:
        shares = check_finite(shares, shape[:-1], "shares")
    else:
        shares = check_finite(shares, shape[-2:-1], "shares")
    if (demand < 0).any():
        raise ValueError(f"demand must not be negative, but it has the entry {demand.min()}")
    if (shares <= 0).any():
        raise ValueError(f"shares must be positive, but one is {shares.min()}")
    return demand, shares


def _shape_of(value: ArrayLike) -> tuple[int, ...]:
    """As objects, even rows of unequal length have a shape, so that the caller can refuse them by name."""
    if isinstance(value, np.ndarray):
        return value.shape
    return np.asarray(value, object).shape
