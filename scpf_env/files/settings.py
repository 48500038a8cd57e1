"""What a scenario says about its data files."""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, StrictInt, StrictStr, model_validator

Column = Annotated[StrictStr, Field(min_length=1)] | Annotated[StrictInt, Field(ge=1)]
"""A column's name, or its number counted from 1."""

Positive = Annotated[float, Field(gt=0, strict=True)]


class _Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class PositionColumns(_Settings):
    """Where a table keeps positions: `x` and `y`, `latitude` and `longitude`, or `point` as in POINT(a b)."""

    x: Column | None = None
    y: Column | None = None
    latitude: Column | None = None
    longitude: Column | None = None
    point: Column | None = None

    @model_validator(mode="after")
    def _one_kind_of_position(self) -> Self:
        if sum(map(bool, (self.x or self.y, self.latitude or self.longitude, self.point))) > 1:
            raise ValueError("give x and y, or latitude and longitude, or point, and not a mix of them")
        return self


class TraceColumns(PositionColumns):
    """The columns of a trace. `user = false` says that each file follows a single user."""

    time: Column | None = None
    date: Column | None = None
    user: Column | Literal[False] | None = None


class SiteColumns(PositionColumns):
    """The columns of a site table. `false` ignores a column that would be found by its name."""

    azimuth: Column | Literal[False] | None = None
    power: Column | Literal[False] | None = None


class DataFile(_Settings):
    """A file named in a scenario."""

    file: Annotated[str, Field(min_length=1)]
    decimal: Literal[".", ","] | None = None


class PositionFile(DataFile):
    """A file of positions. `coordinates` says what an unlabelled pair is; `crs` names the map grid of x and y."""

    coordinates: Literal["metres", "lat-lon", "lon-lat"] | None = None
    crs: str | None = None

    @model_validator(mode="after")
    def _one_frame(self) -> Self:
        if self.crs and self.coordinates in ("lat-lon", "lon-lat"):
            raise ValueError(f'crs is for x and y on a map grid; remove it or coordinates = "{self.coordinates}"')
        return self


class PlanePoint(_Settings):
    """A point of a trace in metres."""

    x: float
    y: float


class EarthPoint(_Settings):
    """A point of a trace in degrees (WGS 84)."""

    latitude: Annotated[float, Field(ge=-90, le=90)]
    longitude: Annotated[float, Field(ge=-180, le=180)]


class TraceMobility(PositionFile):
    """Users who follow recorded movement. `file` is a file, a folder or a pattern; see docs/own-data.md."""

    model: Literal["trace"] = "trace"
    format: Literal["table", "sumo", "bonnmotion"] | None = None
    columns: TraceColumns = TraceColumns()
    time_unit: Literal["ns", "us", "ms", "s", "min", "h", "d"] | None = None
    time_format: str | None = None
    date_order: Literal["day-first", "month-first"] | None = None
    repeated_times: Literal["mean"] | None = None
    max_gap: Positive | None = None
    max_speed: Positive | None = None
    centre: PlanePoint | EarthPoint | Literal["busiest"] | None = None


class SiteTable(PositionFile):
    """Base stations from a table. A row with an azimuth is one sector, and a row without is a site of `sectors`."""

    columns: SiteColumns = SiteColumns()
    sectors: Annotated[StrictInt, Field(ge=1, le=6)] = 3
    power_unit: Literal["dBm", "dBW", "W", "mW"] | None = None
    coverage_radius: Annotated[float, Field(ge=10, le=50_000, strict=True)] | None = None


class ArrayFile(DataFile):
    """A vector or matrix in a CSV or .npy file. `column` picks a vector out of a wider table."""

    column: Column | None = None
