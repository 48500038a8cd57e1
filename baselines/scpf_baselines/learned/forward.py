"""The networks of trained policies, as pure functions of their weights.

They use only what NumPy arrays and torch tensors have in common, so training and inference run the same code.
Shapes use n rows, B sectors, F features of a sector, C features of the context and H hidden units.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np

from scpf_env import ObservationLayout, Scenario
from scpf_env.support import Array

Weights: TypeAlias = Mapping[str, Any]
Activation: TypeAlias = Callable[[Any], Any]

SECTOR_INPUTS = ("users", "weight", "arrivals", "reciprocal_capacity")
F = len(SECTOR_INPUTS)
SCALARS = 5  # the context's entries after its one-hot part


class Features:
    """Rescales observations, (n, O), to the input of the network "mlp", (n, B·F + C). Nothing is fitted or remembered.

    Each sector's SECTOR_INPUTS come first, and then the context:

    | Entries | Content |
    |---|---|
    | `slots` | One-hot: the slice, then the slice and period if the day has several |
    | 2 | The time of day as a sine and a cosine, if it has several periods |
    | 1 | How much of the period has passed, from −1 to 1, likewise |
    | 1 | The observation's `recent_btd`, which is 1 when the slice is on its target |
    | 1 | Its users in its mean sector |
    """

    def __init__(self, scenario: Scenario) -> None:
        self.layout = ObservationLayout(scenario)
        self.slices = scenario.num_slices
        self.sectors = scenario.num_sectors
        self.periods = scenario.num_periods
        self.slots = self.slices
        if self.periods > 1:
            self.slots += self.slices * self.periods
        self.context = self.slots + SCALARS
        self.size = self.sectors * F + self.context

    def __call__(self, observations: Array) -> Array:
        layout = self.layout
        rows = len(observations)
        local = np.stack([observations[:, layout[name]] for name in SECTOR_INPUTS], axis=-1)

        context = np.zeros((rows, self.context), np.float32)
        context[:, : self.slices] = observations[:, layout["identity"]]
        if self.periods > 1:
            self._fill_in_time(context, observations)
        context[:, -2] = 2 * _centred(observations[:, layout["recent_btd"]][:, 0])
        context[:, -1] = 2 * _centred(local[..., 0].mean(axis=1))
        return np.concatenate([_centred(local).reshape(rows, -1), context], axis=1, dtype=np.float32)

    def _fill_in_time(self, context: Array, observations: Array) -> None:
        layout = self.layout
        period = layout.period(observations)
        slot = self.slices * (1 + period) + layout.slice_index(observations)
        context[np.arange(len(context)), slot] = 1

        clock = observations[:, layout["time_of_day"]]
        context[:, -5:-3] = clock

        # The small margin keeps rounding from turning a period's start into its end.
        periods_gone = np.arctan2(clock[:, 0], clock[:, 1]) / (2 * np.pi) * self.periods
        part_of_period = (periods_gone - period + 1e-4) % 1
        context[:, -3] = 2 * part_of_period - 1


def _centred(ratio: Array) -> Array:
    """Return 0 at a ratio's usual value of 1. It is nearly linear around that, and logarithmic in hot spots."""
    return 4 * np.log((ratio + 3) / 4)


def mlp_network(weights: Weights, features: Any, relu: Activation) -> Any:
    """Return (..., outputs), from two fully connected hidden layers on the last axis."""
    hidden = relu(features @ weights["first"] + weights["first_bias"])
    hidden = relu(hidden @ weights["second"] + weights["second_bias"])
    return hidden @ weights["output"] + weights["output_bias"]


def admission(logits: Array) -> Array:
    """Return the probability of admitting that a network's output stands for."""
    return 0.5 + 0.5 * np.tanh(logits)


def numpy_relu(values: Array) -> Array:
    """In place, like the `torch.relu_` that training passes."""
    return np.maximum(values, 0, out=values)
