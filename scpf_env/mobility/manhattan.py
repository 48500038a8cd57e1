"""The Manhattan grid: users keep to the streets, and may turn at each crossing."""

from __future__ import annotations

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from scpf_env.mobility.paths import Area, MobilityModel, Paths, Pause, Speed, tour
from scpf_env.support.settings import Number

WALKERS = 1024
BLOCKS = 32  # each walker goes this many blocks, and back
HEADINGS = np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])


class Manhattan(MobilityModel):
    """Streets `block` metres apart, two of which cross in the middle of the area.

    At a crossing a user waits for `pause`, then turns with `turn_probability`, left as often as right. Where the
    chosen street would leave the area it turns back, which keeps all streets equally busy.
    """

    model: Literal["manhattan"]
    block: Annotated[Number, Field(ge=5, le=50_000)] = 100.0  # m
    turn_probability: Annotated[Number, Field(ge=0, le=1)] = 0.5
    speed: Speed = 1.0
    pause: Pause = 0.0

    def paths(self, area: Area) -> Paths:
        rng = np.random.default_rng(0)
        size = np.array([area.width, area.height])
        middle = np.array([area.left, area.bottom]) + size / 2
        reach = size / (2 * self.block)  # from the middle to the edge, in blocks

        def is_inside(crossings: np.ndarray) -> np.ndarray:
            return np.linalg.norm(crossings / reach, 2 if area.round else np.inf, axis=-1) <= 1

        if reach.max() < 1:
            raise ValueError(f"mobility.block: no street fits the area; set it to at most {size.max() / 2:.4g} m")
        # Walkers start on uniformly drawn blocks, which is their steady state.
        here = rng.integers(-reach.astype(int), reach.astype(int) + 1, (16 * WALKERS, 2))
        heading = rng.integers(4, size=len(here))
        starts = np.flatnonzero(is_inside(here) & is_inside(here + HEADINGS[heading]))[:WALKERS]
        visits = [here[starts]]
        heading = heading[starts]
        turn = self.turn_probability / 2

        # Walk a block, then go straight on, left or right. Turn back if that street leaves the area.
        for _ in range(BLOCKS):
            visits.append(visits[-1] + HEADINGS[heading])
            chosen = (heading + rng.choice([0, 1, 3], len(starts), p=[1 - 2 * turn, turn, turn])) % 4
            heading = np.where(is_inside(visits[-1] + HEADINGS[chosen]), chosen, (heading + 2) % 4)
        there_and_back = middle + self.block * np.stack(visits + visits[-2:0:-1], axis=1)
        return Paths.join([tour(crossings, self.speed, self.pause) for crossings in there_and_back])
