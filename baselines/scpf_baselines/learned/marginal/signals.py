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
# What tells how far the two near pressures are off, where they have to be guessed.
CLUES = {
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
NEAR = slice(list(LOCAL).index("near_pressure"), list(LOCAL).index("near_usual_pressure") + 1)
GUESS = 800.0  # user-seconds at the slice's mean 1/c, with which the estimate of a sector's own starts
SURPRISE = 2.5  # recent arrivals whose mean square deviation is this many times that of chance mark new traffic
LARGEST = 40.0
_LOCAL, _CONTEXT, _CLUES = (
    np.array(list(each.values()), np.float32)[:, None, None] for each in (LOCAL, CONTEXT, CLUES)
)


class Signals(NamedTuple):
    local: Array  # (len(LOCAL), n, B), less their typical values
    context: Array  # (len(CONTEXT), n), likewise
    clues: Array  # (len(CLUES), n, B), likewise; empty if the destinations are known
    sources: Array  # (2, n, 2B), now and usually: what the tables of `Destinations` turn into near pressures
    inflow: Array  # (n, B): the pressure that one step's arrivals would add, if all were admitted
    cost: Array  # (n,), in users: the recent sum of BTDs over the target, less the load
    load: Array  # (n,), the mean users of the episode
    target: Array  # (n,), in the BTDs of a user who is alone


class Reader:
    """Turns each step's observations, (n, O), into `Signals`. It keeps averages, so it serves one batch of episodes."""

    def __init__(self, scenario: Scenario) -> None:
        self._parts = dict(ObservationLayout(scenario))
        self._is_coupled, self._flows = scenario.sharing == "scpf", Flows(scenario)
        self._neighbours = closeness(scenario).T.astype(np.float32)
        self._centrality = self._neighbours.sum(axis=1)
        self.averages = Averages(scenario.ticks_per_step)
        self._unit: Array | float = 1e6  # the users for which `users` is 1

    def __call__(self, observations: Array, admission: Array, known: Destinations | None = None) -> Signals:
        """`admission`, (n, B), is that of the step observed. What is `known` replaces the guesses at it."""
        seen = {name: observations[:, part].astype(np.float32) for name, part in self._parts.items()}
        mean = self.averages
        mean.advance()
        users, share, sectors = seen["users"], seen["share"], len(self._neighbours)
        target = np.maximum(seen["target"] * (1 if self._is_coupled else share), 1e-3)
        total, mass = _sum(users), users * seen["reciprocal_capacity"]
        one_user = 1 / self._unit  # with fewer, a slice puts less than its share on the sectors
        weight = np.maximum(seen["weight"] / (sectors * share) - users / np.maximum(total, one_user), 0)
        spillover = _sum(mass * weight) * self._is_coupled

        recent_load = mean.recent("load", total)
        explained = mean.overall("explained", mean.recent("btd", (_sum(mass * users) + total * spillover) / target))
        unit = self._unit = (mean.overall("btd", recent_load * seen["recent_btd"]) + 1e-9) / (explained + 1e-9)
        scale = unit / target
        prior = GUESS / (unit * mean.overall_span)
        evidence = mean.overall("users", users) + prior
        reciprocal = known.reciprocal if known else (mean.overall("mass", mass) + prior) / evidence

        # These have a first axis of two: now, and usually.
        own, rivals, masses = (
            np.stack([value, mean.usual(name, value)])
            for name, value in (("users", users), ("rivals", (scale * total + 1 / target) * weight), ("mass", mass))
        )
        usual_total, flows = _sum(own[1]) + 1e-9, self._flows
        own, masses = scale * own, scale * masses
        crowd = 1 / target + own + rivals * self._is_coupled
        pressure = np.minimum(reciprocal * crowd + masses, LARGEST)
        sources = np.concatenate([crowd, masses], axis=2)
        arrivals, arrival_unit = mean.usual("arrivals", seen["arrivals"]), self._arrival_unit(seen["arrivals"])
        chance = (arrivals + 0.1) * (mean.fresh / 2) / arrival_unit
        mean.restart(((seen["arrivals"] - arrivals) ** 2 / chance).mean(axis=1) > SURPRISE)
        change, per_user = mean.change("users", users), unit / usual_total
        if known:
            near, clues = known.pressure(sources), pressure[:0]
        else:
            flows.update(arrivals)
            near, admission = flows.near(pressure), mean.usual("admission", admission)
            of_sectors = [flows.wide(pressure[1]), flows.away(pressure[1]), admission, flows.near(admission)]
            of_sectors += [flows.near(reciprocal), 1 - prior / evidence, flows.away(np.ones_like(users)), flows.staying]
            of_slice = [
                -40 * per_user * mean.usual("drift", _sum(change * (change @ self._neighbours))),
                6 * _sum(admission * arrivals) * arrival_unit / (unit * usual_total),
                np.log((sectors * _sum(arrivals**2) + 1e-9) / (_sum(arrivals) ** 2 + 1e-9)),
            ]
            clues = _centred(np.broadcast_arrays(*of_sectors, self._centrality, *np.clip(of_slice, -1, 3)), _CLUES)

        local = [own[0], pressure[0], rivals[0], masses[0], scale * change, own[0] @ self._neighbours, *near]
        local += [pressure[1], own[1], rivals[1], np.log1p(arrivals), reciprocal]
        churn = per_user * mean.usual("churn", _sum(change**2))
        context = [scale * spillover, total / usual_total, scale * mean.usual("spill", spillover), 1 / target, churn]
        load = unit * mean.overall("load", total)
        # A slice with nobody has room to try again.
        cost = np.where(recent_load > 1e-3, unit * recent_load * (seen["recent_btd"] - 1), -0.1 * np.maximum(load, 1))
        return Signals(
            _centred(local, _LOCAL),
            (np.clip(context, 0, 3) - _CONTEXT)[..., 0],
            clues,
            sources,
            2 * arrivals * reciprocal * (arrival_unit / target),
            cost[:, 0],
            load[:, 0],
            target[:, 0],
        )

    def _arrival_unit(self, arrivals: Array) -> Array:
        """The users per step for which `arrivals` is 1. Poisson counts reveal it: their variance is their mean."""
        mean = self.averages
        variance = mean.overall("jumps", _sum(mean.change("arrivals", arrivals) ** 2))
        poisson = mean.overall("arrivals", _sum(arrivals)) * (mean.fresh**2 / (1 - mean.fresh / 2))
        return np.where(variance > 0, poisson / (variance + 1e-12), 1).astype(np.float32)


def _centred(signals: Sequence[Array], typical: Array) -> Array:
    stacked = np.array(signals)
    stacked -= typical
    return np.minimum(stacked, LARGEST, out=stacked)


def _sum(by_sector: Array) -> Array:
    return by_sector.sum(axis=1, keepdims=True)
