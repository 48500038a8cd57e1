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
from typing import Any

import filelock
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
CHECKPOINT, LOCK = "checkpoint.safetensors", ".lock"
SNAPSHOTS, TENSORBOARD, OPPONENTS = "snapshots", "tensorboard", "opponents"
# In the order of their removal: without its checkpoint, what is left of a run is never taken for progress.
_CONTENTS = (CHECKPOINT, POLICY_FILE, CURVE_FILE, SNAPSHOTS, TENSORBOARD, OPPONENTS, SCENARIO_FILE)
_DRAFT = ".draft"

Row = dict[str, Any]


class RunFolder:
    def __init__(self, path: Folder) -> None:
        if not isinstance(path, str | os.PathLike) or path == "":
            raise ValueError(f"out must be the path of a folder, not {path!r:.60}")
        self.path = Path(path).expanduser()

    def check_free(self, *, overwrite: bool) -> None:
        """Refuse a place where a new run would destroy something unasked. Only a run is ever overwritten."""
        name = repr(str(self.path))
        if is_run(self.path):
            read_run(self.path)
            if not overwrite:
                raise ValueError(f"out: {name} already holds a run; resume it, overwrite it, or choose another folder")
        elif self.path.is_dir():
            if {entry.name for entry in self.path.iterdir()} - {LOCK, _DRAFT}:
                raise ValueError(f"out: {name} holds files but no run; choose an empty or new folder")
        elif os.path.lexists(self.path):
            raise ValueError(f"out: {name} is not a folder; choose an empty or new folder")

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other processes out. The system frees the lock when its holder ends, even by a kill."""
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
        """Remove an earlier run's files, and no others, and describe the new run."""
        for entry in (self.path / name for name in _CONTENTS):
            if entry.is_dir() and not entry.is_symlink():
                shutil.rmtree(entry)
            else:
                entry.unlink(missing_ok=True)
        self.write_record(record)
        if opponents is not None:
            self.write(Path(OPPONENTS, POLICY_FILE), opponents)
        save_scenario(scenario, self.path / SCENARIO_FILE)

    def is_started(self) -> bool:
        """Whether `start` has run to its end here."""
        return is_run(self.path) and any((self.path / name).exists() for name in (SCENARIO_FILE, *_CONTENTS[:2]))

    def write(self, name: str | Path, content: bytes) -> None:
        draft, target = self.path / _DRAFT, self.path / name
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
        self.write(RUN_FILE, (json.dumps(header | dict(record), indent=2) + "\n").encode())

    def write_curve(self, rows: Sequence[Row]) -> None:
        text = io.StringIO()
        writer = csv.DictWriter(text, CURVE_COLUMNS, lineterminator="\n")
        writer.writeheader()
        writer.writerows({k: f"{v:.6g}" if isinstance(v, float) else v for k, v in row.items()} for row in rows)
        self.write(CURVE_FILE, text.getvalue().encode())

    def read_curve(self, steps: int) -> list[Row]:
        """The rows up to a checkpoint. A kill may have left later ones."""
        if not (self.path / CURVE_FILE).exists():
            return []
        columns = {name: column.tolist() for name, column in learning_curve(self.path).items()}
        rows = (dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True))
        return [row for row in rows if row["steps"] <= steps]

    def write_checkpoint(self, steps: int, seconds: float, arrays: dict[str, Array]) -> None:
        header = {"format": CHECKPOINT_FORMAT, "format_version": FORMAT_VERSION}
        text = json.dumps(header | {"steps": steps, "seconds": seconds})
        self.write(CHECKPOINT, safetensors.numpy.save(arrays, {"scpf": text}))

    def read_checkpoint(self) -> tuple[int, float, dict[str, Array]]:
        """Steps, seconds and the learner's state; zeros and nothing if the run was killed before it wrote any."""
        if not (self.path / CHECKPOINT).exists():
            if (self.path / POLICY_FILE).exists() and read_run(self.path).get("steps"):
                raise ValueError(
                    f"out: {str(self.path)!r} has no {CHECKPOINT}, so it cannot be resumed; use a new folder"
                )
            return 0, 0.0, {}
        header, arrays = read_arrays(self.path / CHECKPOINT, CHECKPOINT_FORMAT)
        return header["steps"], header["seconds"], arrays
