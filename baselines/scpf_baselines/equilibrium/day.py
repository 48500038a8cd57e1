"""The game of a whole day, in which a target binds the mean over all periods and not each one.

A slice then moves BTD, or outage, to the periods in which it buys the most load, until one more user costs the same
in all of them. That marginal cost is the reciprocal of its one price.

Responses take each period to be in its steady state. Calls that outlast their period mix two periods' loads for a
while, which moves the day's BTD and outage a little. `Day.mean_btd` and `Day.outage` count that, and `Day.steady`
allows for it in the targets.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from scpf_baselines.equilibrium.carry_over import CarryOver, QueueingCarryOver, carry_over
from scpf_baselines.equilibrium.outage_response import OutageResponder
from scpf_baselines.equilibrium.response import Responder, Response
from scpf_baselines.equilibrium.roots import RisingRoot
from scpf_baselines.equilibrium.rules import rule_of
from scpf_env import LoadModel, Scenario, load_model
from scpf_env.model import rate_table, users_below
from scpf_env.support import Array, FloatArray, ratio

# A period's outage is found for the mean users of each of a few spans of it, which are short while loads still change.
SPAN_ENDS = (0.02, 0.06, 0.16, 0.4)  # as fractions of the period


class Day:
    """The load models of one or more equally long periods. Admissions and loads have shape (periods, V, B)."""

    def __init__(self, models: Sequence[LoadModel], carried: CarryOver | QueueingCarryOver | None = None) -> None:
        first = models[0]
        self.models = list(models)
        self.rule = rule_of(first)
        self.carry_over = carried
        self.shape = (len(models), *first.shape)

        # These are as in each `LoadModel`.
        self.shares = first.shares
        self.population = first.population
        self.btd_target = first.btd_target
        self.target = first.target
        self.has_outage_target = first.has_outage_target
        self.outage_exponent = first.outage_exponent

        self._last_outage: tuple[bytes, FloatArray] | None = None

    @classmethod
    def of(cls, scenario: Scenario) -> Day:
        models = [load_model(scenario, period) for period in range(scenario.num_periods)]
        return cls(models, carry_over(scenario) if len(models) > 1 else None)

    def with_targets(self, target: FloatArray) -> Day:
        """The same day with other values, (V,), for the slices' own targets, each a BTD or an outage as before."""
        btd_target = np.where(self.has_outage_target, self.btd_target, target)
        max_outage = np.where(self.has_outage_target, target, 0)
        models = [dataclasses.replace(model, btd_target=btd_target, max_outage=max_outage) for model in self.models]
        return Day(models, self.carry_over)

    def steady(self, admission: FloatArray) -> Day:
        """The day of steady states that puts `admission` as far from its targets as this day does."""
        if self.carry_over is None:
            return self
        steady = Day(self.models)
        allowance = ratio(steady.achieved(admission), self.achieved(admission))
        return steady.with_targets(self.target * np.where(allowance > 0, allowance, 1))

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

    def outage(self, admission: FloatArray) -> FloatArray:
        """(V,): the fraction of the day's users who are below their slice's `min_rate`; 0 for a slice that has none."""
        # This is slow, and callers often ask about one admission several times in a row.
        key = np.asarray(admission, float).tobytes()
        last = self._last_outage
        if last is None or last[0] != key:
            last = key, ratio(self._users_below(admission).mean(axis=0), self.carried_load(admission))
            self._last_outage = last
        return last[1].copy()

    def achieved(self, admission: FloatArray) -> FloatArray:
        """(V,): what each slice's `target` limits, which is its outage or its mean BTD."""
        if not self.has_outage_target.any():
            return self.mean_btd(admission)
        return np.where(self.has_outage_target, self.outage(admission), self.mean_btd(admission))

    def target_ratio(self, admission: FloatArray) -> FloatArray:
        """(V,): the day's outage or mean BTD over each slice's own target."""
        return self.achieved(admission) / self.target

    def measures(self, admission: FloatArray) -> FloatArray:
        """(periods, V): a slice's mean users below `min_rate`, or its `btd_sums`, in each period's steady state."""
        return np.array([m.sector_measure(a).sum(axis=1) for m, a in zip(self.models, admission, strict=True)])

    def btd_sums(self, admission: FloatArray) -> FloatArray:
        """(periods, V): the mean sum of a slice's BTDs in each period's steady state."""
        return np.array([m.sector_btd_sum(a).sum(axis=1) for m, a in zip(self.models, admission, strict=True)])

    def rivals(self, loads: FloatArray) -> FloatArray:
        """The other slices' mean claim on each sector."""
        return np.array([self.rule.rivals(model, load) for model, load in zip(self.models, loads, strict=True)])

    def _users_below(self, admission: FloatArray) -> FloatArray:
        """(periods, V): the mean users below `min_rate`."""
        models = self.models
        carried = self.carry_over
        if carried is None:
            return np.array([m.outage(a) * m.carried_load(a) for m, a in zip(models, admission, strict=True)])

        spans = _spans(carried.weights)
        durations = spans.sum(axis=1)
        means = spans / durations[:, None]
        present = [loads for loads, _ in carried.present(models, admission)]
        in_effect = np.where(self.population[:, None] > 0, 1, np.clip(admission, 0, 1))

        below = np.zeros(self.shape[:2])
        for v in np.flatnonzero(models[0].min_rate).tolist():
            steady = np.array([rate_table(m, v).load_matrix @ a for m, a in zip(models, in_effect[:, v], strict=True)])
            for period, loads in enumerate(present):
                users = carried.by_level(v, period, steady, loads[:, v])
                for duration, mean in zip(durations, means, strict=True):
                    against_rivals = users_below(models[period], v, np.tensordot(mean, loads, 1))
                    below[period, v] += duration * against_rivals.among(np.tensordot(mean, users, 1)).sum()
        return below


def _spans(weights: FloatArray) -> FloatArray:
    """Group a period's instants by `SPAN_ENDS`. Each row holds the weights of one span's instants, and 0 elsewhere."""
    span: Array = np.searchsorted(SPAN_ENDS, np.cumsum(weights) - weights / 2)
    return weights * (span == np.unique(span)[:, None])


class DayResponder:
    """Finds one slice's best responses for a day. An admission has shape (periods, B), and a load is the day's mean."""

    def __init__(self, day: Day, index: int) -> None:
        self._day = day
        self._index = index
        self._outage = OutageResponder(day.models, index) if day.has_outage_target[index] else None
        self._periods = [] if self._outage else [Responder(model, index) for model in day.models]
        self._is_fixed = day.population[index] > 0
        self._marginal = RisingRoot()
        self._parts: list[Response] = []
        self._is_local = False  # whether the latest response is only known to be a local optimum

    def respond_to(self, loads: FloatArray, tolerance: float = 1e-11, *, thorough: bool = True) -> Response:
        """The best response to the other slices' mean loads, (periods, V, B), under either kind of target.

        Unless it is `thorough`, the search for an outage target starts only from the last response.
        """
        if self._outage is None:
            return self.respond(self._day.rivals(loads)[:, self._index], tolerance)
        response = self._outage.respond(loads, tolerance, thorough=thorough)
        self._is_local = response.carried_load > 0 and response.price > 0
        return response

    def respond(self, rivals: FloatArray, tolerance: float = 1e-11) -> Response:
        """The best response to the others' mean claim on each sector, (periods, B), which is all that a BTD needs."""
        if self._outage:
            raise ValueError(
                f"slices[{self._index}].max_outage: the rivals' mean claims do not determine an outage; "
                "a best response needs their loads"
            )
        if len(self._periods) == 1 or self._is_fixed:
            self._parts = [part.respond(claim, tolerance) for part, claim in zip(self._periods, rivals, strict=True)]
            return self._whole(self._parts[0].price)
        ends = [part.face(claim) for part, claim in zip(self._periods, rivals, strict=True)]
        lowest = min(first_user for first_user, _ in ends)
        highest = max(last_user for _, last_user in ends)
        tolerance = max(tolerance, 1e-10)

        def excess(marginal: float) -> float:
            """The day's mean BTD over the target, less 1, if every period is filled up to a marginal cost."""
            self._parts = [part.fill(marginal, tolerance / 10) for part in self._periods]
            load = sum(part.carried_load for part in self._parts)
            return sum(part.cost for part in self._periods) / load if load else 0.0

        if excess(np.inf) <= 0:  # everyone fits
            return self._whole(0.0)
        if lowest >= 0:  # even the cheapest user breaks the target
            excess(-np.inf)
            return self._whole(1 / max(lowest, 1e-12))
        marginal = self._marginal.find(excess, 0.0, highest, tolerance, guess=-lowest, slope=0.5)
        if excess(marginal) > 10 * tolerance:  # the load jumps at this price, so stay on the side that meets the target
            excess(marginal * (1 - 1e-9))
        return self._whole(1 / marginal)

    def gap(self) -> float:
        """`Responder.gap` of the latest response, for the loads that it gives the periods; infinite if unknown."""
        if self._outage:
            return math.inf if self._is_local else 0.0
        loads = np.array([part.carried_load for part in self._parts])
        gaps = [responder.gap(part) for responder, part in zip(self._periods, self._parts, strict=True)]
        return float(ratio(loads @ gaps, loads.sum()))

    def _whole(self, price: float) -> Response:
        admission = np.array([part.admission for part in self._parts])
        return Response(admission, float(np.mean([part.carried_load for part in self._parts])), price)
