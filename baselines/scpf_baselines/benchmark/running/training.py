"""Training learners on the suite. A job is one learner, seed and game."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any, cast

from scpf_baselines.benchmark.jobs.scheduling import check_executor, count_workers, run_jobs
from scpf_baselines.benchmark.results.report import BenchmarkReport
from scpf_baselines.benchmark.running.entries import LearnerEntry
from scpf_baselines.benchmark.running.given_policies import Policies
from scpf_baselines.benchmark.running.learner_sources import BuiltIn, LearnerLike
from scpf_baselines.benchmark.running.learners import LearnerSpec, describe_learner
from scpf_baselines.benchmark.running.locks import locked
from scpf_baselines.benchmark.running.one_task import try_first_step
from scpf_baselines.benchmark.running.runs import LearnerRun
from scpf_baselines.benchmark.running.scoring import check_entries, make_folder, score_entries
from scpf_baselines.benchmark.running.settings import check_settings
from scpf_baselines.benchmark.running.stored_runs import check_same_inputs, check_stored_runs
from scpf_baselines.benchmark.suite.tasks import Task, select_seeds, select_tasks
from scpf_baselines.learned import Folder
from scpf_baselines.rollouts import log
from scpf_env.support import check_bool, check_int

Learners = LearnerLike | Iterable[LearnerLike]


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
    built_in: BuiltIn | None = None,
) -> BenchmarkReport:
    """Do what `scpf_agents.train_benchmark` describes. `built_in` is the table of the learners that have names."""
    chosen_tasks = select_tasks(tasks, eval_seed)
    seeds = select_seeds(seeds)
    workers = count_workers(workers)
    entries = check_entries(policies, chosen_tasks, seeds)
    entries += train_entries(
        learners,
        out,
        chosen_tasks,
        seeds,
        steps,
        workers,
        taken=[entry.label for entry in entries],
        settings=settings,
        accept_edits=accept_edits,
        executor=executor,
        built_in=built_in,
    )
    return score_entries(entries, chosen_tasks, make_folder(out), workers, executor)


def train_entries(
    learners: Learners,
    out: Folder,
    tasks: Sequence[Task],
    seeds: Sequence[int],
    steps: int | None,
    workers: int,
    taken: Sequence[str] = (),
    *,
    settings: Mapping[str, Any] | None = None,
    accept_edits: bool = False,
    executor: Executor | None = None,
    built_in: BuiltIn | None = None,
) -> list[LearnerEntry]:
    """Train what `out` lacks for `tasks`, and return an entry for each learner and seed. `taken` are others' labels."""
    if steps is not None:
        steps = check_int(steps, "steps")
    if out is None:
        raise ValueError("out: training needs a folder for its runs; give one")
    settings = check_settings(settings)
    accept_edits = check_bool(accept_edits, "accept_edits")
    check_executor(executor)
    if isinstance(learners, str) or not isinstance(learners, Iterable):
        learners = [learners]

    # One task for each game. The longest runs start first, so that no worker is left with one at the end.
    by_game = {task.game.name: task for task in tasks}
    tasks = sorted(by_game.values(), key=lambda task: -task.game.budget)

    # Check every learner, and then its stored runs, before any training.
    first_run = f"on {tasks[0].game.name}, seed {seeds[0]}"
    by_label: dict[str, LearnerSpec] = {}
    for given in cast(Iterable[LearnerLike], learners):
        learner = describe_learner(given, built_in or {}, settings, steps, first_run)
        if learner.label in taken or by_label.setdefault(learner.label, learner).files != learner.files:
            raise ValueError(f"a learner and another entry are both called {learner.label!r}; rename one")
    root = cast(Path, make_folder(out))
    with locked(root):
        for learner in by_label.values():
            check_stored_runs(learner, root, seeds, by_game, accept_edits)
            check_same_inputs(learner, root, accept_edits)

    entries = [LearnerEntry(label, seed, learner, root) for label, learner in by_label.items() for seed in seeds]
    jobs = {}
    sizes = {}
    reused = []
    for task in tasks:
        for entry in entries:
            run = entry.run(task.game)
            if run and run.is_finished():
                reused.append(run)
            elif run:
                name = f"{entry.label} {run.where}"
                jobs[name] = functools.partial(_train, run, entry, task)
                sizes[name] = run.game.budget
    _report_reused(reused)
    run_jobs(jobs, workers, "Training", executor=executor, isolated=jobs, sizes=sizes, shared_folder=root)

    # Which files a run reads is known only once it has run.
    with locked(root):
        for learner in by_label.values():
            check_same_inputs(learner, root, accept_edits)
    return entries


def _train(run: LearnerRun, entry: LearnerEntry, task: Task) -> None:
    """A job. The policy takes a step at once, so that a mistake in `load` does not wait for the end of all training."""
    run.train()
    try_first_step(entry, task, task.scenario())


def _report_reused(runs: Sequence[LearnerRun]) -> None:
    """Log one line for each learner."""
    seeds: dict[str, dict[str, list[str]]] = {}
    for run in runs:
        by_game = seeds.setdefault(run.learner.label, {})
        by_game.setdefault(run.game.name, []).append(str(run.seed))
    for label, by_game in seeds.items():
        games = [f"{game} (seed {', '.join(own)})" for game, own in by_game.items()]
        log.warning("Reused the finished runs of %s on %s.", label, ", ".join(games))
