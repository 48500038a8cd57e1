"""The Nash equilibrium of the traffic shaping game."""

from __future__ import annotations

from dataclasses import dataclass

from scpf_baselines.nash import Audit, Game, as_model, meets_targets, take_turns
from scpf_env import LoadModel
from scpf_env.arrays import FloatArray, suggest

METHODS = ("exact",)


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """An admission for every slice, and what Theorem 1 says of it.

    Attributes:
        method: how it was found.
        admission: a, (V, B).
        carried_load: (V,), mean users.
        mean_btd: (V,), s/Mbit: the true mean BTD of this admission; 0 for a slice with no users.
        btd_target: (V,), s/Mbit.
        prices: (V,), the targets' multipliers: the load that a slice would gain per unit of `cost` allowed.
        feasible: whether every target is met.
        nash_conv: the sum of the relative loads that slices could add by best responses; infinite unless feasible.
        nash_conv_bound: the same, plus the most that a non-convex measured load model could hide from those searches.
        rounds: how many times each slice responded.
    """

    method: str
    admission: FloatArray
    carried_load: FloatArray
    mean_btd: FloatArray
    btd_target: FloatArray
    prices: FloatArray
    feasible: bool
    nash_conv: float
    nash_conv_bound: float
    rounds: int


def describe(model: LoadModel, method: str, admission: FloatArray, verdict: Audit, rounds: int) -> Equilibrium:
    return Equilibrium(
        method=method,
        admission=admission,
        carried_load=model.carried_load(admission),
        mean_btd=model.mean_btd(admission),
        btd_target=model.btd_target.copy(),
        prices=verdict.prices,
        feasible=bool(meets_targets(model, admission).all()),
        nash_conv=float(verdict.gains.sum()),
        nash_conv_bound=float(verdict.gains.sum() + verdict.gaps.sum()),
        rounds=rounds,
    )


def solve_equilibrium(scenario: Game = "paper-game", method: str = "exact") -> Equilibrium:
    """The admission at which no slice can carry more users within its target by changing its own.

    Under static slicing that is each slice's own optimum. If the scenario has periods, it is the equilibrium of the
    day's mean traffic; pass `scpf_env.load_model(scenario, period)` for one period's.

    Args:
        scenario: a `LoadModel`, a `Scenario`, or anything that `load_scenario` takes.
        method: "exact" lets slices take turns at exact best responses.

    Raises:
        ValueError: under GPS, for which the paper defines no equilibrium.
        RuntimeError: if the method does not converge.
    """
    if method not in METHODS:
        raise ValueError(f"unknown method {method!r}; {suggest(method, METHODS)}")
    model = as_model(scenario)
    return describe(model, method, *take_turns(model))
