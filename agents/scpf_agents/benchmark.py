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
    """Train learners under the benchmark's protocol, and score them. A second call resumes where the first stopped.

    Every job runs in a fresh process, which imports the learner from its files.

    Args:
        learners: one learner or several. Each is a built-in name such as "default" or "sb3-ppo", or else a .py file or
            a module with the functions `train(game, seed, folder)` and `load(folder, scenario)`.
        out: the folder for the results. Each run is kept in its subfolder `LEARNER/seed-SEED/GAME`.
        policies: other policies to score beside the learners.
        steps: a training budget to use in place of the protocol's, for a trial. The learner's label is then
            `LEARNER@STEPS`.
        settings: a dict of further keyword arguments for `train`. The learner's label is then `LEARNER(NAME=VALUE)`.
        accept_edits: whether to keep the runs in `out`, and score them again, although files that they read have
            changed.
        tasks, seeds, workers, eval_seed, executor: these are as in `scpf_baselines.run_benchmark`.

    Raises:
        ValueError: if a learner fails, if it is not the learner that trained the runs in `out`, or if it is an imported
            module whose file has changed since. Finished runs are kept.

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
