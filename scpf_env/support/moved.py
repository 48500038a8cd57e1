"""Keeping pickles and imports working that name a class by the module that it used to be in."""

from __future__ import annotations

import importlib
import sys
from collections.abc import Mapping
from types import ModuleType
from typing import Any


class _Moved(ModuleType):
    def __init__(self, name: str, homes: list[str]) -> None:
        super().__init__(name)
        self.__path__, self._homes = [], homes

    def __getattr__(self, name: str) -> Any:
        for home in () if name.startswith("__") else map(importlib.import_module, self._homes):
            for today in (name, name.lstrip("_")):
                if hasattr(home, today):
                    return getattr(home, today)
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")


def redirect(package: str, moves: Mapping[str, str]) -> None:
    """Let each former module of a package stand for the present ones, whose names are separated by spaces.

    A module that still exists, and is already imported, finds there the names that it has lost.
    """
    for former, homes in moves.items():
        name = f"{package}.{former}"
        moved = _Moved(name, [f"{package}.{home}" for home in homes.split()])
        if (module := sys.modules.setdefault(name, moved)) is not moved:
            vars(module)["__getattr__"] = moved.__getattr__
