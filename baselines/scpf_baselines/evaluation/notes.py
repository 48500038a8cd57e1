"""Sentences on what may make a score mislead."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from scpf_baselines.learned import SCENARIO_FILE, is_run, read_run
from scpf_baselines.policies import PolicySpec
from scpf_baselines.rollouts import RANGE_TOLERANCE, Environment, Measurements
from scpf_env import Scenario, load_scenario

NOTABLE_SHARE = 0.05  # of a slice's actions: if so many are out of range, it gets a note


def notes_on_policies(scenario: Scenario, specs: Mapping[str, PolicySpec], measured: Measurements) -> list[str]:
    """Return the notes of an evaluation on a scenario. `specs` are the policies of the judged slices, by agent."""
    out_of_range = {}
    for agent, spec in specs.items():
        out_of_range[agent] = _share_out_of_range(scenario, spec, scenario.agents.index(agent), measured)
    notes = _notes_on_range(out_of_range)

    # Slices may share a run, which gets its notes only once.
    for folder in dict.fromkeys(spec.folder for spec in specs.values()):
        if folder is not None and is_run(folder):
            notes += _notes_on_run(scenario, folder)
    return notes


def notes_on_agent(environment: Environment, plays_nash: Sequence[bool], measured: Measurements) -> list[str]:
    """Return the notes of an evaluation in a caller's environment. `plays_nash` has an entry for each slice."""
    agents = environment.scenario.agents
    notes = _notes_on_range({agents[v]: float(measured.out_of_range[v]) for v in environment.slices})

    others = [agent for v, agent in enumerate(agents) if v not in environment.slices and not plays_nash[v]]
    if others:
        notes.append(
            f"The environment's opponents, {', '.join(others)}, do not play nash, but the score is still relative to "
            'all slices playing nash. To meet the equilibrium, pass opponents=make_policy("nash", scenario).'
        )
    return notes + environment.notes()


def _notes_on_range(out_of_range: Mapping[str, float]) -> list[str]:
    """Actions far outside [0, 1] suggest a policy that was written for another range. The shares are by agent."""
    notable = {agent: share for agent, share in out_of_range.items() if share >= NOTABLE_SHARE}
    if not notable:
        return []
    return [
        f"{np.mean(list(notable.values())):.0%} of the actions of {', '.join(notable)} lay well outside "
        "[0, 1] and were clipped. Actions are probabilities: if these run from -1 to 1, return (action + 1) / 2."
    ]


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
