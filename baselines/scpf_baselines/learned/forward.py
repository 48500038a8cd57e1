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
    """Rescales observations, (n, O), to a network's input, (n, B·F + C). It has no state and nothing is fitted.

    The context starts with `slots` one-hot entries: the slice, then the slice and period if the day has several.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.layout = ObservationLayout(scenario)
        self.slices, self.sectors, self.periods = scenario.num_slices, scenario.num_sectors, scenario.num_periods
        self.slots = self.slices * (1 + self.periods if self.periods > 1 else 1)
        self.context = self.slots + SCALARS
        self.size = self.sectors * F + self.context

    def __call__(self, observations: Array) -> Array:
        layout, rows = self.layout, len(observations)
        local = np.stack([observations[:, layout[name]] for name in SECTOR_INPUTS], axis=-1)
        context = np.zeros((rows, self.context), np.float32)
        context[:, : self.slices] = observations[:, layout["identity"]]
        context[:, -1] = 2 * _centred(local[..., 0].mean(axis=1))
        context[:, -2] = 2 * _centred(observations[:, layout["recent_btd"]][:, 0])
        if self.periods > 1:
            period, clock = layout.period(observations), observations[:, layout["time_of_day"]]
            context[np.arange(rows), self.slices * (1 + period) + layout.slice_index(observations)] = 1
            periods_gone = np.arctan2(clock[:, 0], clock[:, 1]) / (2 * np.pi) * self.periods
            context[:, -3] = 2 * ((periods_gone - period + 1e-4) % 1) - 1
            context[:, -5:-3] = clock
        return np.concatenate([_centred(local).reshape(rows, -1), context], axis=1, dtype=np.float32)


def _centred(ratio: Array) -> Array:
    """0 at a ratio's usual value of 1, nearly linear around it, and logarithmic in hot spots."""
    return 4 * np.log((ratio + 3) / 4)


def mlp_network(weights: Weights, features: Any, relu: Activation) -> Any:
    """(n, outputs): two fully connected hidden layers."""
    hidden = relu(features @ weights["first"] + weights["first_bias"])
    hidden = relu(hidden @ weights["second"] + weights["second_bias"])
    return hidden @ weights["output"] + weights["output_bias"]


def admission(logits: Array) -> Array:
    """From a network's output to a probability."""
    return 0.5 + 0.5 * np.tanh(logits)


def numpy_relu(values: Array) -> Array:
    """In place, like the `torch.relu_` that training passes."""
    return np.maximum(values, 0, out=values)
