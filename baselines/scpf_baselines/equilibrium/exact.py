"""NashConv, and the exact equilibrium by taking turns."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from scpf_baselines.equilibrium.response import Game, Responder, as_model
from scpf_env import LoadModel
from scpf_env.support import Array, FloatArray, ratio

SLACK = 1e-9  # a target counts as met up to this relative rounding error
ACCURACY = 1e-8  # the most that a slice may still gain, relative to its load, at an exact equilibrium
MAX_ROUNDS = 2000


class Audit(NamedTuple):
    """How an admission stands against each slice's best response to it. All have shape (V,)."""

    gains: FloatArray  # relative load to be had; infinite for a slice that breaks its target
    gaps: FloatArray  # at most how much more a global optimum could add; see `Responder.gap`
    prices: FloatArray


def meets_targets(model: LoadModel, admission: ArrayLike) -> Array:
    """(V,): whether each slice's mean BTD is within its target."""
    return model.mean_btd(admission) <= model.btd_target * (1 + SLACK)


def nash_conv(scenario: Game, admission: ArrayLike) -> float:
    """The sum over slices of the load that a static best response would add, relative to the load carried.

    It is 0 at an equilibrium. It is infinite if a slice breaks its target, or carries nobody although it could.
    """
    return float(audit(as_model(scenario), admission).gains.sum())


def audit(model: LoadModel, admission: ArrayLike, responders: list[Responder] | None = None) -> Audit:
    loads = model.loads(admission)
    responders = responders or [Responder(model, v) for v in range(len(loads))]
    weights = model.rival_weight(loads)
    responses = [responder.respond(weight) for responder, weight in zip(responders, weights, strict=True)]
    carried, best = loads.sum(axis=1), np.array([response.carried_load for response in responses])
    gains = np.where((carried == 0) & (best > 0), np.inf, ratio(best - carried, carried).clip(0))
    return Audit(
        gains=np.where(meets_targets(model, admission), gains, np.inf),
        gaps=np.array([responder.gap(weights[v], responses[v]) for v, responder in enumerate(responders)]),
        prices=np.array([response.price for response in responses]),
    )


def take_turns(model: LoadModel) -> tuple[FloatArray, Audit, int]:
    """Let slices best-respond in turn until none can gain. Returns the admission, its audit and the rounds taken."""
    responders = [Responder(model, v) for v in range(model.shape[0])]
    admission = np.ones(model.shape)
    loads, change = model.loads(admission), 1.0
    for rounds in range(1, MAX_ROUNDS + 1):
        stride = 1.0 if rounds <= 60 else 0.5 if rounds <= 300 else 0.1  # damping, should full steps circle
        tolerance, change = min(max(1e-2 * change, 1e-11), 1e-3), 0.0
        for v, responder in enumerate(responders):
            response = responder.respond(model.rival_weight(loads)[v], tolerance)
            moved = np.abs(model.load_matrix[v] @ response.admission - loads[v]).sum()
            change = max(change, moved / max(response.carried_load, loads[v].sum(), 1e-300))
            admission[v] += (stride if response.carried_load else 1) * (response.admission - admission[v])
            loads[v] = model.load_matrix[v] @ admission[v]
        if change < 10 * ACCURACY:
            trimmed = trim(model, admission)
            verdict = audit(model, trimmed, responders)
            if (verdict.gains[model.population == 0] <= ACCURACY).all():
                return trimmed, verdict, rounds
    raise RuntimeError(f"best responses did not settle in {MAX_ROUNDS} rounds; loads still move by {change:.1e}")


def trim(model: LoadModel, admission: FloatArray) -> FloatArray:
    """Scale down slices that are just over their target. That can only help the others."""
    admission = admission.copy()
    for cut in 1e-12 * 2.0 ** np.arange(40):
        over = (model.mean_btd(admission) > model.btd_target) & (model.population == 0)
        if not over.any():
            break
        excess = model.mean_btd(admission) / model.btd_target - 1
        admission[over] *= (1 - np.maximum(excess[over], 0) - cut).clip(0)[:, None]
    return admission
