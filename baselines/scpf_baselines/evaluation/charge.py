"""The charge for exceeding a target.

Suppose that a slice is over its target, and that it would meet it exactly by keeping each of its users with the
probability f. That much of its load could have been carried honestly, so the overshoot bought at most the rest. The
**excess** is x = 1/f − 1. A score keeps exp(−SEVERITY · x) of the load, which is less than f, and next to nothing if a
policy ignores its target.

A user's BTD has a part that it would suffer alone in its slice, and a part that each other user of the slice adds.
Keeping a random part f of the users leaves the first as it is, and shrinks the second by f. So with the mean BTD r and
a lone part b, both over the target,

    x = (r − 1) / (1 − b).

This holds whatever policy chose the users, under all three sharing rules, at any load, and over a day.
`outage_excess.py` finds x for a slice whose target is an outage.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from scpf_baselines.equilibrium import Day
from scpf_baselines.evaluation.outage_excess import outage_excess
from scpf_baselines.rollouts import Estimate, Measurements, ratio_of_sums
from scpf_env.support import Array, FloatArray, ratio

# More than 1 makes a small overshoot a loss, not an even bet, and covers what slices gain from each other's changes
# when all overshoot together.
SEVERITY = 1.2
ROUNDING = 1e-6  # an equilibrium rounded to float32 still meets its targets
BAND = 0.03  # within this of a BTD target, a best response trades BTD for load at its price


class Charge(NamedTuple):
    """What a score keeps of each slice's load. All have shape (V,)."""

    kept: Estimate  # near the target, its deviations are those that it would have just over it
    is_over: Array
    is_near: Array  # whether the runs cannot tell on which side of its target a slice is

    def applied_to(self, load: Estimate) -> Estimate:
        """Return `load` less the charge."""
        charged = load.times(self.kept)
        with_charge = charged.deviations
        without_charge = load.deviations * self.kept.value

        # Near the target it is not known whether the charge applies, so the interval is the wider of the two.
        is_wider_with_charge = with_charge.std(axis=0) > without_charge.std(axis=0)
        counts_charge = np.where(self.is_near, is_wider_with_charge, self.is_over)
        return Estimate(charged.value, np.where(counts_charge, with_charge, without_charge))


def charge_for(target_ratio: Estimate, measured: Measurements, day: Day) -> Charge:
    """Return the charge for `target_ratio`, (V,): each slice's mean BTD or outage over its target, in `measured`."""
    is_over = target_ratio.value > 1 + ROUNDING
    is_near = np.abs(target_ratio.value - 1) <= target_ratio.margin()

    excess = btd_excess(target_ratio, ratio_of_sums(measured.lone_btd_load, measured.carried_load))
    for v in np.flatnonzero(day.has_outage_target).tolist():
        value, slope = 0.0, 0.0
        if is_over[v] or is_near[v]:
            value, slope = outage_excess(day, measured.admission, v, target_ratio.value[v] if is_over[v] else 1.0)
        excess.value[v] = value
        excess.deviations[:, v] = slope * target_ratio.deviations[:, v]

    kept = np.exp(-SEVERITY * excess.value)
    return Charge(Estimate(kept, -SEVERITY * kept * excess.deviations), is_over, is_near)


def btd_excess(btd: Estimate, lone_btd: Estimate) -> Estimate:
    """Return x, from r and b. It is infinite for a slice that is over a target that even its lone users break."""
    room = np.maximum(1 - lone_btd.value, 0)
    is_over = btd.value > 1 + ROUNDING
    excess = is_over * ratio(btd.value - 1, room)
    deviations = ratio(btd.deviations + excess * lone_btd.deviations, room)
    return Estimate(np.where(is_over & (room == 0), np.inf, excess), deviations)


def sensitivity(day: Day) -> FloatArray:
    """Return (V,): how many times as far as a BTD each slice's measure moves, for the same change of its load.

    An outage grows as a power k of the load. So every tolerance that is stated for a BTD is k times as wide for it.
    """
    return np.maximum(day.outage_exponent, 1)


def on_target(load: Estimate, target_ratio: Estimate, measured: Measurements, prices: FloatArray, day: Day) -> Estimate:
    """Return the load that a response would have carried if it had met its target exactly.

    A miss of up to BAND either way is converted to load at `prices`, (V,). Any further overshoot is charged. This is
    for the evaluator's own responses, which a small miss must not weaken. It also cancels most of their noise.
    """
    band = BAND * sensitivity(day)
    has_price = prices > 0
    miss = (target_ratio.value - 1).clip(-band, band) * has_price
    is_within_band = (np.abs(target_ratio.value - 1) < band) & has_price
    conversion = Estimate(1 - prices * miss, -prices * target_ratio.deviations * is_within_band)
    remaining = Estimate(target_ratio.value - miss, target_ratio.deviations * ~is_within_band)
    return charge_for(remaining, measured, day).applied_to(load.times(conversion))
