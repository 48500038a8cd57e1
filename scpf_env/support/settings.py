"""What all settings share: strict frozen models, number types, and one-line errors."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    BaseModel,
    ConfigDict,
    Discriminator,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationError,
    model_validator,
)

from scpf_env.support.arrays import suggest

MAX_SECTORS = 2000
LARGEST = 1e12  # no quantity may exceed this, so that products of a few of them stay finite

Number = Annotated[float, Field(strict=True, ge=-LARGEST, le=LARGEST)]
Positive = Annotated[float, Field(strict=True, gt=0, le=LARGEST)]
NonNegative = Annotated[float, Field(strict=True, ge=0, le=LARGEST)]
Count = Annotated[int, Field(strict=True, ge=1)]
Seed = Annotated[int, Field(strict=True, ge=0, lt=2**63)]
Law = Literal["exponential", "deterministic", "lognormal"]


class Settings(BaseModel):
    """A frozen group of settings that refuses unknown keys, NaN and infinity."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, hide_input_in_errors=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        for key in data:
            if key not in cls.model_fields:
                raise ValueError(f"unknown key {key!r}; {suggest(key, cls.model_fields)}")
        return {key: value.item() if isinstance(value, np.generic) else value for key, value in data.items()}

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """A pickle from an earlier release lacks the fields that came later. They take their defaults."""
        stored, fields = state["__dict__"], type(self).model_fields
        values = {name: stored.get(name, field.default) for name, field in fields.items()}
        super().__setstate__(state | {"__dict__": values})

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some fields changed."""
        try:
            return self.model_validate({**dict(self), **changes})
        except ValidationError as error:
            raise ValueError(describe(error)) from None


def chosen_by(key: str, choices: tuple[str, ...], default: str | None = None) -> Discriminator:
    """Pick the member of a union by the value of `key`. Each member carries `Tag(f"<{choice}>")`."""

    def tag(value: Any) -> str:
        return f"<{value.get(key, default) if isinstance(value, Mapping) else getattr(value, key, None)}>"

    message = f"must be a table whose {key} is {' or '.join(map(repr, choices))}"
    return Discriminator(tag, custom_error_type="choice", custom_error_message=message)


def describe(error: ValidationError) -> str:
    """The first problem on one line, led by the path of its field, such as `slices[1].share`."""
    problem = error.errors()[0]
    parts = (part for part in problem["loc"] if not str(part).startswith("<"))
    path = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in parts).lstrip(".")
    if problem["type"] == "value_error":
        message = str(problem["ctx"]["error"])
    elif problem["type"] == "missing":
        message = "is missing; add it"
    else:
        message = problem["msg"].replace("Input should", "must").replace("valid tuple", "list")
        if isinstance(problem["input"], str | int | float | None):
            message += f", not {problem['input']!r:.60}"
    return f"{path}: {message}" if path else message


def _table_of(ndim: int, *, positive: bool) -> PlainValidator:
    """Accept one number, or a vector (`ndim` 1) or square matrix (2) of them, and keep it as tuples."""
    expected = "a number, or a list with one number per sector"
    if ndim == 2:
        expected = "a square matrix of numbers, with one row and one column per sector"

    def validate(value: Any) -> Any:
        if isinstance(value, list | tuple | np.ndarray) and np.iterable(value) and len(value) > MAX_SECTORS:
            raise ValueError(f"has {len(value)} entries, but the limit is {MAX_SECTORS} sectors")
        try:
            array = np.asarray(value)
        except ValueError:
            raise ValueError(f"must be {expected}; its rows differ in length") from None
        if array.dtype.kind not in "fiu":
            raise ValueError(f"must be {expected}, not {value!r:.60}")
        if array.ndim not in (0, ndim) or array.size == 0 or len(set(array.shape)) > 1:
            raise ValueError(f"must be {expected}, not of shape {array.shape}")
        lowest = 1 / LARGEST if positive else 0
        bad = ~((array >= lowest) & (array <= LARGEST))
        if bad.any():
            where = tuple(np.argwhere(bad)[0].tolist())
            need = f"{'positive' if positive else 'non-negative'} and finite ({lowest:g} to {LARGEST:g})"
            raise ValueError(f"must be {need}, but {f'entry {list(where)}' if where else 'it'} is {array[where]}")
        numbers = array.astype(float).tolist()
        return numbers if array.ndim == 0 else tuple(numbers if ndim == 1 else map(tuple, numbers))

    return PlainValidator(validate)


_AS_IT_IS = PlainSerializer(lambda value: value, Any)
NonNegativeVector = Annotated[float | tuple[float, ...], _table_of(1, positive=False), _AS_IT_IS]
PositiveVector = Annotated[float | tuple[float, ...], _table_of(1, positive=True), _AS_IT_IS]
Matrix = Annotated[float | tuple[tuple[float, ...], ...], _table_of(2, positive=False), _AS_IT_IS]
