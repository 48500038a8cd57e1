"""What a scenario says about its data files."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    StrictStr,
    ValidationError,
    ValidationInfo,
    WrapValidator,
    field_validator,
    model_validator,
)

from scpf_env.support.settings import Count, Number, Positive, Settings

SHORTEST_INTERVAL = 900  # s of a table's day that one period may stand for


def _or_else(message: str) -> WrapValidator:
    """One message for a value that fits no member of a union, in place of one per member."""

    def validate(value: Any, handler: Any) -> Any:
        try:
            return handler(value)
        except ValidationError:
            raise ValueError(f"must be {message}, not {value!r:.60}") from None

    return WrapValidator(validate)


_Name = Annotated[StrictStr, Field(min_length=1)]
Column = Annotated[_Name | Count, _or_else("a column's name, or its number counted from 1")]
_Columns = Annotated[tuple[_Name | Count, ...], Field(min_length=1, max_length=4)]
Columns = Annotated[
    _Name | Count | _Columns, _or_else("a column's name, its number counted from 1, or a list of up to four of these")
]
OptionalColumn = Annotated[
    _Name | Count | Literal[False], _or_else("a column's name, its number counted from 1, or false for none")
]
CellColumns = Annotated[
    _Name | Count | _Columns | Literal[False],
    _or_else("a column's name, its number counted from 1, a list of up to four of these, or false for none"),
]
TimeUnit = Literal["ns", "us", "ms", "s", "min", "h", "d"]

_Value = StrictStr | int | float
_Values = Annotated[tuple[_Value, ...], Field(min_length=1)]
Where = Annotated[  # kept as pairs, since settings are hashed
    tuple[tuple[_Name, _Value | _Values], ...],
    BeforeValidator(lambda table: tuple(table.items()) if isinstance(table, Mapping) else table),
    _or_else("a table of columns, each with a value or a list of them, such as { band = 800 }"),
    PlainSerializer(dict, dict),
]


class PositionColumns(Settings):
    """Where a table keeps positions: `x` and `y`, `latitude` and `longitude`, or a `point` that holds both."""

    x: Column | None = None
    y: Column | None = None
    latitude: Columns | None = None  # a list is of degrees, minutes, seconds and hemisphere
    longitude: Columns | None = None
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
    user: OptionalColumn | None = None


class SiteColumns(PositionColumns):
    """The columns of a site table. `false` ignores a column that would be found by its name."""

    azimuth: OptionalColumn | None = None
    power: OptionalColumn | None = None


class TrafficColumns(Settings):
    """The columns of a table of traffic. Several may make up a cell's name, and `cell = false` says that none does."""

    cell: CellColumns | None = None
    time: Column | None = None
    date: Column | None = None
    value: Column | None = None


class DataFile(Settings):
    """A file named in a scenario.

    `layer` picks a sheet of a workbook, or a layer of a GeoPackage. `encoding` names the code page of a text file.
    """

    file: Annotated[str, Field(min_length=1)]
    decimal: Literal[".", ","] | None = None
    layer: str | None = None
    encoding: str | None = None

    def __getstate__(self) -> dict[Any, Any]:
        """Leave out an `encoding` that is not set, so that fingerprints equal those of releases without the field."""
        state = super().__getstate__()
        fields = dict(state["__dict__"])
        if self.encoding is None:
            del fields["encoding"]
        return state | {"__dict__": fields}

    @field_validator("encoding")
    @classmethod
    def _is_known(cls, encoding: str | None) -> str | None:
        if encoding is not None:
            try:
                "a".encode(encoding)
            except (LookupError, ValueError):
                raise ValueError(
                    f'must be Python\'s name of an encoding, such as "gbk", "cp932" or "cp1251", not {encoding!r:.60}'
                ) from None
        return encoding

    @field_validator("file", mode="before")
    @classmethod
    def _absolute(cls, file: Any, info: ValidationInfo) -> Any:
        """A relative path starts at the scenario file's folder, or at the working folder if there is no such file."""
        if not isinstance(file, str | os.PathLike) or file == "":
            return file
        if any(character < " " for character in str(file)):
            raise ValueError(f"{file!r} holds a control character; write the path with / in place of \\")
        folder = Path((info.context or {}).get("folder", "."))
        name = os.path.expanduser(file)
        if not os.path.exists(folder / name):
            name = name.replace("\\", "/")  # written on Windows
        path = folder / name
        return os.path.join(os.path.realpath(path.parent), path.name)


class PositionFile(DataFile):
    """A file of positions. `coordinates` says what an unlabelled pair is; `crs` names the map grid of x and y."""

    coordinates: Literal["metres", "lat-lon", "lon-lat"] | None = None
    crs: str | None = None

    @model_validator(mode="after")
    def _one_frame(self) -> Self:
        if self.crs and self.coordinates in ("lat-lon", "lon-lat"):
            raise ValueError(f'crs is for x and y on a map grid; remove it or coordinates = "{self.coordinates}"')
        return self


class PlanePoint(Settings):
    """A point of a trace in metres."""

    x: Number
    y: Number


class EarthPoint(Settings):
    """A point of a trace in degrees (WGS 84)."""

    latitude: Annotated[Number, Field(ge=-90, le=90)]
    longitude: Annotated[Number, Field(ge=-180, le=180)]


class PlaneCircle(PlanePoint):
    radius: Positive  # m


class EarthCircle(EarthPoint):
    radius: Positive  # m


Circle = Annotated[
    PlaneCircle | EarthCircle, _or_else("{ x = …, y = …, radius = … } or { latitude = …, longitude = …, radius = … }")
]
Centre = Annotated[
    PlanePoint | EarthPoint | Literal["busiest"],
    _or_else('{ x = …, y = … }, { latitude = …, longitude = … } or "busiest"'),
]


class TraceMobility(PositionFile):
    """Users who follow recorded movement. `file` is a file, a folder or a pattern; see docs/own-data.md."""

    model: Literal["trace"] = "trace"
    format: Literal["table", "sumo", "bonnmotion"] | None = None
    columns: TraceColumns = TraceColumns()
    time_unit: TimeUnit | None = None
    time_format: str | None = None
    date_order: Literal["day-first", "month-first"] | None = None
    repeated_times: Literal["mean"] | None = None
    max_gap: Positive | None = None
    max_speed: Positive | None = None
    centre: Centre | None = None


class SiteTable(PositionFile):
    """Base stations from a table. A row with an azimuth is one sector, and a row without is a site of `sectors`."""

    columns: SiteColumns = SiteColumns()
    sectors: Annotated[Count, Field(le=6)] = 3
    power_unit: Literal["dBm", "dBW", "W", "mW"] | None = None
    coverage_radius: Annotated[Number, Field(ge=10, le=50_000)] | None = None
    near: Circle | None = None
    where: Where | None = None


class TrafficTable(DataFile):
    """A counter, such as users or volume, by cell and time; see docs/own-data.md."""

    columns: TrafficColumns = TrafficColumns()
    where: Where | None = None
    interval: Count | None = None  # s of the table's day in each period
    time_unit: Annotated[TimeUnit | Count, _or_else('a unit such as "h" or "min", or whole seconds')] | None = None
    time_format: str | None = None
    repeated_times: Literal["mean", "sum"] | None = None
    gaps: Literal["skip", "zero"] | None = None

    @field_validator("interval")
    @classmethod
    def _divides_a_day(cls, interval: int | None) -> int | None:
        if interval and (interval < SHORTEST_INTERVAL or interval % 60 or 86_400 % interval):
            raise ValueError(
                f"must be seconds, from {SHORTEST_INTERVAL} up, that divide a day into whole minutes, such as 3600; "
                f"not {interval}"
            )
        return interval


class ArrayFile(DataFile):
    """A vector or matrix in a CSV or .npy file. `column` picks a vector out of a wider table."""

    column: Column | None = None
