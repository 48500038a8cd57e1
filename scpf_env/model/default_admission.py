"""The default admission: each slice's largest probability, the same in all sectors, that meets its own target."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np

from scpf_env.model.loads import LoadModel, rate_table, users_below
from scpf_env.model.outage import UsersBelow
from scpf_env.support.arrays import Array, FloatArray, ratio

OUTAGE_BAND = 2e-4  # a probability is accepted if its outage is under the cap by at most this part of it
VANISHING = 1e-12  # a probability at which a slice's users never meet each other
EXPONENTS = (0.01, 100.0)  # the range in which an outage's exponent is kept


def single_probability(model: LoadModel) -> FloatArray:
    """(V,): each slice's largest admission probability, the same in all sectors, that meets its target."""
    return single_probabilities([model])[0]


def single_probabilities(models: Sequence[LoadModel]) -> FloatArray:
    """`single_probability` in each of several periods of one scenario, (periods, V).

    A slice's probability depends little on the others', so a few rounds of replies settle them together.
    """
    first = models[0]
    slices = np.arange(first.shape[0])
    offered = np.array([model.load_matrix.sum(axis=2) for model in models])
    delay = ratio(np.array([model.delay_matrix.sum(axis=2) for model in models]), offered.sum(axis=2, keepdims=True))

    def btd_replies(probability: FloatArray, movers: Array) -> FloatArray:
        """Under every sharing rule, mean BTD is a rising straight line in a slice's own probability."""
        each = np.arange(len(movers))
        trials = np.tile(probability.T, (2, len(movers), 1, 1))
        trials[0, each, movers] = 0
        trials[1, each, movers] = 1
        slowdown = first.slowdown(offered * trials.swapaxes(2, 3)[..., None])
        alone, full = np.einsum("pmb,mepb->epm", delay[:, movers], slowdown[:, each, :, movers])
        target = first.btd_target[movers]
        largest = np.maximum(ratio(target - alone, full - alone), 0) * (1 - 1e-12)  # never above it by rounding
        return np.where((full <= target) | (first.population[movers] > 0), 1, largest)

    def respond(probability: FloatArray, movers: Array) -> FloatArray:
        """The probabilities after some slices have each replied to the others' present ones."""
        replies = probability.copy()
        replies[:, movers] = btd_replies(probability, movers)
        for v in movers[first.has_outage_target[movers] & (first.population[movers] == 0)].tolist():
            for period, model in enumerate(models):
                below = users_below(model, v, offered[period] * probability[period, :, None])
                users = rate_table(model, v).load_matrix.sum(axis=2)
                replies[period, v] = _outage_reply(below, users, first.max_outage[v], probability[period, v])
        return replies

    def settle(groups: Sequence[Array], rounds: int) -> tuple[FloatArray, bool]:
        """Let groups of slices reply in turn. Returns the probabilities, and whether they have stopped moving."""
        probability = np.ones(offered.shape[:2])
        for period, model in enumerate(models):
            if model._probability_guess is not None:
                probability[period] = model._probability_guess
        for _ in range(rounds):
            before = probability
            probability = functools.reduce(respond, groups, probability)
            if (np.abs(probability - before) <= 1e-10 * before + 1e-13).all():
                return probability, True
        return probability, False

    # BTD replies made all at once are quickest, and if they settle there is no other answer. If not, slices take turns.
    if len(slices) <= 4 and not first.has_outage_target.any():
        probability, has_settled = settle([slices], rounds=5)
        if has_settled:
            return probability
    return settle(list(slices[:, None]), rounds=200)[0]


def _outage_reply(below: UsersBelow, offered: FloatArray, cap: float, start: float) -> float:
    """The largest fraction of the `offered` users, (L, B), whose outage is within `cap`.

    Outage is close to a power of the fraction, so this is Newton's method on their logarithms, within a bracket.
    """
    aim = cap * (1 - OUTAGE_BAND / 2)
    feasible = 0.0
    infeasible = math.inf
    probability = max(start, VANISHING)
    for _ in range(100):
        outage, rise = below.scaled(probability * offered)
        if outage <= cap:
            if probability == 1 or outage >= cap * (1 - OUTAGE_BAND):
                return probability
            feasible = probability
        elif probability <= VANISHING:
            return 0.0
        else:
            infeasible = probability

        step = math.copysign(math.inf, aim - outage)
        if outage > 0 and rise > 0:
            step = math.log(aim / outage) * outage / rise
        probability = min(max(probability * math.exp(min(step, 30)), VANISHING), 1)
        if not feasible < probability < infeasible:
            probability = (feasible + min(infeasible, 1)) / 2
    return feasible


def at_default_admission(
    models: Sequence[LoadModel], probabilities: FloatArray, counts: Array
) -> tuple[FloatArray, FloatArray]:
    """Return each slice's mean BTD and the exponent of its outage, (V,) each, over a day at the default admission.

    Args:
        models: the day's distinct periods.
        probabilities: (periods, V), from `single_probabilities`.
        counts: (periods,), how often each occurs in a day.
    """
    first = models[0]
    load, btd_sum, below, rise = np.zeros((4, first.shape[0]))
    for model, probability, count in zip(models, probabilities, counts, strict=True):
        # A slice that admits nobody is described by its first user.
        probability = np.maximum(probability, VANISHING)
        admission = probability[:, None] * np.ones(model.shape)
        carried = count * model.carried_load(admission)
        load += carried
        btd_sum += carried * model.mean_btd(admission)
        for v in np.flatnonzero(first.has_outage_target).tolist():
            users = probability[v] * rate_table(model, v).load_matrix.sum(axis=2)
            outage, outage_rise = users_below(model, v, model.loads(admission)).scaled(users)
            below[v] += carried[v] * outage
            rise[v] += carried[v] * outage_rise

    mean_btd = np.where(load > 0, ratio(btd_sum, load), first.reciprocal_capacity)
    has_exponent = (below > 0) & (first.population == 0)
    return mean_btd, np.where(has_exponent, ratio(rise, below).clip(*EXPONENTS), 1)
