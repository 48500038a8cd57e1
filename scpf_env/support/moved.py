"""Finding classes and functions under the names that earlier releases had for them.

A pickle names each class by its module, and opening it imports that module. Users' pickles must keep opening, so a
module that has gone must still be importable. Each package lists those in its `old_names.py`.
"""

from __future__ import annotations

import importlib
import sys
from collections.abc import Mapping, Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def redirect(package: str, moved: Mapping[str, Sequence[str]], renamed: Mapping[str, Mapping[str, str]]) -> None:
    """Make a package's former names importable. Call it last in the package's `__init__`.

    Args:
        package: its name. The modules in the tables are named relative to it.
        moved: by former module, the modules in which to look for its contents now, in that order.
        renamed: by former module, the present name of anything whose own name has changed too.
    """
    gone = {}
    for former, homes in moved.items():
        name = f"{package}.{former}"
        lookup = _Lookup(name, [f"{package}.{home}" for home in homes], renamed.get(former, {}))
        if name in sys.modules:  # it still exists, and has only lost some names
            lookup.attach(sys.modules[name])
        else:
            gone[name] = lookup
    sys.meta_path.insert(0, _FormerModules(gone))


class _Lookup:
    """Finds the contents of one former module in their present homes."""

    def __init__(self, module: str, homes: Sequence[str], renamed: Mapping[str, str]) -> None:
        self._module = module
        self._homes = homes
        self._renamed = renamed

    def attach(self, module: ModuleType) -> None:
        """Become the module's `__getattr__`, which Python calls for the names that the module lacks."""
        vars(module)["__getattr__"] = self.find

    def find(self, name: str) -> Any:
        if not name.startswith("__"):  # a home's `__file__` or `__all__` is not this module's
            present_name = self._renamed.get(name, name)
            for home in self._homes:
                contents = vars(importlib.import_module(home))  # not `getattr`, which could lead back here
                if present_name in contents:
                    return contents[present_name]
        raise AttributeError(f"module {self._module!r} has no attribute {name!r}")


class _FormerModules(MetaPathFinder, Loader):
    """An import hook. When a module that has gone is imported, and only then, it makes an empty one with a look-up."""

    def __init__(self, lookups: Mapping[str, _Lookup]) -> None:
        self._lookups = lookups

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name not in self._lookups:
            return None
        return ModuleSpec(name, self, is_package=True)  # some had submodules

    def exec_module(self, module: ModuleType) -> None:
        self._lookups[module.__name__].attach(module)
