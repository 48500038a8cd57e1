"""Where each part lies in the observations that agents can be given, and the spaces of those observations."""

from __future__ import annotations

from typing import Literal, TypeAlias, get_args

import numpy as np
from gymnasium import spaces

from scpf_env.envs.admission.hold import MAX_OFFSET, MIN_OFFSET
from scpf_env.envs.core.layouts import Layout, lay_out
from scpf_env.kernels.game import OBSERVATION_MAX, SECTOR_FEATURES, SLICE_FEATURES
from scpf_env.kernels.sectors import log_scale
from scpf_env.scenario.io import FamilyLike, ScenarioLike
from scpf_env.simulation.observation import ObservationLayout
from scpf_env.support.arrays import Array, suggest

ObservationKind: TypeAlias = Literal["flat", "sectors"]
"""What a slice sees: one flat vector, or a table with a row for each sector."""


def check_observation_kind(observation: ObservationKind) -> ObservationKind:
    kinds = get_args(ObservationKind)
    if not isinstance(observation, str) or observation not in kinds:
        raise ValueError(f"unknown observation {observation!r}; {suggest(observation, kinds)}")
    return observation


# A sector's row. `kernels/sectors.py` fills it in this order.
LOCAL_FEATURES = (*SECTOR_FEATURES, *(f"neighbour_{name}" for name in SECTOR_FEATURES))
_PLAIN_LENGTHS = dict.fromkeys((*LOCAL_FEATURES, "slice_users", "slice_arrivals"), 1) | dict(SLICE_FEATURES)
_MEAN_LENGTHS = {f"mean_{name}": 1 for name in LOCAL_FEATURES}
SECTOR_LAYOUT = lay_out(_PLAIN_LENGTHS)
ASSISTED_SECTOR_LAYOUT = lay_out(_PLAIN_LENGTHS | _MEAN_LENGTHS | {"offset": 1})


def sector_layout(assisted: bool) -> Layout:
    """Return the layout of one sector's row."""
    if assisted:
        return ASSISTED_SECTOR_LAYOUT
    return SECTOR_LAYOUT


def sector_row_size(assisted: bool) -> int:
    return max(part.stop for part in sector_layout(assisted).values())


def sector_space(assisted: bool = False) -> spaces.Box:
    """Return a new space of one sector's row."""
    size = sector_row_size(assisted)
    if assisted:
        size -= 1  # `assisted_space` adds the offset
    low = np.zeros(size, np.float32)
    high = np.full(size, OBSERVATION_MAX, np.float32)
    low[SECTOR_LAYOUT["time_of_day"]] = -1
    high[SECTOR_LAYOUT["time_of_day"]] = 1
    high[SECTOR_LAYOUT["share"]] = 1
    if assisted:
        return assisted_space(spaces.Box(low, high))
    return spaces.Box(low, high)


class AssistedLayout(ObservationLayout):
    """The layout of an assisted slice's flat observation: the usual parts after `compress`, and then `offset`."""

    def __init__(self, scenario: ScenarioLike | FamilyLike) -> None:
        super().__init__(scenario)
        self._plain = ObservationLayout(scenario)
        self._parts["offset"] = slice(self.size, self.size + 1)
        self.size += 1

    def space(self) -> spaces.Box:
        return assisted_space(self._plain.space())

    def period(self, observations: Array) -> Array:
        return self._plain.period(expand(observations))


def compress(observations: Array, offset: Array) -> Array:
    """In place, turn each feature x into 2 sign(x) log(1 + |x|) − 1, and the last into half the hold's offset.

    That puts the usual values near 0, and keeps those of hot spots within a network's reach.
    """
    log_scale(observations.reshape(-1))
    observations[..., -1] = offset / 2
    return observations


def expand(observations: Array) -> Array:
    """Return the features that `compress` was given, without the offset."""
    logs = (observations[..., :-1] + 1) / 2
    return np.sign(logs) * np.expm1(np.abs(logs))


def assisted_space(features: spaces.Box) -> spaces.Box:
    """Return the space of what `compress` makes of some features."""

    def compressed(bound: Array) -> Array:
        return 2 * np.sign(bound) * np.log1p(np.abs(bound)) - 1

    # Whole bounds are the same on every machine, so that a saved model's space equals this one.
    low = np.append(np.floor(compressed(features.low)), MIN_OFFSET / 2)
    high = np.append(np.ceil(compressed(features.high)), MAX_OFFSET / 2)
    return spaces.Box(low.astype(np.float32), high.astype(np.float32))
