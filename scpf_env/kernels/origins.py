"""Users by their origin, the sector that admitted them. Each network's `list_users` fills the list that is read here.

A user's BTD is (1/c) (stretch_b · n_b + coupling_b · N), where its slice has n_b of its N users in its sector b. So the
slice's sum of BTDs is Σ_b q_b (stretch_b · n_b + coupling_b · N), where q_b sums those users' 1/c. Stretch and coupling
depend only on the slice's rivals, so they stay the same when some of its users are taken out.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from scpf_env.kernels.game import GPS, SCPF, SS
from scpf_env.kernels.jit import inline, kernel
from scpf_env.kernels.rates import is_below
from scpf_env.support.arrays import Array

# An environment's list holds its users slice by slice.
LISTED = np.dtype(
    [
        ("reciprocal", "f8"),  # 1/c
        ("previous", "i4"),  # the last user before this one that has the same origin, or −1
        ("sector", "u2"),
        ("origin", "i2"),
    ]
)

# Scratch space for one slice in one sector.
SECTOR = np.dtype(
    [
        ("users", "f8"),  # n_b
        ("reciprocal", "f8"),  # q_b
        ("stretch", "f8"),
        ("coupling", "f8"),
        ("gone", "f8"),  # the users who have been taken out of it
        ("gone_reciprocal", "f8"),  # the sum of their 1/c
        ("gone_from", "i8"),  # their origin; for any other origin, the last two are out of date and stand for 0
        ("last", "i8"),  # the last user that it admitted, or −1
    ]
)


@inline
def _count(users: Array, sectors: Array) -> None:
    """Count one slice's users by sector, and chain together those of each origin."""
    for sector in sectors:
        sector.users = 0.0
        sector.reciprocal = 0.0
        sector.gone_from = -1
        sector.last = -1
    for index in range(len(users)):
        user = users[index]
        sectors[user.sector].users += 1
        sectors[user.sector].reciprocal += user.reciprocal
        if user.origin >= 0:
            origin = sectors[np.uint16(user.origin)]
            user.previous = origin.last
            origin.last = index


@inline
def _meet_rivals(rule: int, slices: Array, counts: Array, sectors: Array, v: int) -> None:
    """Set slice v's stretch and coupling (Definitions 1–3)."""
    if rule != SCPF and rule != GPS and rule != SS:
        raise RuntimeError("this sharing rule has no branch in the kernel")
    own_stretch = 1.0
    if rule == SS:
        own_stretch = 1 / slices[v].share
    for sector in sectors[v]:
        sector.stretch = own_stretch
        sector.coupling = 0.0
    for rival in range(len(slices)):
        if rival == v:
            continue
        weight = slices[rival].share / slices[v].share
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
        is_touched = np.float64(sector.gone_from == origin)  # a factor, since a branch would often be mispredicted
        gone = sector.gone * is_touched + 1
        gone_reciprocal = sector.gone_reciprocal * is_touched
        crowding += sector.stretch * (sector.reciprocal - gone_reciprocal + (sector.users - gone) * user.reciprocal)
        own_coupled += user.reciprocal * sector.coupling

        sector.gone_from = origin
        sector.gone = gone
        sector.gone_reciprocal = gone_reciprocal + user.reciprocal
        count += 1
        index = user.previous
    return count, crowding + len(users) * own_coupled + count * (coupled - own_coupled)


@inline
def _btd_differences(users: Array, sectors: Array, load: Array, measure: Array) -> None:
    """Fill `load` and `measure`, (B,), for a slice whose measure is its sum of BTDs."""
    coupled = 0.0
    for sector in sectors:
        coupled += sector.reciprocal * sector.coupling
    for origin in range(len(sectors)):
        load[origin], measure[origin] = _take_out(users, sectors, origin, coupled)


@inline
def _btd_without(user: Any, sector: Any, gone_here: float, remaining: float) -> float:
    """A user's BTD once `gone_here` users have left its sector, and its slice has `remaining` users in all."""
    return user.reciprocal * (sector.stretch * (sector.users - gone_here) + sector.coupling * remaining)


@inline
def _outage_differences(
    users: Array, sectors: Array, min_rate: float, slow: Array, load: Array, measure: Array
) -> None:
    """Fill `load` and `measure`, (B,), for a slice whose measure is its users below `min_rate`.

    Taking users out never slows the rest, so only those who are below now are looked at again. They are copied into
    the scratch space `slow`.
    """
    below = 0
    for index in range(len(users)):
        user = users[index]
        slow[below] = user
        below += is_below(_btd_without(user, sectors[user.sector], 0.0, float(len(users))), min_rate)

    for origin in range(len(sectors)):
        gone, _ = _take_out(users, sectors, origin, 0.0)
        load[origin] = gone
        measure[origin] = 0.0
        if gone == 0:
            continue
        still_below = 0
        for index in range(below):
            user = slow[index]
            sector = sectors[user.sector]
            btd = _btd_without(user, sector, sector.gone * (sector.gone_from == origin), len(users) - gone)
            still_below += (user.origin != origin) & is_below(btd, min_rate)
        measure[origin] = below - still_below


@kernel
def differences(
    listed: Array,
    counts: Array,
    slices: Array,
    rules: Array,
    scratch: Array,
    slow: Array,
    load: Array,
    measure: Array,
    first: int,
    last: int,
) -> None:
    """Fill `load` and `measure`, (E, V, B), with how much a slice's would fall without the users of each origin.

    `counts` is (E, V), `slices` is (E, V) of SLICE, and `rules` is (E,). `scratch` is (V, B) of SECTOR, and `slow` is
    like one row of `listed`.
    """
    for env in range(first, last):
        start = 0
        for v in range(len(scratch)):
            _count(listed[env, start : start + counts[env, v]], scratch[v])
            start += counts[env, v]

        start = 0
        for v in range(len(scratch)):
            users = listed[env, start : start + counts[env, v]]
            start += counts[env, v]
            _meet_rivals(rules[env], slices[env], counts[env], scratch, v)
            if slices[env, v].limits_outage:
                _outage_differences(users, scratch[v], slices[env, v].min_rate, slow, load[env, v], measure[env, v])
            else:
                _btd_differences(users, scratch[v], load[env, v], measure[env, v])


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
