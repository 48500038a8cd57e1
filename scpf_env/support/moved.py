"""Keeping pickles and imports working that name a class by the module that it used to be in."""

from __future__ import annotations

import importlib
import sys
from collections.abc import Mapping
from types import ModuleType
from typing import Any


class _Moved(ModuleType):
    def __init__(self, name: str, homes: list[str], renamed: dict[str, str]) -> None:
        super().__init__(name)
        self.__path__, self._homes, self._renamed = [], homes, renamed

    def __getattr__(self, name: str) -> Any:
        for home in () if name.startswith("__") else map(importlib.import_module, self._homes):
            for today in (self._renamed.get(name, name), name.lstrip("_")):
                if hasattr(home, today):
                    return getattr(home, today)
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")


def redirect(package: str, moves: Mapping[str, str]) -> None:
    """Let each former module of a package stand for the present ones, whose names are separated by spaces.

    A word `Old=New` among them renames. A module that still exists, and is imported, finds there the names it lost.
    """
    for former, homes in moves.items():
        name = f"{package}.{former}"
        renamed = dict(word.split("=") for word in homes.split() if "=" in word)
        moved = _Moved(name, [f"{package}.{word}" for word in homes.split() if "=" not in word], renamed)
        if (module := sys.modules.setdefault(name, moved)) is not moved:
            vars(module)["__getattr__"] = moved.__getattr__
