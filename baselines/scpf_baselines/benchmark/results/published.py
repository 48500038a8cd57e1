"""The results that ship with the package: a compressed file for each row, with the command that remakes it."""

from __future__ import annotations

import gzip
import io
import json
import shlex
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Literal

from scpf_baselines.benchmark.results.folders import folder_name, read_results
from scpf_baselines.benchmark.results.json_file import JsonFile
from scpf_baselines.benchmark.results.result import BUILT_IN, KIND, Result
from scpf_baselines.benchmark.suite.tasks import EVALUATION_SEED, TASKS, TRACKS, TRAINING_SEEDS, select_tasks
from scpf_baselines.learned import Folder
from scpf_baselines.policies import BASELINES
from scpf_env.support import suggest, write_whole

PUBLISHED = Path(__file__).with_name("published-results")
SUFFIX = ".json.gz"


class PublishedRow(JsonFile):
    """All results of one policy, and the command that remakes them."""

    format_version: Literal[1] = 1
    policy: str
    command: str
    results: list[Result]


def published_results() -> list[PublishedRow]:
    """The rows that ship with the package."""
    rows = []
    for file in sorted(PUBLISHED.glob(f"*{SUFFIX}")):
        rows.append(PublishedRow.model_validate_json(gzip.decompress(file.read_bytes())))
    return rows


def publish(folder: Folder, policies: Iterable[str] = ()) -> list[str]:
    """Store some rows of an `out` folder in the package, or all of them, in place of any of their names.

    A row must be built in, so that anyone can remake it. Only its results on the protocol's traffic are stored.

    Returns:
        The names of the rows.
    """
    found: dict[str, list[Result]] = {}
    for result in read_results([folder]):
        if result.evaluation_seed == EVALUATION_SEED:
            found.setdefault(result.policy, []).append(result)

    # Check every row before any is stored.
    rows = []
    for policy in list(policies) or found:
        if policy not in found:
            raise ValueError(f"{str(folder)!r} has no results of {policy!r}; {suggest(policy, found)}")
        if any(result.provenance.get(KIND) != BUILT_IN for result in found[policy]):
            raise ValueError(f"{policy!r} is not built in, or an earlier release scored it; leave it out, or score it")
        rows.append(PublishedRow(policy=policy, command=_command(policy, found[policy]), results=found[policy]))

    PUBLISHED.mkdir(exist_ok=True)
    for row in rows:
        content = gzip.compress(row.model_dump_json().encode(), mtime=0)
        write_whole(PUBLISHED / f"{folder_name(row.policy)}{SUFFIX}", io.BytesIO(content))
    return [row.policy for row in rows]


def _command(policy: str, results: Sequence[Result]) -> str:
    """The shell command that makes these results."""
    seeds = sorted({result.seed for result in results if result.seed is not None})
    tasks = {result.task for result in results}
    if len(results) < len(seeds) * len(tasks):
        raise ValueError(f"{policy!r} lacks a seed on some task; finish its scoring first")

    words = ["scpf", "benchmark", *_entry_flags(policy, results[0])]
    if tuple(seeds) != TRAINING_SEEDS:
        for seed in seeds:
            words += ["--seed", str(seed)]
    if len(tasks) < len(TASKS):
        for name in _shortest_names(tasks):
            words += ["--task", name]
    return shlex.join([*words, "--out", "results"])


def _entry_flags(policy: str, result: Result) -> list[str]:
    """The flags that name a rule, or a learner whose label is `NAME(SETTINGS)@STEPS`."""
    if policy in BASELINES:
        return ["--policy", policy]

    before_settings = policy.partition("(")[0]
    flags = ["--train", before_settings.partition("@")[0]]
    for name, value in result.training.settings.items():
        flags += ["--set", f"{name}={json.dumps(value)}"]
    after_settings = policy.rpartition(")")[2]
    steps = after_settings.partition("@")[2]
    if steps:
        flags += ["--steps", steps]
    return flags


def _shortest_names(tasks: set[str]) -> list[str]:
    """The tracks that these tasks fill, and then the other tasks."""
    whole_tracks = []
    for track in TRACKS:
        if all(task.name in tasks for task in select_tasks(track)):
            whole_tracks.append(track)
    others = [task.name for task in TASKS.values() if task.name in tasks and task.track not in whole_tracks]
    return whole_tracks + others
