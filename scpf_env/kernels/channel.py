"""The random part of the channel: line of sight, shadowing, fast fading, association and SINR.

Shapes use n positions, m sites, k sectors and d draws per position. A user is outdoors or indoors (axis of 2), and a
link has a line of sight or not (axis of 2). Random factors are read in runs from shuffled pools, starting at a fresh
random place for every link, which lets the loops over draws use vector instructions. For the same reason, those loops
choose between values that are already loaded, with conditional expressions, and have no `if` statements.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from scpf_env.kernels.draws import Key, bits, uniform
from scpf_env.kernels.jit import inline, kernel, view
from scpf_env.support.arrays import Array


class Links(NamedTuple):
    """The fixed part of the channel, as float32 power ratios."""

    path_gain: Array  # (n, 2, 2, m)
    line_of_sight: Array  # (n, 2, m), its probability
    radiated: Array  # (n, k): a sector's power toward the position, over the noise power
    sector_site: Array  # (k,), ascending
    floor: Array  # (2,): noise, and interference from sites left out, over the noise power


class Pools(NamedTuple):
    shadowing: Array  # (2, 2, size)
    fading: Array  # (size,)
    uniform: Array  # (size,)
    indoor_fraction: float
    handover_margin: float  # a power ratio


class Draws(NamedTuple):
    sector: Array  # (n, d), an index into the k sectors
    signal: Array  # (n, d), over the noise power
    sinr: Array  # (n, d)


@view
def _run(pool: Array, length: int, key: Key, n: int) -> Array:
    """Return `length` consecutive entries of a pool, from the random place that the key's nth number picks."""
    start = int(uniform(key, n) * (len(pool) - length))
    return pool[start : start + length]


@inline
def _draw_site(links: Links, pools: Pools, at: int, indoor: int, site: int, key: Key, gain: Array) -> None:
    """The gain that a site's sectors share: path loss and shadowing, with or without a line of sight."""
    chance = links.line_of_sight[at, indoor, site]
    coin = _run(pools.uniform, len(gain), key, 0)
    clear = links.path_gain[at, indoor, 0, site]
    clear_shadow = _run(pools.shadowing[indoor, 0], len(gain), key, 1)
    hidden = links.path_gain[at, indoor, 1, site]
    hidden_shadow = _run(pools.shadowing[indoor, 1], len(gain), key, 2)

    if chance == 0:  # always, in the paper's model; reading one pool in place of three keeps it in the cache
        for i in range(len(gain)):
            gain[i] = hidden * hidden_shadow[i]
        return
    for i in range(len(gain)):
        with_sight = clear * clear_shadow[i]
        without = hidden * hidden_shadow[i]
        gain[i] = with_sight if coin[i] < chance else without


@inline
def _compete(sector: int, received: Array, serving: Array, signal: Array, total: Array) -> None:
    """The strongest sector has the best SINR, since all sectors always transmit."""
    for i in range(len(received)):
        power = received[i]
        best = signal[i]
        total[i] += power
        signal[i] = power if power > best else best
        serving[i] = max(serving[i], np.int32(sector if power > best else 0))  # sectors ascend; no branch this way


@inline
def _draw_sectors(links: Links, pools: Pools, at: int, indoors: int, key: Key, scratch: Array, out: Draws) -> None:
    """Find the strongest sector and the total power, for users of whom the first `indoors` are indoors.

    Each sector's power is kept, in the rows of `scratch` after the first, only if a handover margin needs it.
    """
    gain = scratch[0]
    serving = out.sector[at]
    signal = out.signal[at]
    total = out.sinr[at]
    serving[:] = 0
    signal[:] = -1
    total[:] = 0

    for sector in range(len(links.sector_site)):
        site = links.sector_site[sector]
        link_key = bits(key, sector)

        # A site's sectors share their path, so it is drawn once, at the first of them.
        if sector == 0 or site != links.sector_site[sector - 1]:
            for indoor in range(2):
                part = gain[:indoors] if indoor else gain[indoors:]
                _draw_site(links, pools, at, indoor, site, bits(link_key, indoor), part)

        # Fast fading is drawn for each sector.
        radiated = links.radiated[at, sector]
        fading = _run(pools.fading, len(gain), link_key, 2)
        received = scratch[1 + sector if pools.handover_margin > 1 else 1]
        for i in range(len(gain)):
            received[i] = radiated * gain[i] * fading[i]
        _compete(sector, received, serving, signal, total)


@inline
def _within_margin(pools: Pools, key: Key, power: Array, serving: Array, signal: Array, ticket: Array) -> None:
    """Choose evenly among the sectors within the handover margin of the strongest: the highest ticket wins."""
    ticket[:] = -1
    margin = np.float32(pools.handover_margin)
    for sector in range(len(power)):
        row = power[sector]
        drawn = _run(pools.uniform, len(ticket), key, sector)
        for i in range(len(row)):
            mine = drawn[i]
            best = ticket[i]
            chosen = serving[i]
            wins = (row[i] * margin >= signal[i]) & (mine > best)
            ticket[i] = mine if wins else best
            serving[i] = np.int32(sector) if wins else chosen
    for i in range(len(signal)):
        signal[i] = power[serving[i], i]


@kernel
def draw_channel(links: Links, pools: Pools, key: Key, scratch: Array, out: Draws) -> None:
    """Fill `out` with independent draws of the channel at each position. `scratch` has shape (k + 1, d)."""
    for at in range(len(out.sinr)):
        serving = out.sector[at]
        signal = out.signal[at]
        sinr = out.sinr[at]
        indoors = int(pools.indoor_fraction * len(sinr) + uniform(key, 3 * at))  # rounded at random
        _draw_sectors(links, pools, at, indoors, bits(key, 3 * at + 1), scratch, out)
        if pools.handover_margin > 1:
            _within_margin(pools, bits(key, 3 * at + 2), scratch[1:], serving, signal, scratch[0])

        # So far `sinr` holds the total received power. All of it but the signal is interference.
        outdoor_floor = links.floor[0]
        indoor_floor = links.floor[1]
        for i in range(len(sinr)):
            sinr[i] = signal[i] / (sinr[i] - signal[i] + (indoor_floor if i < indoors else outdoor_floor))
