"""Policies in a user's own file or module."""

from __future__ import annotations

import contextlib
import hashlib
import importlib
import importlib.util
import inspect
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from types import ModuleType

from scpf_env import Policy, Scenario
from scpf_env.support import suggest


def find_policy(source: str, name: str) -> Callable[[Scenario], Policy]:
    """What makes the policy `name` of a file or module: a function is the policy, and a class is given the scenario."""
    if source.endswith(".py"):
        module = _run_file(source)
    else:
        module = _import_module(source)

    text = f"{source}:{name}"
    policy = getattr(module, name, None)
    if not callable(policy):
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

    if is_class:
        return policy
    return lambda scenario: policy


def _import_module(source: str) -> ModuleType:
    """Import a module, with the working folder on the import path as `python -m` would have it."""
    if not all(part.isidentifier() for part in source.split(".")):
        raise ValueError(f"policy: {source!r} is neither a .py file nor a module name")
    if os.getcwd() not in sys.path:
        sys.path.insert(0, os.getcwd())
    return importlib.import_module(source)


def _run_file(source: str) -> ModuleType:
    """Run a file, unless it has been run as it is now, and return its module."""
    path = Path(source).expanduser().resolve()
    if not path.is_file():
        raise ValueError(f"policy file {source!r} not found; check the path")
    name = f"_scpf_policy_{hashlib.sha256(os.fsencode(path)).hexdigest()[:12]}"
    code = path.read_bytes()
    if getattr(sys.modules.get(name), "__scpf_source__", None) == code:
        return sys.modules[name]

    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    module = importlib.util.module_from_spec(spec)
    sys.modules[name] = module
    try:
        with _importing_from(path.parent):
            exec(compile(code, path, "exec", dont_inherit=True), vars(module))  # a cached .pyc can miss a quick edit
    except BaseException as error:
        del sys.modules[name]
        if isinstance(error, SyntaxError):
            raise ValueError(f"policy file {source!r} is not valid Python: {error}") from None
        raise
    vars(module)["__scpf_source__"] = code
    return module


@contextlib.contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    """Let a file import the modules beside it, even if others of their names have been imported from elsewhere.

    So two policies may each have a `config.py`. That covers the imports at the top of a file. One inside a function
    runs later, and finds whichever module had the name first.
    """
    if str(folder) in sys.path:
        sys.path.remove(str(folder))
    sys.path.insert(0, str(folder))
    importlib.invalidate_caches()

    beside = {path.stem for path in folder.glob("*.py")} | {path.parent.name for path in folder.glob("*/*.py")}
    clashing = {name for name in beside if _is_users_from_elsewhere(name, folder)}
    hidden = {name: sys.modules.pop(name) for name in list(sys.modules) if name.partition(".")[0] in clashing}
    try:
        yield
    finally:
        sys.modules.update(hidden)


def _is_users_from_elsewhere(name: str, folder: Path) -> bool:
    """Whether a module of this name has been imported from another folder. A library's is never replaced."""
    if name not in sys.modules or name in sys.stdlib_module_names or name.startswith(("scpf_", "__")):
        return False
    module = sys.modules[name]
    location = next(iter(getattr(module, "__path__", ())), getattr(module, "__file__", None))
    if location is None:
        return False
    parent = Path(location).resolve().parent
    return parent != folder and parent.name not in ("site-packages", "dist-packages")
