"""Results of the suite, aggregated over training seeds and tasks."""

from __future__ import annotations

import csv
import io
import json
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import scpf_env
from scpf_baselines.benchmark.results import Result, SliceResult, read_results
from scpf_baselines.benchmark.tasks import EVALUATION_SEED, SUITE, TASKS, TRACKS, select_tasks
from scpf_baselines.evaluation import interquartile_mean
from scpf_baselines.evaluation.comparison import FORMULA
from scpf_baselines.learned import Folder

FORMAT_VERSION = 1
WORST, OVERALL = "worst-rivals", "overall"
UNKNOWN = {"score": None, "score_low": None, "score_high": None}


class BenchmarkReport:
    """What `run_benchmark` found. Its tables are lists of dicts, which `pandas.DataFrame` takes as they are.

    A policy's score on a task is that of its lowest slice, and 0 if it cannot play the task. In `by_task` and
    `summary`, `score` is the interquartile mean over training seeds and tasks, and `score_low` and `score_high` are the
    ends of its 95% stratified bootstrap interval, or None with one seed.

    Attributes:
        policies: their labels.
        tasks: the names of those that have a result.
    """

    def __init__(self, results: Iterable[Result]) -> None:
        self._results: dict[str, dict[str, list[Result]]] = {}
        for result in (results := list(results)):
            self._results.setdefault(result.policy, {}).setdefault(result.task, []).append(result)
        if not results:
            raise ValueError("there are no results to report; give a policy, or a folder that holds some")
        self.policies = list(self._results)
        self.tasks = [name for name in TASKS if any(result.task == name for result in results)]

    @classmethod
    def read(cls, *folders: Folder, tasks: str | Iterable[str] | None = None) -> BenchmarkReport:
        """One report from the `out` folders of several calls or machines, on all tasks or only on `tasks`."""
        return cls(read_results(folders, [task.name for task in select_tasks(tasks)]))

    @property
    def rows(self) -> list[dict[str, Any]]:
        """For each policy, task, training seed and slice, the slice's figures beside the `task_score`."""
        rows = []
        for result in (result for policy in self.policies for task in self.tasks for result in self._of(policy, task)):
            head: dict[str, Any] = {"policy": result.policy, "seed": result.seed, "track": TASKS[result.task].track}
            head |= {"task": result.task, "task_score": result.score}
            tail = result.model_dump(include={"cannot_play", "knows_model", "ceiling"}) | {
                "notes": " ".join(result.notes)
            }
            slices = [{"slice": agent, **own.model_dump()} for agent, own in result.slices.items()]
            rows += [head | own | tail for own in slices or [dict.fromkeys(["slice", *SliceResult.model_fields])]]
        return rows

    @property
    def by_task(self) -> list[dict[str, Any]]:
        """For each policy and task, its score and, under `slices`, the interquartile mean of each slice's."""
        rows = []
        for policy, task in ((policy, task) for policy in self.policies for task in self.tasks):
            if results := self._of(policy, task):
                agents = dict.fromkeys(agent for result in results for agent in result.slices)
                scores = {a: [r.slices[a].score if a in r.slices else 0.0 for r in results] for a in agents}
                row: dict[str, Any] = {"policy": policy, "track": TASKS[task].track, "task": task}
                row |= _aggregate([result.score for result in results])
                row["slices"] = {agent: interquartile_mean(own).value for agent, own in scores.items()}
                row["cannot_play"] = next((result.cannot_play for result in results if result.cannot_play), None)
                row |= {"seeds": [result.seed for result in results], "ceiling": results[0].ceiling}
                rows.append(row | {"knows_model": any(result.knows_model for result in results)})
        return rows

    @property
    def summary(self) -> list[dict[str, Any]]:
        """For each policy, its score in each `group`: the tracks, "worst-rivals" and "overall".

        "worst-rivals" takes each seed's lowest task of that track. `cannot_play` lists the tasks that count as 0.
        `missing` lists those that some seed has not been scored on yet; if there are any, the score is None.
        """
        groups = {track: [name for name in self.tasks if TASKS[name].track == track] for track in TRACKS}
        groups |= {WORST: groups["rivals"], OVERALL: self.tasks}
        return [
            self._group(policy, group, tasks) for policy in self.policies for group, tasks in groups.items() if tasks
        ]

    def _group(self, policy: str, group: str, tasks: Sequence[str]) -> dict[str, Any]:
        everything = [result for results in self._results[policy].values() for result in results]
        seeds, results = {result.seed for result in everything}, {task: self._of(policy, task) for task in tasks}
        row: dict[str, Any] = {"policy": policy, "group": group, **UNKNOWN}
        if not (missing := [task for task in tasks if len(results[task]) < len(seeds)]):
            scores = np.array([[result.score for result in results[task]] for task in tasks]).T
            row |= _aggregate(scores.min(axis=1) if group == WORST else scores)
        row |= {"tasks": len(tasks), "seeds": len(seeds), "missing": missing}
        row["cannot_play"] = [task for task in tasks if any(result.cannot_play for result in results[task])]
        return row | {"knows_model": any(result.knows_model for result in everything)}

    def _of(self, policy: str, task: str) -> list[Result]:
        return sorted(self._results[policy].get(task, []), key=lambda result: result.seed or 0)

    def to_dict(self) -> dict[str, Any]:
        """What `scpf benchmark --json` prints."""
        head = _settings() | {"whole_suite": len(self.tasks) == len(TASKS), "tasks": self.tasks}
        return head | {"summary": self.summary, "by_task": self.by_task, "rows": self.rows}

    def to_csv(self) -> str:
        """`rows` as CSV text. Text that a spreadsheet would run gets a leading apostrophe."""
        return csv_text([row | _settings() for row in self.rows])

    def to_marl_eval(self) -> str:
        """JSON text in marl-eval's format, with the suite's version as the environment and `score` as the metric.

        That format needs the same number of runs throughout, so a policy with no training seeds is repeated.
        """
        overall = [row for row in self.summary if row["group"] == OVERALL]
        if gap := next((row for row in overall if row["missing"]), None):
            raise ValueError(f"marl-eval needs every result, and {gap['policy']} lacks {gap['missing'][0]}; score it")
        seeded = {
            row["policy"]: row["seeds"] for row in overall if self._of(row["policy"], self.tasks[0])[0].seed is not None
        }
        if len(set(seeded.values())) > 1:
            raise ValueError(f"marl-eval needs as many seeds of each policy, and they have {seeded}; add the others")
        runs = max(seeded.values(), default=1)

        def records(policy: str, task: str) -> dict[str, object]:
            results, steps = self._of(policy, task), {"step_count": TASKS[task].game.budget}
            metrics = [{"score": [result.score]} for result in results * (runs // len(results))]
            return {f"run_{i}": {"step_1": steps | own, "absolute_metrics": own} for i, own in enumerate(metrics)}

        tasks = {task: {policy: records(policy, task) for policy in self.policies} for task in self.tasks}
        return json.dumps({SUITE: tasks}, indent=1)


def csv_text(rows: Sequence[dict[str, Any]]) -> str:
    writer = csv.writer(text := io.StringIO())
    writer.writerow(rows[0])
    writer.writerows([FORMULA.sub("'", v) if isinstance(v, str) else v for v in row.values()] for row in rows)
    return text.getvalue()


def _aggregate(scores: ArrayLike) -> dict[str, float | None]:
    return dict(zip(UNKNOWN, interquartile_mean(scores), strict=True))


def _settings() -> dict[str, Any]:
    versions = {"format_version": FORMAT_VERSION, "scpf_version": scpf_env.__version__}
    return versions | {"suite": SUITE, "evaluation_seed": EVALUATION_SEED}
