"""Sentences on what may make a score mislead."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from scpf_baselines.learned import SCENARIO_FILE, is_run, read_run
from scpf_baselines.policies import PolicySpec
from scpf_baselines.rollouts import RANGE_TOLERANCE, Measurements
from scpf_env import Scenario, load_scenario

NOTABLE_SHARE = 0.05  # of a slice's actions: if so many are out of range, it gets a note


class ScoreWarning(UserWarning):
    """One of the `notes` of an evaluation."""


def warn_of(notes: Iterable[str]) -> None:
    """Warn whoever called the function that calls this, once for each distinct note."""
    for note in dict.fromkeys(notes):
        warnings.warn(note, ScoreWarning, stacklevel=3)


def notes_on(scenario: Scenario, specs: Mapping[str, PolicySpec], measured: Measurements) -> tuple[str, ...]:
    """Return the notes of an evaluation. `specs` are the policies of the judged slices, by agent."""
    notes = []

    # Actions far outside [0, 1] suggest a policy that was written for another range.
    notable = {}
    for agent, spec in specs.items():
        share = _share_out_of_range(scenario, spec, scenario.agents.index(agent), measured)
        if share >= NOTABLE_SHARE:
            notable[agent] = share
    if notable:
        notes.append(
            f"{np.mean(list(notable.values())):.0%} of the actions of {', '.join(notable)} lay well outside "
            "[0, 1] and were clipped. Actions are probabilities: if these run from -1 to 1, return (action + 1) / 2."
        )

    # Slices may share a run, which gets its notes only once.
    for folder in dict.fromkeys(spec.folder for spec in specs.values()):
        if folder is not None and is_run(folder):
            notes += _notes_on_run(scenario, folder)
    return tuple(notes)


def was_trained_on(scenario: Scenario, folder: Path) -> bool:
    """Return whether a run is known to have been trained on this scenario, under whatever names."""
    trained_on = _scenario_of(folder)
    return trained_on is not None and _without_names(trained_on) == _without_names(scenario)


def _share_out_of_range(scenario: Scenario, spec: PolicySpec, v: int, measured: Measurements) -> float:
    """Return the share of slice `v`'s actions that lay well outside [0, 1]."""
    # An array for all slices is clipped before it is played, so look at it as it was given.
    if spec.label == "admission" and spec.make is not None:
        given: Any = spec.make(scenario)
        if not callable(given) and np.ndim(given) > 1:
            actions = np.asarray(given, float)[..., v, :]
            return float(np.mean(np.abs(actions - 0.5) > 0.5 + RANGE_TOLERANCE))
    return float(measured.out_of_range[v])


def _notes_on_run(scenario: Scenario, folder: Path) -> list[str]:
    notes = []
    record = read_run(folder)
    if record.get("finished") is False:
        steps = record.get("steps", 0)
        notes.append(f"The run {folder} is unfinished, at {steps:,} steps; `scpf train --resume` goes on.")

    trained_on = _scenario_of(folder)
    if trained_on is None:
        name = record.get("scenario") or "another scenario"
        notes.append(f"The run {folder} was trained on {name}, which may not be this scenario.")
    elif _without_names(trained_on) != _without_names(scenario):
        if trained_on.name and trained_on.name != scenario.name:
            name = trained_on.name
        else:  # its name would not tell it apart
            name = folder / SCENARIO_FILE
        notes.append(f"The run {folder} was trained on another scenario: {name}.")
    return notes


def _scenario_of(folder: Path) -> Scenario | None:
    try:
        return load_scenario(folder / SCENARIO_FILE)
    except (ValueError, OSError):  # a family of scenarios, or a file that was not copied
        return None


def _without_names(scenario: Scenario) -> Scenario:
    slices = [slice_.model_copy(update={"name": None}) for slice_ in scenario.slices]
    return scenario.model_copy(update={"name": None, "description": None, "slices": tuple(slices)})
