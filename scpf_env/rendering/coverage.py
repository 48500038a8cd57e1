"""Which sector covers each point of the map."""

from __future__ import annotations

import functools

import numpy as np
from scipy.spatial import KDTree

from scpf_env.model.terrain import Terrain, terrain_of
from scpf_env.radio import propagation
from scpf_env.radio.layout import Layout
from scpf_env.scenario.model import Scenario
from scpf_env.scenario.networks import CellularNetwork
from scpf_env.scenario.radio import Radio
from scpf_env.support.arrays import Array, frozen

PIXELS = 440  # along the area's longer side
CANDIDATES = 18  # the nearest sectors, among which the strongest is sought
OUTSIDE = -1


def coverage_of(scenario: Scenario) -> tuple[Layout, Array]:
    """A cellular scenario's layout, and its `strongest_sector`."""
    terrain = terrain_of(scenario)
    assert isinstance(scenario.network, CellularNetwork)
    return terrain.layout, _coverage(terrain, scenario.network.radio)


@functools.lru_cache(maxsize=1)
def _coverage(terrain: Terrain, radio: Radio) -> Array:
    return frozen(strongest_sector(terrain.layout, radio))


def strongest_sector(layout: Layout, radio: Radio, pixels: int = PIXELS) -> Array:
    """The sector with the strongest median outdoor signal at each pixel of the area, or OUTSIDE; row 0 is the bottom.

    Shadowing often lets a neighbour serve a user, so these borders are softer in the simulator than they look.
    """
    area = layout.area

    # The centre of each pixel, in metres.
    columns, rows = (max(round(pixels * side / max(area.width, area.height)), 2) for side in (area.width, area.height))
    across, up = np.meshgrid((np.arange(columns) + 0.5) / columns, (np.arange(rows) + 0.5) / rows)
    points = np.stack([area.left + across * area.width, area.bottom + up * area.height], axis=-1)

    # Every sector's antenna, in every copy of the layout.
    antennas = (layout.sites[layout.sector_site] + layout.copies[:, None]).reshape(-1, 2)
    tree = KDTree(antennas)
    ranks = range(1, min(CANDIDATES, len(antennas)) + 1)

    # One row of pixels at a time, compare the signals of the nearest antennas.
    best = np.empty((rows, columns), np.int64)
    for row, line in enumerate(points):
        distance, near = tree.query(line, k=list(ranks))
        distance = np.maximum(distance, propagation.MIN_DISTANCE)
        sector = near % len(layout.sector_site)
        east, north = np.moveaxis(line[:, None] - antennas[near], -1, 0)
        gain = propagation.antenna_gain(radio, np.degrees(np.arctan2(north, east)) - layout.boresight[sector], distance)
        loss = propagation.path_states(radio, distance)[0][:, 0, -1]
        best[row] = sector[np.arange(columns), (layout.power[sector] + gain - loss).argmax(axis=1)]
        if layout.coverage_radius is not None:
            best[row, distance[:, 0] > layout.coverage_radius] = OUTSIDE
    if area.round:
        best[np.hypot(across - 0.5, up - 0.5) > 0.5] = OUTSIDE
    return best


def borders(sectors: Array) -> Array:
    """Whether each pixel of a `strongest_sector` lies on a line between sectors."""
    border = np.zeros(sectors.shape, bool)
    border[1:] |= sectors[1:] != sectors[:-1]
    border[:, 1:] |= sectors[:, 1:] != sectors[:, :-1]
    return border
