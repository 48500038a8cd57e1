"""A short, stored play of every task, which shows whether the suite still is what its version says."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import json
from pathlib import Path

import numpy as np

from scpf_baselines.benchmark.suite.tasks import SUITE, Task
from scpf_baselines.rollouts import make_plan
from scpf_env import ObservationLayout, Scenario
from scpf_env.support import Array, FloatArray

STORED = Path(__file__).with_name("playthroughs.json")
FIGURES = ("reference_load", "carried_load", "btd_ratio", "blocking", "score")


class Probe:
    """A policy whose actions depend on every entry of the observation."""

    def __init__(self, scenario: Scenario) -> None:
        size = ObservationLayout(scenario).size
        # The sines of squares look random, and need no generator whose stream a release of NumPy could change.
        counting = np.arange(size * scenario.num_sectors).reshape(size, -1)
        self._weights = np.sin(counting**2.0) / np.sqrt(size)

    def __call__(self, observations: Array, /) -> FloatArray:
        return np.asarray(0.3 + 0.25 * np.tanh(observations @ self._weights))


def play_through(task: Task) -> dict[str, object]:
    """The task's settings, and how the probe fares in a few brief runs against its rivals and its reference."""
    scenario = task.scenario()
    plan = make_plan(scenario, runs=2, steps=200, burn_in=10, seed=task.plan.seed)
    result = task.evaluator(scenario, plan).score(Probe(scenario))

    settings = {"track": task.track, **task.game._asdict(), **dataclasses.asdict(task.plan)}
    playthrough: dict[str, object] = {"settings": settings}
    for name in FIGURES:
        playthrough[name] = [float(f"{value:.7g}") for value in getattr(result, name)]
    return playthrough


@functools.cache
def stored_playthroughs() -> dict[str, dict[str, object]]:
    """By task, what `play_through` gave when this version of the suite was frozen."""
    return dict(json.loads(STORED.read_text(encoding="utf-8"))[SUITE])


def fingerprint(task: Task) -> str:
    """What a result carries, so that results of different versions of a task are never mixed."""
    text = json.dumps(stored_playthroughs()[task.name], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:12]
