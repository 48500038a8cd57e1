"""The baseline `adaptive`: a `MarginalPolicy` whose predicted cost is a fixed sum of a few signals."""

from __future__ import annotations

import numpy as np

from scpf_baselines.learned.marginal.network import shapes
from scpf_baselines.learned.marginal.policy import MarginalPolicy
from scpf_baselines.learned.marginal.signals import CONTEXT, LOCAL
from scpf_env import Scenario
from scpf_env.support import Array

# A new user meets about half of the present pressure where it goes, and half of the usual. Learning starts from this.
PLAIN = {
    "near_pressure": 0.5,
    "near_usual_pressure": 0.5,
    "spillover": 0.35,
    "usual_spillover": 0.65,
    "lone_user": -0.4,
}
# Tuned on training draws of `cities`.
RULE = PLAIN | {
    "near_pressure": 0.4,
    "near_usual_pressure": 0.45,
    "pressure": 0.1,
    "rivals": 0.2,
    "usual_rivals": 0.2,
    "reciprocal": 0.45,
}


def rule_weights(slots: int = 0, sectors: int = 0, units: int = 0, rule: dict[str, float] = PLAIN) -> dict[str, Array]:
    """A rule as the weights of a network of any size."""
    sizes = shapes(len(LOCAL), len(CONTEXT), slots, sectors, units, outputs=1)
    weights = {name: np.zeros(shape, np.float32) for name, shape in sizes.items()}
    for name, signals in (("linear", LOCAL), ("level", CONTEXT)):
        weights[name][0] = [rule.get(signal, 0) for signal in signals]
        weights["constant"] += weights[name][0] @ list(signals.values())
    return weights


def adaptive(scenario: Scenario) -> MarginalPolicy:
    return MarginalPolicy(scenario, range(scenario.num_slices), [rule_weights(rule=RULE)], None)
