"""The charge for BTD over the target.

A user's BTD has a part that it would suffer alone in its slice, and a part that each other user of the slice adds.
If a slice kept each of its users with probability f, whatever policy chose them, the first part would stay and the
second would shrink by f. So with mean BTD r and a lone part b, both over the target, keeping

    f = 1 / (1 + x),    with x = (r − 1) / (1 − b),

meets the target exactly. That much of the load could have been carried honestly, so the overshoot bought at most the
rest. The argument holds under all three sharing rules, at any load, and over a day. A score keeps exp(−SEVERITY · x)
of the load, which is less than f, and next to nothing if a policy ignores its target.
"""

from __future__ import annotations

import numpy as np

from scpf_baselines.rollouts import Estimate, Measurements, ratio_of_sums
from scpf_env.support import FloatArray, ratio

# More than 1 makes a small overshoot a loss, not an even bet, and covers what slices gain from each other's changes
# when all overshoot together.
SEVERITY = 1.2
ROUNDING = 1e-6  # an equilibrium rounded to float32 still meets its targets
BAND = 0.03  # within this of the target, a best response trades BTD for load at its price


def charged(load: Estimate, btd: Estimate, measured: Measurements) -> Estimate:
    """Return `load`, (V,), less the charge for `btd`, the mean BTD over the target in the runs of `measured`."""
    # Find x and the part of the load that is kept. If even lone users break the target, nothing is.
    lone_btd = ratio_of_sums(measured.lone_btd_load, measured.carried_load)  # b
    room = np.maximum(1 - lone_btd.value, 0)  # 1 − b
    is_over = btd.value > 1 + ROUNDING
    excess = is_over * ratio(btd.value - 1, room)  # x
    kept = np.where(is_over & (room == 0), 0, np.exp(-SEVERITY * excess))

    # Carry each run's deviation through the same formulas.
    excess_deviations = ratio(btd.deviations + excess * lone_btd.deviations, room)
    charged_load = load.times(Estimate(kept, -SEVERITY * kept * excess_deviations))
    with_charge = charged_load.deviations
    without_charge = load.deviations * kept

    # Near the target it is not known whether the charge applies, so the interval is the wider of the two.
    is_near = np.abs(btd.value - 1) <= btd.margin()
    is_wider_with_charge = with_charge.std(axis=0) > without_charge.std(axis=0)
    counts_charge = np.where(is_near, is_wider_with_charge, is_over)
    return Estimate(charged_load.value, np.where(counts_charge, with_charge, without_charge))


def on_target(load: Estimate, btd: Estimate, measured: Measurements, prices: FloatArray) -> Estimate:
    """Return the load that a response would have carried if it had met its target exactly.

    A miss of up to BAND either way is converted to load at `prices`, (V,). Any further overshoot is charged. This is
    for the evaluator's own responses, which a small miss must not weaken. It also cancels most of their noise.
    """
    has_price = prices > 0
    miss = (btd.value - 1).clip(-BAND, BAND) * has_price
    is_within_band = (np.abs(btd.value - 1) < BAND) & has_price
    conversion = Estimate(1 - prices * miss, -prices * btd.deviations * is_within_band)
    remaining_btd = Estimate(btd.value - miss, btd.deviations * ~is_within_band)
    return charged(load.times(conversion), remaining_btd, measured)
