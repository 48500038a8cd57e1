"""What produces an entry's results, and keeping the results of two policies from becoming one row."""

from __future__ import annotations

import itertools
import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import scpf_env
from scpf_baselines.benchmark.entries import Entry
from scpf_baselines.benchmark.fingerprints import fingerprint_of, folder_fingerprint
from scpf_baselines.benchmark.results import BUILT_IN, KIND, SUFFIX, TRAINED, Result, Training, difference, training_of
from scpf_baselines.benchmark.sources import digest
from scpf_baselines.benchmark.tasks import GAMES, TASKS, Game, Task
from scpf_baselines.evaluation.seeds import experiment_of
from scpf_baselines.learned import GENERALIST, is_run, pretrained_folder
from scpf_baselines.policies import PolicySpec
from scpf_baselines.rollouts import log


class Producer(NamedTuple):
    """The fields of a `Result` that say what produced it."""

    provenance: dict[str, str]
    training: Training = Training()


def producer_of(entry: Entry, game: Game) -> Producer:
    """A name in a provenance says how far it holds: for the whole row, for a seed, for a game, or for both."""
    whose = "" if entry.seed is None else f" of seed {entry.seed}"
    if entry.runs:
        return _learners(entry, game, whose)
    provenance = {KIND: BUILT_IN if entry.is_fixed else "policy" if entry.seed is None else "policy with seeds"}
    if entry.varies_by_game:
        provenance[f"the code or weights{whose}"] = "one for each game"
        whose += f" on {game.name}"
    try:
        spec = entry.spec(entry.source_for(game))
        folder = GENERALIST if spec.name == "generalist" else spec.folder
        folder = pretrained_folder(game.name) if spec.name == "pretrained" else folder
    except (ValueError, OSError):  # it has no policy there, which scoring reports
        return Producer(provenance)
    if spec.name == "pretrained":
        whose += f" on {game.name}"
    provenance[f"the code or weights{whose}"] = fingerprint_of([_essence(spec), folder])
    provenance |= {TRAINED: "yes"} if folder else {}
    if not folder or not is_run(folder):
        return Producer(provenance, Training(steps=0 if spec.name else None))
    return Producer(provenance | ({} if entry.seed is None else _settings(folder, game)), training_of(folder))


def _learners(entry: Entry, game: Game, whose: str) -> Producer:
    learner = next(iter(entry.runs.values())).learner
    provenance = {KIND: BUILT_IN if learner.is_built_in else "learner", TRAINED: "yes"}
    provenance |= {f"the code of {name}": digest(json.dumps(code)) for name, code in learner.code.items()}
    provenance["the help that it states"] = digest(learner.help.model_dump_json())
    stated = learner.help.model_dump(include={"reward", "hold"})
    if not (run := entry.runs.get(game.name)) or not run.is_finished() or not (record := run.record()):
        return Producer(provenance, Training(**stated))
    provenance[f"the weights{whose} on {game.name}"] = folder_fingerprint(run.folder)
    provenance |= _settings(run.folder, game) if learner.is_built_in and is_run(run.folder) else {}
    spent = record.model_dump(include={"steps", "seconds", "cpu_seconds"})
    return Producer(provenance, Training(trained_on=game.name, **stated, **spent))


def _essence(spec: PolicySpec) -> object:
    """All of a spec but its labels. A built-in policy is known by its name and our version."""
    if spec.parts is not None:
        return {agent: _essence(part) for agent, part in spec.parts.items()}
    return f"{spec.name} {scpf_env.__version__}" if spec.name else spec.folder or spec.make


def _settings(run: Path, game: Game) -> dict[str, str]:
    return {f"the runs' {name} on {game.name}": value for name, value in experiment_of(run).items()}


def result_path(out: Path, entry: Entry, task: Task) -> Path:
    return entry.folder(out) / f"{task.name}{SUFFIX}"


def check_row(entries: Sequence[Entry], tasks: Sequence[Task], out: Path | None) -> list[dict[str, Producer]]:
    """For the entries of one label, their producers by game. Refuses what would put two policies in that row."""
    label, stored = entries[0].label, dict(_stored(entries[0], out)) if out else {}
    games = dict.fromkeys(task.game.name for task in (*tasks, *(TASKS[result.task] for result in stored.values())))
    producers = [{name: producer_of(entry, GAMES[name]) for name in games} for entry in entries]
    now: dict[str, str] = {}
    for producer in (producer for by_game in producers for producer in by_game.values()):
        if now and (what := difference(now, producer.provenance)):
            raise ValueError(f"the seeds of {label!r} are not one experiment: they differ in {what}. Score them apart")
        now |= producer.provenance
    renewed = {result_path(out, entry, task) for entry in entries for task in tasks} if out else set()
    for path, result in stored.items():
        if path not in renewed and (what := difference(result.provenance, now)):
            raise ValueError(
                f"{path} is the result of another policy called {label!r}: they differ in {what}. Give another --out "
                "folder or another name, or replace the whole row by scoring all the tasks and seeds that it has there"
            )
    return producers


def _stored(entry: Entry, out: Path) -> Iterable[tuple[Path, Result]]:
    folder = entry._replace(seed=None).folder(out)
    for path in sorted((*folder.glob(f"*{SUFFIX}"), *folder.glob(f"seed-*/*{SUFFIX}"))):
        if (result := read_if_current(path)) is not None:
            yield path, result


def read_if_current(path: Path) -> Result | None:
    try:
        return result if (result := Result.read(path)).is_current else None
    except (OSError, ValueError):
        return None


def set_aside(paths: Sequence[Path]) -> None:
    """Keep results that are about to be replaced, under names that no report reads."""
    for path in paths:
        names = (path.with_name(f"{path.name}.replaced-{number}") for number in itertools.count(1))
        aside = path.rename(next(name for name in names if not name.exists()))
    if paths:
        log.warning("%d earlier results are replaced. They are kept beside the new, such as %s.", len(paths), aside)
