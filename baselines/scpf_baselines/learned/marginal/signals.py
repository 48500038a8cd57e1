"""What feedback policies make of their observations: signals in units that mean the same in any network.

Under SCPF a user in sector b has BTD = (1/c) (n_b + N r_b / s), where the slice has n_b of its N users there and the
rivals have the weight r_b. One more user would add its own BTD and slow the slice's other users. That sum over the
target is the sector's *pressure*, and the part that falls on users elsewhere is the *spillover*. They need n_b in
users, and an observation gives it in an unknown unit; the unit is therefore fitted, so that the formula explains the
BTD that is observed. Under the other rules a slice is taken to have just its share. Nothing comes from the load model.

Shapes use n rows and B sectors. Stored policies depend on these definitions.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scpf_baselines.learned.marginal.averages import Averages
from scpf_baselines.learned.marginal.constants import CONSTANTS
from scpf_baselines.learned.marginal.flows import Destinations, Flows
from scpf_env import ObservationLayout, Scenario
from scpf_env.model import closeness
from scpf_env.support import Array

# Each signal's name and typical value. "Usual" is a slow average, and the slow signals come last. "Near", "wide" and
# "away" are means over where a new user will be: see `Flows`.
LOCAL = {
    "own": 0.3,
    "pressure": 1.0,
    "rivals": 0.6,
    "mass": 0.3,
    "trend": 0.0,
    "neighbours_own": 0.3,
    "near_pressure": 1.0,
    "near_usual_pressure": 1.0,
    "usual_pressure": 1.0,
    "usual_own": 0.3,
    "usual_rivals": 0.6,
    "usual_arrivals": 0.6,
    "reciprocal": 1.0,
}
CONTEXT = {"spillover": 0.6, "crowding": 1.0, "usual_spillover": 0.6, "lone_user": 0.15, "churn": 0.5}
# Further inputs where destinations are guessed. They tell how far the two near pressures are off.
ROUTE = {
    "wide_usual_pressure": 1.0,
    "away_usual_pressure": 0.3,
    "usual_admission": 0.5,
    "near_admission": 0.5,
    "near_reciprocal": 1.0,
    "evidence": 0.7,  # for `reciprocal`, from 0 to 1
    "away": 0.3,
    "staying": 0.5,
    "centrality": 1.0,  # how much the other sectors count this one among their neighbours
    "drift": 0.2,  # how much of the slice's churn is users who move next door
    "turnover": 0.5,  # and how much is admissions
    "concentration": 0.5,  # of its arrivals in a few sectors
}
_LOCAL, _CONTEXT, _ROUTE = (
    np.array(list(each.values()), np.float32)[:, None, None] for each in (LOCAL, CONTEXT, ROUTE)
)


class Signals(NamedTuple):
    local: Array  # (len(LOCAL), n, B), less their typical values
    context: Array  # (len(CONTEXT), n), likewise
    route: Array  # (len(ROUTE), n, B), likewise; empty if the destinations are known
    sources: Array  # (2, n, 2B), now and usually: what the tables of `Destinations` turn into near pressures
    spillover: Array  # (n, 1)
    users: Array  # (n, B)
    arrivals: Array  # (n, B): the usual, over the slice's mean
    inflow: Array  # (n, B): the pressure that one step's arrivals would add, if all were admitted
    cost: Array  # (n,), in users: the recent sum of BTDs over the target, less the load
    load: Array  # (n,), the mean users of the episode
    target: Array  # (n,), in the BTDs of a user who is alone


class _Congestion(NamedTuple):
    """The first three are (2, n, B), now and usually, and in targets. The others are (n, 1)."""

    own: Array  # n_b
    rivals: Array  # (N + 1) r_b / s
    masses: Array  # q_b, the sum of the users' 1/c
    spillover: Array  # in the observation's unit, like the two totals
    present: Array | float  # the rivals' total weight over its usual value
    total: Array
    usual_total: Array
    target: Array
    load: Array
    cost: Array


class Reader:
    """Turns each step's observations, (n, O), into `Signals`. It keeps averages, so it serves one batch of episodes.

    With `follows_rivals`, usual values count the rivals at their present total weight, which changes when one empties.
    """

    _follows_rivals = False

    def __init__(self, scenario: Scenario, *, follows_rivals: bool = False) -> None:
        self._follows_rivals = follows_rivals
        self._parts = dict(ObservationLayout(scenario))
        self._is_coupled, self._flows = scenario.sharing == "scpf", Flows(scenario)
        self._neighbours = closeness(scenario).T.astype(np.float32)
        self._centrality = self._neighbours.sum(axis=1)
        self.averages = Averages(scenario.ticks_per_step)
        self._unit: Array | float = 1e6  # the users for which `users` is 1

    def __call__(self, observations: Array, admission: Array, known: Destinations | None = None) -> Signals:
        """`admission`, (n, B), is that of the step observed. What is `known` replaces the guesses at it."""
        seen = {name: observations[:, part].astype(np.float32) for name, part in self._parts.items()}
        self.averages.advance()
        state = self._congestion(seen)
        own, rivals, masses, target = state.own, state.rivals, state.masses, state.target
        crowd = 1 / target + (own + rivals if self._is_coupled else own)
        reciprocal, evidence = (known.reciprocal, known.reciprocal) if known else self._reciprocal(seen)
        pressure = np.minimum(reciprocal * crowd + masses, CONSTANTS.max_input)
        sources, change = np.concatenate([crowd, masses], axis=2), self.averages.change("users", seen["users"])
        arrivals, arrival_unit = self._arrivals(seen["arrivals"])
        if known:
            near, route = known.pressure(sources), pressure[:0]
        else:
            traffic = admission, arrivals, arrival_unit, change, state.usual_total
            near, route = self._guess(pressure, reciprocal, evidence, *traffic)

        trend, next_door = self._unit / target * change, own[0] @ self._neighbours
        local = [own[0], pressure[0], rivals[0], masses[0], trend, next_door, *near]
        local += [pressure[1], own[1], rivals[1], np.log1p(arrivals), reciprocal]
        return Signals(
            local=_centred(local, _LOCAL),
            context=self._context(state, change),
            route=route,
            sources=sources,
            spillover=self._unit / target * state.spillover,
            users=self._unit * seen["users"],
            arrivals=arrivals,
            inflow=arrivals * reciprocal * (2 * arrival_unit / target),
            cost=state.cost[:, 0],
            load=state.load[:, 0],
            target=target[:, 0],
        )

    def _congestion(self, seen: dict[str, Array]) -> _Congestion:
        mean, users, share = self.averages, seen["users"], seen["share"]
        target = np.maximum(seen["target"] * (1 if self._is_coupled else share), 1e-3)
        total, mass = _sum(users), users * seen["reciprocal_capacity"]
        # With less than one user, a slice puts less than its share on the sectors.
        weight = np.maximum(seen["weight"] / (users.shape[1] * share) - users / np.maximum(total, 1 / self._unit), 0)
        spillover = _sum(mass * weight) * self._is_coupled
        unit, load, cost = self._fit_unit(total, (_sum(mass * users) + total * spillover) / target, seen["recent_btd"])
        scale = unit / target
        own, rivals, masses = (
            np.array([value, mean.usual(name, value)])
            for name, value in (("users", users), ("rivals", (scale * total + 1 / target) * weight), ("mass", mass))
        )
        present = (_sum(weight) + 1e-3) / (mean.usual("weight", _sum(weight)) + 1e-3) if self._follows_rivals else 1
        rivals[1] *= present
        usual_total = _sum(own[1]) + 1e-9
        return _Congestion(
            scale * own, rivals, scale * masses, spillover, present, total, usual_total, target, load, cost
        )

    def _context(self, state: _Congestion, change: Array) -> Array:
        """The inputs of CONTEXT. `change` is that of `users` in the last step."""
        mean, scale = self.averages, self._unit / state.target
        churn = self._unit / state.usual_total * mean.usual("churn", _sum(change**2))
        now, usual = scale * state.spillover, scale * (state.present * mean.usual("spill", state.spillover))
        context = [now, state.total / state.usual_total, usual, 1 / state.target, churn]
        return (np.clip(context, 0, 3) - _CONTEXT)[..., 0]

    def _fit_unit(self, total: Array, btd_sum: Array, recent_btd: Array) -> tuple[Array, Array, Array]:
        """The unit at which the formula's `btd_sum` explains the observed BTD, and with it the load and the cost."""
        mean = self.averages
        recent_load, explained = mean.recent("load", total), mean.overall("explained", mean.recent("btd", btd_sum))
        unit = self._unit = (mean.overall("btd", recent_load * recent_btd) + 1e-9) / (explained + 1e-9)
        load = unit * mean.overall("load", total)
        # A slice with nobody has room to try again.
        return (
            unit,
            load,
            np.where(recent_load > 1e-3, unit * recent_load * (recent_btd - 1), -0.1 * np.maximum(load, 1)),
        )

    def _reciprocal(self, seen: dict[str, Array]) -> tuple[Array, Array]:
        """Each sector's mean 1/c over the slice's, and how far that rests on its own users, from 0 to 1."""
        mean, prior = self.averages, CONSTANTS.rate_prior / (self._unit * self.averages.overall_span)
        users = mean.overall("users", seen["users"]) + prior
        return (mean.overall("mass", seen["users"] * seen["reciprocal_capacity"]) + prior) / users, 1 - prior / users

    def _arrivals(self, recent: Array) -> tuple[Array, Array]:
        """The usual `arrivals`, and their unit in users per step. Poisson counts reveal it: variance equals mean."""
        mean = self.averages
        usual, variance = (
            mean.usual("arrivals", recent),
            mean.overall("jumps", _sum(mean.change("arrivals", recent) ** 2)),
        )
        poisson = mean.overall("arrivals", _sum(recent)) * (mean.fresh**2 / (1 - mean.fresh / 2))
        unit = np.where(variance > 0, poisson / (variance + 1e-12), 1).astype(np.float32)
        chance = (usual + 0.1) * (mean.fresh / 2 / unit)
        mean.restart(((recent - usual) ** 2 / chance).mean(axis=1) > CONSTANTS.traffic_change)
        return usual, unit

    def _guess(
        self,
        pressure: Array,
        reciprocal: Array,
        evidence: Array,
        admission: Array,
        arrivals: Array,
        arrival_unit: Array,
        change: Array,
        load: Array,
    ) -> tuple[Array, Array]:
        """The near pressures by the guessed flows, and the inputs of ROUTE. `load` is the usual sum of `users`."""
        mean, flows = self.averages, self._flows
        flows.update(arrivals)
        admission = mean.usual("admission", admission)
        of_sectors = [flows.wide(pressure[1]), flows.away(pressure[1]), admission, flows.near(admission)]
        of_sectors += [flows.near(reciprocal), evidence, flows.away(np.ones_like(arrivals)), flows.staying]
        of_slice = [
            -40 * self._unit / load * mean.usual("drift", _sum(change * (change @ self._neighbours))),
            6 * _sum(admission * arrivals) * arrival_unit / (self._unit * load),
            np.log((arrivals.shape[1] * _sum(arrivals**2) + 1e-9) / (_sum(arrivals) ** 2 + 1e-9)),
        ]
        route = np.broadcast_arrays(*of_sectors, self._centrality, *np.clip(of_slice, -1, 3))
        return flows.near(pressure), _centred(route, _ROUTE)


def _centred(signals: Sequence[Array], typical: Array) -> Array:
    stacked = np.empty((len(signals), *signals[0].shape), np.float32)
    for signal, centre, out in zip(signals, typical.flat, stacked, strict=True):
        np.subtract(signal, centre, out=out)
    return stacked if stacked.max() <= CONSTANTS.max_input else np.minimum(stacked, CONSTANTS.max_input)


def _sum(by_sector: Array) -> Array:
    return by_sector.sum(axis=1, keepdims=True)
