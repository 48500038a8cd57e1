"""From slices' observations to those of their sectors."""

from __future__ import annotations

import numpy as np

from scpf_env.kernels.game import SECTOR_FEATURES, SLICE_FEATURES, named_axis
from scpf_env.kernels.jit import kernel
from scpf_env.support.arrays import Array

# The columns of a sector's row.
OWN = named_axis(*SECTOR_FEATURES)
LOCAL = len(OWN)
AVERAGED = 2 * LOCAL  # its own features, and the means of its neighbours'
SLICE_USERS, SLICE_ARRIVALS, FIRST_SHARED = range(AVERAGED, AVERAGED + 3)
SHARED = sum(length for _, length in SLICE_FEATURES)
PLAIN = FIRST_SHARED + SHARED  # the features of an unassisted agent


@kernel
def observe_sectors(observations: Array, neighbours: Array, out: Array, first: int, last: int) -> None:
    """Fill `out`, (E, T, B, F), from T slices' `observations`, (E, T, O), in the order of `SECTOR_LAYOUT`.

    `neighbours` is (E, B, K), or (1, B, K) for all environments; −1 stands for none, and comes last.
    """
    sectors = out.shape[2]
    for env in range(first, last):
        near = neighbours[env % len(neighbours)]
        for team in range(out.shape[1]):
            seen = observations[env, team]
            rows = out[env, team]

            # A row starts with the sector's own features.
            users = arrivals = 0.0
            for b in range(sectors):
                for feature in range(LOCAL):
                    rows[b, feature] = seen[feature * sectors + b]
                users += rows[b, OWN.users]
                arrivals += rows[b, OWN.arrivals]
            users /= sectors
            arrivals /= sectors

            # Then come the means over its neighbours, those over the slice, and the slice's own features.
            for b in range(sectors):
                count = 0
                own = weight = offered = reciprocal = np.float32(0)
                while count < near.shape[1] and near[b, count] >= 0:
                    other = np.uint32(near[b, count])
                    own += rows[other, OWN.users]
                    weight += rows[other, OWN.weight]
                    offered += rows[other, OWN.arrivals]
                    reciprocal += rows[other, OWN.reciprocal_capacity]
                    count += 1
                size = np.float32(max(count, 1))
                rows[b, LOCAL + OWN.users] = own / size
                rows[b, LOCAL + OWN.weight] = weight / size
                rows[b, LOCAL + OWN.arrivals] = offered / size
                rows[b, LOCAL + OWN.reciprocal_capacity] = reciprocal / size
                rows[b, SLICE_USERS] = users
                rows[b, SLICE_ARRIVALS] = arrivals
                for feature in range(SHARED):
                    rows[b, FIRST_SHARED + feature] = seen[LOCAL * sectors + feature]


@kernel
def add_means(rows: Array, means: Array, fresh: np.float32) -> None:
    """Update the running `means`, (n, AVERAGED), of the first features of `rows`, and write them after the rest."""
    for row in range(len(rows)):
        for feature in range(AVERAGED):
            means[row, feature] += fresh * (rows[row, feature] - means[row, feature])
        for feature in range(AVERAGED):
            rows[row, PLAIN + feature] = means[row, feature]
        rows[row, PLAIN + AVERAGED] = 0


@kernel
def log_scale(values: Array) -> None:
    """In place, turn each x of a flat float32 array into 2 sign(x) log(1 + |x|) − 1.

    NumPy's logarithm would take a fifth as long as simulating the step. This loop is vectorised: it splits 1 + |x| into
    2^e · m, with m between √½ and √2, and sums four terms of log m = 2 artanh((m − 1) / (m + 1)).
    """
    f = np.float32  # every constant must be one, or the loop would work in double precision
    root_half = f(0.5**0.5).view(np.int32)
    for index in range(len(values)):
        bits = f(f(1) + abs(values[index])).view(np.int32)
        e = np.int32(bits - root_half) >> 23
        m = np.int32(bits - (e << 23)).view(np.float32)
        z = (m - f(1)) / (m + f(1))
        twice = f(e) * f(2 * np.log(2)) + z * (f(4) + z * z * (f(4 / 3) + z * z * (f(4 / 5) + z * z * f(4 / 7))))
        values[index] = np.copysign(twice, values[index]) - f(1)
