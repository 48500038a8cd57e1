"""Checking that the runs which an `out` folder has of a learner are all of one experiment."""

from __future__ import annotations

from collections.abc import Collection
from pathlib import Path

import filelock

from scpf_baselines.benchmark.records.hashes import FilesNow, Hashes
from scpf_baselines.benchmark.results.folders import folder_name
from scpf_baselines.benchmark.running.entries import LearnerEntry
from scpf_baselines.benchmark.running.learners import LearnerSpec
from scpf_baselines.benchmark.running.locks import report_wait
from scpf_baselines.benchmark.running.old_runs import adopt
from scpf_baselines.benchmark.running.runs import LearnerRun, RunRecord
from scpf_baselines.benchmark.suite.tasks import GAMES
from scpf_baselines.rollouts import log


def check_stored_runs(
    learner: LearnerSpec, out: Path, seeds: Collection[int], games: Collection[str], accept_edits: bool
) -> None:
    """Refuse to add runs, for some seeds and games, to a learner's folder if those that it has read other files."""
    now = FilesNow(learner.source.project)
    adopted = 0
    accepted = set()
    for run in _stored_runs(learner, out):
        try:
            with run.lock().acquire(blocking=False):
                adopted += adopt(run)
                record = run.record()
                edits = record.edits(learner, now) if record else []
                if record and edits and accept_edits:
                    record.accepting(learner, now).write(run.record_path)
                    accepted.update(edits)
                elif record and edits and record.finished:
                    raise ValueError(
                        f"{learner.label} is not the learner that trained {run.folder}: it differs in "
                        f"{', '.join(edits[:5])}. Runs of two learners cannot share a row. Give another --out folder, "
                        "or undo the edit. If it does not matter to training, add --accept-edits (accept_edits=True)"
                    )
        except filelock.Timeout:  # its results are compared with ours later
            if run.seed in seeds and run.game.name in games:
                report_wait(run.lock(), run.why_locked)  # a job on a cluster says this only in its worker's log

    if adopted:
        log.warning(
            "An earlier release began %d of the runs of %s. Their fingerprints cannot be checked any more, so they are "
            "taken to be of the learner as it is now.",
            adopted,
            learner.label,
        )
    if accepted:
        log.warning("Kept the runs of %s although these have changed: %s.", learner.label, ", ".join(sorted(accepted)))


def check_same_inputs(learner: LearnerSpec, out: Path, accept_edits: bool) -> None:
    """Refuse a learner's finished runs on one game unless they all read the same set of files."""
    by_game: dict[str, list[tuple[LearnerRun, RunRecord]]] = {}
    for run in _stored_runs(learner, out):
        record = run.record()
        if record and record.finished and not record.is_adopted:  # nobody knows what an adopted run read
            by_game.setdefault(run.game.name, []).append((run, record))

    for runs in by_game.values():
        read_by_any: Hashes = {}
        for _, record in runs:
            read_by_any |= record.files

        for run, record in runs:
            unread = sorted(read_by_any.keys() - record.files.keys())
            if not unread:
                continue
            names = ", ".join(unread[:5])
            if not accept_edits:
                raise ValueError(
                    f"{learner.label} did not read {names} {run.where}, but did with another seed. Two experiments "
                    "cannot share a row. Delete the runs that are not of your experiment, such as "
                    f"{run.folder}. If they all are, add --accept-edits (accept_edits=True), which keeps them"
                )
            record.with_files(read_by_any).write(run.record_path)
            log.warning("Kept the run of %s %s although it did not read %s.", learner.label, run.where, names)


def _stored_runs(learner: LearnerSpec, out: Path) -> list[LearnerRun]:
    """The learner's runs that `out` has anything of, for all seeds and games."""
    runs = []
    for folder in sorted((out / folder_name(learner.label)).glob("seed-*/")):
        seed = folder.name.removeprefix("seed-")
        if not seed.isdecimal():
            continue
        entry = LearnerEntry(learner.label, int(seed), learner, out)
        for game in GAMES.values():
            run = entry.run(game)
            if run and (run.folder.exists() or run.folder.with_suffix(".zip").exists()):
                runs.append(run)
    return runs
