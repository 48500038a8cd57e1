"""How an evaluation controls and measures a batch, whatever wrappers are around it."""

from __future__ import annotations

from typing import Protocol

from scpf_env.simulation.results import StepResult
from scpf_env.support.arrays import Array, FloatArray


class Supervisor(Protocol):
    """While a batch has a supervisor, its episodes start as the supervisor says, and do not end.

    Attributes:
        seed: the simulator's seed at every reset.
        start: (periods, V, B), the admission in whose steady state the slices begin, or None for the usual one. Static
            opponents begin in their own steady state either way.
    """

    seed: int
    start: FloatArray | None

    def after_reset(self) -> None:
        """Take note that new episodes have started."""

    def before_step(self, admission: Array) -> Array:
        """Return the admission to simulate, (E, V, B), given the one that the agents and the opponents chose."""

    def after_step(self, admission: Array, result: StepResult) -> None:
        """Take note of a step that was simulated."""
