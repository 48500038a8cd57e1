"""The feedback baseline: admit in a sector while one more user there would add little to the slice's BTD."""

from __future__ import annotations

import numpy as np

from scpf_env import ObservationLayout, Policy, Scenario
from scpf_env.arrays import Array, FloatArray


def tuned_threshold(scenario: Scenario, anchor: FloatArray, static: FloatArray) -> Policy:
    layout = ObservationLayout(scenario)

    def rule(observations: Array) -> FloatArray:
        usual = anchor[layout.period(observations), layout.slice_index(observations)]
        return np.asarray(usual * (observations[..., layout["recent_btd"]] < 1.05))

    return rule
