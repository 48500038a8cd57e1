"""Learning curves, from the scores of checkpoints."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from scpf_baselines.benchmark.results.result import Result, Slices
from scpf_baselines.benchmark.results.score_table import ScoreTable


class Point(NamedTuple):
    """How a policy fared after some steps of training."""

    steps: int
    slices: Slices


def nearest_tenth(steps: int, total: int) -> int:
    """The nearest tenth of a run, by which the checkpoints of different runs are matched."""
    return round(10 * steps / max(total, 1))


def curve_of(result: Result) -> list[Point]:
    """Its checkpoints and then its final policy; nothing if it has no checkpoints."""
    final_steps = result.training.steps or result.training.budget
    if not result.curve or not final_steps:
        return []
    by_steps = dict(sorted(result.curve.items()))
    by_steps[final_steps] = result.slices
    return [Point(steps, slices) for steps, slices in by_steps.items()]


def curve_tables(policy: str, results: Mapping[str, Sequence[Result]]) -> dict[int, ScoreTable]:
    """By their mean steps, the points that all these results' curves have. `results` are by task."""
    by_task = {task: [curve_of(result) for result in seeds] for task, seeds in results.items()}
    curves = [curve for seeds in by_task.values() for curve in seeds]
    if len({len(curve) for curve in curves}) > 1:
        _keep_shared_points(curves)

    tables = {}
    for place in range(len(curves[0])):
        mean_steps = round(np.mean([curve[place].steps for curve in curves]))
        played = {task: [curve[place].slices for curve in seeds] for task, seeds in by_task.items()}
        tables[mean_steps] = ScoreTable.of(policy, played)
    return tables


def _keep_shared_points(curves: Sequence[list[Point]]) -> None:
    """Cut each curve, in place, to the tenths of a run at which all have a point."""
    tenths = [[nearest_tenth(point.steps, curve[-1].steps) for point in curve] for curve in curves]
    shared = set(tenths[0]).intersection(*tenths)
    for curve, own_tenths in zip(curves, tenths, strict=True):
        curve[:] = [point for point, tenth in zip(curve, own_tenths, strict=True) if tenth in shared]
