"""Writing a run folder. Every file is replaced whole, so a run that is killed at any moment can be resumed."""

from __future__ import annotations

import contextlib
import csv
import io
import json
import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import filelock
import numpy as np
import safetensors.numpy

from scpf_baselines.learned import (
    CURVE_COLUMNS,
    CURVE_FILE,
    FORMAT_VERSION,
    POLICY_FILE,
    RUN_FILE,
    RUN_FORMAT,
    SCENARIO_FILE,
    Folder,
    is_run,
    learning_curve,
    read_arrays,
    read_run,
)
from scpf_env import Family, Scenario, save_scenario
from scpf_env.support import Array

CHECKPOINT_FORMAT = "scpf-checkpoint"
CHECKPOINT = "checkpoint.safetensors"
SNAPSHOTS = "snapshots"
TENSORBOARD = "tensorboard"
OPPONENTS = "opponents"
LOCK = ".lock"
DRAFT = ".draft"  # each file is written under this name, and then renamed

# In the order of their removal: without its checkpoint, what is left of a run is never taken for progress.
CONTENTS = (CHECKPOINT, POLICY_FILE, CURVE_FILE, SNAPSHOTS, TENSORBOARD, OPPONENTS, SCENARIO_FILE)

Record: TypeAlias = dict[str, Any]
"""The content of run.json."""
CurveRow: TypeAlias = dict[str, Any]
"""One slice at one point of the learning curve, by the names in CURVE_COLUMNS."""


class Checkpoint(NamedTuple):
    """How much of its budget a run has spent, and its learner's state."""

    steps: int
    seconds: float
    arrays: dict[str, Array]

    @classmethod
    def empty(cls) -> Checkpoint:
        """Return that of a run that has not begun."""
        return cls(steps=0, seconds=0.0, arrays={})


class RunFolder:
    """The folder of a run, which need not exist yet. `scpf_baselines.learned` reads what playing a run needs."""

    def __init__(self, path: Folder) -> None:
        if not isinstance(path, str | os.PathLike) or path == "":
            raise ValueError(f"out must be the path of a folder, not {path!r:.60}")
        self.path = Path(path).expanduser()

    def check_free(self, *, overwrite: bool) -> None:
        """Refuse a place where a new run would destroy something unasked. Only a run is ever overwritten."""
        name = repr(str(self.path))
        if is_run(self.path):
            read_run(self.path)  # refuses a run.json that is not ours
            if not overwrite:
                raise ValueError(f"out: {name} already holds a run; resume it, overwrite it, or choose another folder")
        elif self.path.is_dir():
            other_files = {entry.name for entry in self.path.iterdir()} - {LOCK, DRAFT}
            if other_files:
                raise ValueError(f"out: {name} holds files but no run; choose an empty or new folder")
        elif os.path.lexists(self.path):
            raise ValueError(f"out: {name} is not a folder; choose an empty or new folder")

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other processes out. The system frees the lock when its process ends, even by a kill."""
        self.path.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(self.path / LOCK)
        try:
            lock.acquire(timeout=0)
        except filelock.Timeout:
            raise ValueError(f"out: another process trains in {str(self.path)!r}; wait, or choose another") from None
        try:
            yield
        finally:
            lock.release()

    def start(self, record: Mapping[str, Any], scenario: Scenario | Family, opponents: bytes | None) -> None:
        """Remove an earlier run's files, and no others, and describe the new run.

        `opponents` is the content of their policy file, if they come from another run.
        """
        for name in CONTENTS:
            entry = self.path / name
            if entry.is_dir() and not entry.is_symlink():
                shutil.rmtree(entry)
            else:
                entry.unlink(missing_ok=True)

        self.write_record(record)
        if opponents is not None:
            self.write(Path(OPPONENTS, POLICY_FILE), opponents)
        save_scenario(scenario, self.path / SCENARIO_FILE)  # last, since `is_started` looks for it

    def is_started(self) -> bool:
        """Return whether `start` has run to its end here."""
        if not is_run(self.path):
            return False
        return any((self.path / name).exists() for name in (SCENARIO_FILE, CHECKPOINT, POLICY_FILE))

    def write(self, name: str | Path, content: bytes) -> None:
        """Replace a file in one step, so that a reader or a kill finds either the old content or the new."""
        draft = self.path / DRAFT
        target = self.path / name
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)

    def write_record(self, record: Mapping[str, Any]) -> None:
        header = {"format": RUN_FORMAT, "format_version": FORMAT_VERSION}
        text = json.dumps(header | dict(record), indent=2)  # a resumed run's record has its own format_version
        self.write(RUN_FILE, f"{text}\n".encode())

    def write_curve(self, rows: Sequence[CurveRow]) -> None:
        text = io.StringIO()
        writer = csv.DictWriter(text, CURVE_COLUMNS, lineterminator="\n")
        writer.writeheader()
        for row in rows:
            writer.writerow({name: _cell(value) for name, value in row.items()})
        self.write(CURVE_FILE, text.getvalue().encode())

    def read_curve(self, steps: int) -> list[CurveRow]:
        """Return the rows up to a checkpoint's steps. A kill may have left later ones."""
        if not (self.path / CURVE_FILE).exists():
            return []
        columns = learning_curve(self.path)
        rows = []
        for index in np.flatnonzero(columns["steps"] <= steps):
            rows.append({name: column[index].item() for name, column in columns.items()})
        return rows

    def write_checkpoint(self, checkpoint: Checkpoint) -> None:
        header = {
            "format": CHECKPOINT_FORMAT,
            "format_version": FORMAT_VERSION,
            "steps": checkpoint.steps,
            "seconds": checkpoint.seconds,
        }
        self.write(CHECKPOINT, safetensors.numpy.save(checkpoint.arrays, {"scpf": json.dumps(header)}))

    def read_checkpoint(self) -> Checkpoint:
        """Return the last checkpoint, or an empty one if the run was killed before it wrote any."""
        if (self.path / CHECKPOINT).exists():
            header, arrays = read_arrays(self.path / CHECKPOINT, CHECKPOINT_FORMAT)
            return Checkpoint(header["steps"], header["seconds"], arrays)

        has_trained = (self.path / POLICY_FILE).exists() and read_run(self.path).get("steps")
        if has_trained:  # starting again would overwrite its policy
            raise ValueError(f"out: {str(self.path)!r} has no {CHECKPOINT}, so it cannot be resumed; use a new folder")
        return Checkpoint.empty()


def _cell(value: object) -> object:
    """Return a value as the curve's file has it."""
    if isinstance(value, float):
        return f"{value:.6g}"
    return value
