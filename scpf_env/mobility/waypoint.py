"""Random Waypoint."""

from __future__ import annotations

from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from scpf_env.mobility.paths import Area, MobilityModel, Paths, Pause, Speed, tour

WAYPOINTS = 1 << 15  # enough that a sector's share of the time is within about 2% of the endless model's


class RandomWaypoint(MobilityModel):
    """Straight legs between uniform points, at `speed`, or at a uniform speed from there to `max_speed`."""

    model: Literal["random-waypoint"] = "random-waypoint"
    speed: Speed = 1.0
    max_speed: Speed | None = None
    pause: Pause = 0.0

    @model_validator(mode="after")
    def _speeds_in_order(self) -> Self:
        if self.max_speed is not None and self.max_speed < self.speed:
            raise ValueError(f"max_speed must be at least speed ({self.speed:g})")
        return self

    def paths(self, area: Area) -> Paths:
        rng = np.random.default_rng(0)
        waypoints = area.from_unit_square(rng.random((WAYPOINTS, 2)))
        speed = rng.uniform(self.speed, self.max_speed or self.speed, WAYPOINTS)
        return Paths.join([tour(waypoints, speed, self.pause)])
