"""The traffic shaping game under Assumptions 1 and 2 (Eq. 22–24), and its twin under static slicing (ACSS).

A slice picks y = (ρ̃, x), with x the reciprocal of its carried load. The paper bounds the admission through M = A⁻¹,
which need not exist. Here ρ̃ is instead built from a `mix`, the shares of the carried load that were admitted at each
sector: ρ̃ is linear in the mix, and 0 ≤ Mρ̃ ≤ x becomes 0 ≤ mix ≤ offered · x.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from scpf_baselines.equilibrium.response import NEGLIGIBLE, MixProgram
from scpf_baselines.equilibrium.rules import rule_of
from scpf_env import LoadModel
from scpf_env.support import FloatArray

ALMOST_EVERYONE = 1 + 1e-9  # within this factor of the least x there is no room to choose a mix
ACCURACY = 1e-9
MAX_ROUNDS = 2000
FULL_STEP_ROUNDS = 60  # after these, slices move only halfway to their responses, in case full steps go in a circle


class Strategy(NamedTuple):
    """The paper's y for one slice."""

    relative_load: FloatArray  # ρ̃, (B,)
    reciprocal_load: float  # x
    mix: FloatArray  # over the sectors that have arrivals

    def toward(self, other: Strategy, step: float) -> Strategy:
        return Strategy._make(own + step * (new - own) for own, new in zip(self, other, strict=True))  # type: ignore[operator]


class HighLoadProblem:
    """One slice's problem: the least x with f(ρ̃) ≤ budget · x, where f = own_weight · ‖ρ̃‖² + ⟨rivals, ρ̃⟩."""

    def __init__(self, model: LoadModel, index: int) -> None:
        rule = rule_of(model)
        if not rule.has_high_load_form:
            raise ValueError(f'sharing: the paper\'s methods do not cover "{model.sharing}"; use the method "exact"')
        offered = model.load_matrix[index].sum(axis=0)
        share = float(model.shares[index])
        target = float(model.normalized_btd_target[index])
        self.index = index
        self.is_coupled = rule.is_weighted

        # The constraint is Eq. 22 under SCPF, and that of ACSS under static slicing.
        if self.is_coupled:
            self.own_weight = share
            self.budget = share * (target - 1)
        else:
            self.own_weight = 1.0
            self.budget = share * target - 1

        # Only the sectors with arrivals are variables.
        self.open = np.flatnonzero(offered > NEGLIGIBLE * offered.sum())
        self.offered = offered[self.open]
        self.spread = model.load_matrix[index][:, self.open] / self.offered  # ρ̃ = spread @ mix

        # A slice has no choice if its population is fixed, if it has no arrivals, or if no load meets its target.
        is_fixed = model.population[index] > 0
        total = float(self.offered.sum())
        self.plays = bool(not is_fixed and total > 0 and self.budget > 0)
        self._shut_out = total > 0 and not is_fixed and not self.plays
        self.everyone = self.strategy(self.offered / (total or 1) * (not self._shut_out), 1 / (total or 1))
        self._program: MixProgram | None = None
        self._mix = self.everyone.mix

    def strategy(self, mix: FloatArray, reciprocal_load: float) -> Strategy:
        return Strategy(self.spread @ mix, reciprocal_load, mix)

    def admission(self, strategy: Strategy) -> FloatArray:
        """a, (B,). It passes 1 if the strategy needs more arrivals than there are."""
        if strategy is self.everyone or not self.plays:
            if self._shut_out:
                return np.zeros(len(self.spread))
            return np.ones(len(self.spread))
        admission = np.zeros(len(self.spread))
        admission[self.open] = strategy.mix / (self.offered * strategy.reciprocal_load)
        return admission

    def rivals(self, profile: Sequence[Strategy], shares: FloatArray) -> FloatArray:
        """(B,): the other slices' part of g̃, or zeros under static slicing."""
        weights = np.where(np.arange(len(shares)) == self.index, 0, shares * self.is_coupled)
        return weights @ np.array([strategy.relative_load for strategy in profile])

    def congestion(self, strategy: Strategy, rivals: FloatArray) -> float:
        """f of Eq. 22."""
        return float((self.own_weight * strategy.relative_load + rivals) @ strategy.relative_load)

    def excess(self, strategy: Strategy, rivals: FloatArray) -> float:
        """The paper's h: the constraint of Eq. 22 holds if this is at most 0."""
        return self.congestion(strategy, rivals) - self.budget * strategy.reciprocal_load

    def flattest(self, reciprocal_load: float, rivals: FloatArray) -> tuple[Strategy, float]:
        """The strategy with the least f at a given x, and the slope of that least f in x."""
        if reciprocal_load < self.everyone.reciprocal_load * ALMOST_EVERYONE:
            return self.everyone, -np.inf
        self._program = self._program or MixProgram(self.own_weight * self.spread.T @ self.spread)
        bound = np.minimum(self.offered * reciprocal_load, 2)
        self._mix, pressure = self._program.solve(rivals @ self.spread, bound, self._mix, 1e-12)
        return self.strategy(self._mix, reciprocal_load), -pressure / reciprocal_load

    def respond(self, rivals: FloatArray) -> Strategy:
        """The solution of Eq. 23. The least f falls as x grows, so it is at the one root of h."""
        if not self.plays or self.excess(self.everyone, rivals) <= 0:
            return self.everyone
        thinned = self.congestion(self.everyone, rivals) / self.budget  # one probability everywhere is feasible here

        def least_excess(x: float) -> float:
            return self.congestion(self.flattest(x, rivals)[0], rivals) - self.budget * x

        return self.flattest(find_root(least_excess, self.everyone.reciprocal_load, 1.001 * thinned), rivals)[0]


def find_root(function: Callable[[float], float], low: float, high: float) -> float:
    """Where a function changes sign between two positive numbers."""
    from scipy.optimize import brentq

    return float(brentq(function, low, high, xtol=1e-14 * low, rtol=1e-13, maxiter=500))


def admission_of(shapers: Sequence[HighLoadProblem], profile: Sequence[Strategy]) -> FloatArray:
    """a, (V, B)."""
    return np.array([shaper.admission(y) for shaper, y in zip(shapers, profile, strict=True)]).clip(0, 1)


def strategy_change(old: Strategy, new: Strategy) -> float:
    """The relative change of the carried load, or of ρ̃, whichever is greater."""
    shift = np.abs(new.relative_load - old.relative_load).sum()
    return float(max(abs(old.reciprocal_load / new.reciprocal_load - 1), shift))


def solve_high_load(model: LoadModel) -> tuple[FloatArray, int]:
    """Let slices solve Eq. 23 in turn until none moves. Returns the admission and the rounds taken."""
    shapers = [HighLoadProblem(model, v) for v in range(model.shape[0])]
    profile = [shaper.everyone for shaper in shapers]
    for rounds in range(1, MAX_ROUNDS + 1):
        change = 0.0
        for v, shaper in enumerate(shapers):
            response = shaper.respond(shaper.rivals(profile, model.shares))
            change = max(change, strategy_change(profile[v], response))
            if rounds <= FULL_STEP_ROUNDS:
                profile[v] = response
            else:
                profile[v] = profile[v].toward(response, 0.5)
        if change < ACCURACY:
            return admission_of(shapers, profile), rounds
    raise RuntimeError(f"the high-load game did not settle in {MAX_ROUNDS} rounds; loads still move by {change:.1e}")
