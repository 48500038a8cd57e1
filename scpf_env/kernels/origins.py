"""Users by their origin, the sector that admitted them. Each network's `list_users` fills the list that is read here.

A slice's sum of BTDs is Σ_b q_b (stretch_b · n_b + coupling_b · N), where it has n_b of its N users in sector b, and
q_b sums their 1/c. Stretch and coupling depend only on its rivals, so they stay when some of its users are taken out.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from scpf_env.kernels.game import GPS, SCPF, SS
from scpf_env.kernels.jit import inline, kernel
from scpf_env.support.arrays import Array

# An environment's list holds its users slice by slice. `previous` is the last one before it that has the same origin.
LISTED = np.dtype([("reciprocal", "f8"), ("previous", "i4"), ("sector", "u2"), ("origin", "i2")])
# Scratch space for one slice in one sector. `last` is the last user that it admitted. `gone` counts the users taken out
# of it, who came from `origin`.
SECTOR = np.dtype(
    [(name, "f8") for name in ("users", "reciprocal", "stretch", "coupling", "gone", "gone_reciprocal")]
    + [("origin", "i8"), ("last", "i8")]
)


@inline
def _count(users: Array, sectors: Array) -> None:
    """Count one slice's users by sector, and chain together those of each origin."""
    for sector in sectors:
        sector.users, sector.reciprocal, sector.origin, sector.last = 0.0, 0.0, -1, -1
    for index in range(len(users)):
        user = users[index]
        sector = sectors[user.sector]
        sector.users, sector.reciprocal = sector.users + 1, sector.reciprocal + user.reciprocal
        if user.origin >= 0:
            user.previous, sectors[np.uint16(user.origin)].last = sectors[np.uint16(user.origin)].last, index


@inline
def _meet_rivals(rule: int, shares: Array, counts: Array, sectors: Array, v: int) -> None:
    """Set slice v's stretch and coupling (Definitions 1–3)."""
    if rule != SCPF and rule != GPS and rule != SS:
        raise RuntimeError("this sharing rule has no branch in the kernel")
    for sector in sectors[v]:
        sector.stretch, sector.coupling = 1 / shares[v] if rule == SS else 1.0, 0.0
    for rival in range(len(shares)):
        weight = shares[rival] / shares[v] * (rival != v)
        per_user = weight / max(counts[rival], 1)
        for b in range(sectors.shape[1]):
            if rule == SCPF:
                sectors[v, b].coupling += per_user * sectors[rival, b].users
            elif rule == GPS:
                sectors[v, b].stretch += weight * min(sectors[rival, b].users, 1.0)


@inline
def _take_out(users: Array, sectors: Array, origin: int, coupled: float) -> tuple[float, float]:
    """By how much N and the sum of BTDs fall without the users of one origin. `coupled` is Σ_b q_b · coupling_b.

    They leave one at a time. Each lowers its sector's n · q by q + (n − 1)/c, of those who are still there.
    """
    count = crowding = own_coupled = 0.0
    index: Any = sectors[origin].last
    while index >= 0:
        user = users[np.uint32(index)]
        sector = sectors[user.sector]
        is_touched = np.float64(sector.origin == origin)  # a product, since a branch would often be mispredicted
        gone, gone_reciprocal = sector.gone * is_touched + 1, sector.gone_reciprocal * is_touched
        crowding += sector.stretch * (sector.reciprocal - gone_reciprocal + (sector.users - gone) * user.reciprocal)
        own_coupled += user.reciprocal * sector.coupling
        sector.origin, sector.gone, sector.gone_reciprocal = origin, gone, gone_reciprocal + user.reciprocal
        count, index = count + 1, user.previous
    return count, crowding + len(users) * own_coupled + count * (coupled - own_coupled)


@kernel
def differences(
    listed: Array, counts: Array, shares: Array, rules: Array, scratch: Array, out: Array, first: int, last: int
) -> None:
    """Fill `out`, (2, E, V, B), with what each slice's load and sum of BTDs lose without the users of each origin.

    `counts` and `shares` are (E, V), `rules` is (E,), and `scratch` is (V, B) of SECTOR.
    """
    for env in range(first, last):
        start = 0
        for v in range(len(scratch)):
            _count(listed[env, start : start + counts[env, v]], scratch[v])
            start += counts[env, v]
        start = 0
        for v in range(len(scratch)):
            users, sectors, coupled = listed[env, start : start + counts[env, v]], scratch[v], 0.0
            start += counts[env, v]
            _meet_rivals(rules[env], shares[env], counts[env], scratch, v)
            for sector in sectors:
                coupled += sector.reciprocal * sector.coupling
            for origin in range(len(sectors)):
                out[0, env, v, origin], out[1, env, v, origin] = _take_out(users, sectors, origin, coupled)


@kernel
def count_by_sector(listed: Array, counts: Array, users: Array, reciprocals: Array, first: int, last: int) -> None:
    """Add each user to `users`, and its 1/c to `reciprocals`. Both are (E, V, B), and `counts` is (E, V)."""
    for env in range(first, last):
        start = 0
        for v in range(counts.shape[1]):
            for user in listed[env, start : start + counts[env, v]]:
                users[env, v, user.sector] += 1
                reciprocals[env, v, user.sector] += user.reciprocal
            start += counts[env, v]


@kernel
def count_flows(listed: Array, counts: Array, tables: Array, sums: Array) -> None:
    """Add each user, and its 1/c, to `sums`, (tables, 2, B, B), by its sector and then its origin.

    `counts` is (E, V), and `tables`, (E, V), says which table takes the users of each slice; −1 is none.
    """
    for env in range(len(counts)):
        start = 0
        for v in range(counts.shape[1]):
            for user in listed[env, start : start + counts[env, v] * (tables[env, v] >= 0)]:
                if user.origin >= 0:
                    sums[tables[env, v], 0, user.sector, user.origin] += 1
                    sums[tables[env, v], 1, user.sector, user.origin] += user.reciprocal
            start += counts[env, v]
