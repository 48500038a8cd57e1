"""Copying a policy with its memory, wherever that is: in attributes, in a closure or in a function's globals.

`copy.deepcopy` leaves functions shared and fails on a lock, so this pickles in memory, with rules of its own.
"""

from __future__ import annotations

import contextlib
import copy
import io
import pickle
import threading
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any, TypeVar

from scpf_baselines.benchmark.variables import is_own, variables
from scpf_baselines.learned.sb3_models import is_sb3
from scpf_env import Scenario

T = TypeVar("T")
# These hold no memory of a policy's rows, so copies share them.
SHARED = (type, ModuleType, CodeType, Scenario, io.IOBase, type(threading.Lock()), type(threading.RLock()))


def copy_of(policy: T) -> T:
    """A copy that shares no memory with `policy`, or `policy` itself if that cannot be made."""
    try:
        (writer := _Writer(content := io.BytesIO(), shares_logs=True)).dump(policy)
        if writer.logs & writer.seen:  # one function adds to a list, and another reads it
            (writer := _Writer(content := io.BytesIO(), shares_logs=False)).dump(policy)
        reader = _Reader(io.BytesIO(content.getvalue()))
        reader.kept = writer.kept
        return reader.load()
    except Exception:
        return policy


class _Writer(pickle.Pickler):
    def __init__(self, file: io.BytesIO, *, shares_logs: bool) -> None:
        super().__init__(file, 4)
        self.kept: list[object] = []  # what the copy gets as it is
        self.seen: set[int] = set()
        self.logs: set[int] = set()
        self._shares_logs = shares_logs
        self._deep_copies: dict[int, Any] = {}
        self._globals: dict[int, _Kept] = {}

    def persistent_id(self, thing: Any) -> int | None:
        self.seen.add(id(thing))
        if isinstance(thing, _Kept):
            return self._keep(thing.value)
        if isinstance(thing, FunctionType):
            return None if is_own(thing) or thing.__closure__ else self._keep(thing)
        if isinstance(thing, SHARED) or (is_sb3(thing) and not hasattr(thing, "__self__")):
            return self._keep(thing)
        if hasattr(type(thing), "__deepcopy__"):
            with contextlib.suppress(Exception):
                return self._keep(copy.deepcopy(thing, self._deep_copies))
        return self._keep(thing) if hasattr(type(thing), "cache_info") else None

    def reducer_override(self, thing: Any) -> Any:
        """A function or a cell is made empty and then filled, since it may hold itself."""
        if isinstance(thing, CellType):
            return _new_cell, (), _content(thing), None, None, _fill_cell
        if not isinstance(thing, FunctionType):
            return NotImplemented
        space = self._globals.setdefault(id(thing.__globals__), _Kept(dict(thing.__globals__)))
        found, free = list(variables(thing)), thing.__code__.co_freevars
        logs = {name: id(value) for name, value, is_log in found if is_log and self._shares_logs}
        self.logs.update(logs.values())
        cells = zip(free, thing.__closure__ or (), strict=True)
        closure = tuple(_Kept(cell) if name in logs else cell for name, cell in cells)
        used = {name: value for name, value, _ in found if name not in (*free, *logs)}
        state = used, thing.__defaults__, thing.__kwdefaults__, vars(thing)
        return _new_function, (thing.__code__, space, closure), state, None, None, _fill_function

    def _keep(self, thing: object) -> int:
        self.kept.append(thing)
        return len(self.kept) - 1


class _Reader(pickle.Unpickler):
    kept: list[object]

    def persistent_load(self, index: int) -> object:
        return self.kept[index]


class _Kept:
    def __init__(self, value: object) -> None:
        self.value = value


def _content(cell: CellType) -> list[object]:
    try:
        return [cell.cell_contents]
    except ValueError:
        return []


def _new_cell() -> CellType:
    return CellType()


def _fill_cell(cell: CellType, content: list[object]) -> None:
    for value in content:
        cell.cell_contents = value


def _new_function(code: CodeType, space: dict[str, Any], closure: tuple[CellType, ...]) -> FunctionType:
    return FunctionType(code, space, closure=closure)


def _fill_function(function: FunctionType, state: tuple[Any, ...]) -> None:
    used, function.__defaults__, function.__kwdefaults__, attributes = state
    function.__globals__.update(used)
    vars(function).update(attributes)
