"""The export for marl-eval.

Its loader ignores the case of names, refuses commas in them, and keeps "extra" for itself. Within an environment it
needs the same tasks, runs and number of steps for every algorithm. Its plots take those steps to be evenly spaced.
"""

from __future__ import annotations

import json
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from scpf_baselines.benchmark.results import Result, lowest
from scpf_baselines.benchmark.tables import curve_of
from scpf_baselines.benchmark.tasks import SUITE, TASKS
from scpf_baselines.rollouts import log

Rows: TypeAlias = Mapping[str, Mapping[str, Sequence[Result]]]
"""By policy and task, the result of each seed."""
UNEVEN = 1.25  # runs whose lengths differ by more cannot share marl-eval's axis


def marl_eval_text(rows: Rows, optional: Collection[str]) -> str:
    """Policies that are `optional` are left out if their number of seeds does not fit."""
    seeds = {policy: len(own) for policy, row in rows.items() for own in row.values() if own[0].seed is not None}
    needed = {policy: count for policy, count in seeds.items() if policy not in optional}
    if len(set(needed.values())) > 1:
        raise ValueError(f"marl-eval needs as many seeds of each policy, and they have {needed}; add the others")
    runs = max((needed or seeds).values(), default=1)
    if others := [policy for policy, count in seeds.items() if count != runs]:
        log.warning("marl-eval needs %d seeds of each policy, so the export leaves out %s.", runs, ", ".join(others))
    rows = {name: rows[policy] for policy, name in _names(policy for policy in rows if policy not in others).items()}
    for name, row in rows.items():
        if any(
            r.seed is not None and not r.cannot_play and r.training.steps is None for own in row.values() for r in own
        ):
            log.warning("The steps that trained %s are not known, so the export gives 0.", name)
    tasks = list(next(iter(rows.values())))
    environments = {SUITE: _environment(rows, tasks, runs, 1)}
    for track in ("known", "cities"):
        own = [task for task in tasks if TASKS[task].track == track]
        points = {
            name: min((len(_curve(r)) for task in own for r in row[task]), default=0) for name, row in rows.items()
        }
        if any(count > 1 for count in points.values()):
            kept = {name: row for name, row in rows.items() if points[name] > 1 or row[own[0]][0].seed is None}
            name = SUITE if own == tasks and len(kept) == len(rows) else f"{SUITE}-{track}"
            environments[name] = _environment(kept, own, runs, min(count for count in points.values() if count > 1))
    return json.dumps(environments, indent=1)


def _environment(rows: Rows, tasks: Sequence[str], runs: int, points: int) -> dict[str, object]:
    """With several points, a policy that has no curve is a level line at the others' steps."""
    curves = [_thinned(r, points) for row in rows.values() for task in tasks for r in row[task] if len(_curve(r)) > 1]
    if points > 1 and max(ends := [curve[-1][0] for curve in curves]) > UNEVEN * min(ends):
        log.warning("marl-eval draws all curves on one axis of steps, so compare only learners of one budget there.")

    def run(result: Result) -> dict[str, object]:
        curve = _thinned(result, points)
        if len(curve) < points:
            curve = [(round(steps), result.score) for steps in np.mean(curves, axis=0)[:, 0]]
        steps = {f"step_{i}": {"step_count": count, "score": [score]} for i, (count, score) in enumerate(curve, 1)}
        return steps | {"absolute_metrics": {"score": [result.score]}}

    return {
        task: {
            name: {f"run_{i}": run(row[task][i % len(row[task])]) for i in range(runs)} for name, row in rows.items()
        }
        for task in tasks
    }


def _curve(result: Result) -> list[tuple[int, float]]:
    """Steps and scores, ending with the final policy's. Steps that were not recorded are given as 0."""
    curve = [(steps, lowest(slices)) for steps, slices in curve_of(result).items() if steps]
    return curve or [(result.training.steps or 0, result.score)]


def _thinned(result: Result, points: int) -> list[tuple[int, float]]:
    curve = _curve(result)
    return [curve[len(curve) * i // points - 1] for i in range(1, points + 1)] if len(curve) > points else curve


def _names(policies: Iterable[str]) -> dict[str, str]:
    names: dict[str, str] = {}
    for policy in policies:
        name = stem = policy.replace(",", ";")
        while name.upper() in ("EXTRA", *(taken.upper() for taken in names.values())):
            name = f"{stem} ({len(names) + 1})" if name == stem else f"{name}+"
        names[policy] = name
    return names
