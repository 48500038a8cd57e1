"""The baseline `adaptive`: a `MarginalPolicy` whose predicted cost is a fixed sum of a few signals."""

from __future__ import annotations

import numpy as np

from scpf_baselines.policies.marginal import MarginalPolicy, shapes
from scpf_baselines.policies.signals import CONTEXT, LOCAL
from scpf_env import Scenario
from scpf_env.support import Array

# Tuned on training draws of `cities`.
RULE = {
    "pressure": 0.23,
    "usual_pressure": 0.25,
    "near_pressure": 0.25,
    "near_usual_pressure": 0.27,
    "rivals": 0.12,
    "usual_rivals": 0.13,
    "spillover": 0.35,
    "usual_spillover": 0.65,
    "lone_user": -0.4,
}


def rule_weights(slots: int = 0, sectors: int = 0, units: int = 0) -> dict[str, Array]:
    """The rule as the weights of a network of any size."""
    sizes = shapes(len(LOCAL), len(CONTEXT), slots, sectors, units, outputs=1)
    weights = {name: np.zeros(shape, np.float32) for name, shape in sizes.items()}
    for name, signals in (("linear", LOCAL), ("level", CONTEXT)):
        weights[name][0] = [RULE.get(signal, 0) for signal in signals]
        weights["constant"] += weights[name][0] @ list(signals.values())
    return weights


def adaptive(scenario: Scenario) -> MarginalPolicy:
    return MarginalPolicy(scenario, range(scenario.num_slices), [rule_weights()], None)
