"""Settings of the two kinds of network."""

from __future__ import annotations

from typing import Annotated, Literal, Self

from pydantic import Field, Tag, model_validator

from scpf_env.scenario.base import MAX_SECTORS, Count, Number, Positive, Settings, chosen_by
from scpf_env.scenario.radio import PaperRadio, Radio


class QueueingNetwork(Settings):
    """The network of Section II. `sectors` is needed only if no slice gives a list."""

    kind: Literal["queueing"]
    sectors: Annotated[Count, Field(le=MAX_SECTORS)] | None = None


class CellularNetwork(Settings):
    """The network of Section VI: `rings` of three-sector sites around a central one."""

    kind: Literal["cellular"]
    rings: Annotated[int, Field(strict=True, ge=0)] = 2
    inter_site_distance: Annotated[Number, Field(ge=20, le=50_000)] = 200.0  # m
    wrap_around: bool = Field(False, strict=True)
    grid_spacing: Positive | None = None  # of the channel table, m; by default about 700 cells per sector
    radio: Radio = PaperRadio()

    @property
    def num_sectors(self) -> int:
        return 3 * (1 + 3 * self.rings * (self.rings + 1))

    @model_validator(mode="after")
    def _within_limit(self) -> Self:
        if self.num_sectors > MAX_SECTORS:
            raise ValueError(f"rings = {self.rings} makes {self.num_sectors} sectors; the limit is {MAX_SECTORS}")
        return self


Network = Annotated[
    Annotated[QueueingNetwork, Tag("<queueing>")] | Annotated[CellularNetwork, Tag("<cellular>")],
    chosen_by("kind", ("queueing", "cellular")),
]
