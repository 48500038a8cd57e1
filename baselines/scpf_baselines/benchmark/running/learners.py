"""Learners: files or modules with the functions `train(game, seed, folder)` and `load(folder, scenario)`.

Only jobs import a learner. The caller's process has a `LearnerSpec`, which describes it.
"""

from __future__ import annotations

import contextlib
import functools
import inspect
import sys
from types import ModuleType
from typing import NamedTuple

from pydantic import BaseModel, ConfigDict, ValidationError

from scpf_baselines.benchmark.jobs.fresh_process import ProcessJob
from scpf_baselines.benchmark.libraries import is_users_module
from scpf_baselines.benchmark.records.hashes import OUR_CODE, FilesNow, Hashes
from scpf_baselines.benchmark.records.recorder import Recorder
from scpf_baselines.benchmark.running.learner_sources import BuiltIn, LearnerLike, LearnerSource, import_learner, locate
from scpf_baselines.benchmark.running.live_modules import Contents, contents_of, differing_names
from scpf_baselines.benchmark.running.settings import FIXED_ARGUMENTS, Settings, check_names, settings_text
from scpf_baselines.rollouts import log
from scpf_env.support import describe

FUNCTIONS = {"train": FIXED_ARGUMENTS, "load": ("folder", "scenario")}


class Help(BaseModel):
    """What a learner says, in its dict `HELP`, that it is given. None stands for not stated.

    Attributes:
        reward: the reward that it learns from, such as "difference".
        hold: whether a controller holds its policy to the target.
        starting_rule: whether its training begins from a hand-written rule, and not from random weights.
        knows_model: whether it reads the load model or an equilibrium.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True)

    reward: str | None = None
    hold: bool | None = None
    starting_rule: bool | None = None
    knows_model: bool | None = None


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
        label = self.source.name
        if self.settings:
            label += f"({settings_text(self.settings)})"
        if self.steps is not None:
            label += f"@{self.steps}"
        return label


def describe_learner(
    given: LearnerLike, built_in: BuiltIn, settings: Settings, steps: int | None, where: str
) -> LearnerSpec:
    """Import a learner in a process of its own, and check it. `where` it would first train is for the errors."""
    source = locate(given, built_in)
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
    if source.file and module.__name__ != source.file.stem:
        log.warning(
            "Worker processes cannot import %s, whose name has a dot or is another module's. If it starts any, "
            "rename it.",
            source.title,
        )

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
    """Its `HELP`. A setting that is named like one of its keys, such as `reward`, takes that one's place.

    As in the environments, `assisted=False` removes the hold.
    """
    try:
        stated = Help.model_validate(getattr(module, "HELP", {}))
    except ValidationError as error:
        raise ValueError(f"HELP in {source.title}: {describe(error)}") from None
    for name in settings.keys() & Help.model_fields.keys():
        with contextlib.suppress(ValidationError):  # the setting means something else
            stated = Help.model_validate(stated.model_dump() | {name: settings[name]})
    if settings.get("assisted") is False:
        stated = stated.model_copy(update={"hold": False})
    return stated
