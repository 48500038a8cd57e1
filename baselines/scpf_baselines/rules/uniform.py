"""The baseline `random`."""

from __future__ import annotations

import numpy as np

from scpf_env import Scenario
from scpf_env.support import Array, FloatArray


class RandomPolicy:
    """A fresh uniform probability for every sector at every step, drawn from each episode's own seed."""

    def __init__(self, scenario: Scenario) -> None:
        self._sectors = scenario.num_sectors
        self._generators: list[np.random.Generator] = []

    def reset(self, seeds: Array) -> None:
        self._generators = [np.random.default_rng(seed) for seed in seeds]

    def __call__(self, observations: Array, /) -> FloatArray:
        if len(observations) != len(self._generators):
            self.reset(np.arange(len(observations)))
        return np.array([generator.random(self._sectors) for generator in self._generators])
