"""The arrays that the kernels of both networks work on, and the names of their parts.

A step has three stages. A network's kernel moves its users through the ticks, and counts them in a `Tally`. Then
`sharing.py` divides the sectors in every tick, and `rates.py` judges the users' rates if they are wanted. Last,
`output.py` writes the statistics, rewards and observations.

Shapes use E environments, V slices, B sectors and K ticks in a step.
"""

from __future__ import annotations

from collections import namedtuple
from typing import Any, NamedTuple

import numpy as np

from scpf_env.kernels.jit import inline, view
from scpf_env.support.arrays import Array

SCPF, GPS, SS = range(3)  # the sharing rules


def named_axis(*names: str) -> Any:
    """Name the entries along an axis. `axis.name` is an index, in kernels too, and `axis._fields` lists the names."""
    return namedtuple("Axis", names)(*range(len(names)))


# A step's statistics, which `StepResult` describes. To add one, name it here, write it in `output.py`, and give
# `StepResult` a property for it.
INFO_KEYS = ("carried_load", "btd_sum", "btd_target", "cost", "admitted", "blocked")
INFO_KEYS_WITH_MIN_RATE = (*INFO_KEYS, "below_min_rate")
INFO_KEYS_WITH_MAX_OUTAGE = (*INFO_KEYS_WITH_MIN_RATE, "measure", "target")
TOTAL = named_axis(*INFO_KEYS_WITH_MAX_OUTAGE, "reward")  # of a slice
BY_SECTOR = named_axis("load", "btd_sum", "arrivals", "admitted", "measure", "reciprocal_sum")  # of a slice in a sector

# An observation, which `ObservationLayout` describes.
SECTOR_FEATURES = ("users", "weight", "arrivals", "reciprocal_capacity")
SLICE_FEATURES = (("share", 1), ("target", 1), ("recent_btd", 1), ("time_of_day", 2))
OBSERVATION_MAX = 1000.0
MEMORY = 60.0  # s, the time constant of "recent"

# What a `Tally` holds for a slice in a sector. "reciprocal" is the sum of the users' 1/c, their inverse peak rates.
PRESENT = named_axis("users", "reciprocal")  # at one tick
SUM = named_axis("users", "reciprocal", "btd")  # over the step's ticks
ARRIVALS = named_axis("offered", "admitted")  # during the step

SLICE = np.dtype(
    [
        ("share", "f8"),
        ("btd_target", "f8"),
        ("min_rate", "f8"),  # 0 if the slice has none
        ("limits_outage", "i8"),  # 1 if its measure of service is `below_min_rate`, and 0 if that is `btd_sum`
        ("target", "f8"),  # for that measure, per user: `max_outage` or `btd_target`
        ("exponent", "f8"),  # the outage grows as this power of the load; 1 with a BTD target
        ("price", "f8"),
        ("load_scale", "f8"),  # this and the next two are the units of observations
        ("arrival_scale", "f8"),
        ("reciprocal_capacity", "f8"),
        ("first_user", "i8"),  # where the slice's stretch of `State.users` starts
        ("capacity", "i8"),  # the length of that stretch
    ]
)
EPISODE = np.dtype([("key", "u8"), ("time", "i8")])
ACCOUNT = np.dtype(
    [
        ("users", "i8"),  # those who stay for the next step; they come first in the slice's stretch
        ("leaving", "i8"),  # those whose calls ended with the last tick; they come next
        ("recent_load", "f8"),
        ("recent_measure", "f8"),
    ]
)


class Parameters(NamedTuple):
    slices: Array  # (V,) of SLICE
    rule: int
    period_duration: int
    num_periods: int


class State(NamedTuple):
    episodes: Array  # (E,) of EPISODE
    accounts: Array  # (E, V) of ACCOUNT
    recent_arrivals: Array  # (E, V, B), per step
    users: Array  # (E, sum of capacities) of the network's user type; each slice has its own stretch


class Tally(NamedTuple):
    """One thread's scratch space for one environment's step."""

    present: Array  # (V, K, PRESENT, B)
    arrivals: Array  # (V, ARRIVALS, B)
    sums: Array  # (V, SUM, B)
    below: Array  # (V, B), integers: the users below their slice's `min_rate`, summed over the ticks
    weight: Array  # (B,): all slices' SCPF weight, summed over the ticks
    per_share: Array  # (V, B): 1 over the slice's share in the sector
    slice_users: Array  # (V,) at one tick
    contention: Array  # (B,) at one tick
    slowdown: Array  # (V, K, B): a user's BTD over its 1/c; only filled for slices whose rates are wanted
    scratch: Any  # the network's own


class Output(NamedTuple):
    totals: Array  # (E, V, TOTAL)
    sectors: Array  # (E, V, BY_SECTOR, B)
    observations: Array  # (E, V, O)
    rates: Array  # (E, V, RATE_BINS) of zeros if users are to be counted by their rate, and otherwise empty


@inline
def period_at(game: Parameters, time: int) -> int:
    return time // game.period_duration % game.num_periods


@view
def own_users(game: Parameters, state: State, env: int, v: int) -> Array:
    """The stretch of the user array that belongs to one slice."""
    first = game.slices[v].first_user
    return state.users[env, first : first + game.slices[v].capacity]


@inline
def require_space(needed: int, available: int) -> None:
    """A slice's space covers twelve standard deviations above its offered load, so this should never raise."""
    if needed >= available:
        raise RuntimeError("a slice has outgrown its space for users")


@inline
def count_user(count: int, users: Array) -> int:
    """Count one more stored user."""
    require_space(count + 1, len(users))
    return count + 1


@inline
def wants_rates(game: Parameters, out: Output, v: int) -> bool:
    """Whether the step needs the rate of each of a slice's users, and not only the sum of their BTDs."""
    return game.slices[v].min_rate > 0 or out.rates.size > 0


@inline
def clear(tally: Tally, v: int) -> None:
    tally.present[v] = 0.0
    tally.arrivals[v] = 0.0
    tally.sums[v] = 0.0
    tally.below[v] = 0
