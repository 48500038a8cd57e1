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
from typing import NamedTuple, TypeAlias

import numpy as np

from scpf_baselines.learned.marginal.averages import Averages
from scpf_baselines.learned.marginal.constants import CONSTANTS
from scpf_baselines.learned.marginal.flows import Destinations, Flows
from scpf_env import ObservationLayout, Scenario
from scpf_env.model import closeness
from scpf_env.support import Array

# The network's inputs, each with its typical value. "Usual" is a slow average, and the slow signals come last. "Near",
# "wide" and "away" are means over where a new user will be: see `Flows`. Delays and counts of users are in targets.
LOCAL = {  # of one sector
    "own": 0.3,  # n_b
    "pressure": 1.0,
    "rivals": 0.6,  # (N + 1) r_b / s
    "mass": 0.3,  # q_b, the sum of the own users' 1/c
    "trend": 0.0,  # the change of `own` in the last step
    "neighbours_own": 0.3,
    "near_pressure": 1.0,
    "near_usual_pressure": 1.0,
    "usual_pressure": 1.0,
    "usual_own": 0.3,
    "usual_rivals": 0.6,
    "usual_arrivals": 0.6,  # log(1 + arrivals)
    "reciprocal": 1.0,  # a new user's expected 1/c, over the slice's mean
}
CONTEXT = {  # of the whole slice
    "spillover": 0.6,
    "crowding": 1.0,  # its users, over their usual number
    "usual_spillover": 0.6,
    "lone_user": 0.15,  # the BTD of a user who is alone
    "churn": 0.5,  # how quickly the sectors' numbers of users change
}
ROUTE = {  # further inputs where destinations are guessed. They tell how far the two near pressures are off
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
_TYPICAL_LOCAL = np.array(list(LOCAL.values()), np.float32)
_TYPICAL_CONTEXT = np.array(list(CONTEXT.values()), np.float32)[:, None, None]
_TYPICAL_ROUTE = np.array(list(ROUTE.values()), np.float32)

# Many quantities come as a pair, along a first axis of length 2: their present value, and their usual one.
NOW = 0
USUAL = 1

Parts: TypeAlias = dict[str, Array]
"""A batch of observations cut up by `ObservationLayout`, each part (n, B) or (n, 1)."""


class Signals(NamedTuple):
    """All that a policy, and its training, make of one step's observations."""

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
    """The terms of the formula for the BTD."""

    # (2, n, B): now and usually, in targets.
    own: Array  # n_b
    rivals: Array  # (N + 1) r_b / s
    mass: Array  # q_b, the sum of the users' 1/c

    # (n, 1), in the observation's unit of users.
    spillover: Array
    total: Array  # N
    usual_total: Array

    # (n, 1). The last three are as in `Signals`.
    rival_presence: Array | float  # the rivals' total weight over its usual value
    target: Array
    load: Array
    cost: Array


class Reader:
    """Turns each step's observations, (n, O), into `Signals`. It keeps averages, so it serves one batch of episodes.

    With `follows_rivals`, usual values count the rivals at their present total weight, which changes when one empties.
    """

    _follows_rivals = False  # for readers that an earlier release pickled

    def __init__(self, scenario: Scenario, *, follows_rivals: bool = False) -> None:
        self._follows_rivals = follows_rivals
        self._parts = dict(ObservationLayout(scenario))
        self._is_coupled = scenario.sharing == "scpf"  # whether the rivals' weights slow the slice's users
        self._flows = Flows(scenario)
        self._neighbours = closeness(scenario).T.astype(np.float32)
        self._centrality = self._neighbours.sum(axis=1)
        self.averages = Averages(scenario.ticks_per_step)
        self._unit: Array | float = 1e6  # the users for which `users` is 1, fitted at every step

    def __call__(self, observations: Array, admission: Array, known: Destinations | None = None) -> Signals:
        """Return the signals of the next step.

        Args:
            observations: (n, O).
            admission: (n, B), that of the step observed.
            known: where users go, if training measured that. Otherwise it is guessed.
        """
        parts = {name: observations[:, columns].astype(np.float32) for name, columns in self._parts.items()}
        self.averages.advance()
        congestion = self._congestion(parts)
        own = congestion.own
        target = congestion.target

        # A new user's BTD is its 1/c times the slowdown. Its pressure adds what it costs the sector's other users.
        if self._is_coupled:
            slowdown = 1 / target + (own + congestion.rivals)
        else:
            slowdown = 1 / target + own
        if known is None:
            reciprocal, evidence = self._mean_reciprocal(parts)
        else:
            reciprocal = known.reciprocal
        pressure = np.minimum(reciprocal * slowdown + congestion.mass, CONSTANTS.max_input)
        sources = np.concatenate([slowdown, congestion.mass], axis=2)

        # Average the pressure over the sectors to which the user will go.
        change = self.averages.change("users", parts["users"])
        arrivals, arrival_unit = self._usual_arrivals(parts["arrivals"])
        if known is None:
            near_pressure, route = self._guess(
                pressure, reciprocal, evidence, admission, arrivals, arrival_unit, change, congestion.usual_total
            )
        else:
            near_pressure = known.pressure(sources)
            route = pressure[:0]  # no inputs

        local = {
            "own": own[NOW],
            "pressure": pressure[NOW],
            "rivals": congestion.rivals[NOW],
            "mass": congestion.mass[NOW],
            "trend": self._unit / target * change,
            "neighbours_own": own[NOW] @ self._neighbours,
            "near_pressure": near_pressure[NOW],
            "near_usual_pressure": near_pressure[USUAL],
            "usual_pressure": pressure[USUAL],
            "usual_own": own[USUAL],
            "usual_rivals": congestion.rivals[USUAL],
            "usual_arrivals": np.log1p(arrivals),
            "reciprocal": reciprocal,
        }
        return Signals(
            local=_centred([local[name] for name in LOCAL], _TYPICAL_LOCAL, arrivals.shape),
            context=self._context(congestion, change),
            route=route,
            sources=sources,
            spillover=self._unit / target * congestion.spillover,
            users=self._unit * parts["users"],
            arrivals=arrivals,
            inflow=arrivals * reciprocal * (2 * arrival_unit / target),  # each adds to both n_b and q_b
            cost=congestion.cost[:, 0],
            load=congestion.load[:, 0],
            target=target[:, 0],
        )

    def _congestion(self, parts: Parts) -> _Congestion:
        averages = self.averages
        users = parts["users"]
        share = parts["share"]
        total = _over_sectors(users)
        mass = users * parts["reciprocal_capacity"]
        if self._is_coupled:
            target = np.maximum(parts["target"], 1e-3)
        else:
            target = np.maximum(parts["target"] * share, 1e-3)

        # Take the slice's own weight off everyone's, which leaves r_b / s. With less than one user, a slice puts less
        # than its share on the sectors.
        all_weight = parts["weight"] / (users.shape[1] * share)
        own_weight = users / np.maximum(total, 1 / self._unit)
        rival_weight = np.maximum(all_weight - own_weight, 0)
        spillover = _over_sectors(mass * rival_weight) * self._is_coupled

        # Fit the unit of `users`, which turns the terms into targets.
        btd_sum = (_over_sectors(mass * users) + total * spillover) / target
        unit, load, cost = self._fit_unit(total, btd_sum, parts["recent_btd"])
        self._unit = unit
        to_targets = unit / target
        rivals = (to_targets * total + 1 / target) * rival_weight

        # Pair each term with its usual value.
        users_pair = np.array([users, averages.usual("users", users)])
        rivals_pair = np.array([rivals, averages.usual("rivals", rivals)])
        mass_pair = np.array([mass, averages.usual("mass", mass)])
        rival_presence: Array | float = 1
        if self._follows_rivals:
            rival_total = _over_sectors(rival_weight)
            rival_presence = (rival_total + 1e-3) / (averages.usual("weight", rival_total) + 1e-3)
            rivals_pair[USUAL] *= rival_presence

        return _Congestion(
            own=to_targets * users_pair,
            rivals=rivals_pair,
            mass=to_targets * mass_pair,
            spillover=spillover,
            total=total,
            usual_total=_over_sectors(users_pair[USUAL]) + 1e-9,
            rival_presence=rival_presence,
            target=target,
            load=load,
            cost=cost,
        )

    def _fit_unit(self, total: Array, btd_sum: Array, recent_btd: Array) -> tuple[Array, Array, Array]:
        """Return the unit at which the formula's `btd_sum` explains the observed BTD, and so the load and the cost."""
        averages = self.averages
        recent_load = averages.recent("load", total)
        observed = averages.overall("btd", recent_load * recent_btd)
        explained = averages.overall("explained", averages.recent("btd", btd_sum))
        unit = (observed + 1e-9) / (explained + 1e-9)

        load = unit * averages.overall("load", total)
        cost = unit * recent_load * (recent_btd - 1)
        cost_if_empty = -0.1 * np.maximum(load, 1)  # a slice with nobody has room to try again
        return unit, load, np.where(recent_load > 1e-3, cost, cost_if_empty)

    def _mean_reciprocal(self, parts: Parts) -> tuple[Array, Array]:
        """Return each sector's mean 1/c over the slice's, and how far that rests on its own users, from 0 to 1."""
        averages = self.averages
        prior = CONSTANTS.rate_prior / (self._unit * averages.overall_span)  # imagined users at the slice's mean
        users = averages.overall("users", parts["users"]) + prior
        mass = averages.overall("mass", parts["users"] * parts["reciprocal_capacity"]) + prior
        return mass / users, 1 - prior / users

    def _usual_arrivals(self, recent: Array) -> tuple[Array, Array]:
        """Return the usual value of the observation's `arrivals`, and their unit in users per step."""
        averages = self.averages
        usual = averages.usual("arrivals", recent)

        # Poisson counts reveal their unit, since their variance equals their mean.
        jumps = averages.change("arrivals", recent)
        variance = averages.overall("jumps", _over_sectors(jumps**2))
        mean = averages.overall("arrivals", _over_sectors(recent))
        variance_at_unit_1 = mean * (averages.fresh**2 / (1 - averages.fresh / 2))
        unit = np.where(variance > 0, variance_at_unit_1 / (variance + 1e-12), 1).astype(np.float32)

        # If arrivals are further from the usual than chance explains, the traffic has changed.
        chance_variance = (usual + 0.1) * (averages.fresh / 2 / unit)
        surprise = ((recent - usual) ** 2 / chance_variance).mean(axis=1)
        averages.restart(surprise > CONSTANTS.traffic_change)
        return usual, unit

    def _context(self, congestion: _Congestion, change: Array) -> Array:
        """Return the inputs of CONTEXT. `change` is that of `users` in the last step."""
        to_targets = self._unit / congestion.target
        usual_spillover = congestion.rival_presence * self.averages.usual("spill", congestion.spillover)
        usual_squared_change = self.averages.usual("churn", _over_sectors(change**2))
        context = {
            "spillover": to_targets * congestion.spillover,
            "crowding": congestion.total / congestion.usual_total,
            "usual_spillover": to_targets * usual_spillover,
            "lone_user": 1 / congestion.target,
            "churn": self._unit / congestion.usual_total * usual_squared_change,
        }
        stacked = np.array([context[name] for name in CONTEXT])
        return (stacked.clip(0, 3) - _TYPICAL_CONTEXT)[..., 0]

    def _guess(
        self,
        pressure: Array,
        reciprocal: Array,
        evidence: Array,
        admission: Array,
        arrivals: Array,
        arrival_unit: Array,
        change: Array,
        usual_total: Array,
    ) -> tuple[Array, Array]:
        """Return the near pressures by the guessed flows, (2, n, B), and the inputs of ROUTE."""
        flows = self._flows
        flows.update(arrivals)
        usual_admission = self.averages.usual("admission", admission)

        # These describe the whole slice. The factors 40 and 6 bring them to the size of the other inputs.
        # A user who moves lowers one count and raises its neighbour's, so their changes are opposed.
        neighbour_covariance = self.averages.usual("drift", _over_sectors(change * (change @ self._neighbours)))
        drift = -40 * self._unit / usual_total * neighbour_covariance
        turnover = 6 * _over_sectors(usual_admission * arrivals) * arrival_unit / (self._unit * usual_total)
        sum_of_squares = arrivals.shape[1] * _over_sectors(arrivals**2)
        concentration = np.log((sum_of_squares + 1e-9) / (_over_sectors(arrivals) ** 2 + 1e-9))
        drift, turnover, concentration = np.clip([drift, turnover, concentration], -1, 3)

        route = {
            "wide_usual_pressure": flows.wide(pressure[USUAL]),
            "away_usual_pressure": flows.away(pressure[USUAL]),
            "usual_admission": usual_admission,
            "near_admission": flows.near(usual_admission),
            "near_reciprocal": flows.near(reciprocal),
            "evidence": evidence,
            "away": flows.away(np.ones_like(arrivals)),
            "staying": flows.staying,
            "centrality": self._centrality,
            "drift": drift,
            "turnover": turnover,
            "concentration": concentration,
        }
        return flows.near(pressure), _centred([route[name] for name in ROUTE], _TYPICAL_ROUTE, arrivals.shape)


def _centred(signals: Sequence[Array], typical: Array, shape: tuple[int, ...]) -> Array:
    """Return the signals less their typical values, each spread to `shape`, in one array that is capped."""
    stacked = np.empty((len(signals), *shape), np.float32)
    for signal, centre, row in zip(signals, typical, stacked, strict=True):
        np.subtract(signal, centre, out=row)
    if stacked.max() <= CONSTANTS.max_input:  # nearly always, and then a copy is saved
        return stacked
    return np.minimum(stacked, CONSTANTS.max_input)


def _over_sectors(values: Array) -> Array:
    """Return the sum over sectors: (n, B) to (n, 1)."""
    return values.sum(axis=1, keepdims=True)
