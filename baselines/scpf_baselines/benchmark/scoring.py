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
from scpf_baselines.benchmark.learners import LearnerError
from scpf_baselines.benchmark.playthroughs import fingerprint
from scpf_baselines.benchmark.private import Private, private
from scpf_baselines.benchmark.provenance import Producer, check_row, read_if_current, result_path, set_aside
from scpf_baselines.benchmark.report import BenchmarkReport
from scpf_baselines.benchmark.results import Result, SliceResult, Slices, read_results
from scpf_baselines.benchmark.tasks import FOCAL, Task, select_seeds, select_tasks
from scpf_baselines.equilibrium import quick_ceiling
from scpf_baselines.evaluation import Evaluation, Evaluator
from scpf_baselines.learned import Folder
from scpf_baselines.policies import BASELINES, named_slices
from scpf_baselines.rollouts import Plan
from scpf_env import Scenario
from scpf_env.envs import Lineup

LAST_ROLLOUT = 1.02  # a learner may finish the rollout in which its budget runs out
SHARED = "{} cannot be copied, so one object saw every slice's rows, against the protocol. Give its class instead."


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
            that it already has are not played again; your own always are. It never pools two policies in one row.
        workers: processes, or None for one on each core. With more than one, a script needs the usual
            `if __name__ == "__main__":`.

    Raises:
        Exception: what one of your policies raised, if it can play none of the tasks.
        ValueError: if `out` holds results of another policy under the same label, which this call would not replace.

    Examples:
        >>> from scpf_baselines import run_benchmark
        >>> report = run_benchmark("nash", tasks="underdog")
        >>> [(row["group"], round(row["mean"], 3)) for row in report.summary]
        [('known', 1.0), ('solo', 1.0), ('overall', 1.0)]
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
        if (error := try_out(entry, task, task.scenario())) is None:
            return None
        errors.append(error)
    return errors[0]


def make_folder(out: Folder | None) -> Path | None:
    if out is None:
        return None
    if not isinstance(out, str | os.PathLike) or out == "" or os.path.isfile(path := Path(out).expanduser()):
        raise ValueError(f"out must be the path of a folder, not {out!r:.60}")
    path.mkdir(parents=True, exist_ok=True)
    return path


def score_entries(entries: Sequence[Entry], tasks: Sequence[Task], out: Path | None, workers: int) -> BenchmarkReport:
    waiting: dict[Task, list[tuple[Entry, Producer]]] = {task: [] for task in tasks}
    labels, replaced = list(dict.fromkeys(entry.label for entry in entries)), []
    for row in ([entry for entry in entries if entry.label == label] for label in labels):
        for entry, producers in zip(row, check_row(row, tasks, out), strict=True):
            for task in tasks:
                producer, path = producers[task.game.name], out and result_path(out, entry, task)
                is_same = bool(path and (kept := read_if_current(path)) and kept.provenance == producer.provenance)
                if path and path.exists() and not is_same:
                    replaced.append(path)
                if not (is_same and entry.is_fixed):
                    waiting[task].append((entry, producer))
    set_aside(replaced)
    jobs = {task.name: functools.partial(_score_task, task, own, out) for task, own in waiting.items() if own}
    results = [result for results in run_jobs(jobs, workers, "Scoring") for result in results]
    if out:
        results = read_results([out], [task.name for task in tasks])
        results.sort(key=lambda result: labels.index(result.policy) if result.policy in labels else len(labels))
    return BenchmarkReport(results)


def _score_task(task: Task, entries: Sequence[tuple[Entry, Producer]], out: Path | None) -> list[Result]:
    scorer, results = _Scorer(task), []
    for entry, producer in entries:
        result = Result(fingerprint=fingerprint(task), policy=entry.label, seed=entry.seed, task=task.name)
        found = producer._asdict() | {"scpf_version": scpf_env.__version__} | scorer.findings(entry, producer)
        results.append(result := result.model_copy(update=found))
        if out:
            result.write(result_path(out, entry, task))
    return results


class _Scorer:
    """Scores entries on one task."""

    def __init__(self, task: Task) -> None:
        self._task, self._scenario = task, task.scenario()
        self._agents, self._judges = task.agents(self._scenario), dict[Plan, Evaluator]()
        ceiling = quick_ceiling(self._scenario, self._scenario.agents.index(FOCAL)) if task.rivals == "nash" else None
        self._ceiling = ceiling.carried_load / ceiling.static_load if ceiling else None

    def findings(self, entry: Entry, producer: Producer) -> dict[str, object]:
        """Fields of its `Result`."""
        task, run, steps = self._task, entry.runs.get(self._task.game.name), producer.training.steps
        found: dict[str, object] = {"ceiling": self._ceiling, "solo": {} if task.track == "known" else None}
        if error := try_out(entry, task, self._scenario):
            return found | {"cannot_play": str(error) if isinstance(error, ValueError) else repr(error)}
        with _blamed(entry, task):
            policy = _private(entry, task, self._scenario, self._agents)
            evaluation = self._play(policy, task.plan, f"Scoring {entry.label} on {task.name}")
            found["slices"] = self._slices(evaluation)
            if task.track == "known":
                found["solo"] = found["slices"] if task.rivals else self._solo(entry)
        if run and steps and task.track != "rivals":
            found["curve"] = {own: self._checkpoint(entry, path) for own, path in run.checkpoints(steps).items()}
        # Playing a scenario that training never met is the point here, so that is not noted.
        notes = [note for note in evaluation.notes if " was trained on " not in note]
        notes += [SHARED.format(entry.label)] * policy.is_shared
        if entry.label not in BASELINES and (steps or 0) > LAST_ROLLOUT * (budget := task.game.budget):
            notes.append(f"{entry.label} took {steps:,} steps, and the budget for {task.game.name} is {budget:,}.")
        knows_model = any(evaluation.knows_model[v] for v in evaluation.judged) or (
            run and run.learner.help.knows_model
        )
        return found | {"knows_model": bool(knows_model), "notes": tuple(notes)}

    def _solo(self, entry: Entry) -> Slices:
        task, slices = self._task, Slices()
        for agent in self._agents:
            policy = _private(entry, task, self._scenario, [agent])
            slices |= self._slices(
                self._play(policy, task.solo_plan, f"Scoring {entry.label} on {task.name}, {agent} solo")
            )
        return slices

    def _checkpoint(self, entry: Entry, path: Path) -> Slices:
        task, scenario = self._task, self._scenario
        with _blamed(entry, task, path):
            policy = _private(entry, task, scenario, self._agents, path)
            return self._slices(self._play(policy, task.checkpoint_plan(scenario), f"Scoring {path} on {task.name}"))

    def _play(self, policy: Private, plan: Plan, label: str) -> Evaluation:
        if plan not in self._judges:
            self._judges[plan] = self._task.judge(self._scenario, plan)
        return self._judges[plan].score(policy.spec, label)

    def _slices(self, evaluation: Evaluation) -> Slices:
        assert evaluation.score_deviations is not None
        figures = {name: getattr(evaluation, name) for name in SliceResult.model_fields.keys() - {"deviations"}}
        figures["deviations"] = evaluation.score_deviations.T.round(5)
        return {
            self._scenario.agents[v]: SliceResult(**{name: values[v].tolist() for name, values in figures.items()})
            for v in evaluation.judged
        }


def try_out(entry: Entry, task: Task, scenario: Scenario) -> Exception | None:
    """What goes wrong if the entry's policy takes a first step on a task. A learner's error is raised."""
    simulator, agents = scpf_env.Simulator(scenario, 2, 0), task.agents(scenario)
    observations = simulator.reset().observations
    try:
        with _blamed(entry, task):
            players = named_slices(scenario, _private(entry, task, scenario, agents).spec)
            lineup = Lineup(scenario, players, [scenario.agents.index(agent) for agent in agents])
            lineup.reset(simulator.episode_seeds)
            lineup.act(observations)
    except (ImportError, MemoryError, LearnerError):  # the first two are about the machine
        raise
    except Exception as error:
        return error
    return None


def _private(
    entry: Entry, task: Task, scenario: Scenario, agents: Sequence[str], checkpoint: Path | None = None
) -> Private:
    make = functools.partial(entry.policy, task.game, scenario, checkpoint)
    return private(make, scenario, agents, is_new=bool(entry.runs))


def _blamed(entry: Entry, task: Task, checkpoint: Path | None = None) -> contextlib.AbstractContextManager[None]:
    if not (run := entry.runs.get(task.game.name)):
        return contextlib.nullcontext()
    what = f"the policy that load gives for {checkpoint or run.folder}"
    return run.learner.blamed(f"was trained {run.where}, but {what} cannot play {task.name}")
