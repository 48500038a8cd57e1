"""Prices that follow each slice's measured costs in training. Shapes use A learning slices."""

from __future__ import annotations

import numpy as np

from scpf_env.support import Array, FloatArray

INTEGRAL_GAIN, PROPORTIONAL_GAIN = 0.15, 1.0
PRICE_RANGE = (1e-3, 1e3)
AIM = 0.997  # of the target: leaves room for the sampling error of the trim
MAX_OFFSET = 10.0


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
        return {"integral": self.integral, "current": self.current}


class Trim:
    """One offset on each slice's output that puts the deterministic policy at its target, in runs of format 1 or 2.

    Prices hold the target for the policy that explores, and the one that is shipped does not explore. The offset is
    the root of BTD(offset) = AIM · target, by stochastic approximation with averaged iterates (Polyak–Ruppert).
    """

    def __init__(self, slices: int) -> None:
        self.current, self._sum, self._count = np.zeros(slices), np.zeros(slices), np.zeros(1)

    def update(self, excess: FloatArray, elasticity: FloatArray, *, average: bool) -> None:
        """Take a damped Newton step. `elasticity` is d log(admitted traffic) / d offset, which BTD roughly follows."""
        step = 0.9 * np.log((1 + excess).clip(0.1, 10) / AIM) / elasticity.clip(0.05)
        self.current[:] = (self.current - step.clip(-0.5, 0.5)).clip(-MAX_OFFSET, MAX_OFFSET)
        self._sum[:] = self._sum + self.current if average else 0
        self._count[:] = self._count + 1 if average else 0

    def best(self) -> FloatArray:
        return self._sum / self._count if self._count[0] else self.current.copy()

    def state(self) -> dict[str, Array]:
        return {"current": self.current, "sum": self._sum, "count": self._count}
