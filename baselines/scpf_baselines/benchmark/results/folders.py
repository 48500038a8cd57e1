"""Reading the results that `out` folders keep."""

from __future__ import annotations

import math
import os
import re
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from scpf_baselines.benchmark.results.result import (
    BY_RUN_FOLDER,
    Result,
    difference,
    is_built_in_rule,
    known_by,
    training_of,
)
from scpf_baselines.benchmark.suite.tasks import TASKS
from scpf_baselines.learned import Folder, is_run
from scpf_baselines.rollouts import log

SUFFIX = ".score.json"
SAME_SCORE = 1e-3  # two machines may differ by this much in the score of one policy


class Stored(NamedTuple):
    """A result, and the file that it is from."""

    path: Path
    result: Result


def folder_name(label: str) -> str:
    """The name under which a row is kept. A label that is no safe name gets a checksum, so that none collide."""
    name = re.sub(r"[^a-z0-9@-]+", "_", label.lower())[-60:]
    if name == label:
        return name
    return f"{name}-{zlib.crc32(label.encode(errors='replace')):08x}"


def read_results(folders: Iterable[Folder], tasks: Iterable[str] = TASKS) -> list[Result]:
    """The results on `tasks` anywhere under some folders. One that is in several of them counts once.

    Raises:
        ValueError: if results that share a label are not of one policy.
    """
    by_label: dict[str, list[Stored]] = {}
    distinct: dict[tuple[str, int | None, str, int], Stored] = {}
    for stored in _find(folders, tasks):
        path, result = stored
        same_label = by_label.setdefault(result.policy, [])
        _check_one_policy(stored, same_label)
        same_label.append(stored)

        key = (result.policy, result.seed, result.task, result.evaluation_seed)
        first = distinct.setdefault(key, stored)
        if not math.isclose(first.result.score, result.score, abs_tol=SAME_SCORE):
            raise ValueError(f"{first.path} and {path} give different scores under one name and seed; keep one")
        if not first.result.provenance:
            distinct[key] = Stored(path, _with_steps(stored))

    unchecked = [label for label, row in by_label.items() if _mixes_fingerprints(row)]
    if unchecked:
        log.warning(
            "Version 0.2.0 stored some results of %s. Their fingerprints cannot be checked any more, so they are "
            "taken to be of the same policy as the newer ones.",
            ", ".join(unchecked),
        )
    return [stored.result for stored in distinct.values()]


def _find(folders: Iterable[Folder], tasks: Iterable[str]) -> Iterator[Stored]:
    file_names = {f"{name}{SUFFIX}" for name in tasks}
    for folder in folders:
        root = Path(folder).expanduser()
        if not os.path.isdir(root):
            raise ValueError(f"there is no folder {str(folder)!r}; give one that `scpf benchmark --out` wrote")
        for path in sorted(root.rglob(f"*{SUFFIX}")):
            if path.name not in file_names:
                continue
            result = Result.read(path)
            if not result.is_current:
                raise ValueError(f"{path} is from another version of the suite; score that policy again, or delete it")
            yield Stored(path, result)


def _check_one_policy(new: Stored, row: Iterable[Stored]) -> None:
    for earlier in row:
        what = difference(earlier.result.provenance, new.result.provenance)
        if what is None and (earlier.result.seed is None) != (new.result.seed is None):
            what = "having seeds"
        if what:
            raise ValueError(
                f"{earlier.path} and {new.path} are both called {new.result.policy!r}, but differ in {what}. "
                "Report on them apart, or score one of them again: as the same policy, or under another name"
            )


def _mixes_fingerprints(row: Iterable[Stored]) -> bool:
    """Whether a row has fingerprints of version 0.2.0 beside others that they cannot be compared with."""
    ways = set()
    for _, result in row:
        if result.provenance and not is_built_in_rule(result.provenance):
            ways.add(known_by(result.provenance))
    return None in ways and bool(ways - {None, BY_RUN_FOLDER})


def _with_steps(stored: Stored) -> Result:
    """Releases before 0.2.0 kept a learner's steps only in the run beside the result."""
    path, result = stored
    run = path.with_name(TASKS[result.task].game.name)
    if result.provenance or not is_run(run):
        return result
    return result.model_copy(update={"training": training_of(run)})
