"""Copying a policy with its memory, wherever that is: in attributes, in a closure or in a function's globals.

`copy.deepcopy` leaves functions shared, so this pickles in memory, with cloudpickle.
"""

from __future__ import annotations

import contextlib
import io
import pickle
import sys
import threading
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any, TypeVar

import cloudpickle

from scpf_baselines.benchmark.libraries import is_users_module
from scpf_baselines.learned.sb3_models import is_sb3
from scpf_env import Scenario

T = TypeVar("T")
# These keep no memory of a policy's rows, so copies share them.
SHARED = (type, CodeType, ModuleType, Scenario, io.IOBase, type(threading.Lock()), type(threading.RLock()))


def copy_of(policy: T) -> T:
    """A copy that shares no memory with `policy`, or `policy` itself if that cannot be made."""
    content = io.BytesIO()
    writer = _CopyPickler(content)
    try:
        writer.dump(policy)
        content.seek(0)
        return _CopyUnpickler(content, writer.shared).load()
    except Exception:
        return policy
    finally:
        for module in writer.registered:
            cloudpickle.unregister_pickle_by_value(module)


class _CopyPickler(cloudpickle.Pickler):
    """Pickles an object, but only numbers the things in it that copies share.

    Attributes:
        shared: those things, by their number.
        registered: the modules whose functions it told cloudpickle to copy.
    """

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.shared: list[object] = []
        self.registered: list[ModuleType] = []
        self._templates: dict[FunctionType, FunctionType] = {}

    def persistent_id(self, thing: Any) -> int | None:
        if isinstance(thing, FunctionType):
            self._copy_functions_of(thing.__module__)
        if isinstance(thing, SHARED) or is_sb3(thing):
            self.shared.append(thing)
            return len(self.shared) - 1
        return None

    def reducer_override(self, thing: Any) -> Any:
        """cloudpickle gives each function cells of its own, so a `reset` would not reach its policy's `nonlocal`.

        Here the cells are pickled as objects, which keeps them shared. Each is filled after it is made, since it may
        contain its own function.
        """
        if isinstance(thing, CellType):
            content = []
            with contextlib.suppress(ValueError):  # it is empty
                content.append(thing.cell_contents)
            return _new_cell, (), content, None, None, _fill_cell
        if isinstance(thing, FunctionType) and thing.__closure__ and thing not in self._templates.values():
            # cloudpickle copies the code and the globals that it uses, from a function with empty cells.
            empty_cells = tuple(CellType() for _ in thing.__closure__)
            template = self._templates.setdefault(thing, _with_cells(thing, empty_cells))
            attributes = (thing.__defaults__, thing.__kwdefaults__, vars(thing))
            return _with_cells, (template, thing.__closure__), attributes, None, None, _fill_function
        return super().reducer_override(thing)

    def _copy_functions_of(self, name: str) -> None:
        """By default cloudpickle only names a function that can be imported, which would leave its globals shared."""
        module = sys.modules.get(name)
        if module and is_users_module(module) and name not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(module)
            self.registered.append(module)


class _CopyUnpickler(pickle.Unpickler):
    def __init__(self, file: io.BytesIO, shared: list[object]) -> None:
        super().__init__(file)
        self._shared = shared

    def persistent_load(self, number: int) -> object:
        return self._shared[number]


def _new_cell() -> CellType:
    return CellType()


def _fill_cell(cell: CellType, content: list[object]) -> None:
    if content:
        cell.cell_contents = content[0]


def _with_cells(function: FunctionType, cells: tuple[CellType, ...]) -> FunctionType:
    return FunctionType(function.__code__, function.__globals__, closure=cells)


def _fill_function(function: FunctionType, attributes: tuple[Any, ...]) -> None:
    function.__defaults__, function.__kwdefaults__, own = attributes
    vars(function).update(own)
