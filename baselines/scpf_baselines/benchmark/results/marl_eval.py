"""The export for marl-eval.

Its loader ignores the case of names, refuses commas in them, and keeps "extra" for itself. Within an environment it
needs the same tasks, runs and number of steps for every algorithm. Its plots take those steps to be evenly spaced.
"""

from __future__ import annotations

import json
from collections.abc import Collection, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from scpf_baselines.benchmark.results.curves import curve_of
from scpf_baselines.benchmark.results.result import Result, lowest_score
from scpf_baselines.benchmark.suite.tasks import SUITE, TASKS
from scpf_baselines.rollouts import log

Row: TypeAlias = Mapping[str, Sequence[Result]]
"""By task, the result of each seed."""
Curve: TypeAlias = list[tuple[int, float]]
"""Steps and scores."""

UNEVEN = 1.25  # runs whose lengths differ by more cannot share marl-eval's axis


def marl_eval_text(rows: Mapping[str, Row], optional: Collection[str]) -> str:
    """The JSON text for some rows, by name. Those that are `optional` are left out if their seeds do not fit."""
    runs, rows = _with_equal_seeds(rows, optional)
    rows = _with_safe_names(rows)
    for name, row in rows.items():
        trained = [result for result in _results(row, list(row)) if result.seed is not None and not result.cannot_play]
        if any(result.training.steps is None for result in trained):
            log.warning("The steps that trained %s are not known, so the export gives 0.", name)

    # The final scores of all tasks are one environment.
    tasks = list(next(iter(rows.values())))
    environments = {SUITE: _environment(rows, tasks, runs, points=1)}

    # Curves need tasks of one budget, so each track with checkpoints is another.
    for track in ("known", "cities"):
        own_tasks = [task for task in tasks if TASKS[task].track == track]
        lengths = {}
        for name, row in rows.items():
            shortest = min((len(_curve(result)) for result in _results(row, own_tasks)), default=0)
            if shortest > 1:
                lengths[name] = shortest
        if not lengths:
            continue

        drawn = {name: row for name, row in rows.items() if name in lengths or not _count_seeds(row)}
        environment = f"{SUITE}-{track}"
        if own_tasks == tasks and len(drawn) == len(rows):
            environment = SUITE
        environments[environment] = _environment(drawn, own_tasks, runs, min(lengths.values()))
    return json.dumps(environments, indent=1)


def _with_equal_seeds(rows: Mapping[str, Row], optional: Collection[str]) -> tuple[int, dict[str, Row]]:
    """The number of runs to export, and the rows that have as many seeds, or none."""
    seeds = {name: _count_seeds(row) for name, row in rows.items() if _count_seeds(row)}
    needed = {name: count for name, count in seeds.items() if name not in optional}
    if len(set(needed.values())) > 1:
        raise ValueError(f"marl-eval needs as many seeds of each policy, and they have {needed}; add the others")

    runs = max((needed or seeds).values(), default=1)
    left_out = [name for name, count in seeds.items() if count != runs]
    if left_out:
        log.warning("marl-eval needs %d seeds of each policy, so the export leaves out %s.", runs, ", ".join(left_out))
    return runs, {name: row for name, row in rows.items() if name not in left_out}


def _with_safe_names(rows: Mapping[str, Row]) -> dict[str, Row]:
    renamed: dict[str, Row] = {}
    taken = {"EXTRA"}
    for label, row in rows.items():
        name = label.replace(",", ";")
        if name.upper() in taken:
            name = f"{name} ({len(renamed) + 1})"
        while name.upper() in taken:
            name += "+"
        taken.add(name.upper())
        renamed[name] = row
    return renamed


def _environment(rows: Mapping[str, Row], tasks: Sequence[str], runs: int, points: int) -> dict[str, object]:
    """By task, policy and run, a curve of so many points."""
    curves = []
    for row in rows.values():
        curves += [_thinned(result, points) for result in _results(row, tasks) if len(_curve(result)) > 1]
    last_steps = [curve[-1][0] for curve in curves]
    if points > 1 and max(last_steps) > UNEVEN * min(last_steps):
        log.warning("marl-eval draws all curves on one axis of steps, so compare only learners of one budget there.")

    def export_run(result: Result) -> dict[str, object]:
        curve = _thinned(result, points)
        if len(curve) < points:
            # A policy that has no curve is a level line at the others' steps.
            curve = [(round(steps), result.score) for steps in np.mean(curves, axis=0)[:, 0]]
        run: dict[str, object] = {}
        for number, (steps, score) in enumerate(curve, 1):
            run[f"step_{number}"] = {"step_count": steps, "score": [score]}
        run["absolute_metrics"] = {"score": [result.score]}
        return run

    environment: dict[str, object] = {}
    for task in tasks:
        by_policy = {}
        for name, row in rows.items():
            seeds = row[task]  # a policy without seeds has one result, which is repeated
            by_policy[name] = {f"run_{number}": export_run(seeds[number % len(seeds)]) for number in range(runs)}
        environment[task] = by_policy
    return environment


def _results(row: Row, tasks: Sequence[str]) -> list[Result]:
    return [result for task in tasks for result in row[task]]


def _count_seeds(row: Row) -> int:
    any_task = next(iter(row.values()))
    return sum(result.seed is not None for result in any_task)


def _curve(result: Result) -> Curve:
    """It ends with the final policy's score. Steps that were not recorded are given as 0."""
    curve = [(point.steps, lowest_score(point.slices)) for point in curve_of(result) if point.steps]
    return curve or [(result.training.steps or 0, result.score)]


def _thinned(result: Result, points: int) -> Curve:
    """At most so many points of its curve, evenly spread and with the last."""
    curve = _curve(result)
    if len(curve) <= points:
        return curve
    return [curve[len(curve) * number // points - 1] for number in range(1, points + 1)]
