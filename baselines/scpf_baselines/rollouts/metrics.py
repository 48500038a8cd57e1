"""Users' own metrics: functions of a step, averaged over each run."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from scpf_baselines.rollouts.intervals import mean_of
from scpf_env import StepResult
from scpf_env.support import Array, FloatArray

Metrics: TypeAlias = Mapping[str, Callable[[StepResult], ArrayLike]]
"""By name, functions from a step of E environments to an array whose first axis has the length E."""

RunMeans: TypeAlias = dict[str, FloatArray]
"""By name, each run's mean over its counted steps, (runs, ...)."""

EXAMPLE = '{"users": lambda step: step.carried_load}'


def check_metrics(metrics: Any) -> Metrics:
    """Return the metrics as a dict, which is empty for None, or raise a ValueError."""
    if metrics is None:
        return {}
    if not isinstance(metrics, Mapping):
        raise ValueError(f"metrics must be a dict from a name to a function of a step, such as {EXAMPLE}")
    for name, function in metrics.items():
        if not isinstance(name, str) or not callable(function):
            raise ValueError(f"metrics: {name!r} must be a name with a function of a step, as in {EXAMPLE}")
        if f"{name}_ci" in metrics:
            raise ValueError(f"metrics: '{name}_ci' is how tables name the interval of {name!r}; rename one of them")
    return dict(metrics)


class MetricMeter:
    """Averages some functions of a step over the first `runs` games of a batch."""

    def __init__(self, metrics: Metrics, runs: int) -> None:
        self._metrics = metrics
        self._runs = runs
        self._sums: dict[str, FloatArray] = {}
        self._steps = 0

    def add(self, admission: Array, result: StepResult, is_counted: bool) -> None:
        if not is_counted:
            return
        self._steps += 1
        for name, function in self._metrics.items():
            values = _check_values(name, function(result), games=len(admission))[: self._runs]
            total = self._sums.setdefault(name, np.zeros(values.shape))
            if values.shape != total.shape:
                raise ValueError(f"metrics: {name!r} must return an array of the same shape at every step")
            total += values

    def finish(self) -> RunMeans:
        return {name: total / self._steps for name, total in self._sums.items()}


def join_means(batches: Sequence[RunMeans]) -> RunMeans:
    """Return the means of several batches as those of one."""
    return {name: np.concatenate([means[name] for means in batches]) for name in batches[0]}


def summarize(means: RunMeans) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return each metric's mean over the runs, and half the width of its 95% interval. A single number is a float."""
    values: dict[str, Any] = {}
    margins: dict[str, Any] = {}
    for name, of_each_run in means.items():
        estimate = mean_of(of_each_run)
        if of_each_run.ndim == 1:
            values[name] = float(estimate.value)
            margins[name] = float(estimate.margin())
        else:
            values[name] = estimate.value
            margins[name] = estimate.margin()
    return values, margins


def _check_values(name: str, returned: Any, games: int) -> FloatArray:
    try:
        values = np.asarray(returned, float)
    except (TypeError, ValueError):
        raise ValueError(f"metrics: {name!r} must return an array of numbers, not {returned!r:.60}") from None
    if values.shape[:1] != (games,):
        raise ValueError(
            f"metrics: {name!r} returned the shape {values.shape}, but its first axis must be the step's {games} "
            "environments. Reduce only the later axes, as in step.carried_load.sum(axis=1)"
        )
    return values
