"""The baselines that read no observation but the clock."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

from scpf_baselines.equilibrium import solve_equilibrium
from scpf_env import LoadModel, Scenario, StaticPolicy, load_model
from scpf_env.model import single_probability as best_single_probability


def _periods(scenario: Scenario) -> list[LoadModel]:
    return [load_model(scenario, period) for period in range(scenario.num_periods)]


@functools.lru_cache(maxsize=32)
def nash(scenario: Scenario) -> StaticPolicy:
    return StaticPolicy(scenario, [solve_equilibrium(model).admission for model in _periods(scenario)])


@functools.lru_cache(maxsize=8)
def day_mean(scenario: Scenario) -> StaticPolicy:
    return StaticPolicy(scenario, solve_equilibrium(scenario).admission)


@functools.lru_cache(maxsize=8)
def single_probability(scenario: Scenario) -> StaticPolicy:
    each = [best_single_probability(model)[:, None] * np.ones(model.shape) for model in _periods(scenario)]
    return StaticPolicy(scenario, each)


@functools.lru_cache(maxsize=8)
def static_slicing(scenario: Scenario) -> StaticPolicy:
    alone = [dataclasses.replace(model, sharing="ss") for model in _periods(scenario)]
    return StaticPolicy(scenario, [solve_equilibrium(model).admission for model in alone])


def admit_all(scenario: Scenario) -> StaticPolicy:
    return StaticPolicy(scenario, np.ones((scenario.num_slices, scenario.num_sectors)))
