"""Movement given from Python: arrays of waypoints, a DataFrame, or a function that returns either.

It becomes a trace when the scenario is loaded. The scenario keeps the trace, and writes it out when it is saved.
"""

from __future__ import annotations

import base64
import inspect
import io
from collections.abc import Callable, Mapping
from itertools import islice
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import PlainSerializer, PlainValidator, ValidationError, model_validator

from scpf_env.importers.contents import Content, warn_of
from scpf_env.importers.files.errors import require
from scpf_env.importers.files.typed import Frame, open_typed
from scpf_env.importers.settings import Centre, TraceMobility
from scpf_env.importers.traces import Rows, Trace, read_table, trace_of, waypoint_rows
from scpf_env.mobility.paths import MobilityModel
from scpf_env.mobility.trace import pack, unpack
from scpf_env.support.arrays import FloatArray
from scpf_env.support.cache import digest
from scpf_env.support.settings import describe

MAX_POINTS = 500_000  # saved, they take up to 16 MB of a scenario file
_NAME = Path("the given movement")
_FORMAT = "npz-1:"  # and then the arrays of `pack` in base 64
_FORMS = "an array of (time, x, y) rows, a list of such arrays, a DataFrame, or a function that returns one of these"


def _content(value: Any) -> Content:
    if isinstance(value, Content):
        return value
    if isinstance(value, str):
        value = _decode(value)
    if not isinstance(value, Trace):
        raise ValueError(f"must be {_FORMS}, not {value!r:.60}")
    warn_of(value.name, value)
    return Content(digest(*pack(value)[:-1]), value)


def _encode(content: Content) -> str:
    archive = io.BytesIO()
    np.savez_compressed(archive, *pack(content.value))
    return _FORMAT + base64.b64encode(archive.getvalue()).decode()


def _decode(text: str) -> Trace:
    if not text.startswith(_FORMAT):
        raise ValueError('is not movement that this release saved; upgrade scpf-env, or for a file use model = "trace"')
    try:
        with np.load(io.BytesIO(base64.b64decode(text.removeprefix(_FORMAT))), allow_pickle=False) as archive:
            return unpack(tuple(archive.values()))
    except Exception:  # a damaged archive fails in many ways
        raise ValueError("is damaged; save the scenario again from Python") from None


class GivenMobility(MobilityModel):
    """Users who follow the movement in `data`. Positions in metres are in the network's frame, unless `centre` is set.

    The settings of a trace, such as `columns` and `max_speed`, may stand beside `data`. They are applied at once.
    """

    model: Literal["given"]
    centre: Centre | None = None
    data: Annotated[Content, PlainValidator(_content), PlainSerializer(_encode, str)]

    @property
    def trace(self) -> Trace:
        return self.data.value

    @model_validator(mode="wrap")
    @classmethod
    def _read(cls, fields: Any, validate: Callable[[Any], GivenMobility]) -> GivenMobility:
        if isinstance(fields, Mapping) and not isinstance(fields.get("data"), Content | str | None):
            own = {key: value for key, value in fields.items() if key in cls.model_fields}
            try:
                settings = TraceMobility.model_validate(
                    {key: fields[key] for key in fields if key not in own} | {"file": _NAME}
                )
            except ValidationError as error:
                raise ValueError(describe(error)) from None
            fields = own | {"data": trace_of(_rows(fields["data"], settings), _NAME, settings)}
        return validate(fields)


def as_settings(mobility: Any) -> Any:
    """Let movement stand alone for {"model": "given", "data": movement}."""
    if isinstance(mobility, Mapping):
        alone = "model" not in mobility and any(isinstance(value, np.ndarray | list) for value in mobility.values())
    else:
        alone = callable(mobility) or isinstance(mobility, list | tuple) or hasattr(mobility, "__array__")
    if alone:
        return {"model": "given", "data": mobility}
    return mobility


def _rows(movement: Any, settings: TraceMobility) -> Rows:
    if callable(movement):
        movement = _call(movement)
    if isinstance(movement, Mapping) or hasattr(movement, "columns"):
        return read_table(open_typed(Frame(_NAME, _as_frame(movement))), settings, alone=True)
    unused = settings.model_fields_set - {"file", "coordinates", "crs", "max_gap", "max_speed"}
    if unused:
        raise ValueError(f"{min(unused)} is for a DataFrame; remove it, and give arrays in seconds and metres")
    if isinstance(movement, str | bytes) or not np.iterable(movement):
        raise ValueError(f"must be {_FORMS}, not {movement!r:.60}")

    if _is_one_path(movement):
        movement = [movement]
    paths: list[FloatArray] = []
    points = 0
    for path in movement:
        paths.append(_checked(path, f"path {len(paths)}"))
        points += len(paths[-1])
        _limit(points)
    if not paths:
        raise ValueError(f"holds no paths; give {_FORMS}")
    return waypoint_rows(paths, settings)


def _is_one_path(movement: Any) -> bool:
    """Return whether the entries of `movement` are rows of numbers, and not whole paths."""
    if not (isinstance(movement, list | tuple | np.ndarray) and len(movement)):
        return False
    first = movement[0]
    if hasattr(first, "columns"):
        return False
    first_has_rows = np.iterable(first) and np.iterable(next(iter(first), []))
    return not first_has_rows


def _call(function: Callable[..., Any]) -> Any:
    """Call it once, with a seeded generator if it has the parameter `rng`, so that every load gives the same paths."""
    signature = inspect.signature(function)
    arguments = {"rng": np.random.default_rng(0)} if "rng" in signature.parameters else {}
    try:
        signature.bind(**arguments)
    except TypeError:
        raise ValueError(
            f"the function must take rng or nothing, not {signature}; functools.partial can help"
        ) from None
    try:
        made = function(**arguments)
        if inspect.isgenerator(made):
            return list(islice(made, MAX_POINTS))  # it may never end
        return made
    except (ValueError, AssertionError) as error:  # pydantic would drop their traceback
        raise RuntimeError(f"the mobility function failed: {error}") from error


def _limit(points: int) -> None:
    if points > MAX_POINTS:
        raise ValueError(f'has more than {MAX_POINTS:,} points; give fewer, or put them in a file for model = "trace"')


def _as_frame(table: Any) -> Any:
    """A DataFrame of the table's columns, among them any named index."""
    pandas = require("pandas", "a table of movement")
    if not isinstance(table, pandas.DataFrame):
        try:
            table = pandas.DataFrame(table if isinstance(table, Mapping) else {c: table[c] for c in table.columns})
        except (ValueError, TypeError) as error:
            raise ValueError(f"must be columns of equal length, such as time, user, x and y: {error}") from None
    _limit(len(table))
    if table.index.name is None and table.index.dtype.kind in "mM":
        table = table.rename_axis("time")
    return table.reset_index([name for name in table.index.names if name is not None and name not in table])


def _checked(path: Any, name: str) -> FloatArray:
    if hasattr(path, "columns"):
        raise ValueError(f"{name} is a DataFrame; join them into one, with a column for the user")
    try:
        given = np.ma.asarray(path)
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths; give each row a time, x and y") from None
    if given.dtype.kind not in "fiu":
        raise ValueError(f"{name} must hold real numbers, not {given.dtype}; give seconds and metres, or a DataFrame")
    if given.ndim != 2 or given.shape[1] != 3 or len(given) < 2:
        raise ValueError(
            f"{name} has shape {given.shape}; give two or more rows of (time, x, y), as numpy.column_stack makes them, "
            "and an array for each user"
        )
    rows = np.ma.filled(given.astype(float), np.nan)
    wrong = ~np.isfinite(rows).all(axis=1)
    if wrong.any():
        raise ValueError(f"{name}, row {wrong.argmax()}: {rows[wrong.argmax()].tolist()} is not finite; remove the row")
    wrong = np.diff(rows[:, 0]) < 0
    if wrong.any():
        raise ValueError(f"{name}, row {wrong.argmax() + 1}: time goes back; put times in the first column, in order")
    if rows[0, 0] == rows[-1, 0]:
        raise ValueError(f"{name} lasts no time; put times in the first column, in seconds")
    return rows
