"""What the yardsticks have in common: parameters that a search can vary, sector by sector."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from scpf_env.envs import AllocationEncoding, Allocator
from scpf_env.support import Array


class TunableRule(Allocator, ABC):
    """A policy whose action in a sector depends only on that sector's row, and on some parameters.

    Attributes:
        parameters: (..., V, B), or (..., V, 1) if all sectors share them.
        step_size: about how far the search first moves a parameter in one step.
        spreads: the standard deviation of the changes that the search tries, at its start and at its end.
    """

    parameters: Array
    step_size: float
    spreads: tuple[float, float]

    def __call__(self, tables: Array, /) -> Array:
        """From tables, (n, B, F) or (B, F), return actions, (n, B, V) or (B, V)."""
        tables = np.asarray(tables)
        actions = self.act(self.parameters[None], tables.reshape(-1, *tables.shape[-2:]))
        return actions.reshape(*tables.shape[:-1], -1)

    @abstractmethod
    def act(self, parameters: Array, tables: Array) -> Array:
        """Return the actions, (n, B, V), under other parameters. Those have a further first axis, of length n or 1."""

    def move(self, change: Array) -> None:
        """Add something to the parameters."""
        self.parameters = self.parameters + change

    def finish(self, games: AllocationEncoding) -> None:
        """Improve the parameters by other means, if there are any, once the search in `games` has ended."""


def within_range(actions: Array) -> Array:
    """Return actions from −1 to 1 that divide the sectors as nearly as possible like these, (..., V, B).

    Only the differences within a sector matter. Putting the largest at 1 leaves the whole range for the others.
    """
    return np.maximum(actions - actions.max(axis=-2, keepdims=True) + 1, -1)
