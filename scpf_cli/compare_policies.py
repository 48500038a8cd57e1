"""How a policy is written on the command line: a name, a run folder, a function, or one of those for each slice."""

from __future__ import annotations

import hashlib
import importlib
import importlib.util
import inspect
import os
import re
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from scpf_env import Scenario
from scpf_env.arrays import suggest


def parse_policy(text: str, scenario: Scenario) -> Any:
    """`NAME`, `FOLDER`, `FILE.py:FUNCTION`, `MODULE:FUNCTION`, or `slice_0=ONE_OF_THOSE,slice_2=ANOTHER`."""
    if os.path.isdir(text) or not re.match(r"slice_\d+=", text):
        return _single(text, scenario)
    policies: dict[str, Any] = {}
    for part in re.split(r",\s*(?=slice_\d+=)", text):
        agent, entry = part.split("=", 1)
        if agent in policies:
            raise ValueError(f"policy {text!r} names {agent} twice; keep one")
        policies[agent] = _single(entry, scenario)
    return policies


def _single(text: str, scenario: Scenario) -> Any:
    source, _, name = text.rpartition(":")
    if os.path.isdir(text):
        return text
    if not source or not name.isidentifier():
        if text.endswith(".py"):
            raise ValueError(f"policy {text!r}: name the function too, as in {text}:my_policy")
        return text
    module = _load(source)
    if not callable(policy := getattr(module, name, None)):
        defined = [key for key, value in vars(module).items() if callable(value) and not key.startswith("_")]
        hint = suggest(name, defined) if defined else "define it there"
        raise ValueError(f"policy {text!r}: {source} has no function or class {name!r}; {hint}")
    is_class = inspect.isclass(policy)
    try:
        inspect.signature(policy).bind(None)
    except TypeError:
        argument = "the scenario, to make the policy" if is_class else "a batch of observations"
        raise ValueError(f"policy {text!r}: {name} must take one argument, {argument}") from None
    except ValueError:
        pass  # compiled functions have no signature to check
    return policy(scenario) if is_class else policy


def _load(source: str) -> ModuleType:
    """Run the user's module, once, with its folder (or the current one) on the import path as Python would have it."""
    is_file = source.endswith(".py")
    path = Path(source).expanduser().resolve()
    if is_file and not path.is_file():
        raise ValueError(f"policy file {source!r} not found; check the path")
    if not is_file and not all(part.isidentifier() for part in source.split(".")):
        raise ValueError(f"policy: {source!r} is neither a .py file nor a module name")
    if (folder := str(path.parent) if is_file else os.getcwd()) not in sys.path:
        sys.path.insert(0, folder)
    if not is_file:
        return importlib.import_module(source)
    name = f"_scpf_policy_{hashlib.sha256(os.fsencode(path)).hexdigest()[:12]}"
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec is not None and spec.loader is not None
        sys.modules[name] = module = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(module)
        except BaseException as error:
            del sys.modules[name]
            if isinstance(error, SyntaxError):
                raise ValueError(f"policy file {source!r} is not valid Python: {error}") from None
            raise
    return sys.modules[name]
