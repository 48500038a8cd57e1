"""What the simulator hands back."""

from __future__ import annotations

from dataclasses import dataclass

from scpf_env.kernels import game
from scpf_env.support.arrays import Array, FloatArray

INFO_KEYS = game.TOTALS[: game.REWARD]


class StepResult:
    """One step of E environments. Its arrays are its own: later steps do not overwrite them."""

    __slots__ = ("_sectors", "_totals", "observations")

    def __init__(self, totals: FloatArray, sectors: FloatArray, observations: Array) -> None:
        self._totals, self._sectors = totals, sectors
        self.observations = observations
        """(E, V, O) float32; see `ObservationLayout`."""

    @property
    def rewards(self) -> FloatArray:
        """(E, V): (carried_load − price · cost) / load_scale."""
        return self._totals[..., game.REWARD]

    @property
    def carried_load(self) -> FloatArray:
        """(E, V): users present, averaged over the step's ticks."""
        return self._totals[..., game.LOAD]

    @property
    def btd_sum(self) -> FloatArray:
        """(E, V): the sum of their BTDs in s/Mbit, averaged over the ticks."""
        return self._totals[..., game.BTD_SUM]

    @property
    def btd_target(self) -> FloatArray:
        """(E, V), s/Mbit."""
        return self._totals[..., game.TARGET]

    @property
    def cost(self) -> FloatArray:
        """(E, V): btd_sum / btd_target − carried_load. The target holds if its long-run mean is at most 0."""
        return self._totals[..., game.COST]

    @property
    def admitted(self) -> FloatArray:
        """(E, V): arrivals admitted during the step."""
        return self._totals[..., game.ADMITTED]

    @property
    def blocked(self) -> FloatArray:
        """(E, V): arrivals turned away during the step."""
        return self._totals[..., game.BLOCKED]

    @property
    def sector_load(self) -> FloatArray:
        """(E, V, B): `carried_load` by sector."""
        return self._sectors[:, :, 0]

    @property
    def sector_btd_sum(self) -> FloatArray:
        """(E, V, B): `btd_sum` by sector."""
        return self._sectors[:, :, 1]

    @property
    def info_values(self) -> FloatArray:
        """(E, V, 6): the values of an agent's info, in the order of `INFO_KEYS`."""
        return self._totals[..., : game.REWARD]


@dataclass(frozen=True, eq=False)
class Users:
    """The n users of one environment at its last tick.

    Cellular users whose call ended with that tick have already gone, and `btd` shares the sectors among the rest.

    Attributes:
        id: (n,), the same throughout a user's stay.
        slice_index: (n,).
        sector: (n,).
        btd: (n,), s/Mbit.
        position: (n, 2) in metres, or None in a queueing network.
    """

    id: Array
    slice_index: Array
    sector: Array
    btd: FloatArray
    position: FloatArray | None
