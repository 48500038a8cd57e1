"""The controller of `AdaptivePolicy`, which holds its BTD target. New policies use `scpf_env.HoldTarget`'s.

A price, which is 1 in the saturated regime, integrates the excess of BTD, so the long-run excess is 0. The threshold
falls as 1/price, like the Lagrangian's 1 + 1/price. It thus moves gently when the slice is nearly closed, and opens
quickly when there is room. Arrays have one entry for each row.
"""

from __future__ import annotations

import numpy as np

from scpf_baselines.learned.marginal.constants import CONSTANTS
from scpf_baselines.learned.marginal.signals import Signals
from scpf_env.support import Array

LOWEST = 0.4  # the threshold at an infinite price, over that in the saturated regime
LEAST, MOST = 0.05, 10.0  # a lower price counts as LEAST, and none is higher than MOST
QUICKEST, SLOWEST = 120.0, 700.0  # s, the response time: a fifth of the episode's age, within these
SAVING_TIME = 7000.0  # s, over which the reserve for surges may grow to a whole price
FEW_USERS = 12  # below this load BTD is noisy, and the price slows down in proportion


class Price:
    """The price of each row, through one batch of episodes.

    Once it admits everyone it stops falling, since it would be slow to come back.

    Args:
        start: its first value.
        response_time: s, in place of SLOWEST if it is longer.
        ticks: the seconds in a step.
        saves: whether it may fall further after all, which saves up slack for a surge that nothing announces.
    """

    def __init__(self, start: Array, response_time: Array | float, ticks: int, *, saves: bool) -> None:
        self.value, self._slowest = start.astype(float), np.maximum(response_time, SLOWEST)
        self._ticks, self._saves, self._age = ticks, saves, 0
        self._saturated, self._needed = np.ones(len(start)), np.zeros(len(start))

    def update(self, signals: Signals, expected: Array | float = 0) -> Array:
        """The threshold after another step, whose cost would be no error if it were as `expected`."""
        self._age += self._ticks
        seconds = np.maximum(np.clip(self._age / 5, QUICKEST, self._slowest), 4 * self._ticks)
        excess = np.minimum((signals.cost - expected) / np.maximum(signals.load, FEW_USERS), 5)
        floor = (1 - LOWEST) / np.maximum(self._needed - LOWEST, 1e-9) - self._saves * min(self._age / SAVING_TIME, 1)
        self.value = (self.value + excess * self._ticks / seconds).clip(np.minimum(floor, self.value), MOST)
        self._saturated = 2 - 1 / np.maximum(signals.target, 1)
        return (self._saturated * (LOWEST + (1 - LOWEST) / np.maximum(self.value, LEAST))).astype(np.float32)

    def note(self, highest_cost: Array) -> None:
        """Remember for a while the highest predicted cost of a step."""
        fading = 1 - min(self._ticks / CONSTANTS.usual_time, 1)
        self._needed = np.maximum(1.1 * highest_cost / self._saturated, fading * self._needed)
