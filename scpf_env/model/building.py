"""Making a scenario's load models: one for the day's mean traffic, and one for each period."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

from scpf_env.model.default_admission import at_default_admission, single_probabilities
from scpf_env.model.loads import LoadModel, rate_table
from scpf_env.model.terrain import terrain_of
from scpf_env.scenario.io import ScenarioLike, load_scenario
from scpf_env.scenario.model import Scenario
from scpf_env.scenario.queues import Queues
from scpf_env.scenario.slices import QueueingSlice
from scpf_env.support.arrays import Array, FloatArray, check_int, frozen, ratio


def load_model(scenario: ScenarioLike = "paper-game", period: int | None = None) -> LoadModel:
    """Return the `LoadModel` of a scenario, which predicts the loads and the service under any static admission.

    The model of a queueing network is exact. That of a cellular network is measured, by following about a million users
    of each slice. The measurement has fixed seeds, so an equilibrium does not depend on an episode's seed.

    If the scenario has periods, the model describes the steady state of one `period`, or by default that of the day's
    mean traffic. The targets are the same in every period.

    Raises:
        ValueError: if a slice's `max_outage` is broken even by a user who is alone in its sector. The message gives
            the least possible outage.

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
    targets = [s.btd_target or (s.normalized_btd_target or 1) * mean for s, mean in zip(slices, delta, strict=True)]
    btd_target = frozen(np.array(targets))
    population = frozen(np.array([getattr(slice_, "population", None) or 0 for slice_ in slices], float))
    min_rate = frozen(np.array([slice_.min_rate or 0.0 for slice_ in slices]))
    max_outage = frozen(np.array([slice_.max_outage or 0.0 for slice_ in slices]))

    def model(period: int | None, loads: FloatArray, delays: FloatArray) -> LoadModel:
        return LoadModel(
            sharing=scenario.sharing,
            shares=shares,
            load_matrix=frozen(loads),
            delay_matrix=frozen(delays),
            btd_target=btd_target,
            reciprocal_capacity=delta,
            population=population,
            min_rate=min_rate,
            max_outage=max_outage,
            _rate_levels=functools.partial(_rate_levels, scenario, period) if min_rate.any() else None,
        )

    whole_day = model(None, *day)
    periods = [model(period, *own) for period, own in zip(distinct, matrices, strict=True)]
    if max_outage.any():
        _check_caps(periods)
        whole_day, *periods = _with_outage_scales(whole_day, periods, np.bincount(first_alike)[distinct])
    if scenario.num_periods == 1:
        return [whole_day]
    by_period = dict(zip(distinct, periods, strict=True))
    return [whole_day, *(by_period[period] for period in first_alike)]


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


def _rate_levels(scenario: Scenario, period: int | None, index: int) -> tuple[FloatArray, FloatArray]:
    """A slice's peak rates, (L, B), and the fraction of each entry of its A that has each rate, (L, B, B)."""
    slice_ = scenario.slices[index]
    sectors = scenario.num_sectors
    if isinstance(slice_, QueueingSlice):
        return 1 / Queues.of(slice_, sectors).reciprocal_capacity[None], np.ones((1, sectors, sectors))

    terrain = terrain_of(scenario)
    if period is not None or not slice_.periods:
        users = terrain.occupancy(slice_, period or 0, by_level=True)
    else:
        users = np.zeros((len(terrain.peak_rates), sectors, sectors))
        for each in range(scenario.num_periods):
            users += slice_.rate_in(each) * terrain.occupancy(slice_, each, by_level=True)
    return np.repeat(terrain.peak_rates[:, None], sectors, axis=1), ratio(users, users.sum(axis=0))


def _check_caps(models: list[LoadModel]) -> None:
    """Refuse a `max_outage` that users break even with a sector to themselves, wherever they are admitted."""
    for v in np.flatnonzero(models[0].has_outage_target).tolist():
        lone_outage = np.concatenate([rate_table(model, v).lone_outage() for model in models])
        lone_outage = lone_outage[~np.isnan(lone_outage)]
        cap = models[0].max_outage[v]
        if len(lone_outage) and lone_outage.min() > cap:
            raise ValueError(
                f"slices[{v}].max_outage: {cap:g} cannot be met. The least possible outage is "
                f"{lone_outage.min():.3g}, since that fraction of the time even a user alone in its sector is below "
                f"the min_rate of {models[0].min_rate[v]:g} Mbit/s; lower min_rate, or raise max_outage"
            )


def _with_outage_scales(day: LoadModel, periods: list[LoadModel], counts: Array) -> list[LoadModel]:
    """Complete the day's model and its distinct periods', which occur `counts` times, from the default admission."""
    probabilities = single_probabilities(periods)
    mean_btd, exponent = at_default_admission(periods, probabilities, counts)
    btd_target = frozen(np.where(day.has_outage_target, mean_btd, day.btd_target))
    guesses = [probabilities.mean(axis=0), *probabilities]
    return [
        dataclasses.replace(model, btd_target=btd_target, outage_exponent=frozen(exponent), _probability_guess=guess)
        for model, guess in zip([day, *periods], guesses, strict=True)
    ]
