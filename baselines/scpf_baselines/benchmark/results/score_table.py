"""A policy's scores as an array of seeds and tasks, with the noise of the traffic."""

from __future__ import annotations

import functools
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from scpf_baselines.benchmark.results.result import Slices, lowest_score
from scpf_baselines.evaluation import aggregates
from scpf_env.support import FloatArray


@dataclass(frozen=True)
class ScoreTable:
    """One policy's scores on some tasks.

    Attributes:
        scores: (seeds, tasks).
        draws: (DRAWS, seeds, tasks), what they could have been under other traffic.
        takes_worst: whether only each seed's lowest task counts.
    """

    scores: FloatArray
    draws: FloatArray
    takes_worst: bool

    @classmethod
    def of(cls, policy: str, played: Mapping[str, Sequence[Slices]], takes_worst: bool = False) -> ScoreTable:
        """`played` has, for each task, the slices of each seed."""
        scores = []
        draws = []
        for task, seeds in played.items():
            scores.append([lowest_score(slices) for slices in seeds])
            draws.append([_draws(slices, f"{policy} {task}") for slices in seeds])
        return cls(np.array(scores).T, np.ascontiguousarray(np.array(draws).T), takes_worst)

    @functools.cached_property
    def mean(self) -> aggregates.NoisyFigure:
        """Over all seeds and tasks."""
        return aggregates.mean_over(*self._counted())

    @property
    def interquartile_mean(self) -> aggregates.Aggregate:
        """Over all seeds and tasks."""
        return aggregates.interquartile_mean(*self._counted())

    @property
    def task_means(self) -> FloatArray:
        """(tasks,): each task's mean over the seeds."""
        return np.asarray(self.scores.mean(axis=0))

    def _counted(self) -> tuple[FloatArray, FloatArray]:
        if self.takes_worst:
            return self.scores.min(axis=-1, keepdims=True), self.draws.min(axis=-1, keepdims=True)
        return self.scores, self.draws


def _draws(slices: Slices, name: str) -> FloatArray:
    """(DRAWS,): a task's score under other traffic. The lowest slice is found anew in each draw."""
    if not slices:
        return np.zeros(aggregates.DRAWS)

    draws = []
    for own in slices.values():
        if own.deviations:
            noise = aggregates.traffic_noise(own.deviations)
        else:
            # The name seeds the noise, so all seeds of a policy and task err together.
            noise = aggregates.unpaired_noise(own.score_ci, zlib.crc32(name.encode(errors="replace")))
        draws.append(own.score + noise)
    return np.asarray(np.min(draws, axis=0))
