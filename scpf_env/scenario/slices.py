"""Settings of one slice, in a queueing network and in a cellular one."""

from __future__ import annotations

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from scpf_env.importers.contents import numbers_from_file
from scpf_env.importers.settings import SHORTEST_INTERVAL
from scpf_env.mobility.table import Mobility
from scpf_env.mobility.waypoint import RandomWaypoint
from scpf_env.scenario.traffic import Traffic
from scpf_env.support.settings import (
    Count,
    Law,
    Matrix,
    NonNegative,
    NonNegativeVector,
    Number,
    Positive,
    PositiveVector,
    Settings,
)

Variation = Annotated[Number, Field(gt=0, le=10)]  # standard deviation over mean
ROUNDING = 1e-9  # a routing row may pass 1 by this much, and a smaller exit probability is none
MAX_QUEUEING_PERIODS = 86_400 // SHORTEST_INTERVAL  # as many as a table of traffic can give
LEAST_OUTAGE_CAP = 1e-6  # the load model drops chances that are far smaller than this
TARGETS = ("btd_target", "normalized_btd_target", "max_outage")  # a slice has exactly one of these fields


class _Slice(Settings):
    name: str | None = None
    share: Annotated[Number, Field(ge=1e-6, le=1)]
    btd_target: Annotated[Number, Field(ge=1e-12)] | None = None  # d, s/Mbit
    normalized_btd_target: Number | None = None  # d/δ
    min_rate: Positive | None = None  # Mbit/s
    max_outage: Number | None = None  # the greatest fraction of its users that may be below min_rate

    @field_validator("normalized_btd_target")
    @classmethod
    def _can_be_met(cls, target: float | None) -> float | None:
        if target is not None and target <= 1:
            raise ValueError(f"must be greater than 1, the BTD of a user alone in its sector, not {target:g}")
        return target

    @field_validator("max_outage")
    @classmethod
    def _is_a_fraction(cls, cap: float | None) -> float | None:
        if cap is not None and not LEAST_OUTAGE_CAP <= cap < 1:
            raise ValueError(f"must be at least {LEAST_OUTAGE_CAP:g} and less than 1, as in 0.05 for 5%, not {cap:g}")
        return cap

    @model_validator(mode="after")
    def _one_target(self) -> Self:
        if sum(getattr(self, field) is not None for field in TARGETS) != 1:
            raise ValueError("give exactly one of btd_target (s/Mbit), normalized_btd_target and max_outage")
        if self.max_outage is not None and self.min_rate is None:
            raise ValueError("max_outage needs min_rate, the rate in Mbit/s below which a user is in outage; add it")
        return self


class QueueingPeriod(Settings):
    """A part of the day: arrival rates in place of the slice's, and a factor on whichever apply."""

    arrival_rate: NonNegativeVector | None = None  # γ, users/s
    arrival_factor: NonNegative = 1.0

    @field_validator("arrival_rate", mode="before")
    @classmethod
    def _from_file(cls, value: Any, info: ValidationInfo) -> Any:
        return numbers_from_file(value, info, 1)


class QueueingSlice(_Slice):
    """A class of users in the network of Section II. One number stands for the same value in every sector."""

    arrival_rate: NonNegativeVector | None = None  # γ, users/s
    mean_sojourn: PositiveVector  # μ, s
    reciprocal_capacity: PositiveVector  # δ, s/Mbit
    routing: Matrix = 0.0  # Q
    sojourn_law: Law = "exponential"
    sojourn_cv: Variation = 1.0  # of the log-normal law
    periods: tuple[QueueingPeriod, ...] = Field((), max_length=MAX_QUEUEING_PERIODS)
    traffic: Traffic | None = None  # in place of arrival_rate and periods

    @property
    def num_periods(self) -> int:
        """The number of periods in the slice's own day, and 0 if it has none."""
        if self.traffic:
            return self.traffic.num_periods
        return len(self.periods)

    @field_validator("arrival_rate", "mean_sojourn", "reciprocal_capacity", "routing", mode="before")
    @classmethod
    def _from_file(cls, value: Any, info: ValidationInfo) -> Any:
        return numbers_from_file(value, info, 2 if info.field_name == "routing" else 1)

    @model_validator(mode="after")
    def _one_source_of_users(self) -> Self:
        if self.traffic and (self.arrival_rate is not None or self.periods):
            raise ValueError("traffic takes the place of arrival_rate and periods; remove one or the other")
        if self.traffic or self.arrival_rate is not None:
            return self
        if not self.periods:
            raise ValueError("arrival_rate is missing; add it, in users/s, or give traffic")
        for index, period in enumerate(self.periods):
            if period.arrival_rate is None:
                raise ValueError(f"periods[{index}] has no arrival_rate; give it one, or give the slice one")
        return self


class Period(Settings):
    """A part of the day: the factor on the slice's arrival rate, and how users who arrive then move."""

    arrival_factor: NonNegative = 1.0
    mobility: Mobility | None = None


class CellularSlice(_Slice):
    """Users who arrive at `arrival_rate` (users/s, over the whole network), or a fixed `population`."""

    arrival_rate: NonNegative | None = None
    population: Count | None = None
    mean_duration: Annotated[Number, Field(ge=1e-3, le=1e6)] = 120.0  # of a call, s
    duration_law: Law = "exponential"
    duration_cv: Variation = 1.0  # of the log-normal law
    mobility: Mobility = RandomWaypoint()
    periods: tuple[Period, ...] = Field((), max_length=48)

    @model_validator(mode="after")
    def _one_source_of_users(self) -> Self:
        if (self.arrival_rate is None) == (self.population is None):
            raise ValueError("give exactly one of arrival_rate (users/s) and population")
        if self.population and self.periods:
            raise ValueError("periods need an arrival_rate; a fixed population does not change over the day")
        return self

    @property
    def num_periods(self) -> int:
        """The number of periods in the slice's own day, and 0 if it has none."""
        return len(self.periods)

    def rate_in(self, period: int) -> float:
        """The arrival rate in one period of the day, users/s."""
        return (self.arrival_rate or 0.0) * (self.periods[period].arrival_factor if self.periods else 1.0)

    def mobility_in(self, period: int) -> Mobility:
        """The mobility of users who arrive in one period of the day."""
        return (self.periods[period].mobility if self.periods else None) or self.mobility


def check_routing(routing: np.ndarray) -> None:
    """Refuse a matrix Q whose rows are not probabilities, or under which some users never leave."""
    total = routing.sum(axis=1)
    if (total > 1 + ROUNDING).any():
        row = int(total.argmax())
        raise ValueError(f"row {row} sums to {total[row]:.10g}; each row must sum to at most 1")
    can_leave = newly = total < 1 - ROUNDING
    while newly.any():
        newly = (routing[:, newly] > 0).any(axis=1) & ~can_leave
        can_leave = can_leave | newly
    if not can_leave.all():
        row = int(can_leave.argmin())
        raise ValueError(f"users in sector {row} have no way out; let a row that they can reach sum to less than 1")
