"""Scoring policies on the suite."""

from __future__ import annotations

import functools
import os
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from pathlib import Path

from scpf_baselines.benchmark.jobs.fresh_process import ProcessJob
from scpf_baselines.benchmark.jobs.scheduling import check_executor, count_workers, run_jobs
from scpf_baselines.benchmark.results.folders import read_results
from scpf_baselines.benchmark.results.report import BenchmarkReport
from scpf_baselines.benchmark.results.result import Result
from scpf_baselines.benchmark.running.entries import Entry
from scpf_baselines.benchmark.running.given_policies import Policies, make_entries
from scpf_baselines.benchmark.running.locks import locked
from scpf_baselines.benchmark.running.one_task import score_task, try_first_step
from scpf_baselines.benchmark.running.runs import move_aside
from scpf_baselines.benchmark.running.stored_rows import StoredRow, Unscored
from scpf_baselines.benchmark.suite.tasks import Task, select_seeds, select_tasks
from scpf_baselines.learned import Folder
from scpf_baselines.rollouts import log


def run_benchmark(
    policies: Policies | None = None,
    tasks: str | Iterable[str] | None = None,
    *,
    seeds: int | Iterable[int] | None = None,
    out: Folder | None = None,
    workers: int | None = 1,
    eval_seed: int | None = None,
    executor: Executor | None = None,
) -> BenchmarkReport:
    """Score policies on the benchmark suite.

    Args:
        policies: one policy, a list of policies, or a dict from labels to policies. The default, "baselines", stands
            for `nash`, `threshold`, `adaptive` and `generalist`. A policy is anything that `evaluate` takes, a class
            that is constructed from the scenario, or a dict with a policy for each game. In a path, `{game}` is
            replaced by the game on which a task's policy was trained, and `{seed}` by each training seed. A list under
            a label holds one policy for each seed.
        tasks: the names of tasks, or of the tracks "known", "cities" and "rivals". By default all tasks are played.
        seeds: the training seeds, which by default are 0 to 4.
        out: a folder in which each result is saved as soon as it is ready. The report then covers everything in the
            folder. Built-in policies that it already has are not played again, but your own always are. Two different
            policies are never pooled in one row.
        workers: the number of processes, or None for one on each core.
        eval_seed: the seed of the traffic. The protocol's is 1000, and results with any other get rows of their own.
        executor: a `concurrent.futures.Executor`, such as a cluster's, that runs the jobs in place of `workers`. Its
            machines must share `out`, the working folder and your code with this machine.

    Raises:
        Exception: whatever one of your policies raised, if that policy can play none of the tasks.
        ValueError: if `out` holds results of another policy under the same label, which this call would not replace.

    Examples:
        >>> from scpf_baselines import run_benchmark
        >>> report = run_benchmark("nash", tasks="underdog")
        >>> [(row["group"], round(row["mean"], 3)) for row in report.summary]
        [('known', 1.0), ('solo', 1.0), ('overall', 1.0)]
    """
    chosen_tasks = select_tasks(tasks, eval_seed)
    workers = count_workers(workers)
    check_executor(executor)
    entries = check_entries(policies, chosen_tasks, select_seeds(seeds))
    return score_entries(entries, chosen_tasks, make_folder(out), workers, executor)


def check_entries(policies: Policies | None, tasks: Sequence[Task], seeds: Sequence[int]) -> list[Entry]:
    """The entries for `policies`. One of the user's that can play no task is a mistake, so its error is raised."""
    entries: list[Entry] = [*make_entries(policies, seeds)]
    for entry in entries:
        if entry.project:
            ProcessJob(entry.label, functools.partial(_check_plays_any, entry, tasks))().result()
        elif not entry.is_reusable:
            _check_plays_any(entry, tasks)
    return entries


def _check_plays_any(entry: Entry, tasks: Sequence[Task]) -> None:
    errors = []
    for task in tasks:
        error = try_first_step(entry, task, task.scenario())
        if error is None:
            return
        errors.append(error)
    raise errors[0]


def make_folder(out: Folder | None) -> Path | None:
    """Make `out`, if it is given, and return its absolute path, which stays right if a learner changes folder."""
    if out is None:
        return None
    if not isinstance(out, str | os.PathLike) or out == "" or os.path.isfile(os.path.expanduser(out)):
        raise ValueError(f"out must be the path of a folder, not {out!r:.60}")
    path = Path(out).expanduser().resolve()
    path.mkdir(parents=True, exist_ok=True)
    return path


def score_entries(
    entries: Sequence[Entry], tasks: Sequence[Task], out: Path | None, workers: int, executor: Executor | None = None
) -> BenchmarkReport:
    """Score what `out` lacks of these entries, and report on all that it has on these tasks."""
    by_label: dict[str, list[Entry]] = {}
    for entry in entries:
        by_label.setdefault(entry.label, []).append(entry)

    # Check every row before any result is moved.
    with locked(out):
        rows = [StoredRow(own, tasks, out) for own in by_label.values()]
        moved = [move_aside(path, "replaced") for row in rows for path in row.outdated]
    if moved:
        log.warning("%d earlier results are out of date. They are kept, such as %s.", len(moved), moved[-1])

    # A job is one task, for all policies that may share a process, or for one whose code needs its own.
    batches: dict[str, list[Unscored]] = {}
    isolated = set()
    for row in rows:
        for unscored in row.unscored:
            name = unscored.task.name
            if unscored.entry.project:
                name = f"{unscored.entry.label} on {name}"
                isolated.add(name)
            batches.setdefault(name, []).append(unscored)
    jobs = {name: functools.partial(score_task, batch, out) for name, batch in batches.items()}
    sizes = {name: len(batch) for name, batch in batches.items()}
    made = run_jobs(jobs, workers, "Scoring", executor=executor, isolated=isolated, sizes=sizes, shared_folder=out)

    results = [result for batch in made for result in batch]
    if out:
        with locked(out):
            results = read_results([out], [task.name for task in tasks])

    # The rows that were asked for come first, in their order.
    places = {(label, tasks[0].evaluation_seed): place for place, label in enumerate(by_label)}

    def place_of(result: Result) -> int:
        return places.get((result.policy, result.evaluation_seed), len(places))

    return BenchmarkReport(sorted(results, key=place_of))
