"""Where the sites stand, and the area in which users move."""

from __future__ import annotations

import contextlib
import math
from typing import NamedTuple

import numpy as np
import scipy  # its submodules load on first use

from scpf_env.importers.contents import ListedSites
from scpf_env.mobility.paths import Area
from scpf_env.scenario.networks import CellularNetwork
from scpf_env.support.arrays import Array, FloatArray

BORESIGHTS = (0.0, 120.0, 240.0)
LEAST_COVERAGE = 100.0  # m
LONE_COVERAGE = 250.0  # m


class Layout(NamedTuple):
    """Sites and their sectors, in metres. Sectors are listed site by site."""

    sites: FloatArray  # (S, 2)
    sector_site: Array  # (B,), ascending
    boresight: FloatArray  # (B,), degrees anticlockwise from the x axis; NaN radiates evenly
    power: FloatArray  # (B,), dBm
    copies: FloatArray  # (C, 2): shifts of the layout; a user is linked to the nearest copy of each site
    area: Area
    coverage_radius: float | None = None  # if set, users also stay this close to some site


def build_layout(network: CellularNetwork) -> Layout:
    if network.sites:
        return _listed(network.sites, network.radio.transmit_power)
    return _hexagonal(network)


def _listed(settings: ListedSites, default_power: float) -> Layout:
    """A table's sites, in the rectangle around their coverage."""
    table = settings.table
    radius = settings.coverage_radius or usual_coverage_radius(table.xy)
    order = np.argsort(table.site, kind="stable")
    corner = table.xy.min(axis=0) - radius
    size = np.ptp(table.xy, axis=0) + 2 * radius
    return Layout(
        sites=table.xy,
        sector_site=table.site[order],
        boresight=90 - table.azimuth[order],
        power=np.nan_to_num(table.power[order], nan=default_power),
        copies=np.zeros((1, 2)),
        area=Area._make((*corner.tolist(), *size.tolist(), False)),
        coverage_radius=radius,
    )


def usual_coverage_radius(sites: FloatArray) -> float:
    """A radius that leaves few holes between sites, yet does not reach far beyond them or across empty country."""
    if len(sites) == 1:
        return LONE_COVERAGE
    tree = scipy.spatial.KDTree(sites)
    spacing = np.median(tree.query(sites, k=min(4, len(sites)))[0][:, -1])  # to a site's third neighbour
    holes = np.empty((0, 2))
    with contextlib.suppress(scipy.spatial.QhullError):  # sites on a line enclose nothing
        corners = scipy.spatial.Voronoi(sites).vertices  # the points furthest from their nearest sites
        holes = corners[scipy.spatial.Delaunay(sites).find_simplex(corners) >= 0]
    reach = np.clip(tree.query(holes)[0].max(initial=0), 0.75 * spacing, 3 * spacing)
    return max(float(f"{reach:.2g}"), LEAST_COVERAGE)


def _hexagonal(network: CellularNetwork) -> Layout:
    """Rings of sites from the centre outward, with boresights toward neighbours, in a disc of their cells' area."""
    rings = network.rings
    spacing = network.inter_site_distance
    sixths = np.exp(1j * math.pi / 3 * np.arange(8))

    # Positions are complex numbers, in units of the spacing. Each side of a ring starts at a corner of its hexagon.
    sites = [0j]
    for ring in range(1, rings + 1):
        for side in range(6):
            corner = ring * sixths[side]
            sites += [corner + step * sixths[side + 2] for step in range(ring)]

    # With wrap-around, six copies of the layout surround it.
    copies = [0j]
    if network.wrap_around:
        copies += list((rings + 1 + rings * sixths[1]) * sixths[:6])

    radius = spacing * math.sqrt(len(sites) * math.sqrt(3) / (2 * math.pi))
    radius = min(radius, network.area_radius or radius)
    return Layout(
        sites=spacing * _points(sites),
        sector_site=np.repeat(np.arange(len(sites)), 3),
        boresight=np.tile(BORESIGHTS, len(sites)),
        power=np.full(3 * len(sites), network.radio.transmit_power),
        copies=spacing * _points(copies),
        area=Area(-radius, -radius, 2 * radius, 2 * radius, round=True),
    )


def _points(numbers: list[complex]) -> FloatArray:
    return np.column_stack([np.real(numbers), np.imag(numbers)])
