"""A root search that is repeated many times on a function that changes little in between."""

from __future__ import annotations

import math
from collections.abc import Callable


class RisingRoot:
    """The secant method within a bracket. Unlike SciPy's, it starts from its last root and slope."""

    def __init__(self) -> None:
        self._last: tuple[float, float] | None = None

    def find(
        self, function: Callable[[float], float], low: float, high: float, tolerance: float, guess: float, slope: float
    ) -> float:
        """Where `function`, which is negative at `low` and positive at `high`, is within `tolerance` of 0.

        Its last call is at the point returned. `guess` and `slope` start the first search.
        """
        x, slope = self._last or (guess, slope)
        if not low < x < high:
            x = (low + high) / 2
        value = function(x)
        earlier = math.inf  # the size of the value before this one
        for _ in range(300):
            if value < 0:
                low = x
            else:
                high = x
            if abs(value) <= tolerance or high - low <= 1e-13 * high:
                self._last = x, slope
                return x

            # Bisect if the secant leaves the bracket, or if its last step did not halve the value.
            is_slow = abs(value) > earlier / 2
            earlier = math.inf if is_slow else abs(value)
            after = x - value / slope
            if is_slow or not low < after < high:
                after = (low + high) / 2

            change = function(after) - value
            if change * (after - x) > 0:
                slope = change / (after - x)
            x = after
            value += change
        raise RuntimeError("the search for the price of a best response did not converge")
