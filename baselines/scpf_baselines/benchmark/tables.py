"""A policy's scores as an array of seeds and tasks, with the noise of the traffic."""

from __future__ import annotations

import functools
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from scpf_baselines.benchmark.results import Result, Slices, lowest
from scpf_baselines.benchmark.runs import tenth
from scpf_baselines.evaluation import aggregates
from scpf_env.support import FloatArray


@dataclass(frozen=True)
class Table:
    """Scores, (seeds, tasks), and what they could have been under other traffic, (DRAWS, seeds, tasks).

    With `takes_worst`, only each seed's lowest task counts.
    """

    scores: FloatArray
    draws: FloatArray
    takes_worst: bool

    @classmethod
    def of(cls, policy: str, played: Mapping[str, Sequence[Slices]], takes_worst: bool = False) -> Table:
        """`played` has, for each task, the slices of each seed."""
        scores = np.array([[lowest(slices) for slices in seeds] for seeds in played.values()])
        draws = np.array([[_draws(slices, f"{policy} {task}") for slices in seeds] for task, seeds in played.items()])
        return cls(scores.T, np.ascontiguousarray(draws.T), takes_worst)

    @functools.cached_property
    def mean(self) -> aggregates.Measured:
        return aggregates.mean_over(*self._counted())

    @property
    def interquartile_mean(self) -> aggregates.Aggregate:
        return aggregates.interquartile_mean(*self._counted())

    def _counted(self) -> tuple[FloatArray, FloatArray]:
        if self.takes_worst:
            return self.scores.min(axis=-1, keepdims=True), self.draws.min(axis=-1, keepdims=True)
        return self.scores, self.draws


def _draws(slices: Slices, name: str) -> FloatArray:
    """The lowest slice is found anew in each draw. Without deviations, all seeds of a policy and task err together."""
    draws = [
        own.score
        + (
            aggregates.traffic_noise(own.deviations)
            if own.deviations
            else aggregates.unpaired_noise(own.score_ci, zlib.crc32(name.encode(errors="replace")))
        )
        for own in slices.values()
    ]
    return np.min(draws, axis=0) if draws else np.zeros(aggregates.DRAWS)


def curve_of(result: Result) -> dict[int, Slices]:
    """By steps, its checkpoints and then its final policy; nothing if it has no checkpoints."""
    steps = result.training.steps
    return dict(sorted(result.curve.items())) | {steps: result.slices} if result.curve and steps else {}


def curve_tables(policy: str, results: Mapping[str, Sequence[Result]]) -> dict[int, Table]:
    """By their mean steps, the points that all these results' curves have. `results` are by task."""
    curves = {task: [list(curve_of(result).items()) for result in own] for task, own in results.items()}
    every = [curve for own in curves.values() for curve in own]
    if len({len(curve) for curve in every}) > 1:
        shared = set.intersection(*({tenth(steps, curve[-1][0]) for steps, _ in curve} for curve in every))
        for curve in every:
            curve[:] = [point for point in curve if tenth(point[0], curve[-1][0]) in shared]
    return {
        round(np.mean([curve[i][0] for curve in every])): Table.of(
            policy, {task: [curve[i][1] for curve in own] for task, own in curves.items()}
        )
        for i in range(len(every[0]))
    }
