"""The three sharing rules (Definitions 1–3), in every tick of a counted step.

Slice v's share in sector b is its share of the network times `factors[v, b]`. A slice gets its claim on a sector over
the sector's **contention**, the sum of all claims, and divides that equally among its users there.

| Rule | The claim of a slice that has n of its N users in the sector |
|---|---|
| SCPF | its share, times n / N |
| GPS | its share if n > 0 |
| SS | its share |
"""

from __future__ import annotations

from typing import Any

import numpy as np

from scpf_env.kernels.game import GPS, PRESENT, SCPF, SS, SUM, Output, Parameters, Tally, wants_rates
from scpf_env.kernels.jit import inline
from scpf_env.support.arrays import Array


@inline
def _start_step(game: Parameters, tally: Tally, factors: Array) -> None:
    """Work out what is the same in all ticks."""
    contention = tally.contention
    tally.weight[:] = 0.0
    contention[:] = 0.0
    all_shares = 0.0
    for v in range(len(game.slices)):
        share = game.slices[v].share
        all_shares += share
        for b in range(len(contention)):
            tally.per_share[v, b] = 1 / (share * factors[v, b])
        if game.rule == SS:
            for b in range(len(contention)):
                contention[b] += share * factors[v, b]

    # The shares sum to 1 only up to rounding. Dividing by their sum makes it exact where all factors are 1.
    if game.rule == SS:
        for b in range(len(contention)):
            contention[b] /= all_shares


@inline
def _find_contention(game: Parameters, tally: Tally, factors: Array, tick: int) -> None:
    """Sum the claims on each sector at one tick. Under SS they do not depend on the users, and are summed already."""
    contention = tally.contention
    if game.rule != SS:
        contention[:] = 0.0
    for v in range(len(game.slices)):
        users = tally.present[v, tick, PRESENT.users]
        share = game.slices[v].share
        slice_users: Any = 0  # whole numbers may be added in any order, so this sum is vectorised
        for b in range(len(contention)):
            slice_users += np.int32(users[b])
        tally.slice_users[v] = slice_users

        # Observations show the SCPF weights, whatever the rule and the factors.
        user_weight = share / max(slice_users, 1)
        if game.rule == SCPF:
            for b in range(len(contention)):
                weight = user_weight * users[b]
                tally.weight[b] += weight
                contention[b] += weight * factors[v, b]
            continue
        for b in range(len(contention)):
            tally.weight[b] += user_weight * users[b]
        if game.rule == GPS:
            for b in range(len(contention)):
                contention[b] += share * min(users[b], 1.0) * factors[v, b]
        elif game.rule != SS:
            raise RuntimeError("this sharing rule has no branch in the kernel")


@inline
def _splitting(game: Parameters, slice_users: float, sector_users: float) -> float:
    """The users among whom a slice splits its share. A user's slowdown is contention × these users / share."""
    if game.rule == SCPF:
        return slice_users
    return sector_users


@inline
def _add_tick(game: Parameters, tally: Tally, tick: int, v: int) -> None:
    """Add a slice's users at one tick to its sums. As a single loop, this would not be vectorised."""
    users = tally.present[v, tick, PRESENT.users]
    reciprocal = tally.present[v, tick, PRESENT.reciprocal]
    sums = tally.sums[v]
    contention = tally.contention
    per_share = tally.per_share[v]
    slice_users = tally.slice_users[v]
    for b in range(len(contention)):
        sums[SUM.users, b] += users[b]
        sums[SUM.reciprocal, b] += reciprocal[b]
    for b in range(len(contention)):
        sums[SUM.btd, b] += reciprocal[b] * contention[b] * _splitting(game, slice_users, users[b]) * per_share[b]


@inline
def _note_slowdowns(game: Parameters, tally: Tally, tick: int, v: int) -> None:
    slice_users = tally.slice_users[v]
    for b in range(len(tally.contention)):
        splitting = _splitting(game, slice_users, tally.present[v, tick, PRESENT.users, b])
        tally.slowdown[v, tick, b] = tally.contention[b] * splitting * tally.per_share[v, b]


@inline
def share_out(game: Parameters, tally: Tally, factors: Array, out: Output) -> None:
    """Divide the sectors in every tick, with `factors`, (V, B). This fills the tally's sums, weight and slowdown."""
    _start_step(game, tally, factors)
    for tick in range(tally.present.shape[1]):
        _find_contention(game, tally, factors, tick)
        for v in range(len(game.slices)):
            _add_tick(game, tally, tick, v)
            if wants_rates(game, out, v):
                _note_slowdowns(game, tally, tick, v)
