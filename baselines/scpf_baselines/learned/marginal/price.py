"""The controller of `AdaptivePolicy`, which holds its target. `MarginalPolicy` uses the hold instead.

A price, which is 1 in the saturated regime, integrates the excess of BTD, so the long-run excess is 0. The threshold
falls as 1/price, like the Lagrangian's 1 + 1/price. It thus moves gently when the slice is nearly closed, and opens
quickly when there is room. For a slice with `max_outage`, the observation's `recent_btd` stands for the outage, so the
same controller holds that. Arrays have one entry for each row.
"""

from __future__ import annotations

import numpy as np

from scpf_baselines.learned.marginal.constants import CONSTANTS
from scpf_baselines.learned.marginal.signals import Signals
from scpf_env.support import Array

LOWEST_THRESHOLD = 0.4  # at an infinite price, over that in the saturated regime
MIN_PRICE = 0.05  # a lower one counts as this
MAX_PRICE = 10.0
QUICKEST = 120.0  # s. The response time is a fifth of the episode's age, but at least this
SLOWEST = 700.0  # s, and at most this
SAVING_TIME = 7000.0  # s, over which the reserve for surges may grow to a whole price
FEW_USERS = 12  # below this load BTD is noisy, and the price slows down in proportion
MAX_EXCESS = 5  # of BTD over the target, as it counts in one step
FULL_GAIN_TIME = 100.0  # s; a gain that is lowered for a rare outage starts at 1, and falls as this over the age


class Price:
    """The price of each row, through one batch of episodes.

    Once it admits everyone it stops falling, since it would be slow to come back.

    Args:
        start: its first value.
        response_time: s, in place of SLOWEST if it is longer.
        ticks: the seconds in a step.
        saves: whether it may fall further after all, which saves up slack for a surge that nothing announces.
        max_outage: each row's, or 0 if its target is a BTD. None stands for all 0.
    """

    _max_outage: Array | None = None  # for prices that an earlier release pickled

    def __init__(
        self, start: Array, response_time: Array | float, ticks: int, *, saves: bool, max_outage: Array | None = None
    ) -> None:
        self._max_outage = max_outage
        self.value = start.astype(float)
        self._slowest = np.maximum(response_time, SLOWEST)
        self._ticks = ticks
        self._saves = saves
        self._age = 0  # s
        self._saturated = np.ones(len(start))  # the threshold at the price 1
        self._needed = np.zeros(len(start))  # the threshold that admits everyone, over that

    def update(self, signals: Signals, expected: Array | float = 0) -> Array:
        """Return the threshold after another step, whose cost would be no error if it were as `expected`."""
        self._age += self._ticks
        response_time = np.maximum(np.clip(self._age / 5, QUICKEST, self._slowest), 4 * self._ticks)
        excess = (signals.cost - expected) / np.maximum(signals.load, FEW_USERS)
        excess = np.minimum(self._gain(signals.load) * excess, MAX_EXCESS)

        # Integrate the excess, but do not fall below the price at which everyone is admitted.
        floor = (1 - LOWEST_THRESHOLD) / np.maximum(self._needed - LOWEST_THRESHOLD, 1e-9)
        if self._saves:
            floor = floor - min(self._age / SAVING_TIME, 1)
        moved = self.value + excess * self._ticks / response_time
        self.value = moved.clip(np.minimum(floor, self.value), MAX_PRICE)

        # Turn the price into a threshold.
        self._saturated = 2 - 1 / np.maximum(signals.target, 1)
        relative = LOWEST_THRESHOLD + (1 - LOWEST_THRESHOLD) / np.maximum(self.value, MIN_PRICE)
        return (self._saturated * relative).astype(np.float32)

    def _gain(self, load: Array) -> Array | float:
        """Return each row's factor on its excess.

        A small cap may allow less than one user in outage on average. One such user is then many times the cap, and
        would close the slice. So the factor is the square root of the number allowed, if that is below 1.
        """
        if self._max_outage is None:
            return 1.0
        gain = np.maximum(np.sqrt(self._max_outage * load), FULL_GAIN_TIME / self._age).clip(0, 1)
        return np.where(self._max_outage > 0, gain, 1).astype(load.dtype)

    def remember_cost(self, highest_cost: Array) -> None:
        """Remember for a while the highest predicted cost of a step. A threshold a tenth above admits everyone."""
        fading = 1 - min(self._ticks / CONSTANTS.usual_time, 1)
        self._needed = np.maximum(1.1 * highest_cost / self._saturated, fading * self._needed)
