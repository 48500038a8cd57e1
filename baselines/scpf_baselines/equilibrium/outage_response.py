"""The best response of a slice with an outage target, over one or more periods.

Write x for the load that the slice admits in each period and sector. It wants the greatest Σx for which

    cost(x) = users below min_rate / max_outage − Σx ≤ 0.

The load model gives that cost with its gradient and Hessian. Each step maximises Σx under a convex quadratic model of
the cost, within a trust region. That is one quadratic program for each period, and a search for the marginal cost that
they all share.

The cost is not convex: once a sector's users are all below their rate, more users there do no further harm. So a search
ends at a local optimum. `OutageResponder` takes the best of several, and nothing proves that it is the global one.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import daqp
import numpy as np

from scpf_baselines.equilibrium.response import FLATTEST, NEGLIGIBLE, Response
from scpf_baselines.equilibrium.roots import RisingRoot
from scpf_env import LoadModel
from scpf_env.model import UsersBelow, users_below
from scpf_env.support import FloatArray, ratio

SMALLEST_GAIN = 1e-9  # relative to the load; a search stops when a step promises less
WORTHWHILE = 1e-6  # relative to the load: another start must gain this much to replace the answer so far
NEAR_TARGET = 0.05  # a search begins with the outage this close to the cap, relative to it
MAX_STEPS = 200
RANDOM_STARTS = 2
CROWDED_STARTS = 3  # sectors that are tried as the next one to give up on


class _Iterate(NamedTuple):
    """An admitted load x, (periods, B), and the cost around it."""

    admitted: FloatArray
    cost: float
    gradient: FloatArray  # (periods, B)
    hessians: FloatArray  # (periods, B, B)

    @property
    def load(self) -> float:
        return float(self.admitted.sum())

    @property
    def target_ratio(self) -> float:
        """The outage over its cap."""
        return max(1 + self.cost / self.load, 1e-300)

    @property
    def log_factor(self) -> float:
        """The logarithm of the factor on x that would put the outage on its cap, if it were a power of the load."""
        rise = (np.vdot(self.gradient, self.admitted) - self.cost) / self.load
        exponent = max(rise / self.target_ratio, 1e-3)
        return -math.log(self.target_ratio) / exponent

    @property
    def merit(self) -> float:
        """The load, less twice what would have to go for the cap to be met."""
        return self.load * math.exp(2 * min(self.log_factor, 0))


class _Optimum(NamedTuple):
    admitted: FloatArray
    marginal: float  # the cost of one more user, which is the reciprocal of the price


class OutageResponder:
    """Finds one slice's best responses, each search starting from the last one's answer."""

    def __init__(self, models: Sequence[LoadModel], index: int) -> None:
        self._models = models
        self._index = index
        self._cap = float(models[0].max_outage[index])
        offered = np.array([model.load_matrix[index].sum(axis=0) for model in models])
        self._offered = np.where(offered > NEGLIGIBLE * offered.sum(), offered, 0)
        self._below: list[UsersBelow] = []
        self._last: FloatArray | None = None

    def respond(self, loads: FloatArray, tolerance: float, *, thorough: bool) -> Response:
        """The best response to the other slices' mean loads, (periods, V, B).

        Args:
            loads: the slice's own row is ignored.
            tolerance: roughly, the relative error allowed in the loads of its sectors.
            thorough: whether to search from other starts too.
        """
        offered = self._offered
        everyone = Response(np.ones(offered.shape), float(offered.sum()) / len(offered), 0.0)
        if self._models[0].population[self._index] > 0 or not offered.any():
            return everyone
        self._below = [users_below(model, self._index, own) for model, own in zip(self._models, loads, strict=True)]
        try:
            best = self._search(max(100 * tolerance**2, SMALLEST_GAIN), thorough)
        finally:
            self._below = []  # they are large

        self._last = best.admitted
        if math.isinf(best.marginal):
            return everyone
        load = float(best.admitted.sum()) / len(offered)
        return Response(ratio(best.admitted, offered).clip(0, 1), load, 1 / max(best.marginal, 1e-12))

    def _search(self, smallest_gain: float, thorough: bool) -> _Optimum:
        offered = self._offered
        best = None
        if self._last is not None and self._last.any():
            best = self._climb(self._last, smallest_gain)
        if best is not None and not thorough:
            return best

        # Admitting everyone may meet the cap, or even the first user may break it.
        if self._at(offered).cost <= 0:
            return _Optimum(offered, math.inf)
        first_user = np.where(offered > 0, self._at(0 * offered).gradient, np.inf)
        nobody = _Optimum(0 * offered, float(first_user.min()))
        if nobody.marginal >= 0:
            return nobody

        # Otherwise there is a feasible admission among the sectors whose first user meets the cap.
        best = best or nobody
        usable = offered * (first_user < 0)
        starts = [usable]
        if thorough:
            rng = np.random.default_rng(0)
            starts += [usable * rng.random(usable.shape) ** 3 for _ in range(RANDOM_STARTS)]
        for start in starts:
            best = self._better(best, start, smallest_gain)

        # Give up on one sector after another, for as long as that helps.
        before = None
        while thorough and best is not before:
            before = best
            for start in self._crowded(before):
                best = self._better(best, start, smallest_gain)
        return best

    def _better(self, best: _Optimum, start: FloatArray, smallest_gain: float) -> _Optimum:
        """Return the optimum that is reached from `start` if it carries more than `best`, and otherwise `best`."""
        found = self._climb(start, smallest_gain)
        if found is not None and found.admitted.sum() > best.admitted.sum() * (1 + WORTHWHILE):
            return found
        return best

    def _crowded(self, best: _Optimum) -> Iterator[FloatArray]:
        """Yield starts in which one more sector is crowded, so that it holds much of the outage that the cap allows."""
        cost_in_outage = 1 / self._cap - 1
        if cost_in_outage > 3 * best.marginal:  # such users are far dearer than others
            return
        spare = (self._offered - best.admitted).ravel()
        for entry in np.argsort(-spare)[:CROWDED_STARTS]:
            if spare[entry] > WORTHWHILE * best.admitted.sum():
                start = 0.7 * best.admitted
                start.flat[entry] = best.admitted.flat[entry] + min(spare[entry], 2 * self._cap * best.admitted.sum())
                yield start

    def _at(self, admitted: FloatArray) -> _Iterate:
        per_user = ratio(np.ones(admitted.shape), self._offered)  # turns a load into a probability
        parts = [below.expand(own) for below, own in zip(self._below, admitted * per_user, strict=True)]
        below, gradient, hessians = (np.array(part) / self._cap for part in zip(*parts, strict=True))
        return _Iterate(
            admitted=admitted,
            cost=float(below.sum() - admitted.sum()),
            gradient=gradient * per_user - 1,
            hessians=hessians * per_user[:, :, None] * per_user[:, None, :],
        )

    def _scaled_to_cap(self, admitted: FloatArray, closeness: float) -> _Iterate | None:
        """Scale x down until its outage is not above the cap by more than `closeness`; None if it always is."""
        point = self._at(admitted)
        for attempt in range(40):
            if point.target_ratio <= 1 + closeness:
                return point
            overshoot = 1e-12 * 2**attempt
            point = self._at(point.admitted * math.exp(max(point.log_factor, -0.7) - overshoot))
        return None

    def _climb(self, start: FloatArray, smallest_gain: float) -> _Optimum | None:
        """Return the local optimum that is reached from `start`, or None if no multiple of that meets the cap."""
        point = self._scaled_to_cap(start, NEAR_TARGET)
        if point is None:
            return None

        model = _ConvexModel(point, self._offered)
        radius = 2.0  # in standard deviations of a sector's users
        for _ in range(MAX_STEPS):
            spread = np.sqrt(1 + point.admitted)
            admitted, marginal = model.best_within(radius * spread)
            promised = admitted.sum() - point.merit
            if promised <= smallest_gain * point.load:
                break

            # Take the step if it keeps a fair part of its promise, and fit the trust region to how it went.
            length = float((np.abs(admitted - point.admitted) / spread).max())
            trial = self._at(admitted)
            kept = (trial.merit - point.merit) / promised
            if kept < 0.25:
                radius = length / 3
            elif kept > 0.7:
                radius = max(radius, 2 * length)
            if kept > 0.01:
                point = trial
                model = _ConvexModel(point, self._offered)

        if point.cost > 0 and (point := self._scaled_to_cap(point.admitted * math.exp(point.log_factor), 0.0)) is None:
            return None
        if (point.admitted >= self._offered * (1 - 1e-12)).all():
            return _Optimum(self._offered, math.inf)
        return _Optimum(point.admitted, marginal)


class _ConvexModel:
    """The cost around a point as a quadratic, with each negative curvature made positive."""

    def __init__(self, point: _Iterate, offered: FloatArray) -> None:
        self._point = point
        self._offered = offered
        values, vectors = np.linalg.eigh(point.hessians)
        values = np.abs(values)
        values = np.maximum(values, FLATTEST * max(values.max(), 1 / (1 + point.load)))
        self._hessians = (vectors * values[:, None, :]) @ vectors.swapaxes(1, 2)

    def best_within(self, reach: FloatArray) -> tuple[FloatArray, float]:
        """Return the x within `reach` of the point that has the most load at no cost, and its marginal cost."""
        point = self._point
        lower = np.maximum(-reach, -point.admitted)
        upper = np.minimum(reach, self._offered - point.admitted).clip(0)
        programs = [_BoxProgram(*parts) for parts in zip(self._hessians, lower, upper, strict=True)]
        step = upper.copy()

        def slopes() -> FloatArray:
            return point.gradient + np.einsum("pij,pj->pi", self._hessians, step)

        def excess() -> float:
            """The cost after the step, for each user."""
            return (point.cost + float(np.vdot(point.gradient + slopes(), step)) / 2) / point.load

        def excess_at(marginal: float) -> float:
            """Make `step` fill every period up to a marginal cost, and return the excess."""
            for period, program in enumerate(programs):
                step[period] = program.solve(point.gradient[period] - marginal)
            return excess()

        # The longest step may be free, or even the cheapest one may cost something.
        highest = float(slopes()[self._offered > 0].max())
        marginal = highest
        if excess() > 0:
            marginal = 0.0
            if excess_at(0.0) < 0 and highest > 0:
                guess = float(np.vdot(point.gradient, point.admitted)) / point.load
                marginal = RisingRoot().find(excess_at, 0.0, highest, 1e-11, guess=guess, slope=1.0)
        return (point.admitted + step).clip(0, self._offered), marginal


class _BoxProgram:
    """Minimises dᵀHd / 2 + c·d over lower ≤ d ≤ upper, keeping its factorisation and active set between calls."""

    def __init__(self, hessian: FloatArray, lower: FloatArray, upper: FloatArray) -> None:
        self._is_free = upper > lower
        self._solver = daqp.Model()
        size = int(self._is_free.sum())
        if size:
            hessian = hessian[np.ix_(self._is_free, self._is_free)]
            self._scale = 1 / hessian.diagonal().max()
            bounds = (upper[self._is_free], lower[self._is_free], np.zeros(size, np.intc))
            self._check(self._solver.setup(self._scale * hessian, np.zeros(size), np.zeros((0, size)), *bounds)[0])
            self._solver.settings = {"primal_tol": 1e-12, "iter_limit": 100_000, "cycle_tol": 1000}

    def solve(self, linear: FloatArray) -> FloatArray:
        step = np.zeros(len(linear))
        if self._is_free.any():
            self._check(self._solver.update(f=self._scale * linear[self._is_free]))
            step[self._is_free], _, status, _ = self._solver.solve()
            self._check(status)
        return step

    @staticmethod
    def _check(status: int) -> None:
        if status < 0:
            raise RuntimeError(f"the quadratic program of a best response failed (daqp status {status})")
