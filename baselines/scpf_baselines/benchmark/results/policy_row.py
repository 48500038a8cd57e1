"""One row of a report: all results of one policy on one traffic, and its lines in each of the report's tables."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np

from scpf_baselines.benchmark.results.curves import curve_tables
from scpf_baselines.benchmark.results.old_results import has_old_hold, has_starting_rule
from scpf_baselines.benchmark.results.protocol import Effort
from scpf_baselines.benchmark.results.result import Result, SliceResult, lowest_score
from scpf_baselines.benchmark.results.score_table import ScoreTable
from scpf_baselines.benchmark.suite.tasks import SOLO, TASKS, WORST
from scpf_baselines.evaluation import interquartile_mean

Line: TypeAlias = dict[str, Any]
"""One line of a table, by column."""

FIGURES = ("score", "score_low", "score_high", "mean", "mean_low", "mean_high")
FIGURES_OVER_TASKS = ("worst", "worst_task", "task_iqm", "at_reference")
SLICE_FIGURES = [name for name in SliceResult.model_fields if name != "deviations"]
AT_REFERENCE = 0.9995  # the least score that is printed as 1.000


class PolicyRow:
    """The results under one label.

    Attributes:
        label: what the report calls it.
        results: in the order of the tasks, and then of the seeds.
        effort: the training behind them.
        departures: in a few words each, where it left the protocol.
    """

    def __init__(self, label: str, results: Sequence[Result]) -> None:
        task_order = list(TASKS)
        self.label = label
        self.results = sorted(results, key=lambda result: (task_order.index(result.task), result.seed or 0))
        self.effort = Effort(self.results)
        self.departures = self.effort.shortfalls() + self.effort.breaches()
        self._tables: dict[str, ScoreTable] = {}

    def on(self, task: str) -> list[Result]:
        """Its results on a task, one for each seed that has been scored there."""
        return [result for result in self.results if result.task == task]

    def missing(self, group: str, tasks: Sequence[str]) -> list[str]:
        """Those of a group's tasks on which some seed has not been scored."""
        missing = []
        for task in tasks:
            scored = [result for result in self.on(task) if group != SOLO or result.solo is not None]
            if len(scored) < self._seed_count:
                missing.append(task)
        return missing

    def score_table(self, group: str, tasks: Sequence[str]) -> ScoreTable | None:
        """Its scores on a group's tasks, or None if some are missing."""
        if self.missing(group, tasks):
            return None
        if group not in self._tables:
            played = {}
            for task in tasks:
                if group == SOLO:
                    played[task] = [result.solo or {} for result in self.on(task)]
                else:
                    played[task] = [result.slices for result in self.on(task)]
            self._tables[group] = ScoreTable.of(self.label, played, takes_worst=group == WORST)
        return self._tables[group]

    def slice_lines(self) -> Iterator[Line]:
        """Its lines of `BenchmarkReport.rows`."""
        for result in self.results:
            training = result.training.model_dump(exclude={"starting_rule"})
            training["settings"] = json.dumps(training["settings"])
            agents: list[str | None] = [*result.slices] or [None]  # a task that it cannot play has a line too
            for agent in agents:
                own = result.slices.get(agent or "")
                solo = (result.solo or {}).get(agent or "")
                yield {
                    "policy": self.label,
                    "seed": result.seed,
                    "track": TASKS[result.task].track,
                    "task": result.task,
                    "task_score": result.score,
                    "slice": agent,
                    **{name: getattr(own, name, None) for name in SLICE_FIGURES},
                    "cannot_play": result.cannot_play,
                    "knows_model": result.knows_model,
                    "ceiling": _ceiling(result),
                    "notes": " ".join(result.notes),
                    **training,
                    "solo_score": getattr(solo, "score", None),
                    "solo_score_ci": getattr(solo, "score_ci", None),
                    "evaluation_seed": result.evaluation_seed,
                    "departures": ", ".join(self.departures),
                    "starting_rule": has_starting_rule(result),
                    "old_hold": has_old_hold(result),
                }

    def task_line(self, task: str) -> Line:
        """Its line of `BenchmarkReport.by_task`, for a task on which it has results."""
        results = self.on(task)
        table = ScoreTable.of(self.label, {task: [result.slices for result in results]})

        by_slice = {}
        for agent in dict.fromkeys(agent for result in results for agent in result.slices):
            # A seed that cannot play the task counts as 0.
            scores = [getattr(result.slices.get(agent), "score", 0.0) for result in results]
            by_slice[agent] = interquartile_mean([scores]).value

        solo = None
        if all(result.solo is not None for result in results):
            solo = float(np.mean([lowest_score(result.solo or {}) for result in results]))

        return {
            "policy": self.label,
            "track": TASKS[task].track,
            "task": task,
            **_figures(table),
            "slices": by_slice,
            "solo": solo,
            "cannot_play": next((result.cannot_play for result in results if result.cannot_play), None),
            "seeds": [result.seed for result in results],
            "ceiling": _ceiling(results[0]),
            "capped": TASKS[task].capped,
            "knows_model": any(result.knows_model for result in results),
            "departures": self.departures,
        }

    def summary_line(self, group: str, tasks: Sequence[str]) -> Line:
        """Its line of `BenchmarkReport.summary`."""
        line: Line = {"policy": self.label, "group": group, **dict.fromkeys(FIGURES + FIGURES_OVER_TASKS)}
        table = self.score_table(group, tasks)
        if table:
            means = table.task_means
            line |= _figures(table)
            line["worst"] = float(means.min())
            line["worst_task"] = tasks[int(means.argmin())]
            line["task_iqm"] = interquartile_mean([means]).value
            line["at_reference"] = int((means >= AT_REFERENCE).sum())

        # One capped task caps the lowest score, but only all of them cap the mean.
        capped = [TASKS[task].capped for task in tasks]
        is_capped = all(capped) or (group == WORST and any(capped))
        return line | {
            "tasks": len(tasks),
            "seeds": self._seed_count,
            "missing": self.missing(group, tasks),
            "cannot_play": [task for task in tasks if any(result.cannot_play for result in self.on(task))],
            "ceiling": 1.0 if is_capped else None,
            "knows_model": self._knows_model,
            "table": self.effort.table,
            "departures": self.departures,
        }

    def curve_lines(self, group: str, tasks: Sequence[str]) -> Iterator[Line]:
        """Its lines of `BenchmarkReport.curves`."""
        if self.missing(group, tasks):
            return
        results = {task: self.on(task) for task in tasks}
        for steps, table in curve_tables(self.label, results).items():
            yield {"policy": self.label, "group": group, "steps": steps, **_figures(table)}

    def training_line(self, command: str | None) -> Line:
        """Its line of `BenchmarkReport.training`."""
        stated = self.results[-1].training
        return {
            "policy": self.label,
            "seeds": self.effort.seeds,
            "steps": self.effort.for_each_seed("steps"),
            "seconds": self.effort.for_each_seed("seconds"),
            "cpu_seconds": self.effort.for_each_seed("cpu_seconds"),
            "budget_used": self.effort.budget_used,
            "reward": stated.reward,
            "hold": stated.hold,
            "old_hold": any(map(has_old_hold, self.results)),
            "starting_rule": has_starting_rule(self.results[-1]),
            "settings": stated.settings,
            "knows_model": self._knows_model,
            "command": command,
            "has_fingerprints": all(result.provenance for result in self.results),
            "evaluation_seed": self.results[0].evaluation_seed,
            "table": self.effort.table,
            "departures": self.departures,
        }

    @property
    def _seed_count(self) -> int:
        """A policy without seeds counts as one."""
        return max(len(self.effort.seeds), 1)

    @property
    def _knows_model(self) -> bool:
        return any(result.knows_model for result in self.results)


def _figures(table: ScoreTable) -> Line:
    values = (*table.interquartile_mean, *table.mean.interval())
    return dict(zip(FIGURES, values, strict=True))


def _ceiling(result: Result) -> float | None:
    if TASKS[result.task].capped:
        return 1.0
    return result.ceiling
