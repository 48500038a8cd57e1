"""The small network that all sectors share. Shapes use n rows and B sectors."""

from __future__ import annotations

from typing import Any, NamedTuple

from scpf_baselines.learned.forward import Activation, Weights


class Inputs(NamedTuple):
    local: Any  # (F, n, B)
    context: Any  # (C, n)
    slots: Any  # (S, n): which slice and period a row is of; S is 0 in a policy for any network


def network(weights: Weights, inputs: Inputs, relu: Activation) -> Any:
    """(outputs, n, B): a linear part, one hidden layer, and a table by slot and sector. It runs on NumPy or torch."""
    features, rows, sectors = inputs.local.shape
    local, units = inputs.local.reshape(features, rows * sectors), len(weights["local"])
    bias = weights["context"] @ inputs.context + weights["slot"] @ inputs.slots + weights["bias"]
    hidden = (weights["local"] @ local).reshape(units, rows, sectors)
    hidden += bias[..., None]
    outputs = weights["output"] @ relu(hidden).reshape(units, rows * sectors) + weights["linear"] @ local
    level = weights["level"] @ inputs.context + weights["slot_level"] @ inputs.slots + weights["constant"]
    outputs = outputs.reshape(-1, rows, sectors) + level[..., None]
    return outputs + inputs.slots.T @ weights["table"] if len(inputs.slots) else outputs


def shapes(features: int, context: int, slots: int, sectors: int, units: int, outputs: int) -> dict[str, list[int]]:
    """Of the weights of `network`."""
    hidden = {"local": [units, features], "context": [units, context], "slot": [units, slots], "bias": [units, 1]}
    direct = {"output": units, "linear": features, "level": context, "slot_level": slots, "constant": 1}
    return hidden | {name: [outputs, size] for name, size in direct.items()} | {"table": [outputs, slots, sectors]}
