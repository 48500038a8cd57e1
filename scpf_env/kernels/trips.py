"""SLAW's least action trip planning."""

from __future__ import annotations

import math

from scpf_env.kernels.jit import kernel
from scpf_env.support.arrays import Array


@kernel
def plan_trip(x: Array, y: Array, order: Array, uniforms: Array, weights: Array) -> None:
    """Sort `order`, indices of waypoints, from its first on: the next is drawn with probability ∝ distance⁻³."""
    for done in range(1, len(order) - 1):
        here, total = order[done - 1], 0.0
        for index in range(done, len(order)):
            squared = max((x[order[index]] - x[here]) ** 2 + (y[order[index]] - y[here]) ** 2, 1e-12)
            total += 1 / (squared * math.sqrt(squared))
            weights[index] = total
        chosen = done
        while chosen < len(order) - 1 and weights[chosen] <= uniforms[done] * total:
            chosen += 1
        order[done], order[chosen] = order[chosen], order[done]
