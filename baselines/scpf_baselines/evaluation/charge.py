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

from scpf_baselines.rollouts import Estimate, Sums, ratio_of_sums
from scpf_env.support import FloatArray, ratio

# More than 1 makes a small overshoot a loss, not an even bet, and covers what slices gain from each other's changes
# when all overshoot together.
SEVERITY = 1.2
ROUNDING = 1e-6  # an equilibrium rounded to float32 still meets its targets
BAND = 0.03  # within this of the target, a best response trades BTD for load at its price


def charged(load: Estimate, btd: Estimate, sums: Sums) -> Estimate:
    """`load`, (V,), less the charge for `btd`, the mean BTD over the target in the runs of `sums`."""
    lone = ratio_of_sums(sums.lone_btd_load, sums.carried_load)
    room, is_over = np.maximum(1 - lone.value, 0), btd.value > 1 + ROUNDING
    excess = is_over * ratio(btd.value - 1, room)
    kept = np.where(is_over & (room == 0), 0, np.exp(-SEVERITY * excess))
    after = load.times(Estimate(kept, -SEVERITY * kept * ratio(btd.deviations + excess * lone.deviations, room)))
    # Near the target it is not known whether the charge applies, so the interval is the wider of the two.
    before = load.deviations * kept
    is_near = np.abs(btd.value - 1) <= btd.margin()
    applies = np.where(is_near, after.deviations.std(axis=0) > before.std(axis=0), is_over)
    return Estimate(after.value, np.where(applies, after.deviations, before))


def on_target(load: Estimate, btd: Estimate, sums: Sums, prices: FloatArray) -> Estimate:
    """The load of a response that aims at its target, had it hit: a near miss either way is made up at `prices`.

    This is for the scorer's own yardsticks, which a small miss must not weaken. It also cancels most of their noise.
    """
    miss = (btd.value - 1).clip(-BAND, BAND) * (prices > 0)
    is_inside = (np.abs(btd.value - 1) < BAND) & (prices > 0)
    made_up = load.times(Estimate(1 - prices * miss, -prices * btd.deviations * is_inside))
    return charged(made_up, Estimate(btd.value - miss, btd.deviations * ~is_inside), sums)
