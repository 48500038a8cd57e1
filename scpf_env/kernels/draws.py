"""Random numbers without state: draw `n` of the stream `key` is a hash of the two (SplitMix64).

Keys are themselves drawn from their parents: episode, step, slice, user. So a user's arrival, path and channel depend
on the seed alone, not on the batch, the thread or the policy, and two policies can be compared on the same traffic.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from scpf_env.kernels.jit import inline

Key = Any  # np.uint64

LAWS = ("exponential", "deterministic", "lognormal")
EXPONENTIAL, DETERMINISTIC, LOGNORMAL = range(3)


def log_sigma(variation: float) -> float:
    """σ of the log-normal law whose standard deviation is `variation` times its mean."""
    return math.sqrt(math.log1p(variation**2))


@inline
def bits(key: Key, n: int) -> Key:
    """64 random bits."""
    z = key + np.uint64(n) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inline
def uniform(key: Key, n: int) -> float:
    """Uniform on the open interval (0, 1)."""
    return (float(np.int64(bits(key, n) >> np.uint64(12))) + 0.5) * 2.0**-52


@inline
def exponential(key: Key, n: int) -> float:
    """Exponential with mean 1."""
    return -math.log(uniform(key, n))


@inline
def duration(law: int, sigma: float, key: Key, n: int) -> float:
    """A duration with mean 1, from draws `n` and `n + 1`."""
    if law == DETERMINISTIC:
        return 1.0
    if law == EXPONENTIAL:
        return exponential(key, n)
    normal = math.sqrt(2 * exponential(key, n)) * math.cos(2 * math.pi * uniform(key, n + 1))
    return math.exp(sigma * normal - sigma * sigma / 2)


@inline
def ongoing_duration(law: int, sigma: float, key: Key, n: int) -> float:
    """The whole length of a duration that is under way at a given instant: long ones are met more often."""
    if law == EXPONENTIAL:
        return exponential(key, n) + exponential(key, n + 1)
    return duration(law, sigma, key, n) * (math.exp(sigma * sigma) if law == LOGNORMAL else 1.0)
