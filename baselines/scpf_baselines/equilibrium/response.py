"""The exact best response of a slice with a BTD target: Eq. 18–20 with Theorem 1, at any load and with unequal δ.

Write T for the slice's carried load, and y for the shares of it that are admitted at each sector. Mean BTD over the
target is then

    φ(T, y) = T · yᵀHy + (e + (T + 1) q) · y,    with Σy = 1 and 0 ≤ y ≤ offered / T,

where the other slices set q under SCPF, and H and e under GPS. At a fixed T this is a quadratic program in y, and its
minimum rises with T, because scaling an admission down lowers φ. So the best response is at the root of min φ = 1.

In a queueing network H is positive semidefinite and the answer is the global optimum. A measured H can have small
negative eigenvalues. Each program is then solved as a sequence of convex ones that lie above it, which ends at a
stationary point, and `Responder.gap` bounds what any other point could add.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import daqp
import numpy as np

from scpf_baselines.equilibrium.roots import RisingRoot
from scpf_baselines.equilibrium.rules import rule_of
from scpf_env import LoadModel, load_model
from scpf_env.scenario import ScenarioLike
from scpf_env.support import FloatArray

FLATTEST = 1e-7  # the least curvature, relative to the greatest, that the QP solver is given
NEGLIGIBLE = 1e-14  # a sector that offers less than this share of the load is left closed
EQUALITY = 5  # in daqp's coding


ModelLike = ScenarioLike | LoadModel


class Response(NamedTuple):
    admission: FloatArray  # (B,)
    carried_load: float
    price: float  # the load gained per unit of `cost` allowed


def as_model(game: ModelLike) -> LoadModel:
    return game if isinstance(game, LoadModel) else load_model(game)


def require_btd_targets(model: LoadModel, what: str) -> None:
    """Refuse a game in which some slice has an outage target. `what` names something that is about BTD alone."""
    if model.has_outage_target.any():
        raise ValueError(
            f"slices[{model.has_outage_target.argmax()}].max_outage: {what} is about BTD targets, and this slice has "
            "an outage target; give it a btd_target or a normalized_btd_target instead"
        )


class Responder:
    """Finds one slice's best responses, each search starting from the last one's answer."""

    def __init__(self, model: LoadModel, index: int) -> None:
        offered = model.load_matrix[index].sum(axis=0)
        self._rule = rule_of(model)
        self._sectors = len(offered)
        self._share = model.shares[index]
        self._is_fixed = model.population[index] > 0

        # Only sectors with arrivals are variables. A and D are per user admitted there, and D is over the target.
        self._open = np.flatnonzero(offered > NEGLIGIBLE * offered.sum())
        self._offered = offered[self._open]
        self._most = float(offered.sum())
        self._loads = model.load_matrix[index][:, self._open] / self._offered
        self._delays = model.delay_matrix[index][:, self._open] / (self._offered * model.btd_target[index])

        # The latest answer, T and y, from which the next search starts.
        self._total = self._most
        self._mix = self._offered / (self._most or 1)
        self._filling = RisingRoot()
        self._stretch = np.zeros(0)
        self.cost = 0.0
        """Of the latest `fill`: T (φ − 1)."""

    def face(self, rivals: FloatArray) -> tuple[float, float]:
        """Take the others' claim on each sector, (B,). Returns the marginal cost of the first user and of the last."""
        stretch = self._rule.stretch(rivals, self._share)
        if not np.array_equal(stretch, self._stretch):
            delays = stretch[:, None] * self._delays
            product = delays.T @ self._loads
            self._stretch = stretch
            self._h = (product + product.T) / 2
            self._e = delays.sum(axis=0)
            self._program: MixProgram | None = None
        self._q = q = self._rule.coupling(rivals, self._share) @ self._delays
        first = self._e + q - 1
        last = first + 2 * self._h @ self._offered + self._most * q + q @ self._offered
        self._ends = float(first.min(initial=np.inf)), float(last.max(initial=-np.inf))
        return self._ends

    def respond(self, rivals: FloatArray, tolerance: float = 1e-11) -> Response:
        """The best response to the others' claim on each sector, (B,), with its load to a relative `tolerance`."""
        everyone = Response(np.ones(self._sectors), self._most, 0.0)
        if self._is_fixed or self._most == 0:
            return everyone
        first_user, _ = self.face(rivals)
        if self._largest_load(self._offered / self._most) >= self._most:
            return everyone
        if first_user >= 0:
            return Response(np.zeros(self._sectors), 0.0, 1 / max(first_user, 1e-12))
        slope = self._search(tolerance)
        return self._response(1 / (self._total * slope))

    def fill(self, marginal: float, tolerance: float) -> Response:
        """Against the rivals last faced, the admission at which one more user would add `marginal` to `cost`."""
        first, last = self._ends
        if marginal >= last:
            self.cost = self._most * self._excess(self._most, self._offered / (self._most or 1))
            return Response(np.ones(self._sectors), self._most, 0.0)
        if marginal <= first:
            self.cost = 0.0
            return Response(np.zeros(self._sectors), 0.0, 0.0)

        def too_dear(total: float) -> float:
            self._mix, pressure = self._flattest(total, self._mix, tolerance)
            return self._excess(total, self._mix) + total * (self._growth(self._mix) + pressure) - marginal

        slope = 2 * self._growth(self._mix)
        self._total = self._filling.find(too_dear, 0.0, self._most, tolerance, (marginal - first) / slope, slope)
        self.cost = self._total * self._excess(self._total, self._mix)
        return self._response(1 / marginal)

    def gap(self, response: Response) -> float:
        """At most how much load, relative to the latest `response` and to first order, a global optimum could add.

        Moving by Δ from a stationary point changes φ by at least Σ r_j Δ_j² / reach_j + T ΔᵀHΔ, with r the multipliers
        of its bounds. If that form is positive semidefinite, the point is the global optimum.
        """
        if response.price == 0 or response.carried_load == 0:
            return 0.0
        total = self._total
        mix = self._mix
        q = self._q
        reach = np.minimum(self._offered / total, 1)
        gradient = 2 * total * self._h @ mix + self._e + (total + 1) * q
        assert self._program is not None
        reduced = gradient - total * self._program.marginal
        room = np.where(reduced > 0, mix, reach - mix).clip(0)  # toward the bound that the gradient favours
        push = np.abs(reduced) * (room < 1e-9 * reach)
        form = total * self._h * np.outer(reach, reach) + np.diag(push * reach)
        values, vectors = np.linalg.eigh(form)
        dips = -values[values < 0] * np.abs(vectors[:, values < 0]).sum(axis=0) ** 2
        return float(response.price * (np.abs(reduced) @ room + dips.sum()))

    def _response(self, price: float) -> Response:
        admission = np.zeros(self._sectors)
        admission[self._open] = np.minimum(self._total * self._mix / self._offered, 1)
        return Response(admission, self._total, price)

    def _growth(self, mix: FloatArray) -> float:
        """The slope of φ in T."""
        return float(mix @ self._h @ mix + self._q @ mix)

    def _excess(self, total: float, mix: FloatArray) -> float:
        """φ − 1."""
        return total * self._growth(mix) + float((self._e + self._q) @ mix) - 1

    def _largest_load(self, mix: FloatArray) -> float:
        """The T at which φ(T, mix) = 1."""
        return -self._excess(0.0, mix) / self._growth(mix)

    def _flattest(self, total: float, start: FloatArray, tolerance: float) -> tuple[FloatArray, float]:
        """The mix with the least φ at a load, and what the limits on arrivals add to the slope of that φ in T."""
        self._program = self._program or MixProgram(self._h)
        bound = np.minimum(self._offered / total, 2)
        linear = (self._e + (total + 1) * self._q) / total
        return self._program.solve(linear, bound, start, tolerance)

    def _search(self, tolerance: float) -> float:
        """Newton's method on T, kept within a bracket. Returns the slope of min φ at the root."""
        q = self._q
        best = int((self._e + q).argmin())
        alone = min((1 - self._e[best] - q[best]) / (self._h[best, best] + q[best]), self._offered[best])
        low, high = alone, self._most  # admitting at the best sector only is feasible up to `alone`
        total = self._total
        mix = self._mix
        if not low <= total < high * (1 - 1e-12):
            total = min(max(self._largest_load(mix), low), (low + high) / 2)
        for _ in range(200):
            mix, pressure = self._flattest(total, mix, tolerance)
            growth = self._growth(mix)
            excess = self._excess(total, mix)
            slope = growth + pressure
            if excess <= 0:
                low = total
            else:
                high = total
            if abs(excess) <= max(tolerance * total * growth, 1e-15) or high - low <= 1e-14 * high:
                self._total = max(min(total, total - excess / growth), alone)  # on the side that meets the target
                self._mix = mix
                return slope
            total -= excess / slope
            if not low < total < high:
                total = math.sqrt(low * high)
        raise RuntimeError("the search for a best response did not converge")


class MixProgram:
    """Minimises yᵀHy + c·y over Σy = 1 and 0 ≤ y ≤ bound, keeping its factorisation and active set between calls."""

    def __init__(self, h: FloatArray) -> None:
        values, vectors = np.linalg.eigh(h)
        self._scale = len(h) / values[-1]
        # The solver needs a positive definite Hessian. `_lift` is what must be added to make it one, if anything.
        lift = np.maximum(np.abs(values), FLATTEST * values[-1]) - values
        self._hessian = 2 * self._scale * h
        self._lift = None
        if lift.any():
            self._lift = 2 * self._scale * (vectors * lift) @ vectors.T
            self._hessian = self._hessian + self._lift

        self._solver: daqp.Model | None = None
        self.marginal = 0.0  # the multiplier of Σy = 1

    def solve(self, c: FloatArray, bound: FloatArray, start: FloatArray, tolerance: float) -> tuple[FloatArray, float]:
        """The minimiser, and Σ multiplier × bound over the upper bounds that hold it back."""
        offset = float(c.min())
        linear = self._scale * (c - offset)
        upper = np.append(bound, 1.0)  # the last constraint is Σy = 1

        # The lift is centred on the last answer, so it vanishes as the answers converge.
        mix = start
        for _ in range(500):
            before = mix
            if self._lift is None:
                mix, multipliers = self._solve_convex(linear, upper)
                break
            mix, multipliers = self._solve_convex(linear - self._lift @ mix, upper)
            if (mix - before) @ self._lift @ (mix - before) <= 1e-2 * tolerance:
                break
        self.marginal = offset - multipliers[-1] / self._scale
        mix = mix.clip(0, bound)
        return mix / mix.sum(), float(multipliers[:-1].clip(0) @ bound) / self._scale

    def _solve_convex(self, linear: FloatArray, upper: FloatArray) -> tuple[FloatArray, FloatArray]:
        for is_fresh in (self._solver is None, True):
            if is_fresh or self._solver is None:
                lower = np.zeros(len(upper))
                sense = np.zeros(len(upper), np.intc)
                lower[-1] = 1
                sense[-1] = EQUALITY
                self._solver = daqp.Model()
                status, _ = self._solver.setup(self._hessian, linear, np.ones((1, len(linear))), upper, lower, sense)
                if status < 0:
                    self._solver = None
                    break
                self._solver.settings = {"primal_tol": 1e-13, "iter_limit": 100_000, "cycle_tol": 1000}
            elif self._solver.update(f=linear, bupper=upper) < 0:
                continue  # solving now would answer the last program
            mix, _, status, info = self._solver.solve()
            if status > 0:
                return np.array(mix), np.array(info["lam"])
        raise RuntimeError(f"the quadratic program of a best response failed (daqp status {status})")
