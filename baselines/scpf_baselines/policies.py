"""The reference policies, and the ways to say who plays a slice."""

from __future__ import annotations

import dataclasses
import functools
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from scpf_baselines.equilibrium import solve_equilibrium
from scpf_baselines.trained import load_policy, pretrained_folder
from scpf_baselines.tuning import tuned_threshold
from scpf_baselines.versus import nash_policy
from scpf_env import ObservationLayout, Policy, Scenario, StaticPolicy, load_model, load_scenario
from scpf_env.arrays import Array, FloatArray, finite, suggest
from scpf_env.loads import single_probability
from scpf_env.policy import Lineup, agent_index
from scpf_env.scenario.io import ScenarioLike

STATIC = ("nash", "day-mean", "single-probability", "static-slicing", "admit-all")
NAMES = (*STATIC, "random", "threshold", "pretrained")


class RandomPolicy:
    """A fresh uniform probability for every sector at every step, drawn from each episode's own seed."""

    def __init__(self, sectors: int) -> None:
        self._sectors = sectors
        self._generators: list[np.random.Generator] = []

    def reset(self, seeds: Array) -> None:
        self._generators = [np.random.default_rng(seed) for seed in seeds]

    def __call__(self, observations: Array, /) -> FloatArray:
        if len(observations) != len(self._generators):
            self.reset(np.arange(len(observations)))
        return np.array([generator.random(self._sectors) for generator in self._generators])


class BySlice:
    """One policy made of one for each slice."""

    def __init__(self, scenario: Scenario, policies: Mapping[str, Policy]) -> None:
        self._policies = [policies[agent] for agent in scenario.agents]
        self._layout, self._sectors = ObservationLayout(scenario), scenario.num_sectors

    def __call__(self, observations: Array, /) -> FloatArray:
        owner, admission = self._layout.slice_index(observations), np.empty((*observations.shape[:-1], self._sectors))
        for v in np.unique(owner):
            admission[owner == v] = self._policies[v](observations[owner == v])
        return admission


def make_policy(name: str | os.PathLike[str], scenario: ScenarioLike = "paper-game") -> Policy:
    """A reference policy, or the trained policy in a run folder, for every slice of a scenario.

    | Name | Admission |
    |---|---|
    | `nash` | The exact equilibrium, solved anew for each period of the day |
    | `day-mean` | The equilibrium of the day's mean traffic, kept all day |
    | `single-probability` | Each slice's largest probability, the same in all sectors, that meets its target |
    | `static-slicing` | Each slice's optimum if it had only its share of every sector |
    | `admit-all` | Everyone |
    | `random` | A fresh uniform probability for every sector and step |
    | `threshold` | A tuned feedback rule: admit where one more user adds little BTD |
    | `pretrained` | The trained policy that ships for this built-in scenario |

    Slices that a run did not train play `nash`, or `single-probability` under GPS, which has no equilibrium.
    """
    scenario = load_scenario(scenario)
    if not isinstance(name, str | os.PathLike):
        raise ValueError(f"policy must be a name or a run folder, not {name!r:.60}")
    policies = assign(scenario, name)
    first = policies["slice_0"]
    return first if all(policy is first for policy in policies.values()) else BySlice(scenario, policies)


def reference_name(scenario: Scenario) -> str:
    """The policy that loads are relative to, and that plays the slices left out."""
    return "single-probability" if scenario.sharing == "gps" else "nash"


def run_folder(scenario: Scenario, policy: Any) -> Path | None:
    """The folder that `policy` stands for, if any. A built-in name wins over a folder of that name."""
    if isinstance(policy, str) and policy == "pretrained":
        return pretrained_folder(scenario)
    if not isinstance(policy, str | os.PathLike) or (isinstance(policy, str) and policy in NAMES):
        return None
    path = Path(os.path.expanduser(policy))
    if policy and os.path.isdir(path):
        return path
    if os.path.exists(path) or len(path.parts) > 1 or not isinstance(policy, str):
        raise ValueError(f"policy: no run folder at {str(policy)!r}; give a folder that `scpf train` wrote")
    raise ValueError(f"unknown policy {policy!r}, and no run folder has that name; {suggest(policy, NAMES)}")


def assign(scenario: Scenario, policy: Any, *, tune: bool = True) -> dict[str, Any]:
    """A callable or an admission vector for every agent, from anything that `evaluate` takes as a policy.

    With `tune=False` this only checks `policy`, quickly, and the reference stands in for the threshold rule.
    """
    chosen, reference = named_slices(scenario, policy), static_policy(reference_name(scenario), scenario)
    ruled = [agent for agent, entry in chosen.items() if isinstance(entry, str)]
    policies = dict.fromkeys(scenario.agents, reference) | chosen | dict.fromkeys(ruled, reference)
    Lineup(scenario, policies)
    if ruled and tune:
        policies |= dict.fromkeys(ruled, tuned_threshold(scenario, policies, ruled, reference.admission))
    return policies


def named_slices(scenario: Scenario, policy: Any) -> dict[str, Any]:
    """The slices that `policy` speaks for, and what each plays. "threshold" stays a name, to be tuned in its place."""
    if not isinstance(policy, Mapping):
        return _whole(scenario, policy)
    chosen: dict[str, Any] = {}
    loaded: dict[Any, dict[str, Any]] = {}
    for agent, entry in policy.items():
        agent_index(scenario.num_slices, agent)
        if isinstance(entry, str | os.PathLike):
            loaded[entry] = loaded.get(entry) or _whole(scenario, entry)
            if agent not in loaded[entry]:
                raise ValueError(f"policy: the run {str(entry)!r} trained {', '.join(loaded[entry])}, not {agent}")
            chosen[agent] = loaded[entry][agent]
        else:
            sectors = (scenario.num_sectors,)
            chosen[agent] = entry if callable(entry) else finite(entry, sectors, f"the admission of {agent}")
    return chosen


def _whole(scenario: Scenario, policy: Any) -> dict[str, Any]:
    if folder := run_folder(scenario, policy):
        return dict(load_policy(folder, scenario))
    if not isinstance(policy, str):
        policy = policy if callable(policy) else StaticPolicy(scenario, policy)
    elif policy == "random":
        policy = RandomPolicy(scenario.num_sectors)
    elif policy in STATIC:
        policy = static_policy(policy, scenario)
    return dict.fromkeys(scenario.agents, policy)


def static_policy(name: str, scenario: Scenario) -> StaticPolicy:
    return StaticPolicy(scenario, _admission(name, scenario))


@functools.lru_cache(maxsize=32)
def _admission(name: str, scenario: Scenario) -> Any:
    models = [load_model(scenario, period) for period in range(scenario.num_periods)]
    everyone = np.ones(models[0].shape)
    if name == "nash":
        return nash_policy(scenario).admission
    if name == "day-mean":
        return solve_equilibrium(scenario).admission
    if name == "single-probability":
        return [single_probability(model)[:, None] * everyone for model in models]
    if name == "static-slicing":
        return [solve_equilibrium(dataclasses.replace(model, sharing="ss")).admission for model in models]
    return everyone
