"""The yardsticks `fixed` and `best-static`: a constant action for each sector."""

from __future__ import annotations

import numpy as np

from scpf_baselines.allocation.static_outage import has_staircases, refine
from scpf_baselines.allocation.tunable import TunableRule, within_range
from scpf_env.envs import AllocationEncoding
from scpf_env.support import Array


class StaticSplit(TunableRule):
    """Its parameters, (V, B), are its actions.

    With outage targets a sector's cost can have several minima, since giving up a slice there may pay. So the search
    begins with wide trials, which smooth the shallow ones away. It is not proved to find the least.
    """

    step_size = 0.05
    spreads = (0.5, 0.05)

    def __init__(self, actions: Array) -> None:
        self.parameters = actions

    def act(self, parameters: Array, tables: Array) -> Array:
        games, sectors, _ = tables.shape
        if sectors != parameters.shape[-1]:
            raise ValueError(f"this static policy is for {parameters.shape[-1]} sectors, not {sectors}")
        actions = np.empty((games, sectors, parameters.shape[-2]), np.float32)
        actions[:] = _centred(within_range(parameters)).swapaxes(1, 2)
        return actions

    def move(self, change: Array) -> None:
        """Stay within the range of actions, since a parameter far beyond it would no longer have an effect."""
        self.parameters = within_range(self.parameters + change)

    def finish(self, games: AllocationEncoding) -> None:
        scenario = games.episodes.simulator.scenario
        if has_staircases(scenario):
            self.parameters = refine(self.parameters, scenario, games.episodes.admissions[0], games.weights)


def _centred(actions: Array) -> Array:
    """Return the same split with each sector's actions around 0, so that equal actions are all 0."""
    return actions - (actions.max(axis=-2, keepdims=True) + actions.min(axis=-2, keepdims=True)) / 2
