"""Calls that outlast the period in which they began."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from scpf_env import Scenario
from scpf_env.scenario import QueueingSlice
from scpf_env.support import FloatArray

INSTANTS = 16  # at which a period is sampled
OLDEST, MAX_DAYS = 50, 200  # calls are followed back for this many mean durations, or at most this many days


class CarryOver(NamedTuple):
    """When the users who are present at some instants of a period arrived."""

    weights: FloatArray  # (instants,), which sum to 1
    ages: FloatArray  # (instants, V, periods): how much of the steady load of the period that many back is present


def still_present(law: str, variation: float, later: FloatArray) -> FloatArray:
    """The share of the users present now who are still there `later` mean stays on: E[(X − t)⁺] with E[X] = 1."""
    if law == "exponential":
        return np.exp(-later)
    if law == "deterministic":
        return np.maximum(1 - later, 0)
    if law != "lognormal":
        raise ValueError(f"the solver does not know the law {law!r}")
    from scipy.special import ndtr

    sigma = math.sqrt(math.log1p(variation**2))
    z = np.log(later) / sigma
    return np.asarray(ndtr(sigma / 2 - z) - later * ndtr(-sigma / 2 - z))


def carry_over(scenario: Scenario) -> CarryOver:
    """For a cellular scenario with periods."""
    nodes, weights = np.polynomial.legendre.leggauss(INSTANTS)
    nodes = (nodes + 1) / 2  # their cubes crowd where a period begins and loads change quickly
    periods, ages = scenario.num_periods, []
    for slice_ in scenario.slices:
        assert scenario.period_duration and not isinstance(slice_, QueueingSlice)
        length = scenario.period_duration / slice_.mean_duration
        days = min(math.ceil(OLDEST / (length * periods)) + 1, MAX_DAYS)
        since = length * (nodes[:, None] ** 3 + np.arange(days * periods))
        older = still_present(slice_.duration_law, slice_.duration_cv, since)
        each = -np.diff(older, axis=1, prepend=1)
        ages.append(each.reshape(INSTANTS, days, periods).sum(axis=1) + older[:, -1:] / periods)
    return CarryOver(1.5 * weights * nodes**2, np.stack(ages, axis=1))
