"""What a user admitted at each step of a rollout turned out to cost. Shapes use n rows and B sectors."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from scpf_baselines.learned import CONSTANTS, Decision
from scpf_env.support import Array


class Step(NamedTuple):
    """What the returns need of one decision."""

    sources: Array  # (n, 2B): a table of destinations turns these into the cost of a user in its own sectors
    spillover: Array  # (n, 1): its cost to the slice's users elsewhere
    predicted: Array  # (n, B): its cost over its stay, among the others admitted


class Examples(NamedTuple):
    """Rows of some steps, with the first axis of `Inputs` moved back so that all have the rows first."""

    local: Array
    context: Array
    slots: Array
    costs: Array  # (n, B)
    weights: Array  # (n, B)


def step_of(decision: Decision, shares: Array, consideration: float) -> Step:
    """`shares`, (games, slices), are those of the rows."""
    signals, predicted = decision.signals, decision.cost + decision.admission * decision.crowding
    sources, spillover = signals.sources[0].copy(), signals.spillover
    if consideration:
        # Under SCPF a new user draws 1/N of its slice's share to its sector, away from the slice's other users.
        sectors, worth = signals.users.shape[1], _threshold(decision) * shares.reshape(-1, 1)
        total = signals.users.sum(axis=1, keepdims=True)
        suffered = (sources[:, sectors:] * (total / worth)).reshape(*shares.shape, sectors)
        caused = (suffered.sum(axis=1, keepdims=True) - suffered).reshape(-1, sectors)
        caused = np.minimum(caused * (consideration * worth / (total + 1)), CONSTANTS.max_externality)
        sources[:, sectors:] += caused
        spillover = spillover - (caused * signals.users).sum(axis=1, keepdims=True) / (total + 1e-6)
    return Step(sources, spillover, predicted)


def lambda_returns(steps: list[Step], discount: Array, trace: float) -> list[tuple[Array, Array]]:
    """For each step but the last, the λ-return of the cost, as sources for a table and a rest, (n, 2B) and (n, B).

    `discount`, (n, 1), is the chance that a user stays another step, times γ. `trace` is λ.
    """
    returns = [(np.zeros_like(steps[-1].sources), steps[-1].predicted)]
    for later in steps[:0:-1]:
        sources, rest = returns[-1]
        rest = (1 - discount) * later.spillover + discount * (later.predicted + trace * (rest - later.predicted))
        returns.append(((1 - discount) * later.sources + trace * discount * sources, rest))
    return returns[:0:-1]


def examples_of(decisions: list[Decision], costs: Array, weights: Array) -> Examples:
    """From some decisions, with the returns and the weights of their rows. Errors count in thresholds."""
    parts = []
    for decision in decisions:
        weight = np.minimum(decision.signals.arrivals, CONSTANTS.max_arrivals) / _threshold(decision) ** 2
        inputs = (part.swapaxes(0, 1) for part in decision.inputs)
        parts.append([*inputs, decision.admission * decision.crowding, weight])
    local, context, slots, crowding, weight = map(np.concatenate, zip(*parts, strict=True))
    return Examples(local, context, slots, costs - crowding, (weights * weight).astype(np.float32))


def _threshold(decision: Decision) -> Array:
    """(n, 1): 1 + 1/price, which is what a user is worth in costs. The hold passes this range only for a while."""
    return decision.threshold.clip(1, CONSTANTS.max_threshold)[:, None]
