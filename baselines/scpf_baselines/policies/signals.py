"""What feedback policies make of their observations: signals in units that mean the same in any network.

Under SCPF a user in sector b has BTD = (1/c) (n_b + N r_b / s), where the slice has n_b of its N users there and the
rivals have the weight r_b. One more user would add its own BTD and slow the slice's other users. That sum over the
target is the sector's *pressure*, and the part that falls on users elsewhere is the *spillover*. They need n_b in
users, and an observation gives it in an unknown unit; the unit is therefore fitted, so that the formula explains the
BTD that is observed. Under the other rules a slice is taken to have just its share. Nothing comes from the load model.

Shapes use n rows and B sectors. Stored policies depend on these definitions.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from scpf_env import ObservationLayout, Scenario
from scpf_env.model import closeness
from scpf_env.simulation import MEMORY
from scpf_env.support import Array

# Each signal's name and typical value. "Usual" is a slow average, and "near" a mean over the neighbouring sectors.
# The slow signals come last.
LOCAL = {
    "own": 0.3,
    "pressure": 1.0,
    "rivals": 0.6,
    "mass": 0.3,
    "trend": 0.0,
    "near_own": 0.3,
    "near_pressure": 1.0,
    "near_usual_pressure": 1.0,
    "usual_pressure": 1.0,
    "usual_own": 0.3,
    "usual_rivals": 0.6,
    "usual_reciprocal": 1.0,
    "usual_arrivals": 0.6,
    "centrality": 1.0,  # how much the other sectors count this one among their neighbours
}
CONTEXT = {"spillover": 0.6, "crowding": 1.0, "usual_spillover": 0.6, "lone_user": 0.15, "churn": 0.5}
USUAL = 900.0  # s, the time constant of "usual"
OVERALL = 7200.0  # s, that of estimates of what should be constant
GUESS = 800.0  # user-seconds at the slice's mean 1/c, with which the estimate of a sector's own starts
LARGEST = 40.0
_LOCAL = np.array(list(LOCAL.values()), np.float32)[:, None, None]
_CONTEXT = np.array(list(CONTEXT.values()), np.float32)[:, None]


class Signals(NamedTuple):
    local: Array  # (len(LOCAL), n, B), less their typical values
    context: Array  # (len(CONTEXT), n), likewise
    inflow: Array  # (n, B): the pressure that one step's arrivals would add, if all were admitted
    excess: Array  # (n,): recent cost, in the slice's `load_scale`, so about BTD/target − 1
    load_scale: Array  # (n,), in users, as fitted
    target: Array  # (n,), in the BTDs of a user who is alone


class Reader:
    """Turns each step's observations, (n, O), into `Signals`. It keeps averages, so it serves one batch of episodes."""

    def __init__(self, scenario: Scenario) -> None:
        self._parts, self._ticks = dict(ObservationLayout(scenario)), scenario.ticks_per_step
        self._is_coupled, self._near = scenario.sharing == "scpf", closeness(scenario).T.astype(np.float32)
        self._centrality = self._near.sum(axis=1)
        self._fresh = -math.expm1(-self._ticks / MEMORY)
        self._kept: dict[str, Array] = {}
        self.seconds = 0
        self._usual_span: Array = np.zeros((1, 1), np.float32)

    def restart(self, rows: Array) -> None:
        """Let the usual values of some rows, (n,), count for little, because their traffic has changed."""
        self._usual_span = np.where(rows[:, None], np.minimum(self._usual_span, MEMORY), self._usual_span)

    def __call__(self, observations: Array, known: Array | None = None) -> Signals:
        """`known`, (n, B), is each sector's mean 1/c over the slice's, if training has measured it."""
        seen = {name: observations[:, part].astype(np.float32) for name, part in self._parts.items()}
        self.seconds += self._ticks
        self._usual_span = np.minimum(self._usual_span + self._ticks, max(USUAL, self._ticks))
        users, share, sectors = seen["users"], seen["share"], len(self._near)
        target = np.maximum(seen["target"] * (1 if self._is_coupled else share), 1e-3)
        total, mass = _sum(users), users * seen["reciprocal_capacity"]
        one_user = 1 / self._kept.get("unit", 1e6)  # with fewer, a slice puts less than its share on the sectors
        weight = np.maximum(seen["weight"] / (sectors * share) - users / np.maximum(total, one_user), 0)
        spillover = _sum(mass * weight) * self._is_coupled

        recent_load = self._recent("load", total)
        explained = self._overall("explained", self._recent("btd", (_sum(mass * users) + total * spillover) / target))
        unit = self._kept["unit"] = (self._overall("btd", recent_load * seen["recent_btd"]) + 1e-9) / (explained + 1e-9)
        scale = unit / target
        if (reciprocal := known) is None:
            prior = GUESS / (unit * min(self.seconds, OVERALL))
            reciprocal = (self._overall("mass", mass) + prior) / (self._overall("users", users) + prior)

        usual_users, rivals = self._usual("users", users), (scale * total + 1 / target) * weight
        own, usual_own, usual_rivals = scale * users, scale * usual_users, self._usual("rivals", rivals)
        pressure = reciprocal * (1 / target + own + rivals * self._is_coupled) + scale * mass
        usual = reciprocal * (1 / target + usual_own + usual_rivals * self._is_coupled)
        usual += scale * self._usual("mass", mass)
        change, arrivals = self._change("users", users), self._usual("arrivals", seen["arrivals"])
        near = np.minimum(np.stack([own, pressure, usual]), LARGEST) @ self._near
        local = [own, pressure, rivals, scale * mass, scale * change, *near]
        local += [
            usual,
            usual_own,
            usual_rivals,
            reciprocal,
            np.log1p(arrivals),
            np.broadcast_to(self._centrality, own.shape),
        ]

        usual_total = _sum(usual_users) + 1e-9
        churn = self._usual("churn", _sum(change**2)) * unit / usual_total
        context = [scale * spillover, total / usual_total, scale * self._usual("spill", spillover), 1 / target, churn]
        stacked = np.array(local)
        stacked -= _LOCAL
        cost = recent_load * (seen["recent_btd"] - 1) / sectors
        return Signals(
            np.minimum(stacked, LARGEST, out=stacked),
            np.stack(context)[..., 0].clip(0, 3) - _CONTEXT,
            2 * arrivals * reciprocal * (self._arrival_unit(seen["arrivals"]) / target),
            np.where(recent_load > 1e-3, cost, -0.1)[:, 0],  # a slice with nobody has room to try again
            unit[:, 0] * sectors,
            target[:, 0],
        )

    def _arrival_unit(self, arrivals: Array) -> Array:
        """The users per step for which `arrivals` is 1. Poisson counts reveal it: their variance is their mean."""
        variance = self._overall("jumps", _sum(self._change("arrivals", arrivals) ** 2))
        mean = self._overall("arrivals", _sum(arrivals)) * (self._fresh**2 / (1 - self._fresh / 2))
        return np.where(variance > 0, mean / (variance + 1e-12), 1).astype(np.float32)

    def _recent(self, name: str, value: Array) -> Array:
        """Averaged as the observation's own `recent_btd` is."""
        return self._average(f"recent {name}", value, self._fresh)

    def _usual(self, name: str, value: Array) -> Array:
        """The mean of the episode so far, until that is longer than USUAL."""
        return self._average(f"usual {name}", value, self._ticks / self._usual_span)

    def _overall(self, name: str, value: Array) -> Array:
        return self._average(f"overall {name}", value, min(self._ticks / min(self.seconds, OVERALL), 1))

    def _average(self, key: str, value: Array, rate: Array | float) -> Array:
        before = self._kept.get(key, value)
        self._kept[key] = mean = before + rate * (value - before)
        return mean

    def _change(self, name: str, value: Array) -> Array:
        before, self._kept[f"last {name}"] = self._kept.get(f"last {name}", value), value
        return value - before


def _sum(by_sector: Array) -> Array:
    return by_sector.sum(axis=1, keepdims=True)
