"""Prices that follow each slice's measured costs in training. Shapes use A learning slices."""

from __future__ import annotations

import numpy as np

from scpf_env.support import Array, FloatArray

INTEGRAL_GAIN = 0.15
PROPORTIONAL_GAIN = 1.0
# Each term sees the excess only up to this size, so that one bad rollout cannot throw a price far.
MAX_INTEGRAL_EXCESS = 0.1
MAX_PROPORTIONAL_EXCESS = 0.3
PRICE_RANGE = (1e-3, 1e3)  # of the integral, which could never leave 0


class Prices:
    """Lagrange multipliers under proportional and integral control (a PID Lagrangian with no derivative term).

    The integral is dual ascent on the logarithm of the price. The proportional term damps the swings that come from
    the policy's lag behind its price.

    Args:
        start: (A,), the first prices.
        exponent: (A,), the power of the load by which each slice's outage grows, or 1 for a BTD. The excess is divided
            by it, so that the same gains and limits suit both kinds of target.

    Attributes:
        current: (A,), the prices to pay now.
    """

    _exponent: FloatArray | float = 1.0  # for prices that an earlier release pickled

    def __init__(self, start: FloatArray, exponent: FloatArray | float = 1.0) -> None:
        self._exponent = exponent
        self.integral = start.astype(float)
        self.current = start.astype(float)

    def update(self, excess: FloatArray) -> None:
        """Take in `excess`, (A,): the last rollout's mean BTD or outage over its target, less 1."""
        excess = excess / self._exponent
        ascent = INTEGRAL_GAIN * excess.clip(-MAX_INTEGRAL_EXCESS, MAX_INTEGRAL_EXCESS)
        damping = PROPORTIONAL_GAIN * excess.clip(-MAX_PROPORTIONAL_EXCESS, MAX_PROPORTIONAL_EXCESS)
        self.integral[:] = self.integral.clip(*PRICE_RANGE) * np.exp(ascent)
        self.current[:] = self.integral * np.exp(damping)

    def state(self) -> dict[str, Array]:
        """Return the live arrays, for a checkpoint."""
        return {"prices.integral": self.integral, "prices.current": self.current}
