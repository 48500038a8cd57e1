"""SLAW: self-similar least action walks (Lee et al., 2009)."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from scpf_env.kernels.trips import plan_trip
from scpf_env.mobility.paths import Area, MobilityModel, Paths, Pause, Speed, tour
from scpf_env.support.arrays import Array, FloatArray
from scpf_env.support.cache import cached, digest, source_digest
from scpf_env.support.settings import Count, Number, Seed

LEVELS = 8
FIRST_VARIANCE = 0.8
SHARE_TAKEN = 1 / 5  # of the clusters, and of the waypoints in each
TRIPS_PER_WALKER = 3
VISITS = 1 << 16  # to waypoints, by all walkers together
_QUADRANTS = np.array([[0, 0], [1, 0], [0, 1], [1, 1]])


class Slaw(MobilityModel):
    """Self-similar least action walks (Lee et al. 2009). Slices with one `map_seed` share their hot spots."""

    model: Literal["slaw"]
    map_seed: Seed = 0
    waypoints: Annotated[Count, Field(ge=10, le=50_000)] = 2000
    hurst: Annotated[Number, Field(ge=0.5, lt=1)] = 0.75
    cluster_range: Annotated[Number, Field(gt=0)] = 50.0  # m
    speed: Speed = 1.0
    min_pause: Annotated[Pause, Field(ge=1)] = 10.0
    max_pause: Pause = 600.0

    @model_validator(mode="after")
    def _pauses_in_order(self) -> Self:
        if self.max_pause < self.min_pause:
            raise ValueError(f"max_pause must be at least min_pause ({self.min_pause:g})")
        return self

    def paths(self, area: Area) -> Paths:
        code = source_digest("mobility/slaw.py", "mobility/paths.py", "kernels/trips.py")
        return Paths(*cached("walks", digest(self, area, code), lambda: slaw(self, area)))


def fractal_waypoints(count: int, hurst: float, rng: np.random.Generator) -> FloatArray:
    """Points in the unit square whose count/mean over the 4^l squares of level l has variance 0.8 · 4^((l−1)(2−2H))."""
    squares = np.zeros((1, 2), int)
    counts = np.array([count])
    for level in range(1, LEVELS + 1):
        variance = FIRST_VARIANCE * 4 ** ((level - 1) * (2 - 2 * hurst))
        counts = _split(counts, (1 + variance) * count**2 / 4**level, rng).ravel()
        squares = (2 * squares[:, None] + _QUADRANTS).reshape(-1, 2)
        is_occupied = counts > 0
        squares = squares[is_occupied]
        counts = counts[is_occupied]
    return (np.repeat(squares, counts, axis=0) + rng.random((count, 2))) / 2**LEVELS


def _split(counts: Array, sum_of_squares: float, rng: np.random.Generator) -> Array:
    """Share each count among four quadrants, as unevenly as it takes to reach a sum of squared counts."""
    appeal = rng.standard_normal((len(counts), 4))
    rounding = rng.random((len(counts), 1))
    appeal -= appeal.max(axis=1, keepdims=True)

    # Bisect on the skew: the greater it is, the more of a count goes to its most appealing quadrant.
    even = 0.0
    uneven = 50.0
    for _ in range(30):
        skew = (even + uneven) / 2
        cumulative = np.exp(skew * appeal).cumsum(axis=1)
        edges = np.floor(counts[:, None] * (cumulative / cumulative[:, -1:]) + rounding).astype(int)
        split = np.diff(edges, prepend=0)
        if (split**2).sum() < sum_of_squares:
            even = skew
        else:
            uneven = skew
    return split


def find_clusters(waypoints: FloatArray, reach: float) -> list[Array]:
    """The connected components of waypoints within `reach` of each other. Delaunay edges suffice to connect them."""
    from scipy import sparse, spatial
    from scipy.sparse import csgraph

    triangles = spatial.Delaunay(waypoints, qhull_options="QJ").simplices
    a = triangles.ravel()
    b = np.roll(triangles, 1, axis=1).ravel()
    near = np.hypot(*(waypoints[a] - waypoints[b]).T) <= reach
    graph = sparse.coo_array((np.ones(near.sum()), (a[near], b[near])), shape=(len(waypoints),) * 2)
    _, labels = csgraph.connected_components(graph, directed=False)
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


def _itineraries(clusters: list[Array], rng: np.random.Generator) -> Iterator[Array]:
    """The waypoints of each of one walker's trips. One of its clusters is swapped before every trip."""

    def part_of(cluster: int) -> Array:
        return rng.choice(clusters[cluster], math.ceil(SHARE_TAKEN * len(clusters[cluster])), replace=False)

    sizes = np.array([len(cluster) for cluster in clusters])
    taken = rng.choice(len(sizes), math.ceil(SHARE_TAKEN * len(sizes)), replace=False, p=sizes / sizes.sum())
    own = {cluster: part_of(cluster) for cluster in taken}
    for _ in range(TRIPS_PER_WALKER):
        others = np.setdiff1d(np.arange(len(sizes)), list(own))
        if len(others):
            del own[rng.choice(list(own))]
            new = rng.choice(others)
            own[new] = part_of(new)
        yield np.concatenate(list(own.values()))


def _walk(waypoints: FloatArray, clusters: list[Array], rng: np.random.Generator) -> Array:
    """The waypoints that one walker visits, in order. Each trip sets out from where the last one ended."""
    x, y = np.ascontiguousarray(waypoints.T)
    visits = np.empty(0, np.int64)
    for itinerary in _itineraries(clusters, rng):
        order = np.append(visits[-1:], rng.permutation(np.setdiff1d(itinerary, visits[-1:])))
        plan_trip(x, y, order, rng.random(len(order)), np.empty(len(order)))
        visits = np.append(visits[:-1], order)
    return visits


def truncated_pareto(low: float, high: float, size: int, rng: np.random.Generator) -> FloatArray:
    """Pauses with density ∝ t⁻² from `low` to `high`."""
    return 1 / rng.uniform(1 / high, 1 / low, size)


def slaw(settings: Slaw, area: Area) -> Paths:
    """One loop for each of many walkers on the map of `settings.map_seed`."""
    rng = np.random.default_rng(settings.map_seed)
    waypoints = area.from_unit_square(fractal_waypoints(settings.waypoints, settings.hurst, rng))
    clusters = find_clusters(waypoints, settings.cluster_range)
    loops: list[FloatArray] = []
    visited = 0
    while visited < VISITS and len(loops) < 1000:
        visits = _walk(waypoints, clusters, rng)
        pauses = truncated_pareto(settings.min_pause, settings.max_pause, len(visits), rng)
        loops.append(tour(waypoints[visits], settings.speed, pauses))
        visited += len(visits)
    return Paths.join(loops)
