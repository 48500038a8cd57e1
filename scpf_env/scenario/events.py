"""Surges and moving hot spots, which a family draws as ordinary periods of the day."""

from __future__ import annotations

from collections.abc import Callable
from typing import Annotated, Any

from pydantic import Field, ValidationError

from scpf_env.support.settings import Count, NonNegative, Number, Settings, describe


class Event(Settings):
    """With some `chance`, a slice's traffic changes for `length` periods, from a period that is drawn evenly."""

    chance: Annotated[Number, Field(ge=0, le=1)] = 1.0
    length: Count = 1
    arrival_factor: NonNegative = 1.0
    mobility: Any = None  # checked with the scenario


def schedule(data: dict[str, Any], periods_per_day: int, random: Callable[[], float]) -> None:
    """Replace the `events` in the slices of a scenario's dict by the periods of those that happen."""
    slices = {v: slice_ for v, slice_ in enumerate(data["slices"]) if isinstance(slice_, dict)}
    planned = {v: slice_.pop("events") for v, slice_ in slices.items() if "events" in slice_}
    is_queueing = isinstance(data.get("network"), dict) and data["network"].get("kind") == "queueing"
    for v, events in planned.items():
        for field in ("periods", "traffic"):
            if slices[v].get(field):
                raise ValueError(f"slices[{v}]: has both {field} and events; keep one")
        if not isinstance(events, list):
            raise ValueError(f"slices[{v}].events: must be a list of tables, not {events!r:.60}")
        periods: list[dict[str, Any]] = [{} for _ in range(periods_per_day)]
        for index, table in enumerate(events):
            event = _check(table, periods_per_day, f"slices[{v}].events[{index}]")
            if is_queueing and event.mobility is not None:
                raise ValueError(f"slices[{v}].events[{index}].mobility: a queueing network has no map; remove it")
            happens = random() < event.chance
            first = int(random() * periods_per_day)
            for offset in range(event.length if happens else 0):
                period = periods[(first + offset) % periods_per_day]
                period["arrival_factor"] = period.get("arrival_factor", 1.0) * event.arrival_factor
                if event.mobility:
                    period["mobility"] = event.mobility
        if any(periods):
            slices[v]["periods"] = periods
    if planned and "period_duration" not in data:
        raise ValueError("period_duration: is missing; events need it, in seconds")
    if planned and not any(slice_.get("periods") or slice_.get("traffic") for slice_ in slices.values()):
        del data["period_duration"]


def _check(table: object, periods_per_day: int, path: str) -> Event:
    try:
        event = Event.model_validate(table)
    except ValidationError as error:
        raise ValueError(f"{path}{'.' if error.errors()[0]['loc'] else ': '}{describe(error)}") from None
    if event.length >= periods_per_day:
        raise ValueError(f"{path}.length: must be below family.periods_per_day ({periods_per_day}), not {event.length}")
    return event
