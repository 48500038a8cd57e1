"""The result of one policy on one task, and the small file that keeps it."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from scpf_baselines.benchmark.playthroughs import fingerprint
from scpf_baselines.benchmark.records import Record
from scpf_baselines.benchmark.tasks import SUITE, TASKS
from scpf_baselines.learned import Folder

SUFFIX = ".score.json"
SAME = 1e-3  # two machines may differ by this much in the score of one policy


class SliceResult(BaseModel):
    """Some fields of an `Evaluation`, for one slice."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    score: float
    score_ci: float
    relative_load: float
    adjusted_btd_ratio: float


class Result(Record):
    """How the policy from one training seed fared on one task.

    Attributes:
        seed: the training seed, or None for a policy that has none.
        slices: by agent, those that the policy played; none if it cannot play the task.
        cannot_play: why not.
        ceiling: the score that no policy can pass, where that is known.
    """

    format_version: Literal[1] = 1
    suite: str = SUITE
    fingerprint: str
    policy: str
    seed: int | None
    task: str
    slices: dict[str, SliceResult] = Field(default_factory=dict)
    cannot_play: str | None = None
    knows_model: bool = False
    ceiling: float | None = None
    notes: tuple[str, ...] = ()

    @property
    def score(self) -> float:
        """That of the lowest slice, so that giving up one slice for the others never pays; 0 if it cannot play."""
        return min((own.score for own in self.slices.values()), default=0.0)

    @property
    def is_current(self) -> bool:
        return self.suite == SUITE and self.task in TASKS and self.fingerprint == fingerprint(TASKS[self.task])


def read_results(folders: Iterable[Folder], tasks: Iterable[str] = TASKS) -> list[Result]:
    """The results on `tasks` anywhere under some folders. One that is in several of them counts once."""
    found: dict[tuple[str, int | None, str], tuple[Result, Path]] = {}
    patterns = {f"{name}{SUFFIX}" for name in tasks}
    for folder in folders:
        if not os.path.isdir(root := Path(folder).expanduser()):
            raise ValueError(f"there is no folder {str(folder)!r}; give one that `scpf benchmark --out` wrote")
        for path in sorted(path for path in root.rglob(f"*{SUFFIX}") if path.name in patterns):
            if not (result := Result.read(path)).is_current:
                raise ValueError(f"{path} is from another version of the suite; score that policy again, or delete it")
            first, where = found.setdefault((result.policy, result.seed, result.task), (result, path))
            if not math.isclose(first.score, result.score, abs_tol=SAME):
                raise ValueError(f"{where} and {path} give different scores under one name and seed; keep one")
    return [result for result, _ in found.values()]
