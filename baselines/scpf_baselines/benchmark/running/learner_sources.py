"""Finding a learner's code from its name, file or module, and importing it in a job's process."""

from __future__ import annotations

import contextlib
import functools
import importlib
import importlib.machinery
import importlib.util
import os
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import ModuleType
from typing import NamedTuple, TypeAlias

from scpf_baselines.benchmark.libraries import is_library_file
from scpf_baselines.benchmark.records.fingerprints import digest
from scpf_baselines.benchmark.records.project import Project
from scpf_baselines.policies import BASELINES
from scpf_env.support import suggest

LearnerLike: TypeAlias = str | os.PathLike[str] | ModuleType
BuiltIn: TypeAlias = Mapping[str, str]
"""By name, the module of each built-in learner. If a module has several names, the first is the one in tables."""


class LearnerError(ValueError):
    """An error in a learner's own code. This one's `__cause__` has its traceback."""


class LearnerSource(NamedTuple):
    """Where a learner's code is.

    Attributes:
        title: what errors call it.
        module: the name to import, or that of its file without the suffix.
        file: the file to run, if it is not imported by name.
        name: what tables call it.
    """

    title: str
    module: str
    project: Project
    file: Path | None = None
    name: str = ""
    is_built_in: bool = False

    @contextlib.contextmanager
    def naming_errors(self, what: str) -> Iterator[None]:
        """Put the learner's title, and `what` went wrong, before the message of any error."""
        try:
            yield
        except (Exception, SystemExit) as error:
            raise LearnerError(f"{self.title} {what}: {type(error).__name__}: {error}") from error


@functools.cache
def import_learner(source: LearnerSource) -> ModuleType:
    """Import a learner. This is for a job's process, since it changes the import path."""
    with source.naming_errors("could not be imported"):
        if source.file:
            sys.path.insert(0, str(source.project.home))
            return _run_file(source.file)
        if not source.is_built_in:
            # The libraries' own folder must stay behind Python's.
            folders = [source.project.working_folder, source.project.home]
            sys.path[:0] = [str(folder) for folder in folders if not is_library_file(folder)]
        try:
            return importlib.import_module(source.module)
        except ModuleNotFoundError as error:
            if not source.is_built_in or "pip install" in str(error):
                raise
            raise ModuleNotFoundError(f"{error}; pip install 'scpf-env[learners]' brings it") from None


def _run_file(path: Path) -> ModuleType:
    """Run a file. It gets the name by which other processes can import it, if it can, so that pickles of it open."""
    private_name = f"_scpf_learner_{digest(path.stem)}"
    name = path.stem
    if name in sys.modules or name in sys.stdlib_module_names or "." in name:
        name = private_name
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    module = importlib.util.module_from_spec(spec)
    sys.modules[name] = module
    sys.modules[private_name] = module  # version 0.3.0 pickled the classes of a file such as my-ppo.py under this
    # Python's cache of the file can miss an edit that was made within a second of its import.
    exec(compile(path.read_bytes(), path, "exec", dont_inherit=True), vars(module))
    return module


def locate(given: LearnerLike, built_in: BuiltIn) -> LearnerSource:
    """Find a learner's code without running any of it, and name it."""
    source = _find_source(given, built_in)
    for name, module in built_in.items():
        if module == source.module:
            return source._replace(name=name, is_built_in=True)

    # A user's learner must not share a row with one of ours.
    if source.module in built_in or source.module in BASELINES:
        return source._replace(name=f"{source.module}.py")
    return source._replace(name=source.module)


def _find_source(given: LearnerLike, built_in: BuiltIn) -> LearnerSource:
    if isinstance(given, ModuleType):
        return _locate_module(given)
    if not isinstance(given, str | os.PathLike):
        raise ValueError(f"a learner is a name, a .py file or a module, not {given!r:.60}")

    text = os.fspath(given)
    if text.endswith(".py"):
        path = Path(text).expanduser()
        if not path.is_file():
            raise ValueError(f"there is no learner file {text!r}; check the path")
        return _file_source(text, path.stem, path)

    module = built_in.get(text, text)
    package = _find_package(module)
    if package is None:
        raise ValueError(f"unknown learner {text!r}, and it is no .py file or module; {suggest(text, built_in)}")
    return LearnerSource(text, module, Project(package.parent, Path.cwd(), package))


def _locate_module(module: ModuleType) -> LearnerSource:
    file = str(getattr(module, "__file__", None))
    if not file.endswith(".py"):
        raise ValueError(f"the learner {module.__name__} has no source file; put it in a .py file")

    # A part of a package is imported by its name, so that its relative imports work.
    top_level = sys.modules.get(module.__name__.partition(".")[0])
    if module.__package__ and hasattr(top_level, "__path__"):
        package = Path(next(iter(getattr(top_level, "__path__")))).absolute()  # noqa: B009
        return LearnerSource(file, module.__name__, Project(package.parent, Path.cwd(), package))
    return _file_source(file, module.__name__, Path(file))


def _file_source(title: str, name: str, file: Path) -> LearnerSource:
    file = file.resolve()
    return LearnerSource(title, name, Project(file.parent, Path.cwd(), file), file)


def _find_package(module: str) -> Path | None:
    """The folder of the top-level package in a module's name, or the module's own file, if there is one."""
    if not all(part.isidentifier() for part in module.split(".")):
        return None
    top_level, _, rest = module.partition(".")
    importlib.invalidate_caches()
    spec = importlib.machinery.PathFinder.find_spec(top_level, [os.getcwd(), *sys.path])
    if spec is None:
        with contextlib.suppress(ImportError, ValueError):
            spec = importlib.util.find_spec(top_level)  # some editable installs are not on the path

    if spec and spec.submodule_search_locations and (spec.origin or rest):
        return Path(next(iter(spec.submodule_search_locations))).absolute()
    if spec and spec.origin and spec.has_location:
        return Path(spec.origin).absolute()
    return None
