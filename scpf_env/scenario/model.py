"""The scenario: a network, its slices and their sharing rule, checked as a whole."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, Field, TypeAdapter, ValidationInfo, field_validator, model_validator

from scpf_env.scenario.networks import CellularNetwork, Network
from scpf_env.scenario.queues import Queues, traffic_warnings
from scpf_env.scenario.slices import CellularSlice, QueueingSlice, check_routing
from scpf_env.scenario.traffic import Traffic, shared_axes, warn_of_traffic
from scpf_env.support.settings import Count, Settings

FORMAT_VERSION = 1
MAX_SLICES = 64
MAX_USERS = 1_000_000  # present at once, on average, with everyone admitted
MAX_EVENTS = 1_000_000  # arrivals and handovers per second
MAX_ENTRIES = 20_000_000  # slices × periods × sectors², and slices × sectors × ticks_per_step
MAX_RATE_ENTRIES = 100_000_000  # in the load model's tables of users by peak rate

Sharing = Literal["scpf", "gps", "ss"]
PER_SECTOR = ("arrival_rate", "mean_sojourn", "reciprocal_capacity", "routing")


class _TrafficOnly(BaseModel, from_attributes=True, hide_input_in_errors=True):
    """A slice of which only the table of traffic is read."""

    traffic: Traffic | None = None


_TRAFFIC = TypeAdapter(tuple[_TrafficOnly, ...])
_QUEUEING_SLICES = TypeAdapter(tuple[QueueingSlice, ...])
_CELLULAR_SLICES = TypeAdapter(tuple[CellularSlice, ...])


class Scenario(Settings):
    """A frozen, validated description of one game. Get one from `load_scenario`, and vary it with `replace`.

    Examples:
        >>> import scpf_env
        >>> tiny = scpf_env.load_scenario("tiny")
        >>> tiny.agents, tiny.num_sectors
        (['slice_0', 'slice_1'], 4)
        >>> tiny.replace(ticks_per_step=5).ticks_per_step
        5
    """

    format_version: Count = FORMAT_VERSION
    name: str | None = None
    description: str | None = None
    sharing: Sharing = "scpf"
    ticks_per_step: Annotated[Count, Field(le=3600)] = 10  # a tick is one second
    period_duration: Annotated[Count, Field(le=10**7)] | None = None  # s, if slices have periods
    network: Network
    slices: tuple[QueueingSlice, ...] | tuple[CellularSlice, ...]

    @property
    def num_slices(self) -> int:
        """The number of slices, V."""
        return len(self.slices)

    @property
    def num_sectors(self) -> int:
        """The number of sectors, B."""
        if isinstance(self.network, CellularNetwork):
            return self.network.num_sectors
        return self.network.sectors or next(iter(self._lengths().values()), 0)

    @property
    def num_periods(self) -> int:
        """The number of periods in a day. It is 1 if the traffic does not change over time."""
        return max([1, *(slice_.num_periods for slice_ in self.slices)])

    @property
    def agents(self) -> list[str]:
        """The names of the slices as agents: `slice_0`, `slice_1` and so on."""
        return [f"slice_{index}" for index in range(self.num_slices)]

    def _lengths(self) -> dict[str, int]:
        """The number of sectors that each list implies, by the path of its field."""
        lengths = {}
        for index, slice_ in enumerate(self.slices):
            assert isinstance(slice_, QueueingSlice)
            if slice_.traffic and slice_.traffic.axes.cells:
                lengths[f"slices[{index}].traffic"] = len(slice_.traffic.axes.cells)
            for field in PER_SECTOR:
                value = getattr(slice_, field)
                if isinstance(value, tuple):
                    lengths[f"slices[{index}].{field}"] = len(value)
            for number, period in enumerate(slice_.periods):
                if isinstance(period.arrival_rate, tuple):
                    lengths[f"slices[{index}].periods[{number}].arrival_rate"] = len(period.arrival_rate)
        return lengths

    def _tables(self) -> list[Traffic]:
        return [slice_.traffic for slice_ in self.slices if isinstance(slice_, QueueingSlice) and slice_.traffic]

    @model_validator(mode="before")
    @classmethod
    def _readable_format(cls, data: Any) -> Any:
        version = data.get("format_version") if isinstance(data, Mapping) else None
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise ValueError(f"format_version: {version} is newer than this release reads; upgrade scpf-env")
        return data

    @field_validator("slices", mode="before")
    @classmethod
    def _slices_of_this_network(cls, slices: Any, info: ValidationInfo) -> Any:
        if "network" not in info.data:
            return ()  # the network's own error is reported
        if not isinstance(slices, list | tuple) or not 1 <= len(slices) <= MAX_SLICES:
            raise ValueError(f"must be a list of at least 1 slice; the limit is {MAX_SLICES}")
        if info.data["network"].kind == "cellular":
            return _CELLULAR_SLICES.validate_python(slices, context=info.context)
        return _queueing_slices(slices, info.context or {})

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        total = sum(slice_.share for slice_ in self.slices)
        if abs(total - 1) > 1e-5:
            raise ValueError(f"slices[*].share: the shares must sum to 1, not {total:.10g}")

        # The tables of the load model and of one step must fit in memory.
        pairs = self.num_slices * self.num_sectors
        advice = "keep fewer cells with traffic.where, or lengthen traffic.interval" if self._tables() else "reduce it"
        _within("slices × periods × sectors²", pairs * self.num_periods * self.num_sectors, MAX_ENTRIES, advice)
        if isinstance(self.network, CellularNetwork):
            capped = sum(slice_.max_outage is not None for slice_ in self.slices)
            entries = capped * self.num_periods * self.num_sectors**2 * len(self.network.radio.mcs.efficiency)
            _within("slices with max_outage × periods × sectors² × MCS levels", entries, MAX_RATE_ENTRIES)
        _within("slices × sectors × ticks_per_step", pairs * self.ticks_per_step, MAX_ENTRIES)
        self._check_day()

        # So must the users.
        if self.network.kind == "cellular":
            users, events = self._cellular_size()
        else:
            users, events = self._check_queues()
        _within("users present with everyone admitted (arrival_rate × time in the network)", users, MAX_USERS)
        _within("arrivals and handovers per second (from arrival_rate and routing)", events, MAX_EVENTS)
        return self

    def _check_day(self) -> None:
        counts = {slice_.num_periods for slice_ in self.slices} - {0}
        if len(counts) > 1:
            raise ValueError(f"slices[*].periods: slices have {sorted(counts)} periods; give all the same number")
        daily = [traffic for traffic in self._tables() if traffic.num_periods]
        if daily and self.period_duration is None:
            # The table's day runs at its real speed. The model is frozen, so this default is written past its guard.
            vars(self)["period_duration"] = daily[0].axes.interval

        if counts and self.period_duration is None:
            raise ValueError("period_duration: is missing; slices with periods need it, in seconds")
        if not counts and self.period_duration is not None:
            raise ValueError("period_duration: no slice has periods; remove it")
        if (self.period_duration or 0) % self.ticks_per_step:
            raise ValueError(f"period_duration: must be a multiple of ticks_per_step ({self.ticks_per_step})")

    def _cellular_size(self) -> tuple[float, float]:
        """Return the mean users and the arrivals per second, with everyone admitted in each slice's busiest period."""
        users = events = 0.0
        for slice_ in self.slices:
            assert isinstance(slice_, CellularSlice)
            rate = max(map(slice_.rate_in, range(self.num_periods)))
            users += min(slice_.population or 0, 10**15) + rate * slice_.mean_duration
            events += rate
        return users, events

    def _check_queues(self) -> tuple[float, float]:
        """Check a queueing network's sectors and routing. Return its users, and its visits to sectors per second."""
        sectors = self.num_sectors
        if not sectors and self._tables():
            raise ValueError(
                f"no column of cells was found in {self._tables()[0].file}; set traffic.columns.cell to its name or "
                "number, or set network.sectors to give that many sectors the same day"
            )
        if not sectors:
            raise ValueError("network.sectors: is missing; add it, or give arrival_rate as a list")
        lengths = self._lengths()
        for field, length in lengths.items():
            if length != sectors:
                source = "network.sectors" if getattr(self.network, "sectors", None) else next(iter(lengths))
                raise ValueError(f"{field}: has length {length}, but {source} gives {sectors} sectors; make them agree")
        users = events = 0.0
        for index, slice_ in enumerate(self.slices):
            assert isinstance(slice_, QueueingSlice)
            try:
                check_routing(np.full((sectors, sectors), slice_.routing))
                queues = Queues.of(slice_, sectors)
                visits = queues.peak_visit_rate()
            except ValueError as error:
                raise ValueError(f"slices[{index}].routing: {error}") from None
            if slice_.traffic:
                warn_of_traffic(f"slices[{index}].traffic", traffic_warnings(slice_, queues))
            users += float(visits @ queues.mean_sojourn)
            events += float(visits.sum())
        return users, events


def _queueing_slices(slices: Sequence[Any], context: dict[str, Any]) -> tuple[QueueingSlice, ...]:
    """Validate a queueing network's slices. Their tables are read first, since these name the sectors for the rest."""
    tables = [slice_.traffic for slice_ in _TRAFFIC.validate_python(slices, context=context)]
    if not any(tables):
        return _QUEUEING_SLICES.validate_python(slices, context=context)
    axes = shared_axes({f"slices[{index}].traffic": traffic for index, traffic in enumerate(tables) if traffic})
    matched = [
        dict(slice_) | {"traffic": traffic.on(axes)} if traffic else slice_
        for slice_, traffic in zip(slices, tables, strict=True)
    ]
    return _QUEUEING_SLICES.validate_python(matched, context=context | {"cells": axes.cells})


def _within(what: str, size: float, limit: int, advice: str = "reduce it") -> None:
    if not size <= limit:
        raise ValueError(f"the scenario is too large: {size:.3g} {what}, and the limit is {limit:,}; {advice}")
