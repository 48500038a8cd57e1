"""Training learners on the whole benchmark suite. A job is one learner, seed and game."""

from __future__ import annotations

import functools
import typing
from collections.abc import Iterable
from pathlib import Path

from scpf_agents.settings import TrainingSettings
from scpf_agents.training import train
from scpf_baselines import benchmark as suite
from scpf_baselines.benchmark import BenchmarkReport, Entry, Game, Policies
from scpf_baselines.learned import Folder, is_run, read_run
from scpf_env.scenario import list_families
from scpf_env.support import suggest, whole

STOCK = "sb3-ppo"
_ALGORITHM = TrainingSettings.model_fields["algorithm"]
LEARNERS = (*typing.get_args(_ALGORITHM.annotation), STOCK)
WITHOUT_FAMILIES = ("ppo", "sac")


def train_benchmark(
    learners: str | Iterable[str],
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
        learners: values of the setting `algorithm`, "default" for the default one, or "sb3-ppo" for the PPO of
            Stable-Baselines3 with a plain MLP. A job of that last one starts again if it was interrupted.
        out: the folder for the runs, as `LEARNER/seed-SEED/GAME`, and for the results.
        policies: others to score beside them.
        steps: a budget in place of the protocol's, for a trial. The learner is then called `LEARNER@STEPS`.
        tasks, seeds, workers: as in `scpf_baselines.run_benchmark`.
    """
    names, steps = _learners(learners), steps if steps is None else whole(steps, "steps")
    chosen, seeds, workers = suite.select_tasks(tasks), suite.select_seeds(seeds), suite.count_workers(workers)
    labels = {name if steps is None else f"{name}@{steps}": name for name in names}
    entries = suite.check_entries(policies, chosen, seeds)
    if taken := labels.keys() & {entry.label for entry in entries}:
        raise ValueError(f"policies: the label {min(taken)!r} belongs to a learner; choose another")
    if (root := suite.make_folder(out)) is None:
        raise ValueError("out: training needs a folder for its runs; give one")

    jobs, games = {}, sorted(dict.fromkeys(task.game for task in chosen), key=lambda game: -game.budget)
    for (label, learner), seed in ((pair, seed) for pair in labels.items() for seed in seeds):
        families = list_families() if learner in WITHOUT_FAMILIES else []
        entry = Entry(label, seed, {}, True, dict.fromkeys(families, f"{learner} does not train on families"))
        paths = {game: entry.folder(root) / (game.name + ".zip" * (learner == STOCK)) for game in games}
        entries.append(entry._replace(source={game.name: path for game, path in paths.items()}))
        for game, path in paths.items():
            if game.name not in entry.barred and not _is_trained(path):
                stale = [suite.result_path(root, entry, task) for task in suite.TASKS.values() if task.game == game]
                job = functools.partial(_train, learner, game, path, seed, steps or game.budget, stale)
                jobs[f"{label} on {game.name}, seed {seed}"] = job
    suite.run_jobs(jobs, workers, "Training")
    return suite.score_entries(entries, chosen, root, workers)


def _learners(given: str | Iterable[str]) -> list[str]:
    names = [
        _ALGORITHM.default if name == "default" else name for name in ([given] if isinstance(given, str) else given)
    ]
    for name in names:
        if name not in LEARNERS:
            raise ValueError(f"unknown learner {name!r}; {suggest(name, ('default', *LEARNERS))}")
    return names


def _is_trained(path: Path) -> bool:
    return path.is_file() or (is_run(path) and bool(read_run(path).get("finished")))


def _train(learner: str, game: Game, path: Path, seed: int, steps: int, stale: list[Path]) -> None:
    """`stale` are the results of whatever policy was at `path` before."""
    for result in stale:
        result.unlink(missing_ok=True)
    if learner == STOCK:
        from scpf_agents.stock_ppo import train_stock_ppo

        train_stock_ppo(game, path, seed, steps)
    else:
        train(game.name, path, resume=True, algorithm=learner, agent=game.agent, seed=seed, steps=steps)
