"""The load model: all that the theory needs to know about a network."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scpf_env.model.outage import RateTable, UsersBelow
from scpf_env.model.sharing import rival_weight, sharing_rule
from scpf_env.scenario.model import Sharing
from scpf_env.support.arrays import Array, FloatArray, check_finite, frozen, ratio

_NOT_GIVEN = frozen(np.zeros(0))  # the default of a field that then gets the same value for every slice


@dataclass(frozen=True, eq=False)
class LoadModel:
    r"""Mean loads as linear functions of admission, and the mean BTD (Theorem 1) and outage that follow.

    Methods take an `admission` of shape (V, B). Use `dataclasses.replace` for a variant, such as another `sharing`.

    Attributes:
        sharing: "scpf", "gps" or "ss".
        shares: $s$, (V,).
        load_matrix: $A$, (V, B, B). With the admission $a$, a slice's mean users by sector are $\rho = A a$ (Eq. 1).
        delay_matrix: $D$, (V, B, B). $D a$ is the mean sum of the inverse peak rates of each sector's users. Their
            mean is $\delta = D a / A a$.
        btd_target: $d$, (V,), s/Mbit. A slice with an outage target has no BTD target, and its entry is only a scale:
            its mean BTD at the default admission.
        reciprocal_capacity: (V,), s/Mbit: the mean BTD of a user alone in its sector, with everyone admitted.
        population: (V,), the size of a fixed population, whose admission has no effect; 0 for Poisson arrivals.
        min_rate: (V,), Mbit/s: the rate below which a user is in outage; 0 for a slice that has none.
        max_outage: (V,), the greatest outage allowed; 0 for a slice whose target is a BTD.
        outage_exponent: $k$, (V,). Near the default admission, a slice's outage grows as its load to this power. It is
            1 for a slice whose target is a BTD.
    """

    sharing: Sharing
    shares: FloatArray
    load_matrix: FloatArray
    delay_matrix: FloatArray
    btd_target: FloatArray
    reciprocal_capacity: FloatArray
    population: FloatArray
    min_rate: FloatArray = field(default_factory=lambda: _NOT_GIVEN)
    max_outage: FloatArray = field(default_factory=lambda: _NOT_GIVEN)
    outage_exponent: FloatArray = field(default_factory=lambda: _NOT_GIVEN)
    # For a slice's index: its peak rates, (L, B), and the fraction of each entry of A that has each, (L, B, B).
    # Without this, all of a slice's users in a sector have the same peak rate, which follows from A and D.
    _rate_levels: Callable[[int], tuple[FloatArray, FloatArray]] | None = field(default=None, repr=False)
    # Where the search for the default admission starts, (V,).
    _probability_guess: FloatArray | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        for name, default in (("min_rate", 0.0), ("max_outage", 0.0), ("outage_exponent", 1.0)):
            if not len(vars(self).get(name, _NOT_GIVEN)):
                vars(self)[name] = frozen(np.full(len(self.shares), default))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle from before version 0.4.0 lacks the fields about outage."""
        vars(self).update(state)
        self.__post_init__()

    @property
    def shape(self) -> tuple[int, int]:
        """(V, B), the shape of an admission."""
        return self.load_matrix.shape[0], self.load_matrix.shape[1]

    @property
    def normalized_btd_target(self) -> FloatArray:
        r"""$\tilde{d}$, (V,): `btd_target` over `reciprocal_capacity`."""
        return self.btd_target / self.reciprocal_capacity

    @property
    def has_outage_target(self) -> Array:
        """(V,): whether each slice's target is an outage, and not a BTD."""
        return self.max_outage > 0

    @property
    def target(self) -> FloatArray:
        """(V,): each slice's own target, which is its `max_outage` if it has one, and otherwise its `btd_target`."""
        return np.where(self.has_outage_target, self.max_outage, self.btd_target)

    def loads(self, admission: ArrayLike) -> FloatArray:
        r"""$\rho$, (V, B): the mean users of each slice in each sector."""
        return self._apply(self.load_matrix, admission)

    def carried_load(self, admission: ArrayLike) -> FloatArray:
        """(V,): the mean users of each slice."""
        return self.loads(admission).sum(axis=1)

    def sector_btd_sum(self, admission: ArrayLike) -> FloatArray:
        """(V, B): the mean sum of the BTDs of each slice's users in each sector, s/Mbit."""
        return self._apply(self.delay_matrix, admission) * self.slowdown(self.loads(admission))

    def mean_btd(self, admission: ArrayLike) -> FloatArray:
        """(V,): the mean BTD of a typical user in s/Mbit (Theorem 1), and 0 for a slice with no users."""
        return ratio(self.sector_btd_sum(admission).sum(axis=1), self.carried_load(admission))

    def outage(self, admission: ArrayLike) -> FloatArray:
        """(V,): the long-run fraction of a slice's users who are below its `min_rate`; 0 with no users or no such rate.

        It is summed over the distributions of the numbers of users, with no sampling, so every call gives the same.

        Examples:
            >>> import numpy as np, scpf_env
            >>> model = scpf_env.load_model("services")
            >>> everyone = np.ones(model.shape)
            >>> (model.outage(everyone) > model.max_outage).tolist()
            [True, True, True]
        """
        return ratio(self._sector_below(admission, self.min_rate > 0).sum(axis=1), self.carried_load(admission))

    def sector_measure(self, admission: ArrayLike) -> FloatArray:
        """(V, B): what each slice's target limits, in each sector: its users below `min_rate`, or its sum of BTDs."""
        below = self._sector_below(admission, self.has_outage_target)
        return np.where(self.has_outage_target[:, None], below, self.sector_btd_sum(admission))

    def target_ratio(self, admission: ArrayLike) -> FloatArray:
        """(V,): each slice's outage or mean BTD over its own `target`, which is met if this is at most 1."""
        return ratio(self.sector_measure(admission).sum(axis=1), self.carried_load(admission)) / self.target

    def slowdown(self, loads: FloatArray) -> FloatArray:
        """(V, B): a typical user's mean of 1/(its fraction of the sector): the brackets of Eq. 4, 6 and 7.

        Besides itself, a typical user sees Poisson numbers of its own slice, or N − 1 others of a fixed population.
        """
        return sharing_rule(self.sharing).slowdown(loads, self.shares[:, None], self.population[:, None])

    def rival_weight(self, loads: FloatArray) -> FloatArray:
        r"""(V, B): the mean SCPF weight that the other slices put on each sector.

        That is $\sum_u s_u (1 - e^{-T_u}) \rho_u / T_u$ over the rivals $u$, whose carried loads are $T_u$.
        """
        return rival_weight(loads, self.shares[:, None], self.population[:, None])

    def _sector_below(self, admission: ArrayLike, is_wanted: Array) -> FloatArray:
        """(V, B): the mean users below `min_rate`, for the slices that are wanted, and 0 for the rest."""
        below = np.zeros(self.shape)
        for v in np.flatnonzero(is_wanted).tolist():
            users = rate_table(self, v).load_matrix @ self._in_effect(admission)[v]
            below[v] = users_below(self, v, self.loads(admission)).among(users)
        return below

    def _in_effect(self, admission: ArrayLike) -> FloatArray:
        return np.where(self.population[:, None] > 0, 1, check_finite(admission, self.shape, "admission").clip(0, 1))

    def _apply(self, matrix: FloatArray, admission: ArrayLike) -> FloatArray:
        return (matrix @ self._in_effect(admission)[..., None])[..., 0]

    @functools.cached_property
    def _rate_tables(self) -> dict[int, RateTable]:
        return {}


def rate_table(model: LoadModel, v: int) -> RateTable:
    """Return the users of slice `v`, which has a `min_rate`, by peak rate. The table is made when first needed."""
    if v not in model._rate_tables:
        load_matrix = model.load_matrix[v]
        if model._rate_levels is None:
            peak_rates = ratio(load_matrix.sum(axis=1), model.delay_matrix[v].sum(axis=1))
            table = RateTable.of(load_matrix[None], peak_rates[None], model.min_rate[v])
        else:
            peak_rates, fractions = model._rate_levels(v)
            table = RateTable.of(fractions * load_matrix, peak_rates, model.min_rate[v])
        model._rate_tables[v] = table
    return model._rate_tables[v]


def users_below(model: LoadModel, v: int, loads: FloatArray) -> UsersBelow:
    """Return slice `v`'s users below `min_rate` as a function of its own users, against the others' `loads`, (V, B)."""
    return UsersBelow(model.sharing, model.shares, model.population, loads, v, rate_table(model, v))


def least_outage(model: LoadModel, v: int, loads: FloatArray) -> float:
    """Return the outage of slice `v`'s first user against the others' `loads`, (V, B), if admitted in the best sector.

    No admission has less. It is infinite if the slice has no arrivals.
    """
    offered = model.load_matrix[v].sum(axis=0)
    below = users_below(model, v, loads).expand(np.zeros(len(offered))).gradient
    return float(ratio(below, offered)[offered > 0].min(initial=np.inf))
