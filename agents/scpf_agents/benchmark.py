"""Entering learners in the benchmark, by file or by built-in name."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from typing import Any

from scpf_baselines import benchmark
from scpf_baselines.benchmark import BenchmarkReport, Learners, Policies
from scpf_baselines.learned import Folder
from scpf_learners import BUILT_IN


def train_benchmark(
    learners: Learners,
    out: Folder,
    tasks: str | Iterable[str] | None = None,
    *,
    policies: Policies = (),
    seeds: int | Iterable[int] | None = None,
    steps: int | None = None,
    workers: int | None = 1,
    settings: Mapping[str, Any] | None = None,
    accept_edits: bool = False,
    eval_seed: int | None = None,
    executor: Executor | None = None,
) -> BenchmarkReport:
    """Train learners under the benchmark's protocol, and score them. A second call goes on where the first stopped.

    Every job of a learner runs in a fresh process, which imports it from its files.

    Args:
        learners: one or several. Each is a built-in name such as "default" or "sb3-ppo", or a .py file or a module with
            the functions `train(game, seed, folder)` and `load(folder, scenario)`.
        out: the folder for the runs, as `LEARNER/seed-SEED/GAME`, and for the results.
        policies: others to score beside them.
        steps: a budget in place of the protocol's, for a trial. The learner is then called `LEARNER@STEPS`.
        settings: further arguments of `train`, by name. The learner is then called `LEARNER(NAME=VALUE)`.
        accept_edits: keep the runs in `out` although files that they read have changed, and score them again.
        tasks, seeds, workers, eval_seed, executor: as in `scpf_baselines.run_benchmark`.

    Raises:
        ValueError: if a learner fails, is not the one that trained the runs in `out`, or is a module that differs from
            its file. Finished runs are kept.

    Examples:
        >>> from scpf_agents import train_benchmark
        >>> report = train_benchmark("default", "results", "low-latency-quiet", seeds=0, steps=640)
        >>> report.policies
        ['marginal@640']
    """
    return benchmark.train_benchmark(
        learners,
        out,
        tasks,
        policies=policies,
        seeds=seeds,
        steps=steps,
        workers=workers,
        settings=settings,
        accept_edits=accept_edits,
        eval_seed=eval_seed,
        executor=executor,
        built_in=BUILT_IN,
    )
