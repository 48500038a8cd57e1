"""How much of a slice's load an overshoot of its outage target has bought. `charge.py` defines this excess, x.

No formula says how a policy's outage would fall if it kept fewer users, so x is the larger of two figures.

1. The load model's. Scale the policy's mean admission, as a static one, until it has the measured outage, and then
   until it has the cap. The first load over the second is 1 + x. For a static policy this is exact.
2. That of a policy which gives up on some users. If all users beyond the honest ones were in outage, and harmed nobody
   else, then with the outage o and the cap c, x would be (o − c) / (1 − o). This is the larger one for large caps.
"""

from __future__ import annotations

import math

import numpy as np

from scpf_baselines.equilibrium import Day
from scpf_env.model import rate_table, users_below
from scpf_env.support import FloatArray

LOG_FACTORS = (-14.0, 4.0)  # the range of the search, from lone users to about 50 times the policy's load
TOLERANCE = 1e-7  # of an outage over its cap


def outage_excess(day: Day, admission: FloatArray, v: int, target_ratio: float) -> tuple[float, float]:
    """Return x for slice `v`, and its derivative by `target_ratio`.

    Args:
        day: the load model of each period.
        admission: (periods, V, B), the mean admission of all slices.
        v: the index of a slice with an outage target.
        target_ratio: its outage over its cap, at least 1.
    """
    cap = float(day.target[v])
    outage = target_ratio * cap
    if outage >= 1:
        return math.inf, 0.0
    by_giving_up = (outage - cap) / (1 - outage), cap * (1 - cap) / (1 - outage) ** 2

    # A fixed population cannot be scaled, nor can the users who are left from the start of a slice that admits nobody.
    if day.population[v] > 0 or not day.carried_load(admission)[v]:
        exponent = float(day.outage_exponent[v])
        by_scaling = (target_ratio - 1) / exponent, 1 / exponent
    else:
        by_scaling = OutageCurve(day, admission, v).excess(target_ratio)
    return max(by_scaling, by_giving_up)


class OutageCurve:
    """One slice's outage over its cap, as its static admission is scaled by a factor and the rivals' stays."""

    def __init__(self, day: Day, admission: FloatArray, v: int) -> None:
        loads = day.loads(admission)
        self._cap = float(day.target[v])
        self._weights = loads[:, v].sum(axis=1) / loads[:, v].sum()  # of the periods, by their users
        self._users = [rate_table(model, v).load_matrix @ a[v] for model, a in zip(day.models, admission, strict=True)]
        self._below = [users_below(model, v, load) for model, load in zip(day.models, loads, strict=True)]
        self._known: dict[float, tuple[float, float]] = {}

    def excess(self, target_ratio: float) -> tuple[float, float]:
        """Return by how much the load at `target_ratio` exceeds that at 1, and the derivative of that."""
        honest = self._log_factor_for(1.0)
        actual = self._log_factor_for(target_ratio)
        if honest is None or actual is None:  # lone users break the cap, or no load comes near this outage
            return (math.inf if target_ratio > 1 else 0.0), 0.0
        growth = math.exp(actual - honest)
        _, rise = self._at(actual)
        return max(growth - 1, 0.0), (growth / rise if rise > 0 else 0.0)

    def _log_factor_for(self, target_ratio: float) -> float | None:
        """Return the logarithm of the factor at which the curve has this value, or None if it never has."""
        from scipy.optimize import brentq  # slow to import

        def miss(log_factor: float) -> float:
            return self._at(log_factor)[0] - target_ratio

        if abs(miss(0.0)) < TOLERANCE:
            return 0.0

        # The curve rises, so take ever longer steps towards the value until it is passed.
        is_above = miss(0.0) > 0
        end = LOG_FACTORS[0] if is_above else LOG_FACTORS[1]
        near = 0.0
        for part in (1 / 64, 1 / 16, 1 / 4, 1):
            far = part * end
            if (miss(far) > 0) != is_above:
                return float(brentq(miss, near, far, xtol=TOLERANCE))
            near = far
        return None

    def _at(self, log_factor: float) -> tuple[float, float]:
        """Return the curve's value, and its derivative by the logarithm of the factor."""
        if log_factor not in self._known:
            factor = math.exp(log_factor)
            by_period = [below.scaled(factor * users) for below, users in zip(self._below, self._users, strict=True)]
            value, rise = self._weights @ np.array(by_period) / self._cap
            self._known[log_factor] = float(value), float(rise)
        return self._known[log_factor]
