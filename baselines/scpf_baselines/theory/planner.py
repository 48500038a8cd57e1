"""Beyond the paper: the joint admission that carries the most users in all, to set beside the equilibrium."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from scpf_baselines.equilibrium import SLACK, ModelLike, as_model, require_btd_targets, rule_of, solve_equilibrium, trim
from scpf_env import LoadModel
from scpf_env.support import FloatArray, ratio

MAX_VARIABLES = 1000  # V × B; each step of the search costs their cube
STATIONARY = 1e-4  # the most load, relative to the total, that a first-order step may still promise at a local optimum
# Factors on the objective, which set SLSQP's first steps, with its most steps. The problem is flat, so bold steps are
# several times quicker, but they can overshoot where slices differ much in size.
ATTEMPTS = ((100.0, 100), (1.0, 500))
SHORTFALL = 1e-6  # by which rounding may leave a protected slice below its equilibrium load


@dataclass(frozen=True, eq=False)
class Plan:
    """The result of `central_plan`: the best admission that was found for all slices together.

    Attributes:
        admission: the admission probabilities, of shape (V, B).
        carried_load: each slice's mean number of users.
        mean_btd: each slice's mean BTD in s/Mbit (Theorem 1).
        btd_target: each slice's target in s/Mbit.
        equilibrium_load: each slice's mean number of users at the exact Nash equilibrium.
        gain: the total carried load divided by the equilibrium's. It is a lower bound on what selfish play costs.
        optimum: how much is known about the plan, since the problem is not convex. It is "global" if no better plan
            exists, "local" if the first-order conditions hold, and otherwise "unconfirmed".
    """

    admission: FloatArray
    carried_load: FloatArray
    mean_btd: FloatArray
    btd_target: FloatArray
    equilibrium_load: FloatArray
    gain: float
    optimum: Literal["global", "local", "unconfirmed"]


def central_plan(scenario: ModelLike = "paper-game", *, protect: bool = True) -> Plan:
    """Choose all slices' admissions together, so as to carry the greatest total load within every target.

    The target of a slice with a fixed population must be met too. If the equilibrium already misses such a target, the
    plan may miss it by as much. All targets must be BTDs, the sharing rule must be SCPF or SS, and slices × sectors
    must be at most 1000.

    Args:
        scenario: the game, given as a `LoadModel`, a `Scenario`, or anything that `load_scenario` takes.
        protect: whether every slice must carry at least as much as it does at the equilibrium. Otherwise the planner
            may shut out slices with tight targets, since an empty slice leaves its share to the others.

    Examples:
        >>> from scpf_baselines import theory
        >>> plan = theory.central_plan("tiny")
        >>> f"{plan.gain:.2f}", plan.optimum
        ('1.02', 'local')
    """
    model = as_model(scenario)
    _require_plannable(model)
    equilibrium = solve_equilibrium(model)
    best = equilibrium.admission
    selfish = equilibrium.carried_load

    # No plan can beat the equilibrium if it admits everyone or no one, or if the slices do not affect each other.
    is_alone = rule_of(model).is_isolated or model.shape[0] == 1
    optimum: Literal["global", "local", "unconfirmed"] = "global"
    if not (np.all(best == 1) or selfish.sum() == 0 or is_alone):
        search = _Search(model, np.maximum(model.btd_target, equilibrium.mean_btd), selfish, protect)
        best = search.best_from(_starts(model, best, protect), fallback=best)
        if search.promise(best) <= STATIONARY:
            optimum = "local"
        else:
            optimum = "unconfirmed"
    elif is_alone and equilibrium.nash_conv_bound > STATIONARY and equilibrium.feasible:
        optimum = "local"  # the best responses themselves are not certain to be global

    carried = model.carried_load(best)
    gain = 1.0
    if selfish.any():
        gain = float(carried.sum() / selfish.sum())
    return Plan(best, carried, model.mean_btd(best), model.btd_target.copy(), selfish, gain, optimum)


def _require_plannable(model: LoadModel) -> None:
    require_btd_targets(model, "the central planner")
    size = model.shape[0] * model.shape[1]
    if size > MAX_VARIABLES:
        raise ValueError(
            f"the planner handles up to {MAX_VARIABLES} slices × sectors, and this scenario has {size}; use fewer"
        )
    rule = rule_of(model)
    if not (rule.is_weighted or rule.is_isolated):  # `btd_sum_gradient` is that of SCPF
        raise ValueError(f'sharing: the planner does not cover "{model.sharing}"; use "scpf" or "ss"')


def _starts(model: LoadModel, equilibrium: FloatArray, protect: bool) -> Iterator[FloatArray]:
    """Yield the admissions from which local searches start."""
    yield equilibrium

    # The equilibrium's total loads, spread at random. That breaks the symmetry of a saddle point.
    unshaped = ratio(model.carried_load(equilibrium), model.carried_load(np.ones(model.shape)))
    factors = np.random.default_rng(0).uniform(0.5, 1.5, (2, *model.shape))
    yield from (factors * unshaped[:, None]).clip(0, 1)

    # If slices may be shut out: each slice alone, and each slice left out.
    if not protect:
        alone = np.eye(len(equilibrium))
        for present in np.unique(np.vstack([alone, 1 - alone]), axis=0):
            yield equilibrium * present[:, None]


class _Search:
    """The planner's problem for SLSQP, with exact gradients. Its variables are loads: admission × offered load."""

    def __init__(self, model: LoadModel, targets: FloatArray, selfish: FloatArray, protect: bool) -> None:
        self.model = model
        self.targets = targets
        self.floors = selfish * protect * (1 - SHORTFALL / 2)
        self.unit = selfish.sum() / model.load_matrix[:, 0].size  # of load, which makes the variables about 1
        self.offered = model.load_matrix.sum(axis=1) / self.unit
        self._is_moot = np.zeros(2 * len(selfish), bool)
        # SLSQP holds the constraints to the objective's tolerance, so each is weighted to suit its slice's own load.
        self.weights = np.tile(0.1 * self.offered.size / np.where(selfish, selfish, 1), 2)

    def best_from(self, starts: Iterator[FloatArray], fallback: FloatArray) -> FloatArray:
        """Search from each start, and return the allowed admission that carries the most load, or else `fallback`."""
        found = [fallback]
        for start in starts:
            admission = self.climb(start)
            if self.is_allowed(admission):
                found.append(admission)
        return max(found, key=lambda admission: self.model.carried_load(admission).sum())

    def climb(self, start: FloatArray) -> FloatArray:
        """A local optimum near `start`. Slices that are empty there stay so, as their first users cost the most."""
        for boldness, steps in ATTEMPTS:
            found = self._attempt(start, boldness, steps)
            if self.is_allowed(found) and self.promise(found) <= STATIONARY:
                break
        return found

    def _attempt(self, start: FloatArray, boldness: float, steps: int) -> FloatArray:
        from scipy.optimize import minimize

        lower, upper = self._restrict(start)
        if not (upper > lower).any():
            return start
        result = minimize(
            lambda z: (-boldness * z.sum(), np.full(len(z), -boldness)),
            (start * self.offered).ravel().clip(lower, upper),
            jac=True,
            method="SLSQP",
            bounds=np.column_stack([lower, upper]),
            constraints={"type": "ineq", "fun": self._room, "jac": self._room_gradient},
            options={"maxiter": steps, "ftol": 1e-8 * boldness * len(lower)},
        )
        return trim(self.model, self._admission(np.nan_to_num(result.x)))

    def is_allowed(self, admission: FloatArray) -> bool:
        meets_target = self.model.mean_btd(admission) <= self.targets * (1 + SLACK)
        keeps_floor = self.model.carried_load(admission) >= self.floors * (1 - SHORTFALL / 2)
        return bool((meets_target & keeps_floor).all())

    def promise(self, admission: FloatArray) -> float:
        """The relative load that the linearised problem gains within a small step, per unit of step."""
        from scipy.optimize import linprog

        z = (admission * self.offered).ravel()
        step = 0.01
        lower, upper = self._restrict(admission)
        bounds = np.column_stack([(lower - z).clip(-step, 0), (upper - z).clip(0, step)])
        result = linprog(-np.ones(len(z)), -self._room_gradient(z), self._room(z).clip(0), bounds=bounds)
        if not result.success:
            return np.inf
        return float(-result.fun / (step * len(z)))

    def _restrict(self, admission: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Pin the slices that have no choice, and set aside constraints that would only repeat those bounds."""
        is_present = self.model.carried_load(admission) > 0
        is_full = (self.model.population > 0) | (self.floors >= self.unit * self.offered.sum(axis=1) * (1 - SHORTFALL))
        self._is_moot = np.append(~is_present, is_full | (self.floors == 0))
        lower = (self.offered * is_full[:, None]).ravel()
        upper = (self.offered * is_present[:, None]).ravel()
        return lower, upper

    def _admission(self, z: FloatArray) -> FloatArray:
        return ratio(z.reshape(self.offered.shape), self.offered).clip(0, 1)

    def _room(self, z: FloatArray) -> FloatArray:
        """Return the constraints, which must not be negative: each slice's −cost, then its load above its floor."""
        admission = self._admission(z)
        carried = self.model.carried_load(admission)
        btd_sum = self.model.sector_btd_sum(admission).sum(axis=1)
        margin = np.where(self.model.population > 0, SLACK / 2, 0) * carried  # `trim` cannot mend a fixed population
        room = np.append(carried - btd_sum / self.targets - margin, carried - self.floors) * self.weights
        return np.where(self._is_moot, 1, room)

    def _room_gradient(self, z: FloatArray) -> FloatArray:
        model = self.model
        admission = self._admission(z)
        per_load = ratio(btd_sum_gradient(model, admission), self.offered * self.unit)
        own = np.broadcast_to(np.eye(len(admission))[..., None], per_load.shape)
        gradient = np.concatenate([own - per_load / self.targets[:, None, None], own]).reshape(-1, len(z))
        return gradient * (self.unit * self.weights * ~self._is_moot)[:, None]


def btd_sum_gradient(model: LoadModel, admission: FloatArray) -> FloatArray:
    """(V, V, B): the derivative of slice v's summed BTD under SCPF (Theorem 1) by the admission of slice u."""
    loads = model.loads(admission)
    shares = model.shares
    is_fixed = model.population > 0
    delays = np.einsum("vbj,vj->vb", model.delay_matrix, np.where(is_fixed[:, None], 1, admission))
    total = np.maximum(loads.sum(axis=1), 1e-6)
    offered = model.load_matrix.sum(axis=1)

    # The derivative by a rival's admission: its users put more weight on the slice's sectors.
    weight = -np.expm1(-total) / total  # of one user, per unit of share
    slope = (np.exp(-total) - weight) / total
    by_rivals = weight[:, None] * np.einsum("vb,ubj->vuj", delays, model.load_matrix)
    by_rivals += (delays @ loads.T)[..., None] * slope[:, None] * offered
    gradient = np.outer((total + 1 - is_fixed) / shares, shares)[..., None] * by_rivals

    # The derivative by the slice's own admission: there are more BTDs to sum, more of its own users to share a sector
    # with, and each user has a smaller part of the slice's share.
    by_itself = np.einsum("vb,vbj->vj", model.slowdown(loads), model.delay_matrix)
    by_itself += np.einsum("vb,vbj->vj", delays, model.load_matrix)
    by_itself += ((delays * model.rival_weight(loads)).sum(axis=1) / shares)[:, None] * offered
    gradient[np.diag_indices(len(shares))] = by_itself
    return gradient * ~is_fixed[:, None]
