"""Results of the suite, aggregated over training seeds and tasks."""

from __future__ import annotations

import csv
import functools
import io
import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

import scpf_env
from scpf_baselines.benchmark.marl_eval import marl_eval_text
from scpf_baselines.benchmark.published import published_results
from scpf_baselines.benchmark.results import Result, SliceResult, lowest, read_results
from scpf_baselines.benchmark.tables import Table, curve_tables
from scpf_baselines.benchmark.tasks import (
    EVALUATION_SEED,
    GAMES,
    OVERALL,
    SOLO,
    SUITE,
    TASKS,
    TRACKS,
    WORST,
    Game,
    select_tasks,
)
from scpf_baselines.evaluation import interquartile_mean
from scpf_baselines.evaluation.comparison import FORMULA
from scpf_baselines.learned import Folder

FORMAT_VERSION = 1
FIGURES = ("score", "score_low", "score_high", "mean", "mean_low", "mean_high")
PER_SLICE = [name for name in SliceResult.model_fields if name != "deviations"]


class BenchmarkReport:
    """What `run_benchmark` found. Its tables are lists of dicts, which `pandas.DataFrame` takes as they are.

    A policy's score on a task is that of its lowest slice, and 0 if it cannot play the task. In `by_task` and
    `summary`, `mean` is the mean of those over training seeds and tasks, and `score` is their interquartile mean. Each
    has a 95% interval, from `_low` to `_high`, with the noise of both the seeds and the traffic.

    Attributes:
        policies: their labels.
        tasks: the names of those that have a result.

    Examples:
        >>> from scpf_baselines import BenchmarkReport
        >>> report = BenchmarkReport.published()
        >>> {row["group"]: round(row["mean"], 3) for row in report.summary if row["policy"] == "nash"}["solo"]
        1.0
    """

    def __init__(self, results: Iterable[Result]) -> None:
        self._results: dict[str, dict[str, list[Result]]] = {}
        for result in (results := list(results)):
            self._results.setdefault(result.policy, {}).setdefault(result.task, []).append(result)
        if not results:
            raise ValueError("there are no results to report; give a policy, or a folder that holds some")
        for own in (own for by_task in self._results.values() for own in by_task.values()):
            own.sort(key=lambda result: result.seed or 0)
        self.policies = list(self._results)
        self.tasks = [name for name in TASKS if any(result.task == name for result in results)]
        self._commands: dict[str, str] = {}  # of the published rows

    @classmethod
    def read(cls, *folders: Folder, tasks: str | Iterable[str] | None = None) -> BenchmarkReport:
        """One report from the `out` folders of several calls or machines, on all tasks or only on `tasks`."""
        return cls(read_results(folders, [task.name for task in select_tasks(tasks)]))

    @classmethod
    def published(
        cls, beside: BenchmarkReport | None = None, *, tasks: str | Iterable[str] | None = None
    ) -> BenchmarkReport:
        """The results that ship with the package: alone, or after those of the report `beside` and on its tasks.

        Where that report has a label too, the published row is called "LABEL (published)".
        """
        names = [task.name for task in select_tasks(beside.tasks if beside and tasks is None else tasks)]
        results = [result for policy in beside.policies for result in beside._all(policy)] if beside else []
        commands = {}
        for row in published_results():
            label = row.policy + " (published)" * bool(beside and row.policy in beside.policies)
            results += [result.model_copy(update={"policy": label}) for result in row.results if result.task in names]
            commands[label] = row.command
        report = cls(results)
        report._commands = commands
        return report

    @property
    def rows(self) -> list[dict[str, Any]]:
        """For each policy, task, training seed and slice, the slice's figures beside the `task_score`."""
        rows = []
        for result in (result for policy in self.policies for result in self._all(policy)):
            head: dict[str, Any] = {"policy": result.policy, "seed": result.seed, "track": TASKS[result.task].track}
            head |= {"task": result.task, "task_score": result.score}
            tail = {"cannot_play": result.cannot_play, "knows_model": result.knows_model, "ceiling": _ceiling(result)}
            tail |= {"notes": " ".join(result.notes), **result.training.model_dump()}
            for agent in list[str | None](result.slices) or [None]:
                own, solo = result.slices.get(agent or ""), (result.solo or {}).get(agent or "")
                figures = {"slice": agent} | {name: getattr(own, name, None) for name in PER_SLICE}
                rows.append(
                    head | figures | tail | {f"solo_{name}": getattr(solo, name, None) for name in PER_SLICE[:2]}
                )
        return rows

    @functools.cached_property
    def by_task(self) -> list[dict[str, Any]]:
        """For each policy and task, its figures, its mean `solo` score, and each of its `slices`' interquartile mean.

        `ceiling` is the score that no policy can pass, where that is known. It is 1 if the task is `capped`: a slice
        admits everyone in the reference, and so has nothing to gain.
        """
        rows = []
        for policy, task in itertools.product(self.policies, self.tasks):
            if results := self._of(policy, task):
                agents = dict.fromkeys(agent for result in results for agent in result.slices)
                scores = {a: [r.slices[a].score if a in r.slices else 0.0 for r in results] for a in agents}
                solo = [lowest(result.solo) for result in results if result.solo is not None]
                row: dict[str, Any] = {"policy": policy, "track": TASKS[task].track, "task": task}
                row |= _figures(Table.of(policy, {task: [result.slices for result in results]}))
                row["slices"] = {agent: interquartile_mean([own]).value for agent, own in scores.items()}
                row["solo"] = float(np.mean(solo)) if len(solo) == len(results) else None
                row["cannot_play"] = next((result.cannot_play for result in results if result.cannot_play), None)
                row |= {"seeds": [result.seed for result in results], "ceiling": _ceiling(results[0])}
                row |= {"capped": TASKS[task].capped, "knows_model": any(result.knows_model for result in results)}
                rows.append(row)
        return rows

    @functools.cached_property
    def summary(self) -> list[dict[str, Any]]:
        """For each policy, its figures in each `group`: the tracks, "worst-rivals", "solo" and "overall".

        "worst-rivals" takes each seed's lowest task of that track. In "solo" each slice of a known game plays in turn
        among `nash` rivals; "overall" leaves that out. `worst` is the mean score on the group's `worst_task`.
        `cannot_play` lists the tasks that count as 0. `missing` lists those that some seed has not been scored on yet;
        if there are any, the figures are None.
        """
        return [self._group(policy, group) for policy in self.policies for group in self._groups]

    @functools.cached_property
    def differences(self) -> list[dict[str, Any]]:
        """For each group, each policy's lead in `mean` over the `next` one below it, with a paired 95% interval.

        `tied` says that the interval holds 0, so that the two cannot be told apart.
        """
        rows = []
        for group in self._groups:
            means = {policy: table.mean for policy in self.policies if (table := self._tables[policy, group])}
            for policy, below in itertools.pairwise(sorted(means, key=lambda policy: -means[policy].value)):
                lead, low, high = means[policy].minus(means[below]).interval()
                row = {"group": group, "policy": policy, "next": below, "lead": lead, "lead_low": low}
                rows.append(row | {"lead_high": high, "tied": low is None or low <= 0})
        return rows

    @functools.cached_property
    def curves(self) -> list[dict[str, Any]]:
        """For each learner with checkpoints and the groups "known" and "cities", its figures after some `steps`."""
        rows = []
        for policy, group in itertools.product(self.policies, ("known", "cities")):
            if self._tables.get((policy, group)):
                results = {task: self._of(policy, task) for task in self._groups[group]}
                for steps, table in curve_tables(policy, results).items():
                    rows.append({"policy": policy, "group": group, "steps": steps} | _figures(table))
        return rows

    @functools.cached_property
    def training(self) -> list[dict[str, Any]]:
        """For each policy, what its training took and the help that it had. None stands for not known.

        `budget_used` is its runs' steps over the protocol's budget for them. `steps`, `seconds` and `cpu_seconds` are
        sums over one seed's runs, and means over the seeds. `command` remakes a published row.
        """
        rows = []
        for policy in self.policies:
            results = self._all(policy)
            played = (result for result in results if not result.cannot_play)
            runs = {(r.seed, r.training.trained_on or TASKS[r.task].game.name): r.training for r in played}
            seeds = sorted({result.seed for result in results if result.seed is not None})
            row: dict[str, Any] = {"policy": policy, "seeds": seeds}
            for name in ("steps", "seconds", "cpu_seconds"):
                values = [getattr(run, name) for run in runs.values()]
                row[name] = sum(values) / max(len(seeds), 1) if values and None not in values else None
            budget = sum(GAMES.get(game, Game(game)).budget for _, game in runs)
            row["budget_used"] = row["steps"] * len(seeds) / budget if seeds and row["steps"] is not None else None
            row |= results[-1].training.model_dump(include={"reward", "hold"})
            row |= {"knows_model": any(result.knows_model for result in results), "command": self._commands.get(policy)}
            rows.append(row | {"has_fingerprints": all(result.provenance for result in results)})
        return rows

    @functools.cached_property
    def _groups(self) -> dict[str, list[str]]:
        groups = {track: [name for name in self.tasks if TASKS[name].track == track] for track in TRACKS}
        groups |= {WORST: groups["rivals"], SOLO: groups["known"], OVERALL: self.tasks}
        return {group: tasks for group, tasks in groups.items() if tasks}

    @functools.cached_property
    def _tables(self) -> dict[tuple[str, str], Table | None]:
        tables: dict[tuple[str, str], Table | None] = {}
        for policy, group in itertools.product(self.policies, self._groups):
            played = {
                task: [(result.solo or {}) if group == SOLO else result.slices for result in self._of(policy, task)]
                for task in self._groups[group]
            }
            tables[policy, group] = None if self._missing(policy, group) else Table.of(policy, played, group == WORST)
        return tables

    def _group(self, policy: str, group: str) -> dict[str, Any]:
        tasks, table, everything = self._groups[group], self._tables[policy, group], self._all(policy)
        row: dict[str, Any] = {"policy": policy, "group": group, **dict.fromkeys((*FIGURES, "worst", "worst_task"))}
        if table:
            means = table.scores.mean(axis=0)
            row |= _figures(table) | {"worst": float(means.min()), "worst_task": tasks[means.argmin()]}
        row |= {"tasks": len(tasks), "seeds": len({result.seed for result in everything})}
        row["missing"] = self._missing(policy, group)
        row["cannot_play"] = [task for task in tasks if any(result.cannot_play for result in self._of(policy, task))]
        capped = [TASKS[task].capped for task in tasks]
        row["ceiling"] = 1.0 if (any(capped) if group == WORST else all(capped)) else None
        return row | {"knows_model": any(result.knows_model for result in everything)}

    def _missing(self, policy: str, group: str) -> list[str]:
        seeds = {result.seed for result in self._all(policy)}
        return [
            task
            for task in self._groups[group]
            if sum(group != SOLO or result.solo is not None for result in self._of(policy, task)) < len(seeds)
        ]

    def _of(self, policy: str, task: str) -> list[Result]:
        return self._results[policy].get(task, [])

    def _all(self, policy: str) -> list[Result]:
        return [result for task in self.tasks for result in self._of(policy, task)]

    def to_dict(self) -> dict[str, Any]:
        """What `scpf benchmark --json` prints."""
        head = _settings() | {"whole_suite": len(self.tasks) == len(TASKS), "tasks": self.tasks}
        tables = ("summary", "by_task", "rows", "differences", "curves", "training")
        return head | {name: getattr(self, name) for name in tables}

    def to_csv(self) -> str:
        """`rows` as CSV text. Text that a spreadsheet would run gets a leading apostrophe."""
        return csv_text([row | _settings() for row in self.rows])

    def to_marl_eval(self) -> str:
        """JSON text in marl-eval's format, with the suite's version as the environment and `score` as the metric.

        That format needs the same number of runs throughout. So a policy with no training seeds is repeated, and a
        published row with another number of seeds is left out. Learning curves need tasks of one budget: unless the
        report has just those, they are in the environments "scpf-suite-v0-known" and "scpf-suite-v0-cities".
        """
        for policy in (policy for policy in self.policies if policy not in self._commands):
            if missing := self._missing(policy, OVERALL):
                raise ValueError(f"marl-eval needs every result, and {policy} lacks {missing[0]}; score it")
        whole = [policy for policy in self.policies if not self._missing(policy, OVERALL)]
        return marl_eval_text({p: {task: self._of(p, task) for task in self.tasks} for p in whole}, self._commands)


def csv_text(rows: Sequence[dict[str, Any]]) -> str:
    writer = csv.writer(text := io.StringIO())
    writer.writerow(rows[0])
    writer.writerows([FORMULA.sub("'", v) if isinstance(v, str) else v for v in row.values()] for row in rows)
    return text.getvalue()


def _figures(table: Table) -> dict[str, float | None]:
    return dict(zip(FIGURES, (*table.interquartile_mean, *table.mean.interval()), strict=True))


def _ceiling(result: Result) -> float | None:
    return 1.0 if TASKS[result.task].capped else result.ceiling


def _settings() -> dict[str, Any]:
    versions = {"format_version": FORMAT_VERSION, "scpf_version": scpf_env.__version__}
    return versions | {"suite": SUITE, "evaluation_seed": EVALUATION_SEED}
