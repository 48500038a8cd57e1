"""One figure from the scores of several training seeds and tasks, with the noise of both the seeds and the traffic."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from scpf_env.support import FloatArray, check_finite

DRAWS = 1024  # of the traffic's noise
GROUPS = 256  # of runs, where there are more than that
RESAMPLES = 10_000  # of the training seeds
MANY_SEEDS = 30  # from which a bootstrap's interval needs no widening


class Aggregate(NamedTuple):
    """A value and the ends of its 95% interval, which are None if nothing is known of its noise."""

    value: float
    low: float | None
    high: float | None


class NoisyFigure(NamedTuple):
    """A figure with its two kinds of noise.

    Attributes:
        draws: (DRAWS,), the figure under other traffic. Their standard deviation is that noise's 95% margin over 1.96.
        seed_margin: the 95% margin from the training seeds alone; 0 with one.
    """

    value: float
    draws: FloatArray
    seed_margin: float

    def interval(self) -> Aggregate:
        """The figure with its 95% interval. The two kinds of noise are independent, so their squares add."""
        margin = float(np.hypot(self.seed_margin, _traffic_margin(self.draws)))
        return Aggregate(self.value, self.value - margin, self.value + margin)

    def minus(self, other: NoisyFigure) -> NoisyFigure:
        """The paired difference: both met the same traffic, and their training was independent."""
        margin = float(np.hypot(self.seed_margin, other.seed_margin))
        return NoisyFigure(self.value - other.value, self.draws - other.draws, margin)


def mean_over(scores: FloatArray, draws: FloatArray) -> NoisyFigure:
    """The mean of `scores`, (seeds, tasks), which under other traffic could have been `draws`, (DRAWS, seeds, tasks).

    The margin is Student's over whole seeds, since one trained policy plays several tasks.
    """
    seeds = len(scores)
    margin = 0.0
    if seeds > 1:
        by_seed = scores.mean(axis=1)
        # Taking the first away makes the spread of equal seeds exactly 0.
        margin = _student(seeds - 1) * (by_seed - by_seed[0]).std(ddof=1) / np.sqrt(seeds)
    return NoisyFigure(float(scores.mean()), draws.mean(axis=(1, 2)), float(margin))


def interquartile_mean(scores: ArrayLike, draws: FloatArray | None = None, *, seed: int = 0) -> Aggregate:
    """The mean of the middle half of `scores`, (seeds,) or (seeds, tasks), with a percentile bootstrap interval.

    Whole seeds are resampled. With few that interval is too narrow, so it is widened to match Student's. `draws`,
    (DRAWS, *scores.shape), are the scores under other traffic, whose noise is then added.
    """
    if np.ndim(scores) not in (1, 2) or not np.size(scores):
        raise ValueError(f"scores must have shape (seeds,) or (seeds, tasks), not {np.shape(scores)}")
    table = check_finite(scores, np.shape(scores), "scores")
    seeds = len(table)
    value = float(_middle_mean(table[None])[0])
    if seeds == 1 and draws is None:
        return Aggregate(value, None, None)

    # The noise of the seeds, below and above the value.
    margins = np.zeros(2)
    if seeds > 1:
        picks = np.random.default_rng(seed).integers(seeds, size=(RESAMPLES, seeds))
        margins = np.quantile(_middle_mean(table[picks]), [0.025, 0.975]) - value
        if seeds < MANY_SEEDS:
            margins *= _student(seeds - 1) / _student(np.inf) * np.sqrt(seeds / (seeds - 1))

    traffic_margin = 0.0
    if draws is not None:
        traffic_margin = _traffic_margin(_middle_mean(draws))
    below, above = np.hypot(margins, traffic_margin).tolist()
    return Aggregate(value, value - below, value + above)


def traffic_noise(deviations: ArrayLike) -> FloatArray:
    """(DRAWS,): errors that other traffic could give an estimate with these deviations, one for each run.

    This is a multiplier bootstrap. A run has the same multipliers in every estimate, so estimates that met the same
    traffic err together, and copies of a policy err alike.
    """
    runs = np.size(deviations)
    grouped = np.bincount(np.arange(runs) % GROUPS, np.asarray(deviations, float), GROUPS)
    sums = _multipliers() @ grouped
    # Scale them to the standard error of the mean, widened so that a normal interval is as wide as Student's.
    return np.asarray(sums * _student(runs - 1) / _student(np.inf) / np.sqrt(runs * (runs - 1)))


def unpaired_noise(margin: float, seed: int) -> FloatArray:
    """(DRAWS,): the same for an estimate of which only the 95% margin was kept."""
    noise = np.random.default_rng(seed).standard_normal(DRAWS)
    return np.asarray((noise - noise.mean()) / noise.std() * margin / _student(np.inf))


def _middle_mean(tables: FloatArray) -> FloatArray:
    """Of each of some tables. A score at a quartile counts in part, so copies of all scores change nothing."""
    ordered = np.sort(tables.reshape(len(tables), -1))
    count = ordered.shape[1]
    # The k-th score covers the stretch from k to k + 1, and its weight is how much of that lies in the middle half.
    edges = np.arange(count + 1).clip(count / 4, 3 * count / 4)
    return np.asarray(ordered @ np.diff(edges) / (count / 2))


def _traffic_margin(draws: FloatArray) -> float:
    """The 95% margin of a figure with these draws."""
    return float(_student(np.inf) * (draws - draws[0]).std())


@functools.cache
def _multipliers() -> FloatArray:
    """(DRAWS, GROUPS) normal numbers, made exactly uncorrelated, so that a sum's variance has no sampling error."""
    normal = np.random.default_rng(0).standard_normal((DRAWS, GROUPS))
    orthonormal, _ = np.linalg.qr(normal - normal.mean(axis=0))
    return np.asarray(orthonormal * np.sqrt(DRAWS))


@functools.cache
def _student(freedom: float) -> float:
    """The 97.5% quantile of Student's distribution with so many degrees of freedom."""
    from scipy.special import ndtri, stdtrit  # slow to import

    if freedom == np.inf:
        return float(ndtri(0.975))
    return float(stdtrit(freedom, 0.975))
