"""What an entry is known by, so that the results of two policies never become one row.

| Entry | Known by |
|---|---|
| A learner | Its settings, and the files that it read |
| "FILE.py:NAME" or "MODULE:NAME" | The files that it read |
| A run folder, a model's file or a built-in policy | Its weights or its name |
| A live object | Its actions on a fixed episode |
"""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from typing import NamedTuple

import scpf_env
from scpf_baselines.benchmark.records.fingerprints import action_fingerprint, fingerprint_of, folder_fingerprint
from scpf_baselines.benchmark.records.hashes import Hashes
from scpf_baselines.benchmark.results.result import (
    BUILT_IN,
    BY_RUN_FOLDER,
    FILE,
    INPUTS,
    KIND,
    KNOWN_BY,
    TRAINED,
    Provenance,
    Training,
    training_of,
)
from scpf_baselines.benchmark.running.entries import Entry, LearnerEntry, PolicyEntry, names_code, text_parts
from scpf_baselines.benchmark.running.settings import settings_text
from scpf_baselines.benchmark.suite.tasks import GAMES, TASKS, Game
from scpf_baselines.evaluation.seeds import experiment_of
from scpf_baselines.learned import GENERALIST, is_run, pretrained_folder
from scpf_baselines.policies import parse_policy

BY_ACTIONS = "its actions"
COMMON_GAME = GAMES["low-latency"]  # every live object is tried here too, to compare results that share no game


class Identity(NamedTuple):
    """The fields of a `Result` that say what produced it."""

    provenance: Provenance
    training: Training = Training()
    weights: str | None = None


def identity_of(entry: Entry, game: Game) -> Identity:
    """The identity of an entry's results on a game's tasks. Scoring adds any further files that it reads."""
    if isinstance(entry, LearnerEntry):
        return _of_learner(entry, game)
    assert isinstance(entry, PolicyEntry)
    return _of_policy(entry, game)


def as_provenance(files: Mapping[str, str]) -> Provenance:
    """The hashes of files, under their names in a provenance."""
    return {FILE + name: file_hash for name, file_hash in files.items()}


def files_in(provenance: Provenance) -> Hashes:
    """The reverse of `as_provenance`."""
    return {name.removeprefix(FILE): value for name, value in provenance.items() if name.startswith(FILE)}


def _of_policy(entry: PolicyEntry, game: Game) -> Identity:
    provenance = {KIND: "policy"}
    if entry.is_reusable:
        provenance[KIND] = BUILT_IN
    elif entry.seed is not None:
        provenance[KIND] = "policy with seeds"
    if entry.varies_by_game:
        provenance[f"the code or weights{_of_seed(entry)}"] = "one for each game"

    scope = _scope(entry, game)
    try:
        given = entry.given_for(game)
        if entry.project:
            provenance[KNOWN_BY + scope] = "its files"
            provenance[f"the code{scope}"] = _text_fingerprint(str(given))
        elif isinstance(given, str | os.PathLike) and not names_code(given):
            return _of_stored(entry, game, given, provenance)
        else:
            provenance |= _of_live(entry, game)
    except (ValueError, OSError):  # it has no policy there, which scoring reports
        provenance[f"{KNOWN_BY}{_of_seed(entry)} on {game.name}"] = "nothing"
    return Identity(provenance)


def _of_learner(entry: LearnerEntry, game: Game) -> Identity:
    learner = entry.learner
    provenance = {
        KIND: BUILT_IN if learner.source.is_built_in else "learner",
        TRAINED: "yes",
        KNOWN_BY: "its settings and files",
        "the settings": settings_text(learner.settings),
        **as_provenance(learner.files),
    }
    training = Training(settings=learner.settings, **learner.help.model_dump(exclude={"knows_model"}))

    run = entry.run(game)
    record = run.record() if run else None
    if run is None or record is None or not record.finished:
        return Identity(provenance, training)

    if not record.is_adopted:
        provenance[INPUTS + game.name] = "\n".join(sorted(record.files))
    spent = record.model_dump(include={"steps", "seconds", "cpu_seconds"})
    training = training.model_copy(update={"trained_on": game.name, "budget": run.game.budget, **spent})
    return Identity(provenance | as_provenance(record.files), training, folder_fingerprint(run.folder))


def _of_stored(entry: PolicyEntry, game: Game, given: str | os.PathLike[str], provenance: Provenance) -> Identity:
    """Of a built-in name, a run folder, a model's file, or a text that gives those to slices."""
    spec = parse_policy(given)
    scope = _scope(entry, game)
    folder = spec.folder
    if spec.name == "generalist":
        folder = GENERALIST
    elif spec.name == "pretrained":
        folder = pretrained_folder(game.name)
        scope = f"{_of_seed(entry)} on {game.name}"

    if spec.folder:
        # This name and this hash are those of version 0.2.0, whose results can so still be checked.
        provenance[f"the code or weights{scope}"] = fingerprint_of([folder, folder])
        provenance[KNOWN_BY + scope] = BY_RUN_FOLDER
    elif folder:
        provenance[f"the shipped weights{scope}"] = fingerprint_of(folder)
        provenance[KNOWN_BY + scope] = "its shipped weights"
    else:
        provenance[f"the policy{scope}"] = _text_fingerprint(os.fspath(given))
        provenance[KNOWN_BY + scope] = "its name or weights"

    if folder:
        provenance[TRAINED] = "yes"
    elif spec.name:
        provenance["our version"] = scpf_env.__version__
        return Identity(provenance, Training(steps=0))
    if not folder or not is_run(folder):
        return Identity(provenance)

    # Run folders are seeds of one experiment only if all else in them agrees.
    if entry.seed is not None:
        for name, value in experiment_of(folder).items():
            provenance[f"the runs' {name} on {game.name}"] = value
    return Identity(provenance, training_of(folder))


def _of_live(entry: PolicyEntry, game: Game) -> Provenance:
    games = [game]
    if not entry.varies_by_game and game.name != COMMON_GAME.name:
        games.append(COMMON_GAME)

    provenance = {KNOWN_BY + _scope(entry, game): BY_ACTIONS}
    for played in games:
        scenario = next(task for task in TASKS.values() if task.game.name == played.name).scenario()
        try:
            actions = action_fingerprint(entry.policy(played, scenario), scenario)
        except Exception:  # scoring reports why
            actions = "it cannot play"
        provenance[f"the actions{_of_seed(entry)} on {played.name}"] = actions
    return provenance


def _text_fingerprint(text: str) -> str:
    """Of a text that names policies, with the weights that it names in place of their paths."""
    agents = re.findall(r"slice_\d+=", text)
    return " ".join([*agents, *map(fingerprint_of, text_parts(text))])


def _scope(entry: PolicyEntry, game: Game) -> str:
    """The end of a fact's name, which says how far it is true: for the whole row, for a seed, for a game, or both."""
    if entry.varies_by_game:
        return f"{_of_seed(entry)} on {game.name}"
    return _of_seed(entry)


def _of_seed(entry: Entry) -> str:
    if entry.seed is None:
        return ""
    return f" of seed {entry.seed}"
