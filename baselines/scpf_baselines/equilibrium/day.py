"""The game of a whole day, in which a target binds the mean over all periods and not each one.

A slice then moves BTD to the periods in which it buys the most load, until one more user costs the same in all of
them. That marginal cost is the reciprocal of its one price.

Responses take each period to be in its steady state. Calls that outlast their period mix two periods' loads for a
while, which moves the day's BTD a little. `Day.mean_btd` counts that, and `Day.steady` allows for it in the targets.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from scpf_baselines.equilibrium.carry_over import CarryOver, QueueingCarryOver, carry_over
from scpf_baselines.equilibrium.response import Responder, Response
from scpf_baselines.equilibrium.roots import RisingRoot
from scpf_baselines.equilibrium.rules import rule_of
from scpf_env import LoadModel, Scenario, load_model
from scpf_env.support import FloatArray, ratio


class Day:
    """The load models of one or more equally long periods. Admissions and loads have shape (periods, V, B)."""

    def __init__(self, models: Sequence[LoadModel], carried: CarryOver | QueueingCarryOver | None = None) -> None:
        self.models, self.rule, self.carry_over = list(models), rule_of(first := models[0]), carried
        self.shape = (len(models), *first.shape)
        self.shares, self.btd_target, self.population = first.shares, first.btd_target, first.population

    @classmethod
    def of(cls, scenario: Scenario) -> Day:
        models = [load_model(scenario, period) for period in range(scenario.num_periods)]
        return cls(models, carry_over(scenario) if len(models) > 1 else None)

    def with_targets(self, btd_target: FloatArray) -> Day:
        return Day([dataclasses.replace(model, btd_target=btd_target) for model in self.models], self.carry_over)

    def steady(self, admission: FloatArray) -> Day:
        """The day of steady states that puts `admission` as far from its targets as this day does."""
        if self.carry_over is None:
            return self
        steady = Day(self.models)
        allowance = ratio(steady.mean_btd(admission), self.mean_btd(admission))
        return steady.with_targets(self.btd_target * np.where(allowance > 0, allowance, 1))

    def loads(self, admission: FloatArray) -> FloatArray:
        return np.array([model.loads(a) for model, a in zip(self.models, admission, strict=True)])

    def carried_load(self, admission: FloatArray) -> FloatArray:
        """(V,): the day's mean users."""
        return self.loads(admission).sum(axis=2).mean(axis=0)

    def mean_btd(self, admission: FloatArray) -> FloatArray:
        """(V,): the mean BTD of the day's users."""
        if self.carry_over is None:
            return ratio(self.btd_sums(admission).mean(axis=0), self.carried_load(admission))
        total = np.zeros(len(self.shares))
        for model, (loads, delays) in zip(self.models, self.carry_over.present(self.models, admission), strict=True):
            btd_sums = (delays * model.slowdown(loads)).sum(axis=2)
            total += self.carry_over.weights @ btd_sums
        return ratio(total / len(self.models), self.carried_load(admission))

    def btd_sums(self, admission: FloatArray) -> FloatArray:
        """(periods, V): the mean sum of a slice's BTDs in each period's steady state."""
        return np.array([m.sector_btd_sum(a).sum(axis=1) for m, a in zip(self.models, admission, strict=True)])

    def rivals(self, loads: FloatArray) -> FloatArray:
        """The other slices' mean claim on each sector."""
        return np.array([self.rule.rivals(model, load) for model, load in zip(self.models, loads, strict=True)])


class DayResponder:
    """A `Responder` for a day: `rivals` and the admission have shape (periods, B), and the load is the day's mean."""

    def __init__(self, day: Day, index: int) -> None:
        self._periods = [Responder(model, index) for model in day.models]
        self._is_fixed, self._marginal = day.population[index] > 0, RisingRoot()
        self._parts: list[Response] = []

    def respond(self, rivals: FloatArray, tolerance: float = 1e-11) -> Response:
        if len(self._periods) == 1 or self._is_fixed:
            self._parts = [part.respond(claim, tolerance) for part, claim in zip(self._periods, rivals, strict=True)]
            return self._whole(self._parts[0].price)
        ends = [part.face(claim) for part, claim in zip(self._periods, rivals, strict=True)]
        lowest, highest = min(end[0] for end in ends), max(end[1] for end in ends)
        tolerance = max(tolerance, 1e-10)

        def excess(marginal: float) -> float:
            """The day's mean BTD over the target, less 1, if every period is filled up to a marginal cost."""
            self._parts = [part.fill(marginal, tolerance / 10) for part in self._periods]
            load = sum(part.carried_load for part in self._parts)
            return sum(part.cost for part in self._periods) / load if load else 0.0

        if excess(np.inf) <= 0:
            return self._whole(0.0)
        if lowest >= 0:
            excess(-np.inf)
            return self._whole(1 / max(lowest, 1e-12))
        marginal = self._marginal.find(excess, 0.0, highest, tolerance, guess=-lowest, slope=0.5)
        if excess(marginal) > 10 * tolerance:  # the load jumps at this price, so stay on the side that meets the target
            excess(marginal * (1 - 1e-9))
        return self._whole(1 / marginal)

    def gap(self) -> float:
        """`Responder.gap` of the latest response, for the loads that it gives the periods."""
        loads = np.array([part.carried_load for part in self._parts])
        gaps = [responder.gap(part) for responder, part in zip(self._periods, self._parts, strict=True)]
        return float(ratio(loads @ gaps, loads.sum()))

    def _whole(self, price: float) -> Response:
        admission = np.array([part.admission for part in self._parts])
        return Response(admission, float(np.mean([part.carried_load for part in self._parts])), price)
