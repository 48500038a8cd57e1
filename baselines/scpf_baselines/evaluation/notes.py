"""Sentences on what may make a score mislead."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np

from scpf_baselines.learned import SCENARIO_FILE, is_run, read_run
from scpf_baselines.policies import PolicySpec
from scpf_baselines.rollouts import STRAY, Sums
from scpf_env import Scenario, load_scenario

OFTEN = 0.05  # of a slice's actions


class ScoreWarning(UserWarning):
    """One of the `notes` of an evaluation."""


def warn_of(notes: Iterable[str]) -> None:
    """Warn whoever called the function that calls this."""
    for note in dict.fromkeys(notes):
        warnings.warn(note, ScoreWarning, stacklevel=3)


def notes_on(scenario: Scenario, parts: Mapping[str, PolicySpec], sums: Sums) -> tuple[str, ...]:
    """`parts` are the policies of the judged slices, by agent."""
    stray = {agent: _stray(scenario, part, scenario.agents.index(agent), sums) for agent, part in parts.items()}
    notes = []
    if often := [agent for agent, share in stray.items() if share >= OFTEN]:
        notes.append(
            f"{np.mean([stray[agent] for agent in often]):.0%} of the actions of {', '.join(often)} lay well outside "
            "[0, 1] and were clipped. Actions are probabilities: if these run from -1 to 1, return (action + 1) / 2."
        )
    for folder in dict.fromkeys(part.folder for part in parts.values()):
        if folder and is_run(folder):
            notes += _on_run(scenario, folder)
    return tuple(notes)


def _stray(scenario: Scenario, part: PolicySpec, v: int, sums: Sums) -> float:
    """An array is clipped before it is played, so look at it as it was given."""
    if part.label == "admission" and part.make and not callable(given := part.make(scenario)) and np.ndim(given) > 1:  # type: ignore[arg-type]
        return float(np.mean(np.abs(np.asarray(given, float)[..., v, :] - 0.5) > 0.5 + STRAY))
    return float(sums.stray[v])


def _on_run(scenario: Scenario, folder: Path) -> Iterator[str]:
    record = read_run(folder)
    if record.get("finished") is False:
        yield f"The run {folder} is unfinished, at {record.get('steps', 0):,} steps; `scpf train --resume` goes on."
    if (trained_on := _scenario_of(folder)) is None:
        name = record.get("scenario")
        yield f"The run {folder} was trained on {name or 'another scenario'}, which may not be this scenario."
    elif _game(trained_on) != _game(scenario):
        other = trained_on.name if trained_on.name != scenario.name else None
        yield f"The run {folder} was trained on another scenario: {other or folder / SCENARIO_FILE}."


def was_trained_on(scenario: Scenario, folder: Path) -> bool:
    return (trained_on := _scenario_of(folder)) is not None and _game(trained_on) == _game(scenario)


def _scenario_of(folder: Path) -> Scenario | None:
    try:
        return load_scenario(folder / SCENARIO_FILE)
    except (ValueError, OSError):  # a family of scenarios, or a file that was not copied
        return None


def _game(scenario: Scenario) -> object:
    """All of a scenario but its names."""
    slices = [slice_.model_copy(update={"name": None}) for slice_ in scenario.slices]
    return scenario.model_copy(update={"name": None, "description": None, "slices": tuple(slices)})
