"""Array types, and the checks that turn users' arguments into arrays."""

from __future__ import annotations

import difflib
import math
from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
_A = TypeVar("_A", bound=Array)


def frozen(array: _A) -> _A:
    """Return the same array, marked as read-only because callers share it."""
    array.flags.writeable = False
    return array


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> Array:
    """Return zeros that start on a cache line, so that a 64-byte record is one read from memory and not two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64  # bytes up to the next multiple of 64
    return raw[start : start + size].view(dtype).reshape(shape)


def ratio(numerator: Array, denominator: Array | float) -> FloatArray:
    """Return the quotient, with 0 where the denominator is 0, as for a mean over nobody."""
    out = np.zeros(np.broadcast(numerator, denominator).shape)
    return np.divide(numerator, denominator, out=out, where=np.not_equal(denominator, 0))


def check_shape(value: Any, shape: tuple[int, ...], name: str) -> Array:
    """Return `value` as an array of real numbers with exactly this shape."""
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        array = np.asarray(None)  # refused just below
    if array.dtype.kind not in "fiub":  # float, integer, unsigned or bool
        raise ValueError(f"{name} must be an array of numbers with shape {shape}, not {value!r:.60}")
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, not {array.shape}")
    return array


def check_finite(value: Any, shape: tuple[int, ...], name: str) -> FloatArray:
    """Return `value` as a contiguous float64 array with exactly this shape and no NaN or infinity."""
    array = np.ascontiguousarray(check_shape(value, shape, name), dtype=np.float64)
    if np.count_nonzero(np.isfinite(array)) < array.size:  # quicker than all() on small arrays
        where = tuple(np.argwhere(~np.isfinite(array))[0].tolist())
        raise ValueError(f"{name} must be finite, with no NaN, but entry {list(where)} is {array[where]}")
    return array


def check_int(value: Any, name: str, minimum: int = 1) -> int:
    """Return `value` as an int of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}, not {value!r}")
    return int(value)


def check_bool(value: Any, name: str) -> bool:
    """Return `value` as a bool. Numbers and text are refused, since "false" would count as true."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def suggest(word: object, choices: Iterable[str]) -> str:
    """Return the end of a message about an unknown word: the nearest choice, or all of them."""
    choices = list(choices)
    close = difflib.get_close_matches(str(word).lower(), choices, n=1)
    if close:
        return f"did you mean {close[0]!r}?"
    return f"choose from {', '.join(choices)}"
