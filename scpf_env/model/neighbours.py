"""Which sectors lie next to which. This is the map alone: it says nothing of traffic."""

from __future__ import annotations

import functools

import numpy as np

from scpf_env.radio.layout import Layout, build_layout
from scpf_env.scenario.model import Scenario
from scpf_env.scenario.networks import CellularNetwork
from scpf_env.scenario.queues import Queues
from scpf_env.scenario.slices import QueueingSlice
from scpf_env.support.arrays import Array, FloatArray, frozen, ratio

OUTWARD = 1 / 3  # a sector's middle lies this far along its boresight, in distances to the next sites


def closeness(scenario: Scenario) -> FloatArray:
    """(B, B): weights on each sector's neighbours. A row leaves out its own sector, and sums to 1 unless it has none.

    In a queueing network, neighbours are the sectors that any route joins. In a cellular one, the weight falls as a
    Gaussian of the distance between the sectors' middles. Stored policies depend on this definition.
    """
    if isinstance(scenario.network, CellularNetwork):
        return _on_the_map(scenario.network)
    routes = [Queues.of(s, scenario.num_sectors).routing for s in scenario.slices if isinstance(s, QueueingSlice)]
    return _normalized((np.sum(routes, axis=0) + np.sum(routes, axis=0).T > 0).astype(float))


@functools.lru_cache(maxsize=4)
def sector_distances(network: CellularNetwork) -> tuple[FloatArray, Array]:
    """(B, B) each: how far apart the sectors' middles are, in the row's site spacings, and which share a site."""
    layout = build_layout(network)
    sites = layout.sites @ np.array([1, 1j])
    apart = _distances(sites, layout)
    nearest = np.sort(np.where(apart > 1, apart, np.inf), axis=1)[:, :3]
    spacing = np.where(np.isfinite(nearest), nearest, layout.area.width).mean(axis=1)[layout.sector_site]
    middles = sites[layout.sector_site] + OUTWARD * spacing * np.nan_to_num(np.exp(1j * np.radians(layout.boresight)))
    same_site = layout.sector_site[:, None] == layout.sector_site
    return frozen(_distances(middles, layout) / spacing[:, None]), frozen(same_site)


@functools.lru_cache(maxsize=4)
def _on_the_map(network: CellularNetwork) -> FloatArray:
    return _normalized(np.exp(-2 * sector_distances(network)[0] ** 2))


def _distances(points: np.ndarray, layout: Layout) -> FloatArray:
    return np.min([np.abs(points[:, None] - points - complex(*shift)) for shift in layout.copies], axis=0)


def _normalized(weights: FloatArray) -> FloatArray:
    np.fill_diagonal(weights, 0)
    weights[weights < 1e-6] = 0
    return frozen(ratio(weights, weights.sum(axis=1, keepdims=True)))
