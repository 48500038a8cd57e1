"""Cut a trace to the covered area, and close each piece into a loop."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy  # its submodules load on first use
from numpy.typing import NDArray

from scpf_env.support.arrays import FloatArray, IntArray

_LEGS_AT_ONCE = 20_000
_SHORTEST = 1e-6  # s


@dataclass(frozen=True)
class Loops:
    """Corners of closed paths; loop i is rows starts[i]:starts[i + 1], and its clock starts at 0."""

    time: FloatArray
    x: FloatArray
    y: FloatArray
    starts: IntArray

    @property
    def seconds(self) -> float:
        """The recorded time in the loops, each of which holds its piece twice."""
        return float(self.time[self.starts[1:] - 1].sum() / 2)


def _crossings(
    start: FloatArray, end: FloatArray, sites: scipy.spatial.KDTree, radius: float
) -> tuple[IntArray, FloatArray, FloatArray]:
    """The stretches of moving legs within `radius` of a site: the leg, and the fractions of it where each lies."""
    move = end - start
    length = np.hypot(*move.T)

    # Pair each leg with every site whose circle it might touch.
    near = sites.query_ball_point((start + end) / 2, length / 2 + radius)
    leg = np.repeat(np.arange(len(start)), [len(found) for found in near])
    offset = sites.data[np.fromiter((site for found in near for site in found), np.int64, len(leg))] - start[leg]

    # Find the chord that each circle cuts from the leg's line, as fractions of the leg.
    closest = (offset * move[leg]).sum(axis=1) / length[leg] ** 2
    clearance = radius**2 - ((offset - closest[:, None] * move[leg]) ** 2).sum(axis=1)
    half_chord = np.sqrt(np.maximum(clearance, 0)) / length[leg]
    enter = np.clip(closest - half_chord, 0, 1)
    leave = np.clip(closest + half_chord, 0, 1)
    order = np.lexsort((enter, leg))
    order = order[(leave > enter)[order]]
    leg = leg[order]
    enter = enter[order]
    leave = leave[order]
    if not len(leg):
        return leg, enter, leave
    # Adding 2·leg keeps the legs apart, so that one running maximum unites the overlapping chords of each.
    reached = np.maximum.accumulate(leave + 2 * leg)
    opens = np.flatnonzero(np.r_[True, (enter + 2 * leg)[1:] > reached[:-1] + 1e-9])
    return leg[opens], enter[opens], np.maximum.reduceat(leave, opens)


def _covered(
    x: FloatArray, y: FloatArray, legs: IntArray, sites: scipy.spatial.KDTree, radius: float
) -> tuple[IntArray, FloatArray, FloatArray]:
    """As `_crossings`, for any legs, sparing those that lie within one site's circle or far from all."""
    start, end = (np.column_stack((x[at], y[at])) for at in (legs, legs + 1))
    distance, nearest = sites.query(start)
    length = np.hypot(*(end - start).T)
    inside = (distance <= radius) & (np.hypot(*(end - sites.data[nearest]).T) <= radius)
    doubtful = ~inside & (distance - length < radius) & (length > 0)
    whole = legs[inside]
    parts = [(whole, np.zeros(len(whole)), np.ones(len(whole)))]
    if doubtful.any():
        leg, enter, leave = _crossings(start[doubtful], end[doubtful], sites, radius)
        parts.append((legs[doubtful][leg], enter, leave))
    leg, enter, leave = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    order = np.lexsort((enter, leg))
    return leg[order], enter[order], leave[order]


def make_loops(
    time: FloatArray, x: FloatArray, y: FloatArray, joined: NDArray[np.bool_], sites: FloatArray, radius: float
) -> Loops:
    """Keep the parts of the `joined` legs within `radius` of one of `sites` (S, 2), each walked forward and back.

    A uniformly drawn instant of the loops is thus a uniformly drawn instant of the covered part of the trace.
    """
    tree = scipy.spatial.KDTree(sites)
    legs = np.flatnonzero(joined)
    parts = [_covered(x, y, legs[i : i + _LEGS_AT_ONCE], tree, radius) for i in range(0, len(legs), _LEGS_AT_ONCE)]
    leg, enter, leave = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    del parts
    lasting = (leave - enter) * (time[leg + 1] - time[leg]) > _SHORTEST / 2
    leg = leg[lasting]
    enter = enter[lasting]
    leave = leave[lasting]
    if not len(leg):
        return Loops(np.empty(0), np.empty(0), np.empty(0), np.zeros(1, np.int64))

    # A piece is a run of stretches that join up. A new one opens wherever a leg is missing or cut short.
    opens = np.r_[True, (np.diff(leg) != 1) | (leave[:-1] < 1) | (enter[1:] > 0)]
    first = np.flatnonzero(opens)
    piece = np.cumsum(opens) - 1
    sizes = np.diff(np.r_[first, len(leg)])
    starts = np.r_[0, np.cumsum(2 * sizes + 1)]
    # Stretch k of a piece begins at corner k on the way out, and at the k-th corner from the end on the way back.
    rank = np.arange(len(leg)) - first[piece]
    out = starts[piece] + rank
    back = starts[piece + 1] - 1 - rank
    last = first + sizes - 1
    turn = starts[:-1] + sizes

    def corners(values: FloatArray) -> FloatArray:
        change = values[leg + 1] - values[leg]
        result = np.empty(starts[-1])
        result[out] = result[back] = values[leg] + enter * change
        result[turn] = values[leg[last]] + leave[last] * change[last]
        return result

    # Each loop's clock starts at 0, and keeps running on the way back.
    clock = corners(time)
    clock -= np.repeat(clock[starts[:-1]], 2 * sizes + 1)
    clock[back] = 2 * clock[turn][piece] - clock[out]
    return Loops(clock, corners(x), corners(y), starts)
