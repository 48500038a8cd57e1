"""Scoring entries on tasks. A job is one task, so its reference is played once for all policies."""

from __future__ import annotations

import contextlib
import functools
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

import scpf_env
from scpf_baselines.benchmark.entries import Entry, Policies, make_entries
from scpf_baselines.benchmark.jobs import count_workers, run_jobs
from scpf_baselines.benchmark.playthroughs import fingerprint
from scpf_baselines.benchmark.report import BenchmarkReport
from scpf_baselines.benchmark.results import SUFFIX, Result, SliceResult, read_results
from scpf_baselines.benchmark.tasks import FOCAL, Task, select_seeds, select_tasks
from scpf_baselines.equilibrium import quick_ceiling
from scpf_baselines.evaluation import Evaluation
from scpf_baselines.learned import Folder, is_run, read_run
from scpf_baselines.policies import PolicySpec, named_slices
from scpf_env import Scenario
from scpf_env.envs import Lineup

LAST_ROLLOUT = 1.02  # a learner may finish the rollout in which its budget runs out


def run_benchmark(
    policies: Policies | None = None,
    tasks: str | Iterable[str] | None = None,
    *,
    seeds: int | Iterable[int] | None = None,
    out: Folder | None = None,
    workers: int | None = 1,
) -> BenchmarkReport:
    """Score policies on the benchmark suite.

    Args:
        policies: a policy, a list of them, or a dict of them by label; by default "baselines", which stands for `nash`,
            `threshold`, `adaptive` and `generalist`. A policy is anything that `evaluate` takes, a class that makes one
            from the scenario, or a dict from game to policy. In a path, `{game}` stands for the game on which a task's
            policy was trained, and `{seed}` for each training seed. Under a label, a list holds a policy for each seed.
        tasks: names of tasks, or of the tracks "known", "cities" and "rivals"; by default all.
        seeds: the training seeds; by default 0 to 4.
        out: a folder that keeps each result as it comes. The report then covers all that it holds. Built-in policies
            that it already has are not played again; your own always are.
        workers: processes, or None for one on each core. With more than one, a script needs the usual
            `if __name__ == "__main__":`.

    Raises:
        Exception: what one of your policies raised, if it can play none of the tasks.
    """
    chosen, count = select_tasks(tasks), count_workers(workers)
    return score_entries(check_entries(policies, chosen, select_seeds(seeds)), chosen, make_folder(out), count)


def check_entries(policies: Policies | None, tasks: Sequence[Task], seeds: Sequence[int]) -> list[Entry]:
    """The entries for `policies`. One of the user's that can play no task is a mistake, so its error is raised."""
    entries = make_entries(policies, seeds)
    for entry in (entry for entry in entries if not entry.is_fixed):
        if error := _first_error(entry, tasks):
            raise error
    return entries


def _first_error(entry: Entry, tasks: Sequence[Task]) -> Exception | None:
    errors = []
    for task in tasks:
        if isinstance(outcome := try_out(entry, task, task.scenario()), PolicySpec):
            return None
        errors.append(outcome)
    return errors[0]


def make_folder(out: Folder | None) -> Path | None:
    if out is None:
        return None
    if not isinstance(out, str | os.PathLike) or out == "" or os.path.isfile(path := Path(out).expanduser()):
        raise ValueError(f"out must be the path of a folder, not {out!r:.60}")
    path.mkdir(parents=True, exist_ok=True)
    return path


def result_path(out: Path, entry: Entry, task: Task) -> Path:
    return entry.folder(out) / f"{task.name}{SUFFIX}"


def score_entries(entries: Sequence[Entry], tasks: Sequence[Task], out: Path | None, workers: int) -> BenchmarkReport:
    jobs = {}
    for task in tasks:
        if waiting := [entry for entry in entries if not (out and entry.is_fixed and _is_kept(out, entry, task))]:
            jobs[task.name] = functools.partial(_score_task, task, waiting, out)
    results = [result for results in run_jobs(jobs, workers, "Scoring") for result in results]
    if out:
        places = {entry.label: place for place, entry in enumerate(entries)}
        results = read_results([out], [task.name for task in tasks])
        results.sort(key=lambda result: places.get(result.policy, len(entries)))
    return BenchmarkReport(results)


def _is_kept(out: Path, entry: Entry, task: Task) -> bool:
    with contextlib.suppress(OSError, ValueError):
        return Result.read(result_path(out, entry, task)).is_current
    return False


def _score_task(task: Task, entries: Sequence[Entry], out: Path | None) -> list[Result]:
    scenario, judge, results = task.scenario(), None, []
    ceiling = quick_ceiling(scenario, scenario.agents.index(FOCAL)) if task.rivals == "nash" else None
    for entry in entries:
        result = Result(fingerprint=fingerprint(task), policy=entry.label, seed=entry.seed, task=task.name)
        found: dict[str, object] = {"ceiling": ceiling.carried_load / ceiling.static_load if ceiling else None}
        if isinstance(outcome := try_out(entry, task, scenario), Exception):
            found["cannot_play"] = str(outcome) if isinstance(outcome, ValueError) else repr(outcome)
        else:
            judge = judge or task.judge(scenario, task.plan)
            evaluation = judge.score(outcome, f"Scoring {entry.label} on {task.name}")
            found |= _findings(evaluation, scenario) | {"notes": _notes(evaluation, outcome, task)}
        results.append(result := result.model_copy(update=found))
        if out:
            result.write(result_path(out, entry, task))
    return results


def try_out(entry: Entry, task: Task, scenario: Scenario) -> PolicySpec | Exception:
    """The entry's policy for a task if it can take a first step there, and otherwise what went wrong."""
    simulator, agents = scpf_env.Simulator(scenario, 2, 0), task.agents(scenario)
    observations = simulator.reset().observations
    try:
        players = named_slices(scenario, spec := entry.policy(task.game, scenario))
        if not players.keys() >= set(agents):
            raise ValueError(f"policy: {spec.label!r} plays {', '.join(players)}; this task needs {', '.join(agents)}")
        lineup = Lineup(scenario, players, [scenario.agents.index(agent) for agent in agents])
        lineup.reset(simulator.episode_seeds)
        lineup.act(observations)
    except (ImportError, MemoryError):  # these are about the machine
        raise
    except Exception as error:
        if run := entry.runs.get(task.game.name):
            with run.learner.blamed(f"was trained {run.where}, but its load gives no policy for {task.name}"):
                raise
        return error
    return spec


def _findings(evaluation: Evaluation, scenario: Scenario) -> dict[str, object]:
    slices = {
        scenario.agents[v]: SliceResult(**{name: getattr(evaluation, name)[v] for name in SliceResult.model_fields})
        for v in evaluation.judged
    }
    return {"slices": slices, "knows_model": any(evaluation.knows_model[v] for v in evaluation.judged)}


def _notes(evaluation: Evaluation, spec: PolicySpec, task: Task) -> tuple[str, ...]:
    """Playing a scenario that training never met is the point here, so that is not noted."""
    notes = [note for note in evaluation.notes if " was trained on " not in note]
    folder, budget = spec.folder, task.game.budget
    if folder and is_run(folder) and (steps := read_run(folder).get("steps", 0)) > LAST_ROLLOUT * budget:
        notes.append(f"The run {folder} took {steps:,} steps, and the budget for {task.game.name} is {budget:,}.")
    return tuple(notes)
