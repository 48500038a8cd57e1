"""The baselines that read no observation but the clock."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

from scpf_baselines.equilibrium import Day, settle
from scpf_env import LoadModel, Scenario, StaticPolicy, load_model
from scpf_env.model import single_probability as best_single_probability
from scpf_env.support import FloatArray


def _equilibrium(model: LoadModel) -> FloatArray:
    return settle(Day([model])).admission[0]


@functools.lru_cache(maxsize=32)
def nash(scenario: Scenario) -> StaticPolicy:
    return StaticPolicy(scenario, settle(Day.of(scenario)).admission)


@functools.lru_cache(maxsize=8)
def period_nash(scenario: Scenario) -> StaticPolicy:
    """The equilibrium of each period as a game of its own, which meets the targets in every one."""
    return StaticPolicy(scenario, [_equilibrium(model) for model in Day.of(scenario).models])


@functools.lru_cache(maxsize=8)
def day_mean(scenario: Scenario) -> StaticPolicy:
    return StaticPolicy(scenario, _equilibrium(load_model(scenario)))


@functools.lru_cache(maxsize=8)
def single_probability(scenario: Scenario) -> StaticPolicy:
    each = [best_single_probability(model)[:, None] * np.ones(model.shape) for model in Day.of(scenario).models]
    return StaticPolicy(scenario, each)


@functools.lru_cache(maxsize=8)
def static_slicing(scenario: Scenario) -> StaticPolicy:
    alone = [dataclasses.replace(model, sharing="ss") for model in Day.of(scenario).models]
    return StaticPolicy(scenario, [_equilibrium(model) for model in alone])


def admit_all(scenario: Scenario) -> StaticPolicy:
    return StaticPolicy(scenario, np.ones((scenario.num_slices, scenario.num_sectors)))
