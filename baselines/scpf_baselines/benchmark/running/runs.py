"""A learner's run on one game with one seed: its folder, and what the benchmark keeps beside that.

For the folder `GAME` those are the record `GAME.training.json`, the copies `GAME.files` and the lock `.GAME.lock`.
"""

from __future__ import annotations

import itertools
import math
import numbers
import os
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple

import filelock
from pydantic import Field

import scpf_env
from scpf_baselines.benchmark.jobs.inside_process import raise_if_interrupted
from scpf_baselines.benchmark.records.fingerprints import SNAPSHOTS
from scpf_baselines.benchmark.records.hashes import OUR_CODE, FilesNow, Hashes, changed_files
from scpf_baselines.benchmark.records.recorder import Recorder
from scpf_baselines.benchmark.results.curves import nearest_tenth
from scpf_baselines.benchmark.results.json_file import JsonFile
from scpf_baselines.benchmark.running.learner_sources import import_learner
from scpf_baselines.benchmark.running.learners import LearnerSpec
from scpf_baselines.benchmark.running.locks import holding
from scpf_baselines.benchmark.suite.tasks import CHECKPOINTS, Game
from scpf_baselines.rollouts import log
from scpf_env.simulation import steps_simulated

SUFFIX = ".training.json"
SCORED_TENTHS = (2, 4, 6, 8)  # of a run: where its checkpoints are scored, if it has more than these
MOST_UPDATES = 100  # of a record while its run trains, since a learner may read thousands of files


class RunRecord(JsonFile):
    """What a run was given, what it read, and how far it has come. Format 1 had neither `files` nor `finished`.

    Attributes:
        files: the hashes of the source and data files that it read.
        accepted_edits: the files that have changed since, in ways that the user said do not matter.
        is_adopted: whether an earlier release began it, so that `files` are only those that were found later.
        steps: those that it took, where known: the more of what `train` returned and what its simulators counted.
        seconds, cpu_seconds: over all attempts but those that were killed; None where not known.
    """

    format_version: Literal[1, 2] = 2
    scpf_version: str = scpf_env.__version__
    settings: dict[str, Any] = Field(default_factory=dict)
    files: Hashes = Field(default_factory=dict)
    accepted_edits: list[str] = Field(default_factory=list)
    is_adopted: bool = False
    finished: bool = False
    steps: int | None = None
    seconds: float | None = None
    cpu_seconds: float | None = None

    def edits(self, learner: LearnerSpec, now: FilesNow) -> list[str]:
        """The files that differ from what the run read, and those that importing the learner did not read then."""
        new_files = learner.files.keys() - self.files.keys()
        return sorted({*changed_files(self.files, now.hashes(self.files)), *new_files})

    def with_files(self, files: Hashes) -> RunRecord:
        """This record, as if the run had also read those of some files that it did not."""
        accepted = sorted({*self.accepted_edits, *(files.keys() - self.files.keys())})
        return self.model_copy(update={"files": files | self.files, "accepted_edits": accepted})

    def accepting(self, learner: LearnerSpec, now: FilesNow) -> RunRecord:
        """This record, with the files as they are now."""
        accepted = sorted({*self.accepted_edits, *self.edits(learner, now)})
        return self.model_copy(update={"files": now.hashes(self.files) | learner.files, "accepted_edits": accepted})


class LearnerRun(NamedTuple):
    """`game` has the budget that the run is given."""

    learner: LearnerSpec
    game: Game
    seed: int
    folder: Path

    @property
    def where(self) -> str:
        """For messages."""
        return f"on {self.game.name}, seed {self.seed}"

    @property
    def record_path(self) -> Path:
        return self.folder.with_name(self.folder.name + SUFFIX)

    def record(self) -> RunRecord | None:
        """None if the run has not begun, or its folder was deleted."""
        if self.record_path.is_file() and self.folder.is_dir():
            return RunRecord.read(self.record_path)
        return None

    def is_finished(self) -> bool:
        record = self.record()
        return record is not None and record.finished

    def train(self) -> None:
        """Train, unless another process does so first. This is for a job's process."""
        with holding(self.lock(), self.why_locked):
            recorder = Recorder(self.learner.source.project, outputs=[self.folder.parent])
            module = import_learner(self.learner.source)
            check_unedited(self.learner, self.learner.files, recorder)
            if not self.is_finished():
                self._attempt(module.train, recorder)

    def _attempt(self, train: Any, recorder: Recorder) -> None:
        """Call the learner's `train`, and record how it went."""
        before = self._prepare_folder()

        def save(**outcome: Any) -> None:
            files = before.files | recorder.hashes()
            before.model_copy(update={"files": files, **outcome}).write(self.record_path)

        # A run that is killed can be continued only with the same files, so those are recorded as they come.
        updates = itertools.count()
        recorder.on_new_file = lambda: save() if next(updates) < MOST_UPDATES else None
        save()

        finished = False
        steps = None
        began = time.monotonic()
        cpu_began = _cpu_time()
        steps_before = steps_simulated()
        try:
            with self.learner.source.naming_errors(f"failed in train {self.where}"):
                returned = train(self.game, self.seed, self.folder, **self.learner.settings)
            raise_if_interrupted()
            steps = _steps_taken(returned, steps_simulated() - steps_before)
            finished = True
        finally:
            recorder.on_new_file = lambda: None
            seconds = round((before.seconds or 0) + time.monotonic() - began, 2)
            cpu_seconds = round((before.cpu_seconds or 0) + _cpu_time() - cpu_began, 2)
            self._keep_copies(recorder)
            save(finished=finished, steps=steps, seconds=seconds, cpu_seconds=cpu_seconds)

    def _prepare_folder(self) -> RunRecord:
        """Make the folder, and return the record to go on from. An interrupted attempt with other files is moved."""
        record = self.record()
        if record and not record.edits(self.learner, FilesNow(self.learner.source.project)):
            return record

        # Releases before 0.2.0 kept no record, and trained only built-in learners.
        is_ours = record is None and self.learner.source.is_built_in
        if self.folder.is_dir() and any(self.folder.iterdir()) and not is_ours:
            aside = move_aside(self.folder, "unfinished")
            log.warning("Other code left files in %s. They are now in %s, and the run starts anew.", self.folder, aside)
        self.folder.mkdir(exist_ok=True)
        return RunRecord(settings=self.learner.settings, files=self.learner.files)

    def _keep_copies(self, recorder: Recorder) -> None:
        copies = self.folder.with_name(f"{self.folder.name}.files")
        for name in recorder.hashes().keys() & recorder.small_files.keys():
            path = copies / name
            if name.startswith("./"):
                path = copies / "working-folder" / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(recorder.small_files[name])

    @property
    def why_locked(self) -> str:
        """For the message of a wait for its lock."""
        return f"{self.folder} is being trained by another process"

    def lock(self) -> filelock.BaseFileLock:
        """The lock of whoever trains the run. The system releases it when that process ends, however it does."""
        self.folder.parent.mkdir(parents=True, exist_ok=True)
        return filelock.FileLock(self.folder.with_name(f".{self.folder.name}.lock"))

    def checkpoints(self, steps: int) -> dict[int, Path]:
        """By their steps, the few checkpoints to score of a run that took `steps`: at most one for each tenth."""
        saved = {}
        for name in (CHECKPOINTS, SNAPSHOTS):
            for path in (self.folder / name).glob("*/"):
                if path.name.isdecimal():
                    saved[int(path.name)] = path

        # For each tenth of the run but the last, which is the final policy, take the nearest checkpoint.
        by_tenth: dict[int, list[int]] = {}
        for own in sorted(saved):
            by_tenth.setdefault(nearest_tenth(own, steps), []).append(own)
        nearest = {}
        for tenth, candidates in by_tenth.items():
            if tenth < 10:
                nearest[tenth] = _closest(candidates, tenth * steps / 10)

        tenths = list(nearest)
        if len(tenths) > len(SCORED_TENTHS):
            tenths = sorted({_closest(tenths, wanted) for wanted in SCORED_TENTHS})
        return {nearest[tenth]: saved[nearest[tenth]] for tenth in tenths}


def check_unedited(learner: LearnerSpec, expected: Mapping[str, str], recorder: Recorder) -> None:
    """Stop a job that has found other files than `expected`. It may start hours after its command did."""
    found = recorder.hashes() | FilesNow(learner.source.project).hashes(OUR_CODE)
    edited = changed_files(expected, found)
    if edited:
        raise ValueError(
            f"{', '.join(edited[:5])} of the learner {learner.label} changed after the command began, or differs on "
            "this machine. Finished runs are kept; run the command again"
        )


def move_aside(path: Path, word: str) -> Path:
    """Rename a file or folder to `NAME.WORD-1`, or the next free number, and return its new path."""
    number = 1
    while path.with_name(f"{path.name}.{word}-{number}").exists():
        number += 1
    return path.rename(path.with_name(f"{path.name}.{word}-{number}"))


def _steps_taken(returned: object, counted: int) -> int | None:
    """The count misses simulators in other processes, and earlier attempts, so a larger claim is believed."""
    if isinstance(returned, numbers.Real) and not isinstance(returned, bool) and math.isfinite(returned):
        return max(math.ceil(float(returned)), counted)
    return counted or None


def _closest(candidates: list[int], target: float) -> int:
    return min(candidates, key=lambda candidate: abs(candidate - target))


def _cpu_time() -> float:
    """Of this process, and of its children that have ended."""
    times = os.times()
    return times.user + times.system + times.children_user + times.children_system
