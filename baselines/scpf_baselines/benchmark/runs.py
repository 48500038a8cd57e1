"""A learner's run on one game with one seed: its folder, and the record that the benchmark keeps beside that."""

from __future__ import annotations

import itertools
import json
import numbers
import os
import shutil
import time
import zipfile
from pathlib import Path
from typing import Literal, NamedTuple

import scpf_env
from scpf_baselines.benchmark.learners import Learner
from scpf_baselines.benchmark.records import Record
from scpf_baselines.benchmark.tasks import CHECKPOINTS, Game
from scpf_baselines.learned import is_run, read_run
from scpf_baselines.rollouts import log
from scpf_env.scenario import load_scenario_or_family

SUFFIX = ".training.json"
SNAPSHOTS = "snapshots"  # where `scpf train` keeps its checkpoints
SCORED_TENTHS = (2, 4, 6, 8)  # of a run: where its checkpoints are scored, if it has more than these


class RunRecord(Record):
    """How far a run has come.

    Attributes:
        code: the fingerprints of what its `train` uses.
        steps: those that it took, or None until it has finished.
        seconds, cpu_seconds: over all attempts but those that were killed; None where not known.
    """

    format_version: Literal[1] = 1
    scpf_version: str = scpf_env.__version__
    code: dict[str, str]
    steps: int | None = None
    seconds: float | None = None
    cpu_seconds: float | None = None


class Run(NamedTuple):
    """`game` has the budget that the run is given."""

    learner: Learner
    game: Game
    seed: int
    folder: Path

    @property
    def where(self) -> str:
        return f"on {self.game.name}, seed {self.seed}"

    @property
    def record_path(self) -> Path:
        return self.folder.with_name(self.folder.name + SUFFIX)

    def record(self) -> RunRecord | None:
        return RunRecord.read(self.record_path) if self.record_path.is_file() and self.folder.is_dir() else None

    def is_finished(self) -> bool:
        return (record := self.record() or self._adopt()) is not None and record.steps is not None

    def train(self) -> None:
        """Train, in the folder of an interrupted attempt if that ran the same code."""
        code, record = self.learner.code["train"], self.record()
        if record.code != code if record else not self.learner.is_built_in:
            self._set_folder_aside()
        record = record if record and record.code == code else RunRecord(code=code)
        self.folder.mkdir(parents=True, exist_ok=True)
        record.write(self.record_path)
        steps, began, cpu_began = None, time.monotonic(), _cpu_time()
        try:
            with self.learner.blamed(f"failed in train {self.where}"):
                returned = self.learner.module.train(self.game, self.seed, self.folder)
            is_count = isinstance(returned, numbers.Integral) and not isinstance(returned, bool)
            steps = int(returned) if is_count else self.game.budget
        finally:
            seconds = round((record.seconds or 0) + time.monotonic() - began, 2)
            cpu_seconds = round((record.cpu_seconds or 0) + _cpu_time() - cpu_began, 2)
            RunRecord(code=code, steps=steps, seconds=seconds, cpu_seconds=cpu_seconds).write(self.record_path)

    def checkpoints(self, steps: int) -> dict[int, Path]:
        """By their steps, the few checkpoints to score of a run that took `steps`: at most one for each tenth."""
        folders = (path for name in (CHECKPOINTS, SNAPSHOTS) for path in (self.folder / name).glob("*/"))
        saved = {int(path.name): path for path in folders if path.name.isdecimal()}
        tenths: dict[int, int] = {}
        for own in sorted(saved, key=lambda own: (abs(10 * own - tenth(own, steps) * steps), own)):
            if tenth(own, steps) < 10:
                tenths.setdefault(tenth(own, steps), own)
        chosen = set(tenths)
        if len(chosen) > len(SCORED_TENTHS):
            chosen = {min(sorted(tenths), key=lambda found: abs(found - wanted)) for wanted in SCORED_TENTHS}
        return {tenths[each]: saved[tenths[each]] for each in sorted(chosen)}

    def _set_folder_aside(self) -> None:
        if self.folder.is_dir() and any(self.folder.iterdir()):
            names = (self.folder.with_name(f"{self.folder.name}.unfinished-{n}") for n in itertools.count(1))
            aside = self.folder.rename(next(name for name in names if not name.exists()))
            log.warning("Other code left files in %s. They are now in %s, and the run starts anew.", self.folder, aside)

    def _adopt(self) -> RunRecord | None:
        """Write the record of a built-in learner's finished run from a release that kept none."""
        model, code = self.folder.with_name(f"{self.folder.name}.zip"), self.learner.code["train"]
        if not self.learner.is_built_in:
            return None
        if is_run(self.folder) and (run := read_run(self.folder)).get("finished"):
            record = RunRecord(code=code, steps=run["steps"], seconds=run["seconds"])
        elif model.is_file():
            try:
                with zipfile.ZipFile(model) as archive:
                    samples = json.loads(archive.read("data"))["num_timesteps"]
            except (zipfile.BadZipFile, KeyError):
                raise ValueError(f"{model} is damaged; copy it again, or delete it to train again") from None
            slices = 1 if self.game.agent else load_scenario_or_family(self.game.name).num_slices
            record = RunRecord(code=code, steps=samples // slices)
            self.folder.mkdir(exist_ok=True)
            shutil.copyfile(model, self.folder / "model.zip")
        else:
            return None
        record.write(self.record_path)
        return record


def tenth(steps: int, total: int) -> int:
    """The nearest tenth of a run, by which the checkpoints of different runs are matched."""
    return round(10 * steps / max(total, 1))


def check_unedited(learner: Learner, folder: Path) -> None:
    """Refuse to add runs to a learner's folder if other code trained those that it holds."""
    for path in sorted(folder.glob(f"seed-*/*{SUFFIX}")):
        before, now = (record := RunRecord.read(path)).code, learner.code["train"]
        run = path.with_name(path.name.removesuffix(SUFFIX))
        if record.steps is not None and before != now and run.is_dir():
            changed = sorted(name for name in before.keys() | now.keys() if before.get(name) != now.get(name))
            raise ValueError(
                f"{learner.name} is not the learner that trained {run}: it differs in {', '.join(changed[:5])}. "
                "Runs of two learners cannot share a row. Give another --out folder, rename the file, or undo the edit"
            )


def _cpu_time() -> float:
    """Of this process, and of its children that have ended."""
    return sum(os.times()[:4])
