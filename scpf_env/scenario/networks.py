"""Settings of the two kinds of network."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

from pydantic import Field, Tag, field_validator, model_validator

from scpf_env.importers.contents import ListedSites, names_a_file
from scpf_env.scenario.radio import PaperRadio, Radio
from scpf_env.support.settings import MAX_SECTORS, Count, Number, Positive, Settings, chosen_by

HEXAGONAL_ONLY = ("rings", "inter_site_distance", "wrap_around", "area_radius")


class QueueingNetwork(Settings):
    """The network of Section II. `sectors` is needed only if no slice gives a list."""

    kind: Literal["queueing"]
    sectors: Annotated[Count, Field(le=MAX_SECTORS)] | None = None


class CellularNetwork(Settings):
    """The network of Section VI: `rings` of three-sector sites around a central one, or a table of `sites`."""

    kind: Literal["cellular"]
    rings: Annotated[int, Field(strict=True, ge=0)] = 2
    inter_site_distance: Annotated[Number, Field(ge=20, le=50_000)] = 200.0  # m
    wrap_around: Annotated[bool, Field(strict=True)] = False
    area_radius: Annotated[Number, Field(ge=10)] | None = None  # m from the centre that users keep to; else all cells
    sites: ListedSites | None = None
    grid_spacing: Positive | None = None  # of the channel table, m; by default about 700 cells per sector
    radio: Radio = PaperRadio()

    @property
    def num_sectors(self) -> int:
        return len(self.sites.table.site) if self.sites else 3 * (1 + 3 * self.rings * (self.rings + 1))

    @field_validator("sites", mode="before")
    @classmethod
    def _path_alone(cls, sites: Any) -> Any:
        return {"file": sites} if names_a_file(sites) else sites

    @model_validator(mode="after")
    def _one_layout(self) -> Self:
        for name in HEXAGONAL_ONLY if self.sites else ():
            if getattr(self, name) != CellularNetwork.model_fields[name].default:
                raise ValueError(f"{name} is for the hexagonal layout; remove it, or remove sites")
        return self

    @model_validator(mode="after")
    def _within_limit(self) -> Self:
        if self.num_sectors > MAX_SECTORS:
            raise ValueError(f"rings = {self.rings} makes {self.num_sectors} sectors; the limit is {MAX_SECTORS}")
        return self


Network = Annotated[
    Annotated[QueueingNetwork, Tag("<queueing>")] | Annotated[CellularNetwork, Tag("<cellular>")],
    chosen_by("kind", ("queueing", "cellular")),
]
