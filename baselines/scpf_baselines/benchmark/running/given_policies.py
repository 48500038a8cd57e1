"""From policies as users name them to entries: one for each policy and training seed."""

from __future__ import annotations

import inspect
import os
import re
from collections.abc import Mapping, Sequence
from typing import TypeAlias, cast

from scpf_baselines.benchmark.running.entries import GAME, SEED, Given, PolicyEntry, is_by_game, names_code
from scpf_baselines.evaluation import label_policies, unused_label
from scpf_baselines.evaluation.seeds import group_seeds
from scpf_baselines.learned import read_run
from scpf_baselines.policies import BASELINES, PolicyLike, parse_policy
from scpf_env import load_scenario

DEFAULT = ("nash", "threshold", "adaptive", "generalist")

Policies: TypeAlias = Given | Sequence[Given] | Mapping[str, Given | list[Given]]


def make_entries(policies: Policies | None, seeds: Sequence[int]) -> list[PolicyEntry]:
    """An entry for each policy and seed. See `run_benchmark` for what `policies` may be."""
    if policies is None:
        policies = "baselines"
    if isinstance(policies, Mapping) and not is_by_game(policies) and not _is_by_slice(policies):
        labelled: dict[str, object] = dict(policies)
    elif isinstance(policies, list | tuple):
        labelled = _group_runs(_label(policies))
    else:
        labelled = _group_runs(_label([policies]))

    entries = []
    for label, given in labelled.items():
        if not isinstance(label, str) or not label:
            raise ValueError(f"policies: {label!r} is no label; use a text")
        if label in BASELINES and not (isinstance(given, str) and given == label):
            raise ValueError(f"policies: the label {label!r} belongs to a built-in policy; choose another")
        for seed, policy in _by_seed(given, seeds).items():
            entries.append(PolicyEntry(label, seed, policy))
    return entries


class _RunFolders(dict[int | None, Given]):
    """Run folders by their own training seed."""


def _by_seed(given: object, seeds: Sequence[int]) -> Mapping[int | None, Given]:
    """By training seed, the policies under one label. One that has no seeds is under None."""
    if isinstance(given, _RunFolders):
        return given
    if isinstance(given, list):
        if not 0 < len(given) <= len(seeds):
            raise ValueError(f"policies: a list holds a policy for each seed of {list(seeds)}, not {len(given)}")
        return dict(zip(seeds, given, strict=False))

    if _has_placeholder(given):
        given = str(given)
        if SEED in given:
            return dict.fromkeys(seeds, given)
    return {None: cast(Given, given)}


def _label(policies: Sequence[object]) -> dict[str, object]:
    """The policies by label, with "baselines" and patterns such as "runs/s*" expanded."""
    labelled: dict[str, object] = {}
    for policy in policies:
        if isinstance(policy, str) and policy == "baselines":
            labelled |= {name: name for name in DEFAULT}
        elif _has_placeholder(policy) or names_code(policy) or (isinstance(policy, str) and policy in BASELINES):
            labelled[str(policy)] = policy
        elif isinstance(policy, str):
            # `compare` expands a pattern in the same way, but adds its reference.
            matches = label_policies(load_scenario("micro"), [policy])
            labelled |= {name: name for name in matches if name != "nash"}
        else:
            labelled[_free_label(policy, labelled)] = policy
    return labelled


def _free_label(policy: object, taken: Mapping[str, object]) -> str:
    """The name of a live object or a path, with a number if that is taken."""
    if inspect.isclass(policy) or is_by_game(policy):
        stem = getattr(policy, "__name__", "policy")
    else:
        stem = parse_policy(cast(PolicyLike, policy)).label
    return unused_label(stem, taken)


def _group_runs(labelled: dict[str, object]) -> dict[str, object]:
    """Make one policy of run folders that differ only in their seed, as `compare` does."""
    runs = {}
    for label, path in labelled.items():
        if isinstance(path, str | os.PathLike) and os.path.isdir(path):
            runs[label] = parse_policy(path)

    for name, labels in group_seeds(runs).items():
        by_seed = _RunFolders()
        for label in labels:
            by_seed[read_run(label)["settings"]["seed"]] = cast(Given, labelled.pop(label))
        labelled[name] = by_seed
    return labelled


def _has_placeholder(policy: object) -> bool:
    return isinstance(policy, str | os.PathLike) and (GAME in str(policy) or SEED in str(policy))


def _is_by_slice(policy: Mapping[str, object]) -> bool:
    return bool(policy) and all(re.fullmatch(r"slice_\d+", str(key)) for key in policy)
