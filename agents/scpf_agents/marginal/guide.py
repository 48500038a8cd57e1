"""Teaching a policy for any network to guess, from its observations, what scouts would find there."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from scpf_baselines.learned import (
    CLUES,
    CONTEXT,
    GUIDE,
    LOCAL,
    NEAR,
    Decision,
    Inputs,
    Weights,
    guide_inputs,
    network,
    shapes,
)
from scpf_env.support import Array

UNITS = 48
STEEPEST = 10.0  # the largest norm of a gradient, since a rare visit to a hot spot can be very dear
KEPT, BATCH = 2**20, 32  # the examples kept, in sectors, and those in a minibatch, in slices
STEPS_PER_UPDATE = 64
DOUBT = 0.3  # sectors whose marginal value is further than this from 0 count for less
AMPLE = 0.1  # the part of a slice's users that one sector can be expected to take


class Examples(NamedTuple):
    local: Array  # (n, F, B)
    context: Array  # (n, C)
    errors: Array  # (n, 2, B): the measured near pressures less the guessed
    weights: Array  # (n, B)


def examples_of(decision: Decision, tables: Array, sightings: Array) -> Examples:
    """From a decision, and what scouts later saw in its games: tables (n, 2B, B), and users by origin (n, B)."""
    signals, inputs = decision.signals, guide_inputs(decision.signals)
    measured = signals.sources.swapaxes(0, 1) @ tables - np.array(list(LOCAL.values()), np.float32)[NEAR, None]
    load = signals.sources[1, :, sightings.shape[1] :].sum(axis=1, keepdims=True) * signals.target[:, None]
    offered = np.minimum(sightings / np.maximum(load, 1), AMPLE)
    weights = offered / (1 + (decision.value / DOUBT) ** 2) / decision.threshold[:, None] ** 2
    errors = measured - signals.local[NEAR].swapaxes(0, 1)
    return Examples(inputs.local.swapaxes(0, 1), inputs.context.T, errors, weights.astype(np.float32))


class Guide:
    """A network that corrects the two near pressures, fitted by least squares to the latest examples."""

    def __init__(self, rng: np.random.Generator, start: Weights | None) -> None:
        sizes = shapes(len(LOCAL) + len(CLUES), len(CONTEXT), 0, 0, UNITS, outputs=2)
        self._rng = rng
        self._weights: dict[str, Tensor] = {}
        for name, shape in sizes.items():
            fresh = 0.3 * rng.standard_normal(shape) * (name in ("local", "context", "bias"))
            first = (start or {}).get(GUIDE + name, fresh)
            self._weights[name] = torch.tensor(first, dtype=torch.float32, requires_grad=True)
        self.optimizer = torch.optim.Adam(self._weights.values(), betas=(0.9, 0.99), fused=True)
        self._examples: list[Examples] = []  # at most one, which holds all

    def weights(self) -> dict[str, Array]:
        return {name: tensor.numpy().copy() for name, tensor in self.tensors().items()}

    def tensors(self) -> dict[str, Tensor]:
        return {GUIDE + name: weight.detach() for name, weight in self._weights.items()}

    def add(self, examples: list[Examples]) -> None:
        kept = math.ceil(KEPT / examples[0].weights.shape[1])
        self._examples = [
            Examples._make(np.concatenate(parts)[-kept:] for parts in zip(*self._examples, *examples, strict=True))
        ]

    def learn(self, steps: int, rate: float) -> None:
        """For `steps` more of the budget."""
        self.optimizer.param_groups[0]["lr"] = rate
        for examples in self._examples * math.ceil(steps / STEPS_PER_UPDATE):
            batch = self._rng.integers(len(examples.weights), size=BATCH)
            local, context, errors, weights = (torch.from_numpy(part[batch]) for part in examples)
            inputs = Inputs(local.transpose(0, 1), context.T, context.T[:0])
            misses = network(self._weights, inputs, torch.relu_) - errors.transpose(0, 1)
            # The threshold makes up for a miss that all of a slice's sectors share.
            shared = (weights * misses).sum(dim=2, keepdim=True) / (weights.sum(dim=1, keepdim=True) + 1e-6)
            self.optimizer.zero_grad()
            (weights * (misses - 0.7 * shared) ** 2).sum().backward()
            torch.nn.utils.clip_grad_norm_(self._weights.values(), STEEPEST)
            self.optimizer.step()
