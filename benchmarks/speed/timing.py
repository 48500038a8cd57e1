"""Timing in turns.

The two sides of a ratio are timed one after the other, many times, and the median of the ratios is reported. So a
machine that slows down for a while slows both sides. Work on one thread is timed in CPU seconds.
"""

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.stats

from benchmarks.rows import Row

Work = Callable[[], float]  # does some work, and returns how much it did
Clock = Callable[[], float]

is_trial = False  # set by --trial


def size(full: int, trial: int = 1) -> int:
    """Return how often to repeat something. A trial only shows that the code runs, so it repeats very little."""
    return trial if is_trial else full


def cpu_seconds(call: Callable[[], object], times: int = 1) -> float:
    """Return the mean CPU time of a call."""
    began = time.process_time()
    for _ in range(times):
        call()
    return (time.process_time() - began) / times


def repeated(step: Callable[[], object], times: int) -> Work:
    """Return the work of calling `step` so many times."""

    def work() -> float:
        for _ in range(times):
            step()
        return times

    return work


def rates_in_turns(works: Sequence[Work], turns: int, clock: Clock = time.process_time) -> np.ndarray:
    """Return each work's rate in each turn, as (len(works), turns). An untimed turn comes first, to fill caches."""
    for work in works:
        work()

    rates = np.empty((len(works), size(turns)))
    for turn in range(size(turns)):
        for index, work in enumerate(works):
            began = clock()
            amount = work()
            rates[index, turn] = amount / (clock() - began)
    return rates


def median_row(what: str, ratios: np.ndarray, **fields: Any) -> Row:
    """Return a row with the median of the ratios, and its 95% interval if there are enough of them."""
    low, high = scipy.stats.quantile_test(ratios).confidence_interval(0.95)
    interval = None
    if np.isfinite([low, high]).all():
        interval = (float(low), float(high))
    return Row(what, float(np.median(ratios)), interval=interval, **fields)


def speed_ratio(what: str, work: Work, yardstick: Work, turns: int, **fields: Any) -> Row:
    """Return a row with the rate of `work` over that of `yardstick`."""
    rates, yardstick_rates = rates_in_turns([work, yardstick], turns)
    return median_row(what, rates / yardstick_rates, **fields)
