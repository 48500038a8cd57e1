"""The channel of a layout: draws of it at any position, and the table that the simulator reads."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import special

from scpf_env.kernels.channel import Draws, Links, Pools, draw_channel
from scpf_env.kernels.tracks import LEVEL_BITS, OUTCOMES_PER_CELL
from scpf_env.radio import propagation
from scpf_env.radio.layout import Layout
from scpf_env.radio.propagation import linear
from scpf_env.scenario.radio import PaperRadio, Radio
from scpf_env.support.arrays import Array, FloatArray, aligned_zeros

CELLS_PER_SECTOR = 700
CELLS_PER_RADIUS = 15  # at least, along the coverage radius of listed sites
DRAWS_PER_CELL = 12 * OUTCOMES_PER_CELL
DRAWS_PER_CELL_IF_LARGE = 4 * OUTCOMES_PER_CELL  # with more than NEAR_SITES sites, to keep set-up short
TILE = 16  # cells along the side of a tile, which shares one choice of near sites
NEAR_SITES = 37  # the rest interfere with their mean power
POOL_SIZE = 1 << 16


class Grid(NamedTuple):
    """Square cells over the users' area, with a spare one all round."""

    left: float
    bottom: float
    spacing: float
    columns: int
    rows: int

    @classmethod
    def over(cls, layout: Layout, spacing: float | None) -> Grid:
        area = layout.area
        usual = math.sqrt(area.width * area.height / (CELLS_PER_SECTOR * len(layout.sector_site)))
        spacing = spacing or min(usual, (layout.coverage_radius or math.inf) / CELLS_PER_RADIUS)
        columns, rows = (math.ceil(side / spacing) + 2 for side in (area.width, area.height))
        return cls(area.left - spacing, area.bottom - spacing, spacing, columns, rows)

    def centres(self, rows: Array, columns: Array) -> FloatArray:
        """The positions, (n, 2), of a block of cells, row by row."""
        x, y = np.meshgrid(self.left + (columns + 0.5) * self.spacing, self.bottom + (rows + 0.5) * self.spacing)
        return np.column_stack([x.ravel(), y.ravel()])


class Reception(NamedTuple):
    """Independent draws of the channel, each of shape (positions, draws)."""

    sector: Array
    sinr: Array  # a power ratio
    signal: Array  # the serving sector's received power over the noise power


class Channel:
    """A radio model on a layout, for users whose fast fading has one variance (0 for none)."""

    def __init__(self, layout: Layout, radio: Radio, fading_variance: float = 0.0, seed: int = 0) -> None:
        self.layout = layout
        self.radio = radio
        self._rng = np.random.default_rng(seed)
        # Pools hold each law's quantiles, shuffled, so that their own sampling error is negligible.
        quantiles = (np.arange(POOL_SIZE) + 0.5) / POOL_SIZE
        normal, depth, uniform = (self._rng.permutation(quantiles) for _ in range(3))
        fading = np.ones(POOL_SIZE)
        if fading_variance > 0:
            fading = self._rng.permutation(special.gammaincinv(1 / fading_variance, quantiles) * fading_variance)
        shadowing = linear(propagation.shadowing_db(radio, special.ndtri(normal), depth))
        self._mean_shadowing = shadowing.mean(axis=-1)

        indoor_fraction = 0.0
        handover_margin = 1.0
        if not isinstance(radio, PaperRadio):
            indoor_fraction = radio.indoor_fraction
            handover_margin = float(linear(radio.handover_margin))
        self._pools = Pools(_single(shadowing), _single(fading), _single(uniform), indoor_fraction, handover_margin)

    def sample(self, positions: FloatArray, draws: int = 1, *, near_sites: int | None = None) -> Reception:
        """Draw the channel at `positions`, (n, 2), up to a few thousand times each.

        With `near_sites`, for positions close together, only that many of the strongest sites are drawn. The others
        never serve, and add their mean interference at the middle of the positions.
        """
        if not 0 < draws <= POOL_SIZE // 2:
            raise ValueError(f"draws must be from 1 to {POOL_SIZE // 2}, not {draws}")
        sites = np.arange(len(self.layout.sites))
        far = np.zeros(2)
        if near_sites is not None and near_sites < len(sites):
            power = self._mean_site_power(positions.mean(axis=0))
            ranked = np.argsort(-power[0])
            sites = np.sort(ranked[:near_sites])
            far = power[:, ranked[near_sites:]].sum(axis=1)  # outdoors and indoors
        links, sectors = self._links(positions, sites, far)
        shape = (len(positions), draws)
        out = Draws(*(aligned_zeros(shape, dtype) for dtype in (np.int32, np.float32, np.float32)))
        scratch = aligned_zeros((len(sectors) + 1, draws), np.float32)
        draw_channel(links, self._pools, self._rng.integers(2**64, dtype=np.uint64), scratch, out)
        return Reception(sectors.take(out.sector), out.sinr, out.signal)

    def level(self, sinr: Array) -> Array:
        """The MCS level, from 0. A user below the lowest threshold still gets the lowest level."""
        level = np.zeros(sinr.shape, np.uint8)
        for threshold in _single(linear(np.array(self.radio.mcs.thresholds[1:]))):
            level += sinr >= threshold
        return level

    def tabulate(self, grid: Grid) -> Array:
        """Equally likely (sector, level) outcomes of each cell, (rows, columns, OUTCOMES_PER_CELL).

        They are evenly spaced among many more sorted draws, which is unbiased and far less noisy than as many draws.
        """
        table = np.zeros((grid.rows, grid.columns, OUTCOMES_PER_CELL), np.uint16)
        draws = DRAWS_PER_CELL if len(self.layout.sites) <= NEAR_SITES else DRAWS_PER_CELL_IF_LARGE
        thinning = draws // OUTCOMES_PER_CELL
        for row, column in itertools.product(range(0, grid.rows, TILE), range(0, grid.columns, TILE)):
            tile = table[row : row + TILE, column : column + TILE]
            centres = grid.centres(row + np.arange(tile.shape[0]), column + np.arange(tile.shape[1]))
            nearest = np.hypot(*(self.layout.sites - centres.mean(axis=0)).T).min()
            if nearest > (self.layout.coverage_radius or math.inf) + TILE * grid.spacing:
                continue  # nobody comes here

            # Sort each cell's draws, and keep one in every `thinning`, from a random start.
            drawn = self.sample(centres, draws, near_sites=NEAR_SITES)
            outcomes = np.sort((drawn.sector << LEVEL_BITS) + self.level(drawn.sinr), axis=1)
            outcomes = outcomes.reshape(len(centres), OUTCOMES_PER_CELL, thinning)
            kept = outcomes[np.arange(len(centres)), :, self._rng.integers(thinning, size=len(centres))]
            tile[:] = kept.reshape(tile.shape)
        return table

    def _links(self, positions: FloatArray, sites: Array, far: FloatArray) -> tuple[Links, Array]:
        """The link budget from some of the sites, and the sectors that they have."""
        layout = self.layout
        radio = self.radio

        # The vector to each position from each site, or from its nearest copy, as a complex number.
        offset = _complex(positions)[:, None] - _complex(layout.sites[sites])
        if len(layout.copies) > 1:
            options = offset[..., None] - _complex(layout.copies)
            offset = np.take_along_axis(options, np.abs(options).argmin(axis=-1, keepdims=True), axis=-1)[..., 0]
        distance = np.maximum(np.abs(offset), propagation.MIN_DISTANCE)

        # What each sector radiates towards each position, in dBm.
        sectors = np.flatnonzero(np.isin(layout.sector_site, sites))
        site = np.searchsorted(sites, layout.sector_site[sectors])
        off_boresight = np.degrees(np.angle(offset))[:, site] - layout.boresight[sectors]
        radiated = layout.power[sectors] + propagation.antenna_gain(radio, off_boresight, distance[:, site])
        loss, line_of_sight = propagation.path_states(radio, distance)
        links = Links(
            path_gain=_single(np.broadcast_to(linear(-loss), (len(positions), 2, 2, len(sites)))),
            line_of_sight=_single(line_of_sight),
            radiated=_single(linear(radiated - propagation.noise_power(radio))),
            sector_site=site,
            floor=_single(1 + far),
        )
        return links, sectors.astype(np.int32)

    def _mean_site_power(self, position: FloatArray) -> FloatArray:
        """What each site's sectors deliver at one position on average, over the noise power: (indoors?, sites)."""
        links, _ = self._links(position[None], np.arange(len(self.layout.sites)), np.zeros(2))
        gain = links.path_gain[0] * self._mean_shadowing[..., None]
        sight = links.line_of_sight[0]
        return (sight * gain[:, 0] + (1 - sight) * gain[:, 1]) * np.bincount(links.sector_site, links.radiated[0])


def _single(array: Array) -> Array:
    return np.array(array, dtype=np.float32, order="C")


def _complex(points: FloatArray) -> Array:
    return points[:, 0] + 1j * points[:, 1]
