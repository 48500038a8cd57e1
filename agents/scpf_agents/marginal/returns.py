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


class Return(NamedTuple):
    """The λ-return of one step's users. It is `sources @ table + rest`, for a table of destinations.

    The table is applied last, and only to the steps that are fitted, since that product is the costly part.
    """

    sources: Array  # (n, 2B)
    rest: Array  # (n, B)


class Examples(NamedTuple):
    """What the network is fitted to: the rows of some steps. Unlike in `Inputs`, every array has the rows first."""

    local: Array  # (n, F, B)
    context: Array  # (n, C)
    slots: Array  # (n, S)
    costs: Array  # (n, B), which the network should predict
    weights: Array  # (n, B), of their squared errors


def step_of(decision: Decision, shares: Array, consideration: float) -> Step:
    """Return what the returns need of a decision.

    Args:
        decision: for all rows.
        shares: (games, slices), those of the rows.
        consideration: the part of a user's cost to the other slices that counts as its own.
    """
    signals = decision.signals
    predicted = decision.cost + decision.admission * decision.crowding
    sources = signals.sources[0].copy()  # the present ones
    if not consideration:
        return Step(sources, signals.spillover, predicted)

    # Under SCPF a new user draws 1/N of its slice's share to its sector, away from the slice's other users.
    num_sectors = signals.users.shape[1]
    total_users = signals.users.sum(axis=1, keepdims=True)
    externality = _externality(decision, shares, total_users, consideration)
    sources[:, num_sectors:] += externality
    relief_elsewhere = (externality * signals.users).sum(axis=1, keepdims=True) / (total_users + 1e-6)
    return Step(sources, signals.spillover - relief_elsewhere, predicted)


def _externality(decision: Decision, shares: Array, total_users: Array, consideration: float) -> Array:
    """Return what the weight of one more user in each sector costs the other slices, (n, B), as far as that counts."""
    num_sectors = decision.cost.shape[1]
    mass = decision.signals.sources[0][:, num_sectors:]  # q_b, in targets
    worth = _threshold(decision) * shares.reshape(-1, 1)

    # The users that a slice loses for each unit of rival weight in a sector, and the sum of that over the others.
    loss = (mass * (total_users / worth)).reshape(*shares.shape, num_sectors)
    others_loss = (loss.sum(axis=1, keepdims=True) - loss).reshape(-1, num_sectors)

    # A new user has the weight s / (N + 1), and the slice's threshold turns users back into its own cost.
    externality = others_loss * (consideration * worth / (total_users + 1))
    return np.minimum(externality, CONSTANTS.max_externality)


def lambda_returns(steps: list[Step], discount: Array, trace: float) -> list[Return]:
    """Return the λ-return of the cost for each step but the last, from which they bootstrap.

    `discount`, (n, 1), is the chance that a user stays another step, times γ. `trace` is λ.
    """
    sources = np.zeros_like(steps[-1].sources)
    rest = steps[-1].predicted
    returns = []
    for following in reversed(steps[1:]):
        # With β for the discount: G = (1 − β) C' + β [predicted' + λ (G' − predicted')], where ' is the following step.
        sources = (1 - discount) * following.sources + trace * discount * sources
        bootstrap = following.predicted + trace * (rest - following.predicted)
        rest = (1 - discount) * following.spillover + discount * bootstrap
        returns.append(Return(sources, rest))
    returns.reverse()
    return returns


def examples_of(decisions: list[Decision], costs: Array, weights: Array) -> Examples:
    """Return the examples of some decisions. `costs` and `weights` have the rows of one decision after another."""
    local = np.concatenate([decision.inputs.local.swapaxes(0, 1) for decision in decisions])
    context = np.concatenate([decision.inputs.context.T for decision in decisions])
    slots = np.concatenate([decision.inputs.slots.T for decision in decisions])

    # The network predicts the cost of a user who is admitted alone, so take off what the step's other users added.
    crowding = np.concatenate([decision.admission * decision.crowding for decision in decisions])

    # A sector counts by its arrivals, and its errors count in thresholds.
    arrivals = np.concatenate([decision.signals.arrivals for decision in decisions])
    threshold = np.concatenate([_threshold(decision) for decision in decisions])
    sector_weights = np.minimum(arrivals, CONSTANTS.max_arrivals) / threshold**2
    return Examples(local, context, slots, costs - crowding, (weights * sector_weights).astype(np.float32))


def _threshold(decision: Decision) -> Array:
    """Return 1 + 1/price, (n, 1), which is what a user is worth in costs. The hold leaves this range only briefly."""
    return decision.threshold.clip(1, CONSTANTS.max_threshold)[:, None]
