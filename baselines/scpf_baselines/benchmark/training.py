"""Training learners on the suite. A job is one learner, seed and game."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import cast

from scpf_baselines.benchmark.entries import Entry, Policies
from scpf_baselines.benchmark.jobs import count_workers, run_jobs
from scpf_baselines.benchmark.learners import Learner, LearnerLike
from scpf_baselines.benchmark.report import BenchmarkReport
from scpf_baselines.benchmark.runs import Run, check_unedited
from scpf_baselines.benchmark.scoring import check_entries, make_folder, score_entries, try_out
from scpf_baselines.benchmark.tasks import GAMES, Task, select_seeds, select_tasks
from scpf_baselines.learned import Folder
from scpf_env.support import check_int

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
) -> BenchmarkReport:
    """Train learners under the benchmark's protocol, and score them. A second call goes on where the first stopped.

    Args:
        learners: one or several. Each is a built-in name such as "default" or "sb3-ppo", or a .py file or a module with
            the functions `train(game, seed, folder)` and `load(folder, scenario)`.
        out: the folder for the runs, as `LEARNER/seed-SEED/GAME`, and for the results.
        policies: others to score beside them.
        steps: a budget in place of the protocol's, for a trial. The learner is then called `LEARNER@STEPS`.
        tasks, seeds, workers: as in `scpf_baselines.run_benchmark`.

    Raises:
        ValueError: if a learner fails, or is not the one that trained the runs in `out`. Finished runs are kept.

    Examples:
        >>> from scpf_agents import train_benchmark
        >>> report = train_benchmark("default", "results", "low-latency-quiet", seeds=0, steps=640)
        >>> report.policies
        ['marginal@640']
    """
    chosen, seeds, workers = select_tasks(tasks), select_seeds(seeds), count_workers(workers)
    entries = check_entries(policies, chosen, seeds)
    entries += train_entries(learners, out, chosen, seeds, steps, workers, [entry.label for entry in entries])
    return score_entries(entries, chosen, make_folder(out), workers)


def train_entries(
    learners: Learners,
    out: Folder,
    tasks: Sequence[Task],
    seeds: Sequence[int],
    steps: int | None,
    workers: int,
    taken: Sequence[str] = (),
) -> list[Entry]:
    """Train what `out` lacks for `tasks`, and give an entry for each learner and seed. `taken` are others' labels."""
    steps = steps if steps is None else check_int(steps, "steps")
    a_task = {task.game.name: task for task in tasks}
    games = sorted(a_task, key=lambda name: -GAMES[name].budget)
    labelled: dict[str, Learner] = {}
    is_one = isinstance(learners, str) or not isinstance(learners, Iterable)
    for given in cast(Iterable[LearnerLike], [learners] if is_one else learners):
        (learner := Learner(given)).check_functions(f"on {games[0]}, seed {seeds[0]}")
        label = learner.name if steps is None else f"{learner.name}@{steps}"
        if label in taken or labelled.setdefault(label, learner).code != learner.code:
            raise ValueError(f"a learner and another entry are both called {label!r}; rename one")
    if (root := make_folder(out)) is None:
        raise ValueError("out: training needs a folder for its runs; give one")

    entries, jobs = [], {}
    for label, learner in labelled.items():
        check_unedited(learner, Entry(label, None, {}).folder(root))
        for seed in seeds:
            entry = _entry(label, learner, seed, steps, root)
            entries.append(entry)
            for run in (entry.runs[name] for name in games if name in entry.runs):
                if not run.is_finished():
                    task = a_task[run.game.name]
                    jobs[f"{label} {run.where}"] = functools.partial(_train, entry, task, learner.code["train"])
    run_jobs(jobs, workers, "Training")
    return entries


def _entry(label: str, learner: Learner, seed: int, steps: int | None, out: Path) -> Entry:
    entry = Entry(label, seed, {}, True, learner.cannot_play)
    games = [game._replace(budget=steps or game.budget) for game in GAMES.values() if game.name not in entry.barred]
    return entry._replace(runs={game.name: Run(learner, game, seed, entry.folder(out) / game.name) for game in games})


def _train(entry: Entry, task: Task, code: dict[str, str]) -> None:
    """The policy takes a step at once, so that a mistake in `load` does not wait for the end of all training."""
    run = entry.runs[task.game.name]
    if run.learner.code["train"] != code:  # a worker has read the file again
        raise ValueError(f"the learner {run.learner.name} was edited during training")
    if not run.is_finished():
        run.train()
    try_out(entry, task, task.scenario())
