"""The result of one policy on one task, and its provenance: what produced it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal, TypeAlias

from pydantic import BaseModel, ConfigDict, Field

from scpf_baselines.benchmark.results.json_file import JsonFile
from scpf_baselines.benchmark.suite.playthroughs import fingerprint
from scpf_baselines.benchmark.suite.tasks import EVALUATION_SEED, SUITE, TASKS
from scpf_baselines.learned import Folder, read_run

Provenance: TypeAlias = dict[str, str]
"""Facts about what produced a result, by names that read well in a message, such as "the file config.py".

Two results belong in one row only if they agree on the names that both have. So a fact that is true of only one seed
or game has that in its name.
"""
KIND = "kind"  # in every provenance
BUILT_IN = "built in"  # the kind of our own policies and learners
TRAINED = "trained"  # present where the result depends on weights, which a later release may train otherwise
KNOWN_BY = "the form of the policy"  # starts a name in every provenance after version 0.2.0
BY_RUN_FOLDER = "its run folder"  # the one value of that whose fingerprints 0.2.0 made in the same way
FILE = "the file "  # before the name of each file that was read
INPUTS = "the files read in training on "  # before a game; the value has a line for each name


class SliceResult(BaseModel):
    """Some fields of an `Evaluation`, for one slice. `deviations` are its `score_deviations`, where they were kept."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    score: float
    score_ci: float
    relative_load: float
    adjusted_btd_ratio: float
    deviations: tuple[float, ...] = ()


Slices = dict[str, SliceResult]
"""By agent."""


class Training(BaseModel):
    """What a policy's training took, and the help that it had. None stands for not known.

    Attributes:
        reward, hold, starting_rule: what the learner said of these in its `HELP`.
        budget: the steps that a learner's run was allowed.
        settings: the further arguments that its `train` was given.
    """

    model_config = ConfigDict(frozen=True)

    trained_on: str | None = None
    steps: int | None = None
    seconds: float | None = None
    cpu_seconds: float | None = None
    reward: str | None = None
    hold: bool | None = None
    budget: int | None = None
    settings: dict[str, Any] = Field(default_factory=dict)
    starting_rule: bool | None = None


class Result(JsonFile):
    """How the policy from one training seed fared on one task.

    Attributes:
        fingerprint: of the task.
        seed: the training seed, or None for a policy that has none.
        evaluation_seed: picked the traffic.
        slices: by agent, those that the policy played; none if it cannot play the task.
        cannot_play: why not.
        ceiling: the feedback ceiling, where that is known.
        solo: by agent, how each slice fared while the others played `nash`; None where that was not measured.
        curve: by their steps, the `slices` of some checkpoints, from a short plan.
        provenance: what produced it. It is empty if a release before 0.2.0 stored it.
        weights: a fingerprint of the learner's run folder, which shows whether that has changed since it was scored.
    """

    format_version: Literal[1] = 1
    suite: str = SUITE
    fingerprint: str
    policy: str
    seed: int | None
    task: str
    evaluation_seed: int = EVALUATION_SEED
    slices: Slices = Field(default_factory=dict)
    cannot_play: str | None = None
    knows_model: bool = False
    ceiling: float | None = None
    notes: tuple[str, ...] = ()
    solo: Slices | None = None
    curve: dict[int, Slices] = Field(default_factory=dict)
    training: Training = Training()
    scpf_version: str | None = None
    provenance: Provenance = Field(default_factory=dict)
    weights: str | None = None

    @property
    def score(self) -> float:
        """The task's score."""
        return lowest_score(self.slices)

    @property
    def is_current(self) -> bool:
        """Whether it is from this version of the suite."""
        return self.suite == SUITE and self.task in TASKS and self.fingerprint == fingerprint(TASKS[self.task])


def lowest_score(slices: Slices) -> float:
    """A task's score: the lowest slice's, so that giving up one for the others never pays; 0 if it was not played."""
    return min((own.score for own in slices.values()), default=0.0)


def training_of(run: Folder) -> Training:
    """What a run folder of `scpf train` says of its training."""
    record = read_run(run)
    return Training(trained_on=record.get("scenario"), steps=record.get("steps"), seconds=record.get("seconds"))


def known_by(provenance: Mapping[str, str]) -> str | None:
    """What a result's policy is known by, such as "its actions". None if version 0.2.0 or an earlier one stored it."""
    for name, value in provenance.items():
        if name.startswith(KNOWN_BY):
            return value
    return None


def is_built_in_rule(provenance: Mapping[str, str]) -> bool:
    """Such a rule never changes, so its name is enough to know it by."""
    return provenance.get(KIND) == BUILT_IN and TRAINED not in provenance


def difference(first: Mapping[str, str], second: Mapping[str, str]) -> str | None:
    """The first fact in which two provenances differ, in words, or None if they agree."""
    if bool(first) != bool(second) and not is_built_in_rule(first or second):
        return "age: an earlier release stored one without a fingerprint"
    if is_built_in_rule(first) and is_built_in_rule(second):
        return None

    for name, value in first.items():
        # Version 0.2.0 hashed the bytes of a learner's run, which differ between equal runs if they contain a time.
        if name.startswith("the weights of seed"):
            continue
        if second.get(name, value) == value:
            continue
        if name.startswith(INPUTS):
            unshared = set(value.splitlines()) ^ set(second[name].splitlines())
            return f"{name} (only one read {', '.join(sorted(unshared)[:5])})"
        return f"{name} ({value} and {second[name]})"
    return None
