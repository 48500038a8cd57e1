"""Giving each slice a policy object of its own, which sees only that slice's rows."""

from __future__ import annotations

import functools
import inspect
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from scpf_baselines.benchmark.suite.copies import copy_of
from scpf_baselines.learned.sb3_models import UnknownSlicesWarning
from scpf_baselines.policies import PolicySpec, named_slices
from scpf_env import Scenario, StaticPolicy
from scpf_env.envs import Player


class PerSlice(NamedTuple):
    """A policy for some slices, and whether one object has to play several of them because it cannot be copied."""

    spec: PolicySpec
    is_shared: bool = False


def one_per_slice(
    make: Callable[[], PolicySpec], scenario: Scenario, agents: Sequence[str], *, makes_new: bool
) -> PerSlice:
    """A policy in which each of `agents` has a player of its own.

    Args:
        make: gives the policy. It is called once for each slice.
        makes_new: whether `make` is meant to give a new object each time, as a learner's `load` is. Otherwise a
            class is called for each slice, and any other object is copied.

    Raises:
        ValueError: if the policy does not play one of `agents`.
    """
    first = make()
    players = _players(scenario, first)
    for agent in agents:
        if agent not in players:
            raise ValueError(f"policy: {first.label!r} plays {', '.join(players)}; this task needs {', '.join(agents)}")

    parts: dict[str, PolicySpec] = {}
    handed_out: list[Player] = []
    is_shared = False
    for agent in agents:
        # Our own rules and run folders treat each row alone, so one object plays all their slices, which is quicker.
        part = first.of(agent)
        if part and (part.name or part.folder):
            parts[agent] = part
            continue
        if _is_static(players, agents):
            return PerSlice(first)

        if handed_out:
            players = _players(scenario, make())
        original = players[agent]
        is_repeat = any(original is earlier for earlier in handed_out)
        handed_out.append(original)

        is_class = part is not None and inspect.isclass(part.make)
        player = original
        if is_repeat or not (makes_new or is_class):
            player = copy_of(original)
        if is_repeat and player is original and callable(player):
            is_shared = True
        parts[agent] = PolicySpec(first.label, functools.partial(_only, agent, player))
    return PerSlice(PolicySpec(first.label, parts=parts), is_shared)


def _players(scenario: Scenario, spec: PolicySpec) -> dict[str, Player]:
    """The task says which slices a policy plays, so it is no matter if an early checkpoint does not record them."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UnknownSlicesWarning)
        return named_slices(scenario, spec)


def _is_static(players: Mapping[str, Player], agents: Sequence[str]) -> bool:
    """Whether these are static policies for just `agents`. They observe nothing, so they need no copies."""
    return players.keys() == set(agents) and all(type(player) is StaticPolicy for player in players.values())


def _only(agent: str, player: Player, scenario: Scenario) -> dict[str, Player]:
    return {agent: player}
