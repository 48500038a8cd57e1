"""The result of one policy on one task, and the small file that keeps it."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from scpf_baselines.benchmark.playthroughs import fingerprint
from scpf_baselines.benchmark.records import Record
from scpf_baselines.benchmark.tasks import SUITE, TASKS
from scpf_baselines.learned import Folder, is_run, read_run

SUFFIX = ".score.json"
SAME = 1e-3  # two machines may differ by this much in the score of one policy
KIND, BUILT_IN = "kind", "built in"  # a key of every provenance, and its value for our own policies and learners
TRAINED = "trained"  # a key where the result depends on weights, which a later release may train otherwise


class SliceResult(BaseModel):
    """Some fields of an `Evaluation`, for one slice. `deviations` are its `score_deviations`, where they were kept."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    score: float
    score_ci: float
    relative_load: float
    adjusted_btd_ratio: float
    deviations: tuple[float, ...] = ()


Slices = dict[str, SliceResult]


class Training(BaseModel):
    """What a policy's training took, and the help that it had. None stands for not known."""

    model_config = ConfigDict(frozen=True)

    trained_on: str | None = None
    steps: int | None = None
    seconds: float | None = None
    cpu_seconds: float | None = None
    reward: str | None = None
    hold: bool | None = None


class Result(Record):
    """How the policy from one training seed fared on one task.

    Attributes:
        fingerprint: of the task.
        seed: the training seed, or None for a policy that has none.
        slices: by agent, those that the policy played; none if it cannot play the task.
        cannot_play: why not.
        ceiling: the feedback ceiling, where that is known.
        solo: by agent, how each slice fared while the others played `nash`; None where that was not measured.
        curve: by their steps, the `slices` of some checkpoints, from a short plan.
        provenance: by name, fingerprints and settings of what produced it. Two results belong in one row only if they
            agree on the names that both have. It is empty if an earlier release stored it.
    """

    format_version: Literal[1] = 1
    suite: str = SUITE
    fingerprint: str
    policy: str
    seed: int | None
    task: str
    slices: Slices = Field(default_factory=dict)
    cannot_play: str | None = None
    knows_model: bool = False
    ceiling: float | None = None
    notes: tuple[str, ...] = ()
    solo: Slices | None = None
    curve: dict[int, Slices] = Field(default_factory=dict)
    training: Training = Training()
    scpf_version: str | None = None
    provenance: dict[str, str] = Field(default_factory=dict)

    @property
    def score(self) -> float:
        return lowest(self.slices)

    @property
    def is_current(self) -> bool:
        return self.suite == SUITE and self.task in TASKS and self.fingerprint == fingerprint(TASKS[self.task])


def lowest(slices: Slices) -> float:
    """A task's score: the lowest slice's, so that giving up one for the others never pays; 0 if it was not played."""
    return min((own.score for own in slices.values()), default=0.0)


def difference(first: Mapping[str, str], second: Mapping[str, str]) -> str | None:
    """In what two provenances differ, if they do. Only a built-in rule needs no fingerprint, since it never changes."""
    either = {**first, **second}
    if bool(first) != bool(second) and (either[KIND] != BUILT_IN or TRAINED in either):
        return "age: an earlier release stored one without a fingerprint"
    names = [name for name in first if name in second and first[name] != second[name]]
    return f"{names[0]} ({first[names[0]]} and {second[names[0]]})" if names else None


def read_results(folders: Iterable[Folder], tasks: Iterable[str] = TASKS) -> list[Result]:
    """The results on `tasks` anywhere under some folders. One that is in several of them counts once."""
    found: dict[tuple[str, int | None, str], tuple[Result, Path]] = {}
    rows: dict[str, list[tuple[Result, Path]]] = {}
    patterns = {f"{name}{SUFFIX}" for name in tasks}
    for folder in folders:
        if not os.path.isdir(root := Path(folder).expanduser()):
            raise ValueError(f"there is no folder {str(folder)!r}; give one that `scpf benchmark --out` wrote")
        for path in sorted(path for path in root.rglob(f"*{SUFFIX}") if path.name in patterns):
            if not (result := Result.read(path)).is_current:
                raise ValueError(f"{path} is from another version of the suite; score that policy again, or delete it")
            _check_one_policy(result, path, row := rows.setdefault(result.policy, []))
            row.append((result, path))
            first, where = found.setdefault(key := (result.policy, result.seed, result.task), (result, path))
            if not math.isclose(first.score, result.score, abs_tol=SAME):
                raise ValueError(f"{where} and {path} give different scores under one name and seed; keep one")
            if not first.provenance:
                found[key] = _with_steps(result, path), path
    return [result for result, _ in found.values()]


def _check_one_policy(result: Result, path: Path, row: Iterable[tuple[Result, Path]]) -> None:
    for other, where in row:
        what = difference(other.provenance, result.provenance)
        if what or (other.seed is None) != (result.seed is None):
            raise ValueError(
                f"{where} and {path} are both called {result.policy!r}, but differ in {what or 'having seeds'}. "
                "Report on them apart, or score one of them again: as the same policy, or under another name"
            )


def _with_steps(result: Result, path: Path) -> Result:
    """An earlier release kept a learner's steps only in the run beside the result."""
    if result.provenance or not is_run(run := path.with_name(TASKS[result.task].game.name)):
        return result
    return result.model_copy(update={"training": training_of(run)})


def training_of(run: Folder) -> Training:
    record = read_run(run)
    return Training(trained_on=record.get("scenario"), steps=record.get("steps"), seconds=record.get("seconds"))
