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
    r"""Predicts each slice's load, mean BTD (Theorem 1) and outage under a static admission, without simulation.

    Get one from `load_model`. The methods take an `admission` of shape (V, B), and arrays have shape (V,) unless
    stated. To make a variant, such as one with another `sharing`, use `dataclasses.replace`.

    Attributes:
        sharing: the sharing rule, which is "scpf", "gps" or "ss".
        shares: each slice's share of the network, $s$.
        load_matrix: each slice's matrix $A$, together of shape (V, B, B). Under the admission $a$, the slice's mean
            numbers of users in the sectors are $\rho = A a$ (Eq. 1).
        delay_matrix: each slice's matrix $D$, together of shape (V, B, B). $D a$ is the mean sum of the inverse peak
            rates of the slice's users in each sector. So a user's mean inverse peak rate is $\delta = D a / A a$.
        btd_target: each slice's BTD target $d$, in s/Mbit. A slice with an outage target has no BTD target. Its entry
            is its mean BTD under the default admission, which serves only as a scale.
        reciprocal_capacity: the mean BTD of a user who is alone in its sector, in s/Mbit, when everyone is admitted.
        population: the size of a slice's fixed population, or 0 if its users arrive as a Poisson process. Admission has
            no effect on a fixed population.
        min_rate: the rate in Mbit/s below which a user is in outage, or 0 for a slice that has none.
        max_outage: the greatest outage allowed, or 0 for a slice whose target is a BTD.
        outage_exponent: the power $k$ of its load with which a slice's outage grows, near the default admission. It is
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
        """The shape of an admission, (V, B)."""
        return self.load_matrix.shape[0], self.load_matrix.shape[1]

    @property
    def normalized_btd_target(self) -> FloatArray:
        r"""Each slice's `btd_target` divided by its `reciprocal_capacity`. The paper calls this $\tilde{d}$."""
        return self.btd_target / self.reciprocal_capacity

    @property
    def has_outage_target(self) -> Array:
        """For each slice, True if its target is an outage, and False if it is a BTD."""
        return self.max_outage > 0

    @property
    def target(self) -> FloatArray:
        """Each slice's own target, which is its `max_outage` if it has one, and otherwise its `btd_target`."""
        return np.where(self.has_outage_target, self.max_outage, self.btd_target)

    def loads(self, admission: ArrayLike) -> FloatArray:
        r"""Return the mean number of each slice's users in each sector, $\rho$, of shape (V, B)."""
        return self._apply(self.load_matrix, admission)

    def carried_load(self, admission: ArrayLike) -> FloatArray:
        """Return each slice's mean number of users."""
        return self.loads(admission).sum(axis=1)

    def sector_btd_sum(self, admission: ArrayLike) -> FloatArray:
        """Return the mean sum of the BTDs of each slice's users in each sector, in s/Mbit, of shape (V, B)."""
        return self._apply(self.delay_matrix, admission) * self.slowdown(self.loads(admission))

    def mean_btd(self, admission: ArrayLike) -> FloatArray:
        """Return the mean BTD of each slice's users in s/Mbit (Theorem 1), or 0 for a slice with no users."""
        return ratio(self.sector_btd_sum(admission).sum(axis=1), self.carried_load(admission))

    def outage(self, admission: ArrayLike) -> FloatArray:
        """Return the long-run fraction of each slice's users who are below its `min_rate`.

        It is 0 for a slice with no users or no `min_rate`. It is computed from the distributions of the numbers of
        users, with no sampling, so every call gives the same result.

        Examples:
            >>> import numpy as np, scpf_env
            >>> model = scpf_env.load_model("services")
            >>> everyone = np.ones(model.shape)
            >>> (model.outage(everyone) > model.max_outage).tolist()
            [True, True, True]
        """
        return ratio(self._sector_below(admission, self.min_rate > 0).sum(axis=1), self.carried_load(admission))

    def sector_measure(self, admission: ArrayLike) -> FloatArray:
        """Return what each slice's target limits in each sector, of shape (V, B).

        That is the mean number of its users below `min_rate` if it has a `max_outage`, and otherwise its sum of BTDs.
        """
        below = self._sector_below(admission, self.has_outage_target)
        return np.where(self.has_outage_target[:, None], below, self.sector_btd_sum(admission))

    def target_ratio(self, admission: ArrayLike) -> FloatArray:
        """Return each slice's outage or mean BTD divided by its `target`. The target is met if this is at most 1."""
        return ratio(self.sector_measure(admission).sum(axis=1), self.carried_load(admission)) / self.target

    def slowdown(self, loads: FloatArray) -> FloatArray:
        """Return the mean slowdown of each slice's users in each sector, of shape (V, B).

        A user's slowdown is 1 divided by its fraction of the sector. Its mean is the bracket of Eq. 4, 6 or 7. Besides
        itself, a user sees a Poisson number of users of its own slice, or N − 1 others in a fixed population of N.
        """
        return sharing_rule(self.sharing).slowdown(loads, self.shares[:, None], self.population[:, None])

    def rival_weight(self, loads: FloatArray) -> FloatArray:
        r"""Return, for each slice, the mean SCPF weight that the other slices put on each sector, of shape (V, B).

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
