"""The threshold rule's pressure for a slice whose target is an outage.

The pressure is what a user who arrives in a sector adds to its slice's users below `min_rate`, over `max_outage`. At
the mean state, that is the load model's gradient. The load model is too slow to ask at every step, so away from the
mean each sector's outage follows a simple curve: its odds are a power of the mean slowdown x,

    x_b = stretch_b (1 + n_b) + (N + 1) coupling_b,

with the factor and the power that give it the load model's value and slope. docs/reference/evaluation.md has the rest.

The constants were chosen on small queueing and cellular games under all three rules, none of which is built in.
"""

from __future__ import annotations

import numpy as np

from scpf_baselines.equilibrium import rule_of
from scpf_env import LoadModel
from scpf_env.model import rate_table, users_below
from scpf_env.support import FloatArray, ratio

PERSISTENCE = 0.4  # the part of the state's present distance from its mean that a new user is expected to meet
SOFTNESS = 0.6  # the width of the threshold, in units of the pressure that one step's arrivals would add
RATE_POWER = 0.3  # how far the mean 1/c of a sector's users counts; it says little about the slowest of them
MAX_POWER = 30.0  # of the slowdown, in a sector's odds
OUTAGES = (1e-12, 1 - 1e-9)  # the range in which a sector's outage is kept, so that it has odds
FEW = 1e-6  # an admission that is added to the anchor, so that a closed sector has typical users too
NUDGE = 0.01  # the part of one step's arrivals at which the slope of the pressure is measured
MIN_RELATIVE_WIDTH = 1e-3  # over the usual pressure; for sectors in which more users do no further harm


class OutagePressure:
    """One slice's pressure in one period. States and pressures have the shape (n, B), or (B,).

    An outage grows as a power k of the load. All pressures here are k-th roots, so that they grow about in proportion
    to the load, as those of a BTD do. One search and one correction then find the threshold for both.

    Args:
        model: the period's.
        anchor: (V, B), the static admission around which the rule reacts.
        v: the slice's index.
        turnover: its users' mean stays that pass in one step.

    Attributes:
        usual: (B,), the pressure of the mean state.
        width: (B,), the range of pressure over which admission should fall from 1 to 0.
    """

    def __init__(self, model: LoadModel, anchor: FloatArray, v: int, turnover: float) -> None:
        rule = rule_of(model)
        loads = model.loads(anchor)
        visits = model.load_matrix[v]
        delays = model.delay_matrix[v]
        offered = visits.sum(axis=0)
        self._time_shares = ratio(visits, offered)  # (B, B): where users spend their time, by where they arrive
        self._stretch = rule.stretch(rule.rivals(model, loads)[v], model.shares[v])
        self._coupling_per_weight = rule.is_weighted / model.shares[v]
        self._exponent = max(float(model.outage_exponent[v]), 1.0)

        # The mean state.
        self._users = loads[v]
        self._mass = delays @ anchor[v]
        self._rivals = model.rival_weight(loads)[v]
        self._reciprocal = ratio(delays @ (anchor[v] + FEW), visits @ (anchor[v] + FEW))  # the mean 1/c
        total = self._users.sum()

        # Fit each sector's curve to the load model.
        below = users_below(model, v, loads)
        outage, slope = below.by_sector(rate_table(model, v).load_matrix @ (anchor[v] + FEW))
        outage = outage.clip(*OUTAGES)
        coupling = self._rivals * self._coupling_per_weight
        self._usual_slowdown = self._slowdown(self._users, total, coupling)
        self._odds = outage / (1 - outage)
        relative_rise = (self._stretch + coupling) / self._usual_slowdown  # of the slowdown, with one more user
        self._power = (slope / (outage * (1 - outage)) / relative_rise).clip(0, MAX_POWER)

        # Scale the curves' answer so that it is the load model's at the mean state.
        exact = np.maximum(ratio(below.expand(anchor[v]).gradient, offered), 0) / model.max_outage[v]
        self._scale = ratio(exact, self._added_outage(self._users, total, self._mass, self._rivals))
        self.usual = exact ** (1 / self._exponent)

        # The faster the users turn over, the less the last step says about the next, and the more one step adds.
        replaced = -np.expm1(-turnover)  # the part of the users that is new after one step
        self._persistence = PERSISTENCE * replaced / turnover
        users = self._users + NUDGE * replaced * visits.sum(axis=1)
        mass = self._mass + NUDGE * replaced * delays.sum(axis=1)
        added_pressure = (self._pressure(users, total, mass, self._rivals) - self.usual) / NUDGE
        self.width = SOFTNESS * np.maximum(added_pressure, MIN_RELATIVE_WIDTH * self.usual)

    def __call__(self, users: FloatArray, mass: FloatArray, rivals: FloatArray) -> FloatArray:
        """Return the pressure that a new user will meet, given the users, their sum of 1/c, and the rival weight."""
        users = self._users + self._persistence * (users - self._users)
        mass = self._mass + self._persistence * (mass - self._mass)
        rivals = self._rivals + self._persistence * (rivals - self._rivals)
        return self._pressure(users, users.sum(axis=-1, keepdims=True), mass, rivals)

    def _pressure(self, users: FloatArray, total: FloatArray, mass: FloatArray, rivals: FloatArray) -> FloatArray:
        return np.asarray((self._scale * self._added_outage(users, total, mass, rivals)) ** (1 / self._exponent))

    def _slowdown(self, users: FloatArray, total: FloatArray, coupling: FloatArray) -> FloatArray:
        return self._stretch * (1 + users) + (total + 1) * coupling

    def _added_outage(self, users: FloatArray, total: FloatArray, mass: FloatArray, rivals: FloatArray) -> FloatArray:
        """Return the users in outage that one arrival in each sector adds, according to the curves."""
        coupling = rivals * self._coupling_per_weight
        slowdown = self._slowdown(users, total, coupling)
        odds = self._odds * (slowdown / self._usual_slowdown) ** self._power
        own_chance = odds / (1 + odds)

        # The users who are there are more at risk if their peak rates are lower than usual.
        relative_reciprocal = ratio(mass, users * self._reciprocal)
        odds = odds * relative_reciprocal ** (RATE_POWER * self._power)
        chance = odds / (1 + odds)
        harm = users * chance * (1 - chance) * self._power / slowdown  # for each unit of slowdown

        # The user slows those in the sectors that it visits, and under SCPF it takes weight from all the others too.
        where_it_is = own_chance + harm * (self._stretch + coupling)
        spillover = (harm * coupling).sum(axis=-1, keepdims=True)
        return np.asarray(where_it_is @ self._time_shares + spillover)
