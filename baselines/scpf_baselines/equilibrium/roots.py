"""A root search that is repeated many times on a function that changes little in between."""

from __future__ import annotations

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
        x = x if low < x < high else (low + high) / 2
        value, earlier = function(x), float("inf")
        for _ in range(300):
            low, high = (x, high) if value < 0 else (low, x)
            if abs(value) <= tolerance or high - low <= 1e-13 * high:
                self._last = x, slope
                return x
            after = x - value / slope
            if not low < after < high or abs(value) > earlier / 2:
                after = (low + high) / 2
            earlier, change = abs(value) if abs(value) <= earlier / 2 else float("inf"), function(after) - value
            slope = change / (after - x) if change * (after - x) > 0 else slope
            x, value = after, value + change
        raise RuntimeError("the search for a best response over the day did not converge")
