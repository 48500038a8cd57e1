"""The learning curves of the runs among some policies."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeAlias

from scpf_baselines.evaluation.notes import was_trained_on
from scpf_baselines.learned import CURVE_FILE, learning_curve
from scpf_baselines.policies import parse_policy
from scpf_env import Scenario
from scpf_env.support import Array

Curve: TypeAlias = dict[str, Array]
"""One slice's rows of a run's learning curve, by column."""


def learning_curves(scenario: Scenario, policies: Mapping[str, Any]) -> dict[str, dict[int, Curve]]:
    """Return, by label and slice index, the learning curve of each run that was trained on this scenario."""
    curves: dict[str, dict[int, Curve]] = {}
    for label, policy in policies.items():
        spec = parse_policy(policy)
        for v, agent in enumerate(scenario.agents):
            slice_spec = spec.of(agent)
            if slice_spec is None:
                continue
            folder = slice_spec.run_folder(scenario)
            if folder is None or not (folder / CURVE_FILE).is_file() or not was_trained_on(scenario, folder):
                continue

            columns = learning_curve(folder)
            is_of_slice = columns["slice"] == agent
            if is_of_slice.any():
                curves.setdefault(label, {})[v] = {name: values[is_of_slice] for name, values in columns.items()}
    return curves
