"""The variables that a function uses from outside itself."""

from __future__ import annotations

import contextlib
import dis
import itertools
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType

from scpf_baselines.benchmark.sources import is_users

ACCESSES = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF", "STORE_GLOBAL", "STORE_DEREF")


def is_own(thing: FunctionType | type | ModuleType) -> bool:
    """Whether the user wrote it."""
    if isinstance(thing, FunctionType):
        return is_users(str(thing.__globals__.get("__name__")), thing.__code__.co_filename)
    name = thing.__name__ if isinstance(thing, ModuleType) else str(thing.__module__)
    module = thing if isinstance(thing, ModuleType) else sys.modules.get(name)
    return is_users(name, getattr(module, "__file__", None))


def variables(function: FunctionType) -> Iterator[tuple[str, object, bool]]:
    """The name and value of each variable in its closure and, if the user wrote it, of each global that it uses.

    The third entry says whether that is a log: something that it only ever adds to, and so cannot act on.
    """
    code, is_log = function.__code__, dict[str, bool]()
    for name, following in _accesses(code):
        is_log[name] = is_log.get(name, True) and following in ("append", "add", "extend")
    values = {name: function.__globals__[name] for name in is_log if name in function.__globals__ and is_own(function)}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # it has no value yet
            values[name] = cell.cell_contents
    for name, value in values.items():
        yield name, value, is_log.get(name, False) and type(value) in (list, set)


def _accesses(code: CodeType) -> Iterator[tuple[str, object]]:
    """Each use of an outer name, with the attribute that is then taken from it, if any."""
    for this, following in itertools.pairwise(dis.get_instructions(code)):
        if this.opname in ACCESSES:
            yield this.argval, following.argval if following.opname in ("LOAD_ATTR", "LOAD_METHOD") else None
        elif isinstance(this.argval, CodeType):
            yield from _accesses(this.argval)
