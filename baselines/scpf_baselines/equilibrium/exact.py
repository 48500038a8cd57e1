"""NashConv, and the exact equilibrium by taking turns."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from scpf_baselines.equilibrium.day import Day, DayResponder
from scpf_baselines.equilibrium.response import Game, as_model
from scpf_env import LoadModel
from scpf_env.support import Array, FloatArray, check_finite, ratio

SLACK = 1e-9  # a target counts as met up to this relative rounding error
ACCURACY = 1e-8  # the most that a slice may still gain, relative to its load, at an exact equilibrium
MAX_ROUNDS = 2000
MAX_ALLOWANCES, ALLOWANCE_ACCURACY = 8, 1e-6  # of the targets' correction for calls that outlast their period
DISTINCT = 1e-3  # two equilibria differ if some slice's loads do by this much, relative to its total
OTHER_STARTS = 4  # the most slices that are tried as the first to enter an empty network


class Audit(NamedTuple):
    """How an admission stands against each slice's best response to it. All have shape (V,)."""

    gains: FloatArray  # relative load to be had; infinite for a slice that breaks its target
    gaps: FloatArray  # at most how much more a global optimum could add; see `Responder.gap`
    prices: FloatArray


def meets_targets(day: Day, admission: FloatArray) -> Array:
    """(V,): whether each slice's mean BTD is within its target."""
    return day.mean_btd(admission) <= day.btd_target * (1 + SLACK)


def nash_conv(scenario: Game, admission: ArrayLike) -> float:
    """The sum over slices of the load that a static best response would add, relative to the load carried.

    It is 0 at an equilibrium. It is infinite if a slice breaks its target, or carries nobody although it could.

    Examples:
        >>> from scpf_baselines import nash_conv, solve_equilibrium
        >>> admission = solve_equilibrium("micro").admission
        >>> round(nash_conv("micro", admission), 2), round(nash_conv("micro", admission / 2), 2)
        (0.0, 2.45)
    """
    model = as_model(scenario)
    return float(audit(Day([model]), check_finite(admission, model.shape, "admission")[None]).gains.sum())


def audit(day: Day, admission: FloatArray, responders: Sequence[DayResponder] = ()) -> Audit:
    responders = responders or [DayResponder(day.steady(admission), v) for v in range(day.shape[1])]
    rivals = day.rivals(day.loads(admission))
    responses = [responder.respond(rivals[:, v]) for v, responder in enumerate(responders)]
    carried, best = day.carried_load(admission), np.array([response.carried_load for response in responses])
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
    turns: BestResponseDynamics


def settle(day: Day) -> Settled:
    """Let slices best-respond in turn, from admitting everyone, until none can gain."""
    steady, admission, rounds = Day(day.models), np.ones(day.shape), 0
    for _ in range(MAX_ALLOWANCES):
        admission, verdict, taken = (turns := BestResponseDynamics(steady)).settle(admission)
        before, steady, rounds = steady, day.steady(admission), rounds + taken
        if np.allclose(steady.btd_target, before.btd_target, rtol=ALLOWANCE_ACCURACY, atol=0):
            break
    if day.carry_over is not None:
        admission = trim(day, admission)
        verdict = audit(day, admission)
    return Settled(admission, verdict, rounds, turns)


class BestResponseDynamics:
    """Slices that best-respond in turn, in a day of steady states. Admissions have shape (periods, V, B)."""

    def __init__(self, day: Day) -> None:
        self._day, self._slices = day, list(range(day.shape[1]))
        self._responders = [DayResponder(day, v) for v in self._slices]

    def settle(self, start: FloatArray) -> tuple[FloatArray, Audit, int]:
        """The equilibrium reached from `start`, its audit and the rounds taken."""
        admission = start.copy()
        for rounds, change in enumerate(self._rounds(admission, self._slices), 1):
            if change < 10 * ACCURACY:
                trimmed = trim(self._day, admission)
                verdict = audit(self._day, trimmed, self._responders)
                if (verdict.gains[self._day.population == 0] <= ACCURACY).all():
                    return trimmed, verdict, rounds
        raise RuntimeError(
            f"no equilibrium was found: the slices' best responses did not settle in {MAX_ROUNDS} rounds, "
            f"and loads still move by {change:.1e}"
        )

    def others(self, admission: FloatArray) -> list[FloatArray]:
        """Equilibria with other loads than `admission`, from the reverse order and from an empty network."""
        day, slices = self._day, self._slices
        if day.rule.is_isolated or len(slices) == 1:
            return []
        firsts = slices[:: -(-len(slices) // OTHER_STARTS)]
        found, known = [], [day.loads(admission)]
        for start, order in [(1.0, slices[::-1]), *((0.0, slices[v:] + slices[:v]) for v in firsts)]:
            other = np.full(day.shape, start)
            for change in self._rounds(other, order):
                loads = day.loads(other)
                if any(_distance(loads, seen) < DISTINCT for seen in known):
                    break
                if change < 10 * ACCURACY:
                    found.append(trim(day, other))
                    known.append(loads)
                    break
        return found

    def _rounds(self, admission: FloatArray, order: Sequence[int]) -> Iterator[float]:
        """Move `admission` in place, and after each round yield by how much the responses differed from it."""
        day = self._day
        loads, change = day.loads(admission), 1.0
        for rounds in range(1, MAX_ROUNDS + 1):
            stride = 1.0 if rounds <= 60 else 0.5 if rounds <= 300 else 0.1  # damping, should full steps circle
            tolerance, change = min(max(1e-2 * change, 1e-11), 1e-3), 0.0
            for v in order:
                response = self._responders[v].respond(day.rivals(loads)[:, v], tolerance)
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
    """Scale down slices that are just over their target. That can only help the others."""
    admission = admission.copy()
    for cut in 1e-12 * 2.0 ** np.arange(40):
        btd = model.mean_btd(admission)
        if not (over := (btd > model.btd_target) & (model.population == 0)).any():
            break
        admission[..., over, :] *= (2 - btd[over] / model.btd_target[over] - cut).clip(0)[:, None]
    return admission
