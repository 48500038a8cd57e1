"""Learners: files or modules with the functions `train(game, seed, folder)` and `load(folder, scenario)`.

Only jobs import a learner. The caller's process has a `LearnerSpec`, which describes it.
"""

from __future__ import annotations

import contextlib
import functools
import importlib
import importlib.machinery
import importlib.util
import inspect
import os
import pkgutil
import sys
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import NamedTuple, TypeAlias

from pydantic import BaseModel, ConfigDict, ValidationError

from scpf_baselines.benchmark.jobs.fresh_process import ProcessJob
from scpf_baselines.benchmark.libraries import is_library_file, is_users_module
from scpf_baselines.benchmark.records.fingerprints import digest
from scpf_baselines.benchmark.records.hashes import OUR_CODE, FilesNow, Hashes
from scpf_baselines.benchmark.records.project import LEARNERS, Project
from scpf_baselines.benchmark.records.recorder import Recorder
from scpf_baselines.benchmark.running.live_modules import Contents, contents_of, differing_names
from scpf_baselines.benchmark.running.settings import FIXED_ARGUMENTS, Settings, check_names, settings_text
from scpf_baselines.policies import BASELINES
from scpf_env.support import describe, suggest

DEFAULT = "marginal"
FUNCTIONS = {"train": FIXED_ARGUMENTS, "load": ("folder", "scenario")}
LearnerLike: TypeAlias = str | os.PathLike[str] | ModuleType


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
    """An error in a learner's own code. This one's `__cause__` has its traceback."""


def built_in_learners() -> list[str]:
    """Their names. Each file of `scpf_learners` is one, with "-" for "_", unless its name starts with "_"."""
    files = pkgutil.iter_modules(importlib.import_module(LEARNERS).__path__)
    return sorted(file.name.replace("_", "-") for file in files if not file.name.startswith("_"))


class LearnerSource(NamedTuple):
    """Where a learner's code is.

    Attributes:
        title: what errors call it.
        module: the name to import, or that of its file without the suffix.
        file: the file to run, if it is not imported by name.
    """

    title: str
    module: str
    project: Project
    file: Path | None = None

    @property
    def is_built_in(self) -> bool:
        return self.module.startswith(f"{LEARNERS}.")

    @contextlib.contextmanager
    def naming_errors(self, what: str) -> Iterator[None]:
        """Put the learner's title, and `what` went wrong, before the message of any error."""
        try:
            yield
        except (Exception, SystemExit) as error:
            raise LearnerError(f"{self.title} {what}: {type(error).__name__}: {error}") from error


class LearnerSpec(NamedTuple):
    """A learner that has been imported once and checked, with its settings.

    Attributes:
        steps: its budget on each game, in place of the protocol's.
        cannot_play: by game, why it does not train there: its dict `CANNOT_PLAY`.
        files: those that importing it read, and our own code.
    """

    source: LearnerSource
    settings: Settings
    steps: int | None
    help: Help
    cannot_play: dict[str, str]
    files: Hashes

    @property
    def label(self) -> str:
        """What tables call it: "NAME(SETTINGS)@STEPS", without the parts that it lacks."""
        label = self.source.module
        if self.source.is_built_in:
            label = label.rpartition(".")[2].replace("_", "-")
        elif label in (*built_in_learners(), *BASELINES):
            label += ".py"
        if self.settings:
            label += f"({settings_text(self.settings)})"
        if self.steps is not None:
            label += f"@{self.steps}"
        return label


def describe_learner(given: LearnerLike, settings: Settings, steps: int | None, where: str) -> LearnerSpec:
    """Import a learner in a process of its own, and check it. `where` it would first train is for the errors."""
    source = _locate(given)
    is_module = isinstance(given, ModuleType)
    job = ProcessJob(source.title, functools.partial(_describe, source, settings, steps, where, is_module))
    learner, on_disk = job().result()
    if not isinstance(given, ModuleType):
        return learner

    for name, contents in on_disk.items():
        in_memory = given if name == source.module else sys.modules.get(name)
        if in_memory is None:
            continue
        differing = differing_names(contents, contents_of(in_memory))
        if differing:
            # A value such as the time of the import differs in every process, and is no change.
            _, again = job().result()
            differing = [each for each in differing if each not in differing_names(contents, again[name])]
        if differing:
            raise ValueError(
                f"the module {name} differs from its file in {', '.join(differing[:5])}, and a learner is trained "
                "from its files. Make the value an argument of train and give it in settings=, or reload the module"
            )
    return learner


def _describe(
    source: LearnerSource, settings: Settings, steps: int | None, where: str, with_contents: bool
) -> tuple[LearnerSpec, dict[str, Contents]]:
    """The job of `describe_learner`. `with_contents` adds, by name, those of the user's modules that it imported."""
    recorder = Recorder(source.project)
    imported_before = set(sys.modules)
    module = import_learner(source)

    for name, arguments in FUNCTIONS.items():
        try:
            signature = inspect.signature(getattr(module, name))
            # Further arguments of `train` are settings, which are checked below.
            bind = signature.bind_partial if name == "train" else signature.bind
            bind(*arguments)
        except (AttributeError, TypeError):
            needed = f"{name}({', '.join(arguments)})"
            raise ValueError(f"{source.title} cannot start {where}: it has no function {needed}; add it") from None
    check_names(settings, module.train, source.title)

    files = recorder.hashes() | FilesNow(source.project).hashes(OUR_CODE)
    cannot_play = {str(game): str(reason) for game, reason in dict(getattr(module, "CANNOT_PLAY", {})).items()}
    learner = LearnerSpec(source, settings, steps, _stated_help(module, source, settings), cannot_play, files)

    contents = {}
    if with_contents:
        for name in sys.modules.keys() - imported_before:
            if is_users_module(sys.modules[name]) and sys.modules[name] is not module:
                contents[name] = contents_of(sys.modules[name])
        contents[source.module] = contents_of(module)
    return learner, contents


def _stated_help(module: ModuleType, source: LearnerSource, settings: Settings) -> Help:
    """Its `HELP`. A setting that is named like one of its keys, such as `reward`, takes that one's place."""
    try:
        stated = Help.model_validate(getattr(module, "HELP", {}))
    except ValidationError as error:
        raise ValueError(f"HELP in {source.title}: {describe(error)}") from None
    for name in settings.keys() & Help.model_fields.keys():
        with contextlib.suppress(ValidationError):  # the setting means something else
            stated = Help.model_validate(stated.model_dump() | {name: settings[name]})
    return stated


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
    """Run a file. It gets the name that `import` would give it if it can, so that its classes can be pickled."""
    name = path.stem
    if name in sys.modules or name in sys.stdlib_module_names or not name.isidentifier():
        name = f"_scpf_learner_{digest(name)}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    module = importlib.util.module_from_spec(spec)
    sys.modules[name] = module
    # Python's cache of the file can miss an edit that was made within a second of its import.
    exec(compile(path.read_bytes(), path, "exec", dont_inherit=True), vars(module))
    return module


def _locate(given: LearnerLike) -> LearnerSource:
    """Find a learner's code without running any of it."""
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

    names = ("default", *built_in_learners())
    module = text
    if text in names:
        name = DEFAULT if text == "default" else text
        module = f"{LEARNERS}.{name.replace('-', '_')}"
    package = _find_package(module)
    if package is None:
        raise ValueError(f"unknown learner {text!r}, and it is no .py file or module; {suggest(text, names)}")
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
