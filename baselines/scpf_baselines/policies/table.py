"""The table of built-in policies."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from scpf_baselines.learned import stored
from scpf_baselines.learned.marginal import adaptive
from scpf_baselines.rules import static, threshold_tuning, uniform
from scpf_env import Policy, Scenario
from scpf_env.envs import Player
from scpf_env.support import FloatArray


class Baseline(NamedTuple):
    """A built-in policy.

    Attributes:
        make: its policy for a scenario: one for all slices, or one by agent.
        knows_model: whether it is given the load model, which a learner is not.
        suits: whether the name "baselines" includes it for a scenario.
        fit: for a rule that is tuned to its rivals, the function that does so, from the scenario, every agent's player,
            the agents that follow the rule, and the equilibrium. `make` then only stands in until it is tuned.
        folder: for a trained policy, the run that ships for a scenario.
    """

    make: Callable[[Scenario], Policy | Mapping[str, Policy]]
    knows_model: bool = False
    suits: Callable[[Scenario], bool] = lambda scenario: True
    fit: Callable[[Scenario, Mapping[str, Player], Sequence[str], FloatArray], Policy] | None = None
    folder: Callable[[Scenario], Path] | None = None


BASELINES = {
    "nash": Baseline(static.nash, knows_model=True),
    "day-mean": Baseline(static.day_mean, knows_model=True, suits=lambda scenario: scenario.num_periods > 1),
    "single-probability": Baseline(static.single_probability, knows_model=True),
    "static-slicing": Baseline(static.static_slicing, knows_model=True),
    "admit-all": Baseline(static.admit_all),
    "random": Baseline(uniform.RandomPolicy),
    "threshold": Baseline(static.nash, knows_model=True, fit=threshold_tuning.tuned_threshold),
    "adaptive": Baseline(adaptive.adaptive),
    "generalist": Baseline(
        stored.generalist,
        suits=lambda scenario: scenario.network.kind == "cellular",
        folder=lambda scenario: stored.GENERALIST,
    ),
    "pretrained": Baseline(stored.pretrained, suits=stored.has_pretrained, folder=stored.pretrained_folder),
}


def baseline_names(scenario: Scenario) -> list[str]:
    """Return the names of the built-in policies that suit a scenario."""
    return [name for name, baseline in BASELINES.items() if baseline.suits(scenario)]
