"""Giving each slice a policy object of its own, which sees only that slice's rows."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import NamedTuple

from scpf_baselines.benchmark.copies import copy_of
from scpf_baselines.policies import PolicySpec, named_slices
from scpf_env import Scenario, StaticPolicy
from scpf_env.envs import Player


class Private(NamedTuple):
    """A policy for some slices, and whether one object has to play several of them because it cannot be copied."""

    spec: PolicySpec
    is_shared: bool = False


def private(make: Callable[[], PolicySpec], scenario: Scenario, agents: Sequence[str], *, is_new: bool) -> Private:
    """Call `make` for each of `agents`. With `is_new` it gives a new object each time, unless that shows otherwise.

    Our own rules and run folders treat each row alone, so one object plays all their slices, which is quicker.
    """
    first, parts = make(), dict[str, PolicySpec]()
    players: list[Player] = []
    is_shared = False
    for agent in agents:
        is_ours = (part := first.of(agent)) and (part.name or part.folder)
        if not parts or not is_ours:
            named = named_slices(scenario, spec := make() if players else first)
        if agent not in named:
            raise ValueError(f"policy: {spec.label!r} plays {', '.join(named)}; this task needs {', '.join(agents)}")
        if part and is_ours:
            parts[agent] = part
            continue
        if named.keys() == set(agents) and all(type(player) is StaticPolicy for player in named.values()):
            return Private(spec)
        own, is_known = named[agent], any(named[agent] is player for player in players)
        if is_known or not (is_new or (part and inspect.isclass(part.make))):
            own = copy_of(own)
        is_shared |= is_known and own is named[agent] and callable(own)
        players.append(named[agent])
        parts[agent] = PolicySpec(spec.label, functools.partial(_only, agent, own))
    return Private(PolicySpec(first.label, parts=parts), is_shared)


def _only(agent: str, player: Player, scenario: Scenario) -> dict[str, Player]:
    return {agent: player}
