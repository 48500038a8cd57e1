"""Every way to name a policy, parsed into one value that all functions and commands take."""

from __future__ import annotations

import functools
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias, cast

from scpf_baselines.learned.sb3_models import Predictor, SB3Model, is_sb3
from scpf_baselines.learned.stored import load_policy
from scpf_baselines.policies.games import names_a_zip, refuse_incomplete_path, refuse_other_games_name
from scpf_baselines.policies.table import BASELINES
from scpf_baselines.policies.user_code import find_policy
from scpf_env import Scenario
from scpf_env.envs import Player, Players
from scpf_env.support import suggest


@dataclass(frozen=True, eq=False)
class PolicySpec:
    """A policy that is not yet tied to a scenario.

    Attributes:
        label: what tables call it.
        make: gives its players for a scenario; None if it has `parts`.
        name: its key in `BASELINES`, if it is built in.
        folder: its run folder, if it was named by one.
        parts: by agent, if slices were given policies of their own.
    """

    label: str
    make: Callable[[Scenario], Players] | None = None
    name: str | None = None
    folder: Path | None = None
    parts: Mapping[str, PolicySpec] | None = None

    def of(self, agent: str) -> PolicySpec | None:
        """Return the spec that plays an agent, or None if the agent was left out."""
        if self.parts is None:
            return self
        return self.parts.get(agent)

    def run_folder(self, scenario: Scenario) -> Path | None:
        """Return the run that it plays, if any. That of a built-in policy ships with the package."""
        if self.name is not None:
            shipped_folder = BASELINES[self.name].folder
            if shipped_folder is not None:
                return shipped_folder(scenario)
        return self.folder


OnePolicy: TypeAlias = PolicySpec | str | os.PathLike[str] | Player | SB3Model | Predictor
PolicyLike: TypeAlias = OnePolicy | Mapping[str, OnePolicy]


def parse_policy(policy: PolicyLike) -> PolicySpec:
    """Return the spec of anything that names a policy. A built-in name wins over a folder of that name.

    | Given | Meaning |
    |---|---|
    | `"threshold"` | A built-in policy |
    | `"runs/first"`, a path | A run folder |
    | `"rules.py:f"`, `"module:f"` | A function, or a class that takes the scenario. This runs the file |
    | `"model.zip"`, a model | A model of Stable-Baselines3; see `SB3Model`. This runs the file's pickled code |
    | A callable | A `scpf_env.Policy` |
    | An array | A static admission |
    | `"slice_0=A,slice_2=B"`, a dict | One of those for each of some slices |
    """
    if isinstance(policy, str) and names_slices(policy):
        return PolicySpec(policy, parts=_parse_parts(split_by_slice(policy)))
    if isinstance(policy, Mapping):
        parts = _parse_parts(policy)
        label = ",".join(f"{agent}={part.label}" for agent, part in parts.items())
        return PolicySpec(label or "nobody", parts=parts)
    return _parse_one(policy)


def names_slices(text: str) -> bool:
    """Return whether the text gives slices policies of their own, as "slice_0=A,slice_2=B" does."""
    return re.match(r"slice_\d+=", text) is not None and not os.path.isdir(text)


def split_by_slice(text: str) -> dict[str, str]:
    """Return {"slice_0": "A", "slice_2": "B"} for "slice_0=A,slice_2=B". A path may have commas of its own."""
    agents = []
    policies = []
    for assignment in re.split(r",\s*(?=slice_\d+=)", text):
        agent, _, policy = assignment.partition("=")
        agents.append(agent)
        policies.append(policy)
    if len(set(agents)) < len(agents):
        raise ValueError(f"policy {text!r} names {max(agents, key=agents.count)} twice; keep one")
    return dict(zip(agents, policies, strict=True))


def _parse_parts(policies: Mapping[str, OnePolicy]) -> dict[str, PolicySpec]:
    """Return a spec for each agent. Slices that give the same name or path share one spec, and so one policy."""
    parts = {}
    by_text: dict[str | os.PathLike[str], PolicySpec] = {}
    for agent, policy in policies.items():
        if isinstance(policy, str | os.PathLike):
            if policy not in by_text:
                by_text[policy] = _parse_one(policy, for_slice=True)
            parts[agent] = by_text[policy]
        else:
            parts[agent] = _parse_one(policy, for_slice=True)
    return parts


def _parse_one(policy: OnePolicy, *, for_slice: bool = False) -> PolicySpec:
    """Return the spec of one policy. A model that is given `for_slice` may have been trained on another slice."""
    if isinstance(policy, PolicySpec):
        return policy
    if isinstance(policy, str) and policy in BASELINES:
        return PolicySpec(policy, BASELINES[policy].make, name=policy)

    # A model of Stable-Baselines3, or its file.
    if is_sb3(policy) or names_a_zip(policy):
        policy = SB3Model(cast(Predictor, policy))
    if isinstance(policy, SB3Model):
        return PolicySpec(policy.label, functools.partial(policy.players, any_slice=for_slice))

    if isinstance(policy, str | os.PathLike):
        return _parse_text(os.fsdecode(policy), is_path=not isinstance(policy, str))

    # What is left plays as it is: a callable, or an array.
    if callable(policy):
        label = str(getattr(policy, "__name__", type(policy).__name__))
    else:
        label = "admission"
    return PolicySpec(label, functools.partial(_as_given, cast(Player, policy)))


def _as_given(player: Player, scenario: Scenario) -> Player:
    """Return the player, whatever the scenario. Unlike a lambda, this can be pickled for a worker."""
    return player


def _parse_text(text: str, *, is_path: bool) -> PolicySpec:
    """Return the spec of a run folder, or of "SOURCE:NAME" in a user's code. What came as a path names no code."""
    path = Path(os.path.expanduser(text))
    if text and os.path.isdir(path):
        return PolicySpec(text, functools.partial(load_policy, path), folder=path)
    source, _, name = text.rpartition(":")
    if source and name.isidentifier() and not is_path:
        return PolicySpec(text, find_policy(source, name))

    # It is neither, so say what was most likely meant.
    if not is_path:
        refuse_other_games_name(text, "admission")
    refuse_incomplete_path(text)
    if os.path.exists(path) or len(path.parts) > 1 or is_path:
        raise ValueError(f"policy: no run folder at {text!r}; give a folder that `scpf train` wrote")
    raise ValueError(f"unknown policy {text!r}, and no run folder has that name; {suggest(text, BASELINES)}")
