"""The results that ship with the package: a compressed file for each row, with the command that remakes it."""

from __future__ import annotations

import gzip
import io
import shlex
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Literal

from scpf_baselines.benchmark.entries import Entry
from scpf_baselines.benchmark.records import Record
from scpf_baselines.benchmark.results import BUILT_IN, KIND, Result, read_results
from scpf_baselines.benchmark.tasks import TASKS, TRACKS, TRAINING_SEEDS
from scpf_baselines.learned import Folder
from scpf_baselines.policies import BASELINES
from scpf_env.support import suggest, write_whole

PUBLISHED = Path(__file__).with_name("published-results")
SUFFIX = ".json.gz"


class PublishedRow(Record):
    format_version: Literal[1] = 1
    policy: str
    command: str
    results: list[Result]


def published_results() -> list[PublishedRow]:
    files = sorted(PUBLISHED.glob(f"*{SUFFIX}"))
    return [PublishedRow.model_validate_json(gzip.decompress(file.read_bytes())) for file in files]


def publish(folder: Folder, policies: Iterable[str] = ()) -> list[str]:
    """Store some rows of an `out` folder in the package, or all of them, in place of any of their names.

    Returns their names. A row must be built in, so that anyone can remake it.
    """
    found: dict[str, list[Result]] = {}
    for result in read_results([folder]):
        found.setdefault(result.policy, []).append(result)
    rows = []
    for policy in list(policies) or found:
        if policy not in found:
            raise ValueError(f"{str(folder)!r} has no results of {policy!r}; {suggest(policy, found)}")
        if any(result.provenance.get(KIND) != BUILT_IN for result in found[policy]):
            raise ValueError(f"{policy!r} is not built in, or an earlier release scored it; leave it out, or score it")
        rows.append(PublishedRow(policy=policy, command=_command(policy, found[policy]), results=found[policy]))
    PUBLISHED.mkdir(exist_ok=True)
    for row in rows:
        path = PUBLISHED / f"{Entry(row.policy, None, {}).folder(PUBLISHED).name}{SUFFIX}"
        write_whole(path, io.BytesIO(gzip.compress(row.model_dump_json().encode(), mtime=0)))
    return [row.policy for row in rows]


def _command(policy: str, results: Sequence[Result]) -> str:
    name, _, steps = policy.partition("@")
    words = ["--policy", name] if name in BASELINES else ["--train", name, *["--steps", steps] * bool(steps)]
    seeds, tasks = sorted({r.seed for r in results if r.seed is not None}), {result.task for result in results}
    words += [word for seed in seeds for word in ("--seed", str(seed))] * (tuple(seeds) != TRAINING_SEEDS)
    if any(len({result.seed for result in results if result.task == task}) < len(seeds) for task in tasks):
        raise ValueError(f"{policy!r} lacks a seed on some task; finish its scoring first")
    whole = [track for track in TRACKS if all(task.name in tasks for task in TASKS.values() if task.track == track)]
    chosen = whole + [task.name for task in TASKS.values() if task.name in tasks and task.track not in whole]
    words += [word for task in chosen for word in ("--task", task)] * (len(tasks) < len(TASKS))
    return shlex.join(["scpf", "benchmark", *words, "--out", "results"])
