"""Policies in a user's own file or module."""

from __future__ import annotations

import hashlib
import importlib
import importlib.util
import inspect
import os
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType

from scpf_env import Policy, Scenario
from scpf_env.support import suggest


def find_policy(source: str, name: str) -> Callable[[Scenario], Policy]:
    """What makes the policy `name` of a file or module: a function is the policy, and a class is given the scenario."""
    module, text = _load(source), f"{source}:{name}"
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
    return policy if is_class else lambda scenario: policy


def _load(source: str) -> ModuleType:
    """Run the user's module, with its folder (or the current one) on the import path as Python would have it.

    A file runs again only if it has changed.
    """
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
    name, code = f"_scpf_policy_{hashlib.sha256(os.fsencode(path)).hexdigest()[:12]}", path.read_bytes()
    if getattr(sys.modules.get(name), "__scpf_source__", None) != code:
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec is not None
        sys.modules[name] = module = importlib.util.module_from_spec(spec)
        try:
            exec(compile(code, path, "exec", dont_inherit=True), vars(module))  # a cached .pyc can miss a quick edit
        except BaseException as error:
            del sys.modules[name]
            if isinstance(error, SyntaxError):
                raise ValueError(f"policy file {source!r} is not valid Python: {error}") from None
            raise
        vars(module)["__scpf_source__"] = code
    return sys.modules[name]
