"""Best responses, NashConv, and the exact equilibrium by taking turns."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from scpf_baselines.equilibrium.caching import cached_if_slow
from scpf_baselines.equilibrium.day import Day, DayResponder
from scpf_baselines.equilibrium.response import ModelLike, as_model
from scpf_env import LoadModel
from scpf_env.envs import agent_index
from scpf_env.support import Array, FloatArray, check_finite, ratio

SLACK = 1e-9  # a target counts as met up to this relative rounding error
MAX_ALLOWANCES = 8  # corrections of the targets for calls that outlast their period
OTHER_STARTS = 4  # the most slices that are tried as the first to enter an empty network


class Precision(NamedTuple):
    """How closely an equilibrium is sought. Each error is relative to a slice's load or its target."""

    gain: float  # the most that a slice may still gain at an equilibrium
    allowance: float  # the error in the targets' correction for calls that outlast their period
    distinct: float  # two equilibria differ if some slice's loads do by this much
    margin: float  # how far under its target a slice is put, if it was just over
    full_steps: int  # rounds before responses are damped, in case they circle
    max_rounds: int


BTD_PRECISION = Precision(gain=1e-8, allowance=1e-6, distinct=1e-3, margin=1e-12, full_steps=60, max_rounds=2000)
# The model's outage is smooth in the rivals' loads only down to about this, since it merges their claims into bins.
OUTAGE_PRECISION = Precision(gain=1e-4, allowance=1e-4, distinct=5e-2, margin=1e-6, full_steps=20, max_rounds=120)


def precision_of(game: LoadModel | Day) -> Precision:
    return OUTAGE_PRECISION if game.has_outage_target.any() else BTD_PRECISION


class Audit(NamedTuple):
    """How an admission stands against each slice's best response to it. All have shape (V,)."""

    gains: FloatArray  # relative load to be had; infinite for a slice that breaks its target
    gaps: FloatArray  # at most how much more a global optimum could add; see `Responder.gap`
    prices: FloatArray


def meets_targets(day: Day, admission: FloatArray) -> Array:
    """(V,): whether each slice's mean BTD or outage is within its target."""
    return day.target_ratio(admission) <= 1 + SLACK


def best_response(scenario: ModelLike, admission: ArrayLike, agent: str) -> FloatArray:
    """Return the admission that carries the most of `agent`'s users within its target, while the others keep theirs.

    `admission` holds every slice's probabilities, and has shape (V, B). The result has shape (B,). `scenario` may also
    be a `LoadModel`. A slice that cannot meet its target at any load admits no one.

    For a BTD target, minimising the mean BTD at a given load is a quadratic program, under all three sharing rules. A
    root search then finds the largest load that meets the target. For an outage target the problem is not convex. The
    answer is then the best local optimum from several starts, and is not proved to be the global one.

    Examples:
        >>> from scpf_baselines import best_response
        >>> best_response("micro", [[1, 1], [1, 1]], "slice_0").round(2).tolist()  # against a rival who admits everyone
        [0.15, 0.35]
    """
    model = as_model(scenario)
    responder = DayResponder(Day([model]), agent_index(model.shape[0], agent))
    return responder.respond_to(model.loads(admission)[None]).admission[0]


def nash_conv(scenario: ModelLike, admission: ArrayLike) -> float:
    """Return how far a static admission is from an equilibrium, as computed from the load model.

    For each slice, take the load that its best response would add, divided by the load that it carries. NashConv is the
    sum of these fractions, so it is 0 at an equilibrium. It is infinite if a slice breaks its target, or carries no one
    although it could.

    Examples:
        >>> from scpf_baselines import nash_conv, solve_equilibrium
        >>> admission = solve_equilibrium("micro").admission
        >>> round(nash_conv("micro", admission), 2), round(nash_conv("micro", admission / 2), 2)
        (0.0, 2.45)
    """
    model = as_model(scenario)
    return float(audit(Day([model]), check_finite(admission, model.shape, "admission")[None]).gains.sum())


def audit(day: Day, admission: FloatArray, responders: Sequence[DayResponder] = ()) -> Audit:
    """Compare `admission` with each slice's best response. `responders` that have met the game already are quicker."""
    if not responders:
        steady = day.steady(admission)
        responders = [DayResponder(steady, v) for v in range(day.shape[1])]
    loads = day.loads(admission)
    responses = [responder.respond_to(loads) for responder in responders]
    carried = day.carried_load(admission)
    best = np.array([response.carried_load for response in responses])
    gains = np.where((carried == 0) & (best > 0), np.inf, ratio(best - carried, carried).clip(0))
    return Audit(
        gains=np.where(meets_targets(day, admission), gains, np.inf),
        gaps=np.array([responder.gap() for responder in responders]),
        prices=np.array([response.price for response in responses]),
    )


class Settled(NamedTuple):
    admission: FloatArray  # (periods, V, B)
    verdict: Audit
    rounds: int
    steady_targets: FloatArray  # (V,): what the slices aimed at, with each period taken as a steady state


def settle(day: Day) -> Settled:
    """Let slices best-respond in turn, from admitting everyone, until none can gain."""

    def solve() -> tuple[Array, ...]:
        admission, verdict, rounds, steady_targets = _settle(day)
        return admission, np.array(verdict), np.array(rounds), steady_targets

    admission, verdict, rounds, steady_targets = cached_if_slow("equilibrium", day, solve)
    return Settled(admission, Audit(*verdict), int(rounds), steady_targets)


def other_equilibria(day: Day, settled: Settled) -> list[FloatArray]:
    """Equilibria with other loads than the one that `settle` found."""

    def search() -> tuple[Array, ...]:
        steady = Day(day.models).with_targets(settled.steady_targets)
        return tuple(BestResponseDynamics(steady).others(settled.admission))

    return list(cached_if_slow("list-of-other-equilibria", day, search))


def _settle(day: Day) -> Settled:
    steady = Day(day.models)
    admission = np.ones(day.shape)
    rounds = 0
    for _ in range(MAX_ALLOWANCES):
        aimed_at = steady.target
        admission, verdict, taken = BestResponseDynamics(steady).settle(admission)
        rounds += taken
        steady = day.steady(admission)
        if np.allclose(steady.target, aimed_at, rtol=precision_of(day).allowance, atol=0):
            break
    if day.carry_over is not None:
        admission = trim(day, admission)
        verdict = audit(day, admission)
    return Settled(admission, verdict, rounds, aimed_at)


class BestResponseDynamics:
    """Slices that best-respond in turn, in a day of steady states. Admissions have shape (periods, V, B)."""

    def __init__(self, day: Day) -> None:
        self._day = day
        self._slices = list(range(day.shape[1]))
        self._precision = precision_of(day)
        self._responders = [DayResponder(day, v) for v in self._slices]

    def settle(self, start: FloatArray) -> tuple[FloatArray, Audit, int]:
        """The equilibrium reached from `start`, its audit and the rounds taken."""
        admission = start.copy()
        for rounds, change in enumerate(self._rounds(admission, self._slices), 1):
            if change < 10 * self._precision.gain:
                trimmed = trim(self._day, admission)
                verdict = audit(self._day, trimmed, self._responders)
                if (verdict.gains[self._day.population == 0] <= self._precision.gain).all():
                    return trimmed, verdict, rounds
        if self._day.has_outage_target.any():  # such a game need not have an equilibrium; the audit says how near it is
            trimmed = trim(self._day, admission)
            return trimmed, audit(self._day, trimmed, self._responders), rounds
        raise RuntimeError(
            f"no equilibrium was found: the slices' best responses did not settle in {rounds} rounds, "
            f"and loads still move by {change:.1e}"
        )

    def others(self, admission: FloatArray) -> list[FloatArray]:
        """Equilibria with other loads than `admission`, from the reverse order and from an empty network."""
        day = self._day
        slices = self._slices
        if day.rule.is_isolated or len(slices) == 1:
            return []
        firsts = slices[:: -(-len(slices) // OTHER_STARTS)]
        attempts = [(1.0, slices[::-1])]  # each is a probability that all start with, and an order of turns
        attempts += [(0.0, slices[v:] + slices[:v]) for v in firsts]

        found = []
        known = [day.loads(admission)]
        for start, order in attempts:
            other = np.full(day.shape, start)
            for change in self._rounds(other, order):
                loads = day.loads(other)
                if any(_distance(loads, seen) < self._precision.distinct for seen in known):
                    break
                if change < 10 * self._precision.gain:
                    found.append(trim(day, other))
                    known.append(loads)
                    break
        return found

    def _rounds(self, admission: FloatArray, order: Sequence[int]) -> Iterator[float]:
        """Move `admission` in place, and after each round yield by how much the responses differed from it."""
        day = self._day
        full_steps = self._precision.full_steps
        loads = day.loads(admission)
        change = 1.0
        for rounds in range(1, self._precision.max_rounds + 1):
            stride = 1.0
            if rounds > 5 * full_steps:
                stride = 0.1
            elif rounds > full_steps:
                stride = 0.5
            tolerance = min(max(1e-2 * change, 1e-11), 1e-3)
            change = 0.0
            for v in order:
                response = self._responders[v].respond_to(loads, tolerance, thorough=False)
                wanted = np.array([m.load_matrix[v] @ a for m, a in zip(day.models, response.admission, strict=True)])
                change = max(change, _distance(wanted[:, None], loads[:, v, None]))
                step = stride if response.carried_load else 1.0
                admission[:, v] += step * (response.admission - admission[:, v])
                loads[:, v] = (1 - step) * loads[:, v] + step * wanted
            yield change


def _distance(loads: FloatArray, others: FloatArray) -> float:
    """The most by which a slice's loads differ, relative to its total."""
    total = np.maximum(loads.sum(axis=(0, 2)), others.sum(axis=(0, 2)))
    return float((np.abs(loads - others).sum(axis=(0, 2)) / np.maximum(total, 1e-300)).max())


def trim(model: LoadModel | Day, admission: FloatArray) -> FloatArray:
    """Scale down slices that are just over their target."""
    admission = admission.copy()
    cut = precision_of(model).margin
    while cut < 1:
        target_ratio = model.target_ratio(admission)
        is_over = (target_ratio > 1) & (model.population == 0)
        if not is_over.any():
            break
        exponent = model.outage_exponent[is_over].clip(1)
        factor = 1 - (target_ratio[is_over] - 1) / exponent - cut
        admission[..., is_over, :] *= factor.clip(0)[:, None]
        cut *= 2
    return admission
