"""Settings of how cellular users move."""

from __future__ import annotations

from typing import Annotated, Literal, Self

from pydantic import Field, Tag, model_validator

from scpf_env.scenario.base import Count, Number, Seed, Settings, chosen_by
from scpf_env.scenario.data import RecordedMobility

Speed = Annotated[Number, Field(ge=0.01, le=200)]  # m/s
Pause = Annotated[Number, Field(ge=0, le=1e6)]  # s


class RandomWaypoint(Settings):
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


class Slaw(Settings):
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


Mobility = Annotated[
    Annotated[RandomWaypoint, Tag("<random-waypoint>")]
    | Annotated[Slaw, Tag("<slaw>")]
    | Annotated[RecordedMobility, Tag("<trace>")],
    chosen_by("model", ("random-waypoint", "slaw", "trace")),
]
