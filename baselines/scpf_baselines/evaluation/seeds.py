"""One figure from several training seeds."""

from __future__ import annotations

import json
import os
import string
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from scpf_baselines.evaluation.notes import SCENARIO_FILE
from scpf_baselines.learned import is_run, read_run
from scpf_baselines.policies import PolicySpec
from scpf_env.support import finite, read_text

RESAMPLES = 10_000
INCIDENTAL = ("seed", "threads")  # settings in which the runs of one experiment may differ


class Aggregate(NamedTuple):
    """A value and the ends of its 95% interval, which are None if there is only one seed."""

    value: float
    low: float | None
    high: float | None


def interquartile_mean(scores: ArrayLike, *, seed: int = 0) -> Aggregate:
    """The mean of the middle half of `scores`, (seeds,) or (seeds, tasks), with a percentile bootstrap interval.

    Seeds are resampled within each task. With fewer than about five the interval is too narrow.
    """
    from scipy.stats import trim_mean

    if np.ndim(scores) not in (1, 2) or not np.size(scores):
        raise ValueError(f"scores must have shape (seeds,) or (seeds, tasks), not {np.shape(scores)}")
    table = finite(scores, np.shape(scores), "scores")
    table = table.reshape(len(table), -1)
    value = float(trim_mean(table.ravel(), 0.25))
    if len(table) == 1:
        return Aggregate(value, None, None)
    picks = np.random.default_rng(seed).integers(len(table), size=(RESAMPLES, *table.shape))
    resampled = trim_mean(table[picks, np.arange(table.shape[1])].reshape(RESAMPLES, -1), 0.25, axis=1)
    low, high = np.quantile(resampled, [0.025, 0.975]).tolist()
    return Aggregate(value, low, high)


def group_seeds(policies: Mapping[str, PolicySpec]) -> dict[str, tuple[str, ...]]:
    """By a name for each experiment, the labels of two or more runs that differ only in their training seed."""
    experiments: dict[str, dict[object, str]] = {}
    for label, spec in policies.items():
        if spec.folder and is_run(spec.folder) and (spec.folder / SCENARIO_FILE).is_file():
            record = read_run(spec.folder)
            settings = record.get("settings") or {}
            shared = {name: value for name, value in settings.items() if name not in INCIDENTAL}
            key = [shared, record.get("opponents"), record.get("finished"), read_text(spec.folder / SCENARIO_FILE)]
            experiments.setdefault(json.dumps(key, sort_keys=True), {}).setdefault(settings.get("seed"), label)
    groups: dict[str, tuple[str, ...]] = {}
    for labels in (tuple(by_seed.values()) for by_seed in experiments.values() if len(by_seed) > 1):
        name = _pattern(labels)
        groups[name if name not in groups and name not in policies else f"{name} ({len(groups) + 1})"] = labels
    return groups


def _pattern(labels: tuple[str, ...]) -> str:
    """`runs/s*` for `runs/s0` and `runs/s1`."""
    start = _shared_start(labels).rstrip(string.digits)
    end = _shared_start([label[len(start) :][::-1] for label in labels]).rstrip(string.digits)
    return f"{start}*{end[::-1]}"


def _shared_start(texts: Sequence[str]) -> str:
    return os.path.commonprefix(list(texts))  # noqa: RUF071
