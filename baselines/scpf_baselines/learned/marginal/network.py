"""The small network that all sectors share. Shapes use n rows and B sectors."""

from __future__ import annotations

from typing import Any, NamedTuple

from scpf_baselines.learned.forward import Activation, Weights


class Inputs(NamedTuple):
    """Arrays of NumPy, or tensors of torch."""

    local: Any  # (F, n, B): the features of each sector
    context: Any  # (C, n): those of the whole slice
    slots: Any  # (S, n): which slice and period a row is of. S is 0, except in policies that format 2 stored


def network(weights: Weights, inputs: Inputs, relu: Activation) -> Any:
    """Return the outputs, (outputs, n, B): the sum of one hidden layer, a linear part, and a table by slot and sector.

    It runs on NumPy or torch, so training and play share it.
    """
    features, rows, sectors = inputs.local.shape
    units = len(weights["local"])
    local = inputs.local.reshape(features, rows * sectors)

    # The hidden layer. What a row's sectors have in common is worked out once, as their bias.
    row_bias = weights["context"] @ inputs.context + weights["slot"] @ inputs.slots + weights["bias"]
    hidden = (weights["local"] @ local).reshape(units, rows, sectors)
    hidden += row_bias[..., None]
    hidden = relu(hidden).reshape(units, rows * sectors)

    # The output layer, which also sees the inputs directly.
    by_sector = weights["output"] @ hidden + weights["linear"] @ local
    by_row = weights["level"] @ inputs.context + weights["slot_level"] @ inputs.slots + weights["constant"]
    outputs = by_sector.reshape(-1, rows, sectors) + by_row[..., None]
    if len(inputs.slots) > 0:
        outputs = outputs + inputs.slots.T @ weights["table"]
    return outputs


def shapes(features: int, context: int, slots: int, sectors: int, units: int, outputs: int) -> dict[str, list[int]]:
    """Return the shape of each weight of `network`."""
    return {
        # Into the hidden layer.
        "local": [units, features],
        "context": [units, context],
        "slot": [units, slots],
        "bias": [units, 1],
        # Into the outputs.
        "output": [outputs, units],
        "linear": [outputs, features],
        "level": [outputs, context],
        "slot_level": [outputs, slots],
        "constant": [outputs, 1],
        "table": [outputs, slots, sectors],
    }
