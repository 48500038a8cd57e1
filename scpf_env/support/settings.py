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

from scpf_env.support.arrays import Array, suggest

MAX_SECTORS = 2000
LARGEST = 1e12  # no quantity may exceed this, so that products of a few of them stay finite

# Fields are strict, so that True or "3" is not taken for a number.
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
        """Refuse an unknown key with the nearest known one, and return the data with NumPy's scalars as Python's."""
        if not isinstance(data, Mapping):
            return data
        for key in data:
            if key not in cls.model_fields:
                raise ValueError(f"unknown key {key!r}; {suggest(key, cls.model_fields)}")
        return {key: value.item() if isinstance(value, np.generic) else value for key, value in data.items()}

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """A pickle from an earlier release lacks the fields that came later. They take their defaults."""
        stored = state["__dict__"]
        values = {name: stored.get(name, field.default) for name, field in type(self).model_fields.items()}
        super().__setstate__(state | {"__dict__": values})

    def replace(self, **changes: Any) -> Self:
        """Return a validated copy with some fields changed."""
        try:
            return self.model_validate({**dict(self), **changes})
        except ValidationError as error:
            raise ValueError(describe(error)) from None


def chosen_by(key: str, choices: tuple[str, ...], default: str | None = None) -> Discriminator:
    """Return what picks the member of a union by the value of `key`.

    Each member carries `Tag(f"<{choice}>")`. The brackets let `describe` leave the tag out of a field's path.
    """

    def tag(value: Any) -> str:
        if isinstance(value, Mapping):
            choice = value.get(key, default)
        else:
            choice = getattr(value, key, None)
        return f"<{choice}>"

    message = f"must be a table whose {key} is {' or '.join(map(repr, choices))}"
    return Discriminator(tag, custom_error_type="choice", custom_error_message=message)


def describe(error: ValidationError) -> str:
    """Return the first problem on one line, led by the path of its field, such as `slices[1].share`."""
    problem = error.errors()[0]

    path = ""
    for part in problem["loc"]:
        if isinstance(part, int):
            path += f"[{part}]"
        elif not part.startswith("<"):  # not a tag of `chosen_by`
            path += f".{part}"
    path = path.lstrip(".")

    # Our own validators' messages stand as they are. Pydantic's are reworded to match them.
    if problem["type"] == "value_error":
        message = str(problem["ctx"]["error"])
    elif problem["type"] == "missing":
        message = "is missing; add it"
    else:
        message = problem["msg"].replace("Input should", "must").replace("valid tuple", "list")
        if isinstance(problem["input"], str | int | float | None):
            message += f", not {problem['input']!r:.60}"

    if not path:
        return message
    return f"{path}: {message}"


def _table_of(ndim: int, *, positive: bool) -> PlainValidator:
    """Return a validator that takes one number, or a vector (`ndim` 1) or square matrix (2) of them."""

    def validate(value: Any) -> Any:
        array = _check_table_shape(value, ndim)
        _check_table_range(array, positive=positive)

        # Settings are frozen and hashed, so keep tuples.
        numbers = array.astype(float).tolist()
        if array.ndim == 0:
            return numbers
        if array.ndim == 1:
            return tuple(numbers)
        return tuple(tuple(row) for row in numbers)

    return PlainValidator(validate)


def _check_table_shape(value: Any, ndim: int) -> Array:
    """Return `value` as an array of numbers with no axis, or with `ndim` axes of one length."""
    if ndim == 1:
        expected = "a number, or a list with one number per sector"
    else:
        expected = "a square matrix of numbers, with one row and one column per sector"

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
    return array


def _check_table_range(array: Array, *, positive: bool) -> None:
    if positive:
        sign = "positive"
        lowest = 1 / LARGEST
    else:
        sign = "non-negative"
        lowest = 0

    is_valid = (array >= lowest) & (array <= LARGEST)  # false for NaN
    if not is_valid.all():
        index = np.argwhere(~is_valid)[0].tolist()
        culprit = f"entry {index}" if index else "it"
        raise ValueError(
            f"must be {sign} and finite ({lowest:g} to {LARGEST:g}), but {culprit} is {array[tuple(index)]}"
        )


_AS_IT_IS = PlainSerializer(lambda value: value, Any)
NonNegativeVector = Annotated[float | tuple[float, ...], _table_of(1, positive=False), _AS_IT_IS]
PositiveVector = Annotated[float | tuple[float, ...], _table_of(1, positive=True), _AS_IT_IS]
Matrix = Annotated[float | tuple[tuple[float, ...], ...], _table_of(2, positive=False), _AS_IT_IS]
