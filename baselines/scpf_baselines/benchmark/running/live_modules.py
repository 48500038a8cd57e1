"""Refusing a learner that was given as a module, if that differs from its file.

A learner's jobs import it afresh. A value that was changed in memory, or a file that was edited after its import, would
make them train something else than the caller sees.
"""

from __future__ import annotations

from collections.abc import Mapping
from types import FunctionType, ModuleType
from typing import TypeAlias

from scpf_baselines.benchmark.records.fingerprints import fingerprint_of

Contents: TypeAlias = dict[str, object]
"""By each name in a module, something that is equal in two processes if its value is."""


def contents_of(module: ModuleType) -> Contents:
    """The module's variables and functions, and the members of its classes as "CLASS.NAME"."""
    members = dict(vars(module))
    for name, value in vars(module).items():
        if isinstance(value, type) and value.__module__ == module.__name__:
            for member, member_value in vars(value).items():
                members[f"{name}.{member}"] = member_value

    contents: Contents = {}
    for name, value in members.items():
        if isinstance(value, FunctionType):
            contents[name] = (value.__code__, fingerprint_of(value))
        elif not name.endswith("__"):  # those are Python's own bookkeeping
            contents[name] = fingerprint_of(value)
    return contents


def differing_names(first: Mapping[str, object], second: Mapping[str, object]) -> list[str]:
    """The names of `first` that `second` lacks, or has with another value."""
    return [name for name in first if first[name] != second.get(name)]
