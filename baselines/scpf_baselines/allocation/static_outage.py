"""Finishing `best-static` with the load model, where a gradient search cannot find it.

Peak rates come in a few levels. Under static slicing and GPS a slice's fraction of a sector has only a few values too,
so its outage is a staircase in its share, and a sector's cost has many local minima. But under those rules a slice's
cost depends on the others only through the fraction that it gets. So one curve for each slice and sector gives the cost
of any action, and thousands of actions can be tried.

Each period of a day is taken to be in its steady state.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np

from scpf_baselines.allocation.tunable import within_range
from scpf_env import LoadModel, Scenario, load_model
from scpf_env.envs import FACTOR_RANGE
from scpf_env.model import UsersBelow, rate_table
from scpf_env.support import Array, FloatArray, ratio

FRACTIONS = np.geomspace(0.002, 1, 600)  # at which the curves are known; they are 1% apart
MAX_GPS_SLICES = 5  # the cost sums over which slices are present, so its work doubles with each
CANDIDATES = 1024  # for each sector in each round
SPREADS = (1.0, 0.5, 0.3, 0.3, 0.2, 0.2, 0.1, 0.1, 0.05, 0.02, 0.01)  # of the candidates around the best, by round


def has_staircases(scenario: Scenario) -> bool:
    """Return whether `refine` is needed in this scenario, and can be afforded."""
    if scenario.num_slices == 1 or not load_model(scenario).has_outage_target.any():
        return False
    return scenario.sharing == "ss" or (scenario.sharing == "gps" and scenario.num_slices <= MAX_GPS_SLICES)


def refine(actions: Array, scenario: Scenario, admission: FloatArray, weights: FloatArray) -> Array:
    """Return actions, (V, B), whose objective in the load model is no higher. `admission` is (periods, V, B)."""
    models = [load_model(scenario, period) for period in range(scenario.num_periods)]
    cost = StaticCost(models, admission, weights)
    rng = np.random.default_rng(0)
    for spread in SPREADS:
        candidates = within_range(actions + spread * rng.standard_normal((CANDIDATES, *actions.shape)))
        candidates[0] = actions
        best = cost(candidates).argmin(axis=0)
        actions = np.take_along_axis(candidates, best[None, None], axis=0)[0]
    return actions


class StaticCost:
    """Each sector's part of the objective, as a function of constant actions."""

    def __init__(self, models: Sequence[LoadModel], admission: FloatArray, weights: FloatArray) -> None:
        first = models[0]
        slices = len(weights)
        self._shares = first.shares[:, None]
        load = np.sum([model.carried_load(own) for model, own in zip(models, admission, strict=True)], axis=0)
        price = ratio(weights / slices, first.target * load)

        # A pattern says which slices claim their share. Under static slicing all always do.
        self._patterns = np.ones((1, slices), bool)
        if first.sharing == "gps":
            self._patterns = np.array(list(itertools.product((False, True), repeat=slices)))[1:]

        # A slice's curve already counts its own absence, so weigh it by the chance of its rivals' part of the pattern.
        self._curves = np.zeros((len(self._patterns), *first.shape, len(FRACTIONS)), np.float32)
        for model, own in zip(models, admission, strict=True):
            presence = _presence(model, own)
            for v in range(slices):
                curve = price[v] * _measure_by_fraction(model, own, v)
                for index in np.flatnonzero(self._patterns[:, v]):
                    chances = np.where(self._patterns[index, :, None], presence, 1 - presence)
                    self._curves[index, v] += np.delete(chances, v, axis=0).prod(axis=0)[:, None] * curve

    def __call__(self, actions: Array) -> FloatArray:
        """From n actions for the whole network, (n, V, B), return their costs, (n, B)."""
        shares = self._shares * np.exp(FACTOR_RANGE * actions)
        slices, sectors = np.indices(actions.shape[1:])
        costs = np.zeros((len(actions), actions.shape[2]))
        for pattern, curves in zip(self._patterns, self._curves, strict=True):
            fractions = shares / shares[:, pattern].sum(axis=1, keepdims=True)
            # Rounding down never puts a slice on the better side of a step than it is.
            below = np.maximum(np.searchsorted(FRACTIONS, fractions, side="right") - 1, 0)
            costs += curves[slices, sectors, below].sum(axis=1)
        return costs


def _presence(model: LoadModel, admission: FloatArray) -> FloatArray:
    """Return (V, B): the chance that a slice claims its share of a sector."""
    loads = model.loads(admission)
    if model.sharing == "ss":
        return np.ones(loads.shape)
    population = model.population[:, None]
    return np.where(population > 0, 1 - (1 - ratio(loads, population)) ** population, -np.expm1(-loads))


def _measure_by_fraction(model: LoadModel, admission: FloatArray, v: int) -> FloatArray:
    """Return (B, len(FRACTIONS)): slice v's mean measure in each sector, if it always had each of those fractions."""
    admission = np.where(model.population[:, None] > 0, 1, admission)
    loads = model.loads(admission)
    slices = len(loads)
    if not model.has_outage_target[v]:
        btd_sum = dataclasses.replace(model, sharing="ss").sector_btd_sum(admission)[v]
        return btd_sum[:, None] * model.shares[v] / FRACTIONS

    table = rate_table(model, v)
    users = table.load_matrix @ admission[v]
    below = []
    for fraction in FRACTIONS:
        shares = np.where(np.arange(slices) == v, fraction, (1 - fraction) / (slices - 1))
        below.append(UsersBelow("ss", shares, model.population, loads, v, table).among(users))
    return np.transpose(below)
