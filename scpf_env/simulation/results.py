"""What the simulator hands back."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from scpf_env.kernels.game import BY_SECTOR, INFO_KEYS, TOTAL
from scpf_env.kernels.rates import BINS_PER_OCTAVE, RATE_BINS
from scpf_env.simulation.pickling import upgrade_step_result
from scpf_env.support.arrays import Array, FloatArray, frozen

RATES = frozen(2 ** ((np.arange(RATE_BINS) - RATE_BINS / 2) / BINS_PER_OCTAVE))
"""(bins,): the rate in Mbit/s at the centre of each bin of `rate_counts`. The middle bin is centred on 1 Mbit/s."""


class StepResult:
    """What happened in one step of E environments. Later steps do not overwrite its arrays.

    In shapes, V counts slices, B sectors and O the values in an observation. A step is made of ticks of one second.
    """

    __slots__ = ("_info_keys", "_rates", "_sectors", "_totals", "observations")

    def __init__(
        self,
        totals: FloatArray,
        sectors: FloatArray,
        observations: Array,
        rates: FloatArray | None = None,
        info_keys: tuple[str, ...] = INFO_KEYS,
    ) -> None:
        self._totals = totals  # (E, V, TOTAL)
        self._sectors = sectors  # (E, V, BY_SECTOR, B)
        self._rates = rates
        self._info_keys = info_keys
        self.observations = observations
        """Each slice's observation, as float32 of shape (E, V, O). `ObservationLayout` names its parts."""

    @property
    def rewards(self) -> FloatArray:
        """Each slice's reward, (carried_load − price · cost) / load_scale, of shape (E, V)."""
        return self._totals[..., TOTAL.reward]

    @property
    def carried_load(self) -> FloatArray:
        """The number of each slice's users, averaged over the step's ticks, of shape (E, V)."""
        return self._totals[..., TOTAL.carried_load]

    @property
    def btd_sum(self) -> FloatArray:
        """The sum of the BTDs of each slice's users in s/Mbit, averaged over the ticks, of shape (E, V)."""
        return self._totals[..., TOTAL.btd_sum]

    @property
    def btd_target(self) -> FloatArray:
        """Each slice's BTD target in s/Mbit, of shape (E, V). With `max_outage` it is only a scale; see `target`."""
        return self._totals[..., TOTAL.btd_target]

    @property
    def measure(self) -> FloatArray:
        """What each target limits, of shape (E, V). It is `below_min_rate` with `max_outage`, or else `btd_sum`."""
        return self._totals[..., TOTAL.measure]

    @property
    def target(self) -> FloatArray:
        """The limit on `measure` per user, of shape (E, V). It is the slice's `max_outage` or its `btd_target`."""
        return self._totals[..., TOTAL.target]

    @property
    def cost(self) -> FloatArray:
        """measure / target − carried_load, of shape (E, V). A target is met if the long-run mean cost is at most 0."""
        return self._totals[..., TOTAL.cost]

    @property
    def admitted(self) -> FloatArray:
        """The number of arrivals that each slice admitted during the step, of shape (E, V)."""
        return self._totals[..., TOTAL.admitted]

    @property
    def blocked(self) -> FloatArray:
        """The number of arrivals that each slice turned away during the step, of shape (E, V)."""
        return self._totals[..., TOTAL.blocked]

    @property
    def below_min_rate(self) -> FloatArray:
        """The mean number of users whose rate is below their slice's `min_rate`, of shape (E, V); 0 if it has none."""
        return self._totals[..., TOTAL.below_min_rate]

    @property
    def rate_counts(self) -> FloatArray | None:
        """A histogram of each slice's users by rate, of shape (E, V, bins). It is None unless `count_rates` is on."""
        return self._rates

    @property
    def sector_load(self) -> FloatArray:
        """`carried_load` in each sector, of shape (E, V, B)."""
        return self._sectors[:, :, BY_SECTOR.load]

    @property
    def sector_btd_sum(self) -> FloatArray:
        """`btd_sum` in each sector, of shape (E, V, B)."""
        return self._sectors[:, :, BY_SECTOR.btd_sum]

    @property
    def sector_measure(self) -> FloatArray:
        """`measure` in each sector, of shape (E, V, B)."""
        return self._sectors[:, :, BY_SECTOR.measure]

    @property
    def sector_reciprocal_sum(self) -> FloatArray:
        """The sum of 1/c over a slice's users in a sector (s/Mbit), averaged over the ticks, of shape (E, V, B)."""
        return self._sectors[:, :, BY_SECTOR.reciprocal_sum]

    @property
    def sector_arrivals(self) -> FloatArray:
        """The number of users who arrived in each sector during the step, admitted or not, of shape (E, V, B)."""
        return self._sectors[:, :, BY_SECTOR.arrivals]

    @property
    def sector_admitted(self) -> FloatArray:
        """The number of those arrivals who were admitted, of shape (E, V, B)."""
        return self._sectors[:, :, BY_SECTOR.admitted]

    @property
    def info_values(self) -> FloatArray:
        """The values of each agent's info, of shape (E, V, keys), in the order of `Simulator.info_keys`."""
        return self._totals[..., : len(self._info_keys)]  # `TOTAL` begins with every set of keys

    def __getstate__(self) -> dict[str, Any]:
        """Keep the names of the statistics too, so that a release that has more of them can open the pickle."""
        slots = {name: getattr(self, name) for name in self.__slots__}
        return slots | {"total_names": TOTAL._fields, "sector_names": BY_SECTOR._fields}

    def __setstate__(self, state: Any) -> None:
        for name, value in upgrade_step_result(state).items():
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
    return np.where(total > 0, RATES[first_bin], np.nan)


@dataclass(frozen=True, eq=False)
class Users:
    """The n users of one environment at the last tick of its latest step.

    Attributes:
        id: (n,), the same throughout a user's stay.
        slice_index: (n,).
        sector: (n,).
        btd: (n,), s/Mbit. A user's rate in Mbit/s is 1 / btd.
        position: (n, 2) in metres, or None in a queueing network.
        peak_rate: (n,), c: the rate in Mbit/s that a user would have with its sector to itself.
        origin: (n,), the sector that admitted each user; −1 in a fixed population, which nobody admits.
        leaving: (n,), True for a cellular user whose call ended with this tick, and who is gone in the next step.
    """

    id: Array
    slice_index: Array
    sector: Array
    btd: FloatArray
    position: FloatArray | None
    peak_rate: FloatArray | None = None
    origin: Array | None = None
    leaving: Array | None = None
