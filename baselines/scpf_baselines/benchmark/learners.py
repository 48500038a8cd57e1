"""Learners: files or modules with the functions `train(game, seed, folder)` and `load(folder, scenario)`."""

from __future__ import annotations

import contextlib
import importlib
import importlib.util
import inspect
import os
import pkgutil
import sys
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any, TypeAlias

from pydantic import BaseModel, ConfigDict, ValidationError

from scpf_baselines.benchmark.sources import Sources, digest
from scpf_baselines.policies import BASELINES
from scpf_env.support import describe, suggest

PACKAGE, DEFAULT = "scpf_learners", "marginal"
FUNCTIONS = {"train": ("game", "seed", "folder"), "load": ("folder", "scenario")}
LearnerLike: TypeAlias = str | os.PathLike[str] | ModuleType

_IMPORTED: dict[str, tuple[Path, bytes]] = {}  # the modules that learners have used, as they then were


class Help(BaseModel):
    """What a learner says, in its dict `HELP`, that it is given. None stands for not stated.

    Attributes:
        reward: the reward that it learns from, such as "difference".
        hold: whether a controller holds its policy to the target.
        knows_model: whether it reads the load model or an equilibrium.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True)

    reward: str | None = None
    hold: bool | None = None
    knows_model: bool | None = None


class LearnerError(ValueError):
    """An error in a learner's own code, which is this one's `__cause__`."""


def built_in_learners() -> list[str]:
    """Each file of `scpf_learners` is one, with "-" for "_", unless its name starts with "_"."""
    files = pkgutil.iter_modules(importlib.import_module(PACKAGE).__path__)
    return sorted(file.name.replace("_", "-") for file in files if not file.name.startswith("_"))


class Learner:
    """A learner whose file has been run and checked.

    Attributes:
        name: what tables call it.
        code: for "train" and for "load", the fingerprints of the definitions that it uses.
        cannot_play: by game, why it does not train there: its dict `CANNOT_PLAY`.
    """

    def __init__(self, given: LearnerLike) -> None:
        self._given = given = _locate(given)
        self._title = str(given) if isinstance(given, str) else getattr(given, "__name__", str(given))
        _forget_edited_modules()
        with self.blamed("could not be imported"):
            self.module = module = _run_file(given) if isinstance(given, Path) else _import(given)
        if not str(getattr(module, "__file__", None)).endswith(".py"):
            raise ValueError(f"the learner {self._title} has no source file; put it in a .py file")
        file, built_in = Path(str(module.__file__)), built_in_learners()
        self._title = self._title if isinstance(given, Path) else str(file)
        self.is_built_in = module.__name__.startswith(f"{PACKAGE}.")
        self.name = file.stem if isinstance(given, Path) else module.__name__
        if self.is_built_in:
            self.name = file.stem.replace("_", "-")
        elif self.name in (*built_in, *BASELINES):
            self.name += ".py"
        try:
            self.help = Help.model_validate(getattr(module, "HELP", {}))
        except ValidationError as error:
            raise ValueError(f"HELP in {self._title}: {describe(error)}") from None
        self.cannot_play: dict[str, str] = dict(getattr(module, "CANNOT_PLAY", {}))
        sources = {name: Sources(module.__name__, file, name) for name in FUNCTIONS}
        self.code = {name: found.fingerprints for name, found in sources.items()}
        for found in sources.values():
            _IMPORTED.update({name: (path, path.read_bytes()) for name, path in found.files.items()})

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process runs the file again."""
        return Learner, (self._given if isinstance(self._given, Path) else self.module.__name__,)

    def check_functions(self, where: str) -> None:
        for name, arguments in FUNCTIONS.items():
            try:
                inspect.signature(getattr(self.module, name)).bind(*arguments)
            except (AttributeError, TypeError):
                needed = f"{name}({', '.join(arguments)})"
                raise ValueError(f"{self._title} cannot start {where}: it has no function {needed}; add it") from None

    @contextlib.contextmanager
    def blamed(self, what: str) -> Iterator[None]:
        """Put the learner's file, and `what` went wrong, before the message of any error."""
        try:
            yield
        except (Exception, SystemExit) as error:
            raise LearnerError(f"{self._title} {what}: {type(error).__name__}: {error}") from error


def _locate(given: LearnerLike) -> Path | str | ModuleType:
    """A file's path, a module's name, or the module."""
    if isinstance(given, ModuleType):
        return given
    if not isinstance(given, str | os.PathLike):
        raise ValueError(f"a learner is a name, a .py file or a module, not {given!r:.60}")
    text, names = os.fspath(given), built_in_learners()
    if text.endswith(".py"):
        if not (path := Path(text).expanduser()).is_file():
            raise ValueError(f"there is no learner file {text!r}; check the path")
        return path
    if text in ("default", *names):
        return f"{PACKAGE}.{DEFAULT if text == 'default' else text.replace('-', '_')}"
    if all(part.isidentifier() for part in text.split(".")):
        _add_to_path(Path.cwd())
        with contextlib.suppress(ImportError, ValueError):
            if (spec := importlib.util.find_spec(text)) and spec.origin:
                return text
    raise ValueError(f"unknown learner {text!r}, and it is no .py file or module; {suggest(text, ('default', *names))}")


def _import(module: str | ModuleType) -> ModuleType:
    try:
        return importlib.import_module(module) if isinstance(module, str) else module
    except ModuleNotFoundError as error:
        if not str(module).startswith(f"{PACKAGE}.") or "pip install" in str(error):
            raise
        raise ModuleNotFoundError(f"{error}; pip install 'scpf-env[learners]' brings it", name=error.name) from None


def _run_file(path: Path) -> ModuleType:
    """Run a file as it is now. It gets the name that `import` would give it, so that its classes can be pickled."""
    _add_to_path((path := path.resolve()).parent)
    name = path.stem
    is_taken = name in sys.modules and name not in _IMPORTED and getattr(sys.modules[name], "__file__", "") != str(path)
    if is_taken or not name.isidentifier() or name in sys.stdlib_module_names:
        name = f"_scpf_learner_{digest(name)}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    _IMPORTED[name] = path, path.read_bytes()
    exec(compile(_IMPORTED[name][1], path, "exec", dont_inherit=True), vars(module))
    return module


def _add_to_path(folder: Path) -> None:
    if str(folder) not in sys.path:
        sys.path.insert(0, str(folder))
    importlib.invalidate_caches()


def _forget_edited_modules() -> None:
    """In a notebook Python would go on running a module's old code, under the fingerprint of the new."""
    if any(not path.is_file() or path.read_bytes() != code for path, code in _IMPORTED.values()):
        for name in _IMPORTED:
            if cached := getattr(sys.modules.pop(name, None), "__cached__", None):
                with contextlib.suppress(OSError):
                    os.unlink(cached)  # Python trusts it if the file kept its size and its second
        _IMPORTED.clear()
