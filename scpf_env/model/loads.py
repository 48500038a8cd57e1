"""The load model: all that the theory needs to know about a network."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from scpf_env.model.sharing import rival_weight, sharing_rule
from scpf_env.model.terrain import terrain_of
from scpf_env.scenario.io import ScenarioLike, load_scenario
from scpf_env.scenario.model import Scenario, Sharing
from scpf_env.scenario.queues import Queues
from scpf_env.scenario.slices import QueueingSlice
from scpf_env.support.arrays import Array, FloatArray, check_finite, check_int, frozen, ratio


@dataclass(frozen=True, eq=False)
class LoadModel:
    r"""Mean loads as linear functions of admission, and the mean BTD that follows (Theorem 1).

    Methods take an `admission` of shape (V, B). Use `dataclasses.replace` for a variant, such as another `sharing`.

    Attributes:
        sharing: "scpf", "gps" or "ss".
        shares: $s$, (V,).
        load_matrix: $A$, (V, B, B). With the admission $a$, a slice's mean users by sector are $\rho = A a$ (Eq. 1).
        delay_matrix: $D$, (V, B, B). $D a$ is the mean sum of the inverse peak rates of each sector's users. Their
            mean is $\delta = D a / A a$.
        btd_target: $d$, (V,), s/Mbit.
        reciprocal_capacity: (V,), s/Mbit: the mean BTD of a user alone in its sector, with everyone admitted.
        population: (V,), the size of a fixed population, whose admission has no effect; 0 for Poisson arrivals.
    """

    sharing: Sharing
    shares: FloatArray
    load_matrix: FloatArray
    delay_matrix: FloatArray
    btd_target: FloatArray
    reciprocal_capacity: FloatArray
    population: FloatArray

    @property
    def shape(self) -> tuple[int, int]:
        """(V, B), the shape of an admission."""
        return self.load_matrix.shape[0], self.load_matrix.shape[1]

    @property
    def normalized_btd_target(self) -> FloatArray:
        r"""$\tilde{d}$, (V,): `btd_target` over `reciprocal_capacity`."""
        return self.btd_target / self.reciprocal_capacity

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

    def _apply(self, matrix: FloatArray, admission: ArrayLike) -> FloatArray:
        chosen = np.where(self.population[:, None] > 0, 1, check_finite(admission, self.shape, "admission").clip(0, 1))
        return (matrix @ chosen[..., None])[..., 0]


def load_model(scenario: ScenarioLike = "paper-game", period: int | None = None) -> LoadModel:
    """The load model of a scenario: exact for a queueing network, and measured, with fixed seeds, for a cellular one.

    The measurement follows about a million users for each slice. Since its seeds are fixed, an equilibrium does not
    depend on an episode's seed.

    If the scenario has periods, this is the steady state of one `period`, or by default of the day's mean traffic.
    Targets are the same in every period.

    Examples:
        >>> import scpf_env
        >>> model = scpf_env.load_model("micro")
        >>> everyone = [[1, 1], [1, 1]]  # each slice's admission probability in each sector
        >>> model.carried_load(everyone).round(2).tolist()
        [11.11, 3.78]
        >>> (model.mean_btd(everyone) / model.btd_target).round(2).tolist()
        [3.09, 1.17]
    """
    scenario = load_scenario(scenario)
    if period is not None and check_int(period, "period", 0) >= scenario.num_periods:
        hint = "; this scenario's traffic is the same all day, so leave it out" if scenario.num_periods == 1 else ""
        raise ValueError(f"period must be from 0 to {scenario.num_periods - 1}, not {period}{hint}")
    return models_of(scenario)[0 if period is None or scenario.num_periods == 1 else 1 + period]


@functools.lru_cache(maxsize=8)
def models_of(scenario: Scenario) -> list[LoadModel]:
    """The model of the whole day, then that of each period if there are several. Equal periods share one."""
    slices = scenario.slices
    sectors = scenario.num_sectors

    # A and D of each distinct period, and of the day's mean traffic.
    first_alike = _first_alike(scenario)
    distinct = sorted(set(first_alike))
    matrices = np.empty((len(distinct), 2, len(slices), sectors, sectors))
    idle_delta = [_fill(scenario, v, distinct, matrices[:, :, v]) for v in range(len(slices))]
    if len(distinct) == 1:
        day = matrices[0]
    else:
        weights = np.bincount(first_alike)[distinct] / scenario.num_periods
        day = np.einsum("p,p...->...", weights, matrices)

    # What all periods have in common.
    offered, weighted = day.sum(axis=(2, 3))
    delta = frozen(np.where(offered > 0, ratio(weighted, offered), idle_delta))
    shares = np.array([slice_.share for slice_ in slices])
    shares = frozen(shares / shares.sum())
    targets = [s.btd_target or (s.normalized_btd_target or 0) * mean for s, mean in zip(slices, delta, strict=True)]
    btd_target = frozen(np.array(targets))
    population = frozen(np.array([getattr(slice_, "population", None) or 0 for slice_ in slices], float))

    def model(loads: FloatArray, delays: FloatArray) -> LoadModel:
        return LoadModel(scenario.sharing, shares, frozen(loads), frozen(delays), btd_target, delta, population)

    if scenario.num_periods == 1:
        return [model(*day)]
    by_period = {period: model(*own) for period, own in zip(distinct, matrices, strict=True)}
    return [model(*day), *(by_period[period] for period in first_alike)]


def _first_alike(scenario: Scenario) -> list[int]:
    """For each period, the first one in which all slices have the same traffic as in it."""
    traffic: list[list[object]] = [[] for _ in range(scenario.num_periods)]
    for slice_ in scenario.slices:
        if not slice_.num_periods:
            continue
        if isinstance(slice_, QueueingSlice):
            periods = Queues.of(slice_, scenario.num_sectors).rates_by_period.tolist()
        else:
            periods = slice_.periods
        for entry, own in zip(traffic, periods, strict=True):
            entry.append(own)
    return [traffic.index(entry) for entry in traffic]


def _fill(scenario: Scenario, index: int, periods: list[int], matrices: FloatArray) -> float:
    """Write a slice's A and D in some periods, (periods, 2, B, B). Returns a mean δ for use if nobody ever arrives."""
    slice_ = scenario.slices[index]
    if isinstance(slice_, QueueingSlice):
        queues = Queues.of(slice_, scenario.num_sectors)
        for rates, out in zip(queues.rates_over(scenario.num_periods)[periods], matrices, strict=True):
            out[0] = queues.mean_sojourn[:, None] * queues.visit_rate(np.diag(rates)).clip(0)
            out[1] = queues.reciprocal_capacity[:, None] * out[0]
        return queues.reciprocal_capacity.mean()
    terrain = terrain_of(scenario)
    for period, out in zip(periods, matrices, strict=True):
        offered = slice_.population or slice_.rate_in(period) * slice_.mean_duration
        np.multiply(offered, terrain.occupancy(slice_, period), out=out)
    return terrain.occupancy(slice_, 0)[1].sum()


def single_probability(model: LoadModel) -> FloatArray:
    """(V,): each slice's largest admission probability, the same in all sectors, that meets its target."""
    return single_probabilities([model])[0]


def single_probabilities(models: Sequence[LoadModel]) -> FloatArray:
    """`single_probability` in each of several periods of one scenario, (periods, V).

    Under every sharing rule, mean BTD is a rising straight line in a slice's own probability. It depends on the others'
    probabilities only through whether they have users at all, so a few rounds settle them together.
    """
    model, slices = models[0], np.arange(models[0].shape[0])
    offered = np.array([each.load_matrix.sum(axis=2) for each in models])
    delay = ratio(np.array([each.delay_matrix.sum(axis=2) for each in models]), offered.sum(axis=2, keepdims=True))

    def respond(probability: FloatArray, movers: Array) -> FloatArray:
        """The probabilities after some slices have each replied to the others' present ones."""
        trials, each = np.tile(probability.T, (2, len(movers), 1, 1)), np.arange(len(movers))
        trials[0, each, movers], trials[1, each, movers] = 0, 1
        slowdown = model.slowdown(offered * trials.swapaxes(2, 3)[..., None])
        alone, full = np.einsum("pmb,mepb->epm", delay[:, movers], slowdown[:, each, :, movers])
        target, replies = model.btd_target[movers], probability.copy()
        largest = np.maximum(ratio(target - alone, full - alone), 0) * (1 - 1e-12)  # never above it by rounding
        replies[:, movers] = np.where((full <= target) | (model.population[movers] > 0), 1, largest)
        return replies

    # Replies made all at once are quickest, and if they settle there is no other answer. If not, slices take turns.
    for groups, rounds in (([slices], 5 if len(slices) <= 4 else 0), (slices[:, None], 200)):
        probability = np.ones(offered.shape[:2])
        for _ in range(rounds):
            before, probability = probability, functools.reduce(respond, groups, probability)
            if (np.abs(probability - before) <= 1e-10 * before + 1e-13).all():
                return probability
    return probability
