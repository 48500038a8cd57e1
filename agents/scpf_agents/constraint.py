"""Prices that follow each slice's measured costs in training. Shapes use A learning slices."""

from __future__ import annotations

import numpy as np

from scpf_env.support import Array, FloatArray

INTEGRAL_GAIN, PROPORTIONAL_GAIN = 0.15, 1.0
PRICE_RANGE = (1e-3, 1e3)


class Prices:
    """Lagrange multipliers under proportional and integral control (a PID Lagrangian with no derivative term).

    The integral is dual ascent on the logarithm of the price. The proportional term damps the swings that come from
    the policy's lag behind its price.
    """

    def __init__(self, start: FloatArray) -> None:
        self.integral, self.current = start.astype(float), start.astype(float)

    def update(self, excess: FloatArray) -> None:
        """`excess` is BTD/target − 1 over the last rollout, (A,)."""
        self.integral[:] = self.integral.clip(*PRICE_RANGE) * np.exp(INTEGRAL_GAIN * excess.clip(-0.1, 0.1))
        self.current[:] = self.integral * np.exp(PROPORTIONAL_GAIN * excess.clip(-0.3, 0.3))

    def state(self) -> dict[str, Array]:
        return {"prices.integral": self.integral, "prices.current": self.current}
