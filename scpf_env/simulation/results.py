"""What the simulator hands back."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from scpf_env.kernels import game
from scpf_env.simulation.pickling import upgrade_step_result
from scpf_env.support.arrays import Array, FloatArray

# An agent's info has the first of a step's totals: never the reward, and `below_min_rate` only if it is counted.
INFO_KEYS = game.TOTALS[: game.BELOW]
INFO_KEYS_WITH_RATES = game.TOTALS[: game.REWARD]


class StepResult:
    """One step of E environments. Its arrays are its own: later steps do not overwrite them.

    In shapes, V counts slices, B sectors and O the values in an observation. A tick is one second.
    """

    __slots__ = ("_rates", "_sectors", "_totals", "observations")

    def __init__(
        self, totals: FloatArray, sectors: FloatArray, observations: Array, rates: FloatArray | None = None
    ) -> None:
        self._totals = totals  # (E, V, len(TOTALS))
        self._sectors = sectors  # (E, V, 4, B)
        self._rates = rates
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
    def below_min_rate(self) -> FloatArray:
        """(E, V): users whose rate, 1/BTD, is below their slice's `min_rate`, averaged over the ticks; 0 with none."""
        return self._totals[..., game.BELOW]

    @property
    def rate_counts(self) -> FloatArray | None:
        """(E, V, bins): `carried_load` by rate, for `rate_quantile`; None unless some slice has a `min_rate`."""
        return self._rates

    @property
    def sector_load(self) -> FloatArray:
        """(E, V, B): `carried_load` by sector."""
        return self._sectors[:, :, 0]

    @property
    def sector_btd_sum(self) -> FloatArray:
        """(E, V, B): `btd_sum` by sector."""
        return self._sectors[:, :, 1]

    @property
    def sector_arrivals(self) -> FloatArray:
        """(E, V, B): the step's arrivals, admitted or not, by the sector in which they arrived."""
        return self._sectors[:, :, 2]

    @property
    def sector_admitted(self) -> FloatArray:
        """(E, V, B): `admitted` by that sector."""
        return self._sectors[:, :, 3]

    @property
    def info_values(self) -> FloatArray:
        """(E, V, keys): the values of an agent's info, in the order of `Simulator.info_keys`."""
        if self._rates is None:
            return self._totals[..., : game.BELOW]
        return self._totals[..., : game.REWARD]

    def __setstate__(self, state: tuple[None, dict[str, Array | None]]) -> None:
        _, slots = state
        for name, value in upgrade_step_result(slots).items():
            setattr(self, name, value)


def rate_quantile(rate_counts: FloatArray, quantile: float) -> FloatArray:
    """The rate in Mbit/s that a share `quantile` of the users do not exceed, from a sum of `StepResult.rate_counts`.

    The last axis is removed. Between 2⁻¹⁶ and 2¹⁶ Mbit/s the answer is within 1.1%. It is NaN with no users.
    """
    if not 0 < quantile <= 1:
        raise ValueError(f"quantile must be above 0 and at most 1, not {quantile!r}")
    cumulative = np.cumsum(rate_counts, axis=-1)
    total = cumulative[..., -1]
    first_bin = (cumulative >= quantile * total[..., None]).argmax(axis=-1)
    octaves = (first_bin - game.RATE_BINS / 2) / game.BINS_PER_OCTAVE  # the middle bin is centred on 1 Mbit/s
    return np.where(total > 0, 2**octaves, np.nan)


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
        peak_rate: (n,), c: the rate in Mbit/s that a user would have with its sector to itself.
        origin: (n,), the sector that admitted each user; −1 in a fixed population, which nobody admits.
    """

    id: Array
    slice_index: Array
    sector: Array
    btd: FloatArray
    position: FloatArray | None
    peak_rate: FloatArray | None = None
    origin: Array | None = None
