"""Comparing a row's entries with what an `out` folder already has under their label."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from scpf_baselines.benchmark.records.hashes import FilesNow
from scpf_baselines.benchmark.results.folders import SUFFIX, Stored, folder_name
from scpf_baselines.benchmark.results.result import KIND, Provenance, Result, difference, known_by
from scpf_baselines.benchmark.running.entries import Entry, LearnerEntry
from scpf_baselines.benchmark.running.provenance import Identity, as_provenance, files_in, identity_of
from scpf_baselines.benchmark.suite.tasks import GAMES, TASKS, Task


class Unscored(NamedTuple):
    """A result that has to be made."""

    task: Task
    entry: Entry
    identity: Identity


class StoredRow:
    """The entries of one label, beside the results that a folder has of it.

    Raises:
        ValueError: if scoring the entries on `tasks` would put two policies in one row.

    Attributes:
        unscored: the results to make.
        outdated: the stored results to move aside first.
    """

    def __init__(self, entries: Sequence[Entry], tasks: Sequence[Task], out: Path | None) -> None:
        self.unscored: list[Unscored] = []
        self.outdated: list[Path] = []
        self._entries = entries
        self._first = entries[0]
        self._identities: dict[tuple[int | None, str], Identity] = {}
        project = self._first.project
        self._files_now = FilesNow(project) if project else None

        stored = {}
        if out:
            stored = {path: self._upgraded(path, result) for path, result in _stored_results(out, self._first.label)}
        games = [task.game.name for task in tasks]
        games += [TASKS[result.task].game.name for result in stored.values()]
        of_row = self._provenance_of_row(games)

        # The results that were asked for are used again, or made anew.
        for entry in entries:
            for task in tasks:
                identity = self._identity(entry, task.game.name)
                is_same = False
                if out and entry.result_path(out, task).exists():
                    path = entry.result_path(out, task)
                    result = stored.pop(path, None)
                    is_same = result is not None and self._is_same(result, identity)
                    if not is_same:
                        self.outdated.append(path)
                if not (is_same and entry.is_reusable):
                    self.unscored.append(Unscored(task, entry, identity))

        # The others stay in the row, so they must be of the same policy.
        for path, result in stored.items():
            self._check_stays(path, result, of_row)

    def _identity(self, entry: Entry, game: str) -> Identity:
        if (entry.seed, game) not in self._identities:
            self._identities[entry.seed, game] = identity_of(entry, GAMES[game])
        return self._identities[entry.seed, game]

    def _provenance_of_row(self, games: Sequence[str]) -> Provenance:
        """All that the entries' provenances on these games say. They must agree."""
        of_row: Provenance = {}
        for entry in self._entries:
            for game in games:
                provenance = self._identity(entry, game).provenance
                what = difference(of_row or provenance, provenance)
                if what:
                    raise ValueError(
                        f"the seeds of {entry.label!r} are not one experiment: they differ in {what}. Score them apart"
                    )
                of_row |= provenance
        return of_row

    def _present(self, result: Result, provenance: Provenance) -> Provenance:
        """A provenance, with the present hashes of the files that a stored result names."""
        if self._files_now is None:
            return provenance
        return provenance | as_provenance(self._files_now.hashes(files_in(result.provenance)))

    def _is_same(self, result: Result, identity: Identity) -> bool:
        """Whether a stored result is of just what would be scored now."""
        present = self._present(result, identity.provenance)
        return result.provenance == present and result.weights == identity.weights

    def _check_stays(self, path: Path, result: Result, of_row: Provenance) -> None:
        if self._is_of_this_learner(result):
            # Its runs were checked before training. So here a run was trained again, an edit was accepted, or a file
            # changed that only `load` reads. The result is made again when it is next asked for.
            identity = self._learners_identity(result)
            what = difference(result.provenance, self._present(result, identity.provenance))
            if what or identity.weights not in (None, result.weights):
                self.outdated.append(path)
            return

        what = difference(result.provenance, self._present(result, of_row))
        if what:
            raise ValueError(
                f"{path} is the result of another policy called {result.policy!r}: they differ in {what}. Give another "
                "--out folder or another name, or replace the whole row by scoring all the tasks and seeds that it has "
                "there"
            )

    def _is_of_this_learner(self, result: Result) -> bool:
        if not isinstance(self._first, LearnerEntry) or result.seed is None:
            return False
        return result.provenance.get(KIND) == self._learners_identity(result).provenance[KIND]

    def _learners_identity(self, result: Result) -> Identity:
        """That of the run which a stored result is of. Its seed need not be among those of the entries."""
        return self._identity(dataclasses.replace(self._first, seed=result.seed), TASKS[result.task].game.name)

    def _upgraded(self, path: Path, result: Result) -> Result:
        """Give a learner's result of version 0.2.0 the provenance of its adopted run, if it is of those weights."""
        if known_by(result.provenance) or not self._is_of_this_learner(result):
            return result
        identity = self._learners_identity(result)
        weights = result.provenance.get(f"the weights of seed {result.seed} on {TASKS[result.task].game.name}")
        if weights == identity.weights:
            result = result.model_copy(update=identity._asdict())
            result.write(path)
        return result


def _stored_results(out: Path, label: str) -> Iterator[Stored]:
    """Those that can be read and are of this version of the suite, for all seeds and traffic."""
    row_folder = out / folder_name(label)
    for folder in (".", "eval-seed-*", "seed-*", "seed-*/eval-seed-*"):
        for path in sorted(row_folder.glob(f"{folder}/*{SUFFIX}")):
            with contextlib.suppress(OSError, ValueError):
                result = Result.read(path)
                if result.is_current:
                    yield Stored(path, result)
