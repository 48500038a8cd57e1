"""Judging one user's rate, the inverse of its BTD: whether it is below a `min_rate`, and which bin it falls in."""

from __future__ import annotations

import numpy as np

from scpf_env.kernels.jit import inline

RATE_BINS = 1024  # bin RATE_BINS / 2 is centred on 1 Mbit/s
BINS_PER_OCTAVE = 32

# A logarithm for each user would cost more than the rest of the step. But the leading bits of a float already name its
# octave, and which 64th of that octave it is in. Such a part is narrower than a bin, so one comparison settles the bin.
_DROPPED_BITS = 52 - 6
_FIRST_PART, _LAST_PART = (np.array([2.0**-17, 2.0**17]).view(np.int64) >> _DROPPED_BITS).tolist()
_HIGHEST_BTD = 2 ** ((RATE_BINS / 2 + 0.5 - np.arange(RATE_BINS)) / BINS_PER_OCTAVE)  # of each bin
_HIGHEST_BTD[0] = np.inf
_PART_STARTS = (np.arange(_FIRST_PART, _LAST_PART + 1, dtype=np.int64) << _DROPPED_BITS).view(np.float64)
_BIN_AT_START = (np.searchsorted(-_HIGHEST_BTD, -_PART_STARTS, side="right") - 1).astype(np.uint16)


@inline
def rate_bin(btd: float) -> np.uint64:
    """The bin whose centre is nearest to the rate, on a logarithmic scale. The outermost bins have no outer limit."""
    part = np.float64(btd).view(np.int64) >> _DROPPED_BITS
    at_start = _BIN_AT_START[np.uint64(min(max(part, _FIRST_PART), _LAST_PART) - _FIRST_PART)]
    return np.uint64(at_start) - np.uint64(btd > _HIGHEST_BTD[at_start])


@inline
def is_below(btd: float, min_rate: float) -> bool:
    """Whether the rate is below `min_rate`. One that rounding alone puts below it is not."""
    return btd * min_rate > 1 + 1e-9
