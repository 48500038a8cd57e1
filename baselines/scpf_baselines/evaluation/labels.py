"""From a list or dict of policies to the labels by which a table shows them."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Container, Mapping, Sequence
from typing import Any

from scpf_baselines.learned import POLICY_FILE, is_model_file
from scpf_baselines.policies import BASELINES, PolicySpec, baseline_names, parse_policy
from scpf_env import Scenario


def label_policies(scenario: Scenario, policies: Any) -> dict[str, PolicySpec]:
    """Return the policies by label, with the reference first. A name or folder that is listed twice counts once."""
    labelled = {"nash": parse_policy("nash")}

    # A dict brings its own labels.
    if isinstance(policies, Mapping):
        for label, policy in policies.items():
            _check_label(scenario, label, policy)
        for label, policy in policies.items():
            labelled[label] = parse_policy(policy)
        return labelled

    # Anything else is a list, or stands for one.
    if policies is None:
        policies = ["baselines"]
    elif isinstance(policies, str | os.PathLike | PolicySpec) or callable(policies):
        policies = [policies]
    elif not isinstance(policies, Sequence):
        raise ValueError(f"policies must be a list of policies, or a dict of them by label, not {policies!r:.60}")

    for policy in policies:
        if isinstance(policy, str):
            for name in _expand(scenario, policy):
                labelled[name] = parse_policy(name)
        else:
            spec = parse_policy(policy)
            labelled[unused_label(spec.label, labelled)] = spec
    return labelled


def is_stored_policy(path: str) -> bool:
    """Return whether a path is a run or a saved model, and not some other file that a pattern happens to match."""
    is_run = os.path.isfile(os.path.join(path, POLICY_FILE))
    is_model = is_model_file(path) and os.path.isfile(path)
    return is_run or is_model


def _check_label(scenario: Scenario, label: object, policy: Any) -> None:
    if not isinstance(label, str) or label in scenario.agents:
        raise ValueError(f"policies: {label!r} is no label; to give one policy by slice, put its dict in a list")
    if label in BASELINES and parse_policy(policy).name != label:
        raise ValueError(f"policies: the label {label!r} belongs to a built-in policy; choose another")


def _expand(scenario: Scenario, text: str) -> list[str]:
    """Return the policies that "baselines" or a pattern stands for. Other text stands for itself."""
    if text == "baselines":
        return baseline_names(scenario)

    has_wildcard = re.search(r"[*?[]", text)
    names_slices_or_code = re.search(r"^slice_\d+=|:\w+$", text)  # as "slice_0=nash" and "rules.py:f" do
    if not has_wildcard or names_slices_or_code or os.path.exists(text):
        return [text]

    matches = [path for path in glob.glob(os.path.expanduser(text)) if is_stored_policy(path)]
    if not matches:
        raise ValueError(f"policy: no run folder matches {text!r}; give folders that `scpf train` wrote")
    return sorted(matches)


def unused_label(wanted: str, taken: Container[str]) -> str:
    """Return `wanted`, or "wanted (2)" and so on if another policy or a built-in one has that label."""
    label = wanted
    number = 1
    while label in taken or label in BASELINES:
        number += 1
        label = f"{wanted} ({number})"
    return label
