"""The admission game's cost and reward. The kernels compile these functions, and the views call them on arrays.

Both are linear in the load and the measure, so they also give the reward for any part of a slice's users.
"""

from __future__ import annotations

from typing import Any


def cost_of(load: Any, measure: Any, target: Any) -> Any:
    """By how much the slice's measure of service exceeds what its target allows for that load, in users."""
    return measure / target - load


def reward_of(load: Any, cost: Any, price: Any, load_scale: Any) -> Any:
    """The Lagrangian of the slice's problem, in units of its usual load."""
    return (load - price * cost) / load_scale
