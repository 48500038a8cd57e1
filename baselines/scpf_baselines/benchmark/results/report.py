"""Results of the suite, aggregated over training seeds and tasks."""

from __future__ import annotations

import csv
import functools
import io
import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import scpf_env
from scpf_baselines.benchmark.results.folders import read_results
from scpf_baselines.benchmark.results.marl_eval import marl_eval_text
from scpf_baselines.benchmark.results.policy_row import Line, PolicyRow
from scpf_baselines.benchmark.results.protocol import PUBLISHED_MARK, marked, traffic_mark
from scpf_baselines.benchmark.results.published import published_results
from scpf_baselines.benchmark.results.result import Result
from scpf_baselines.benchmark.suite.tasks import (
    EVALUATION_SEED,
    OVERALL,
    SOLO,
    SUITE,
    TASKS,
    TRACKS,
    WORST,
    select_tasks,
)
from scpf_baselines.evaluation.comparison import FORMULA
from scpf_baselines.learned import Folder

FORMAT_VERSION = 1


class BenchmarkReport:
    """The results of `run_benchmark`. Its tables are lists of dicts, which you can pass to `pandas.DataFrame`.

    A policy's score on a task is the lowest score among its slices, or 0 if it cannot play the task. In `by_task` and
    `summary`, the column `mean` is the mean of those scores over training seeds and tasks, and `score` is their
    interquartile mean. Each has a 95% interval, in the columns that end in `_low` and `_high`. The intervals include
    the noise of both the seeds and the traffic. The column `departures` says where a policy did not follow the
    protocol, as in "over budget: 213%".

    Attributes:
        policies: the policies' labels. If the report mixes results on different traffic, a result with `eval_seed=7` is
            labelled "LABEL (eval seed 7)".
        tasks: the names of the tasks that have a result.
        tables: the titles under which policies are ranked. There is one for each training budget, and one for untrained
            rules.

    Examples:
        >>> from scpf_baselines import BenchmarkReport
        >>> report = BenchmarkReport.published()
        >>> {row["group"]: round(row["mean"], 3) for row in report.summary if row["policy"] == "nash"}["solo"]
        1.0
    """

    def __init__(self, results: Iterable[Result]) -> None:
        results = list(results)
        if not results:
            raise ValueError("there are no results to report; give a policy, or a folder that holds some")

        # Results from different traffic never join one row.
        self._evaluation_seeds = {result.evaluation_seed for result in results}
        by_label: dict[str, list[Result]] = {}
        for result in results:
            by_label.setdefault(self._label(result), []).append(result)
        self._rows = {label: PolicyRow(label, own) for label, own in by_label.items()}
        self._commands: dict[str, str] = {}  # of the published rows

        scored_tasks = {result.task for result in results}
        self.policies = list(self._rows)
        self.tasks = [name for name in TASKS if name in scored_tasks]
        efforts = sorted((row.effort for row in self._rows.values()), key=lambda effort: effort.table_order)
        self.tables = list(dict.fromkeys(effort.table for effort in efforts))

    def _label(self, result: Result) -> str:
        if len(self._evaluation_seeds) > 1 and result.evaluation_seed != EVALUATION_SEED:
            return marked(result.policy, [traffic_mark(result.evaluation_seed)])
        return result.policy

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Make the report again from its results, which an earlier release pickled without today's newer fields."""
        if "_rows" in state:
            pickled = [row.results for row in state["_rows"].values()]
        else:  # up to version 0.2.0 they were kept by policy and task
            pickled = [own for by_task in state["_results"].values() for own in by_task.values()]

        results = []
        for result in itertools.chain(*pickled):
            fields = dict(vars(result))
            fields["training"] = dict(fields.get("training", {}))
            fields["slices"] = {agent: dict(own) for agent, own in fields["slices"].items()}
            results.append(Result.model_validate(fields))
        BenchmarkReport.__init__(self, results)
        self._commands = state.get("_commands", {})

    @classmethod
    def read(cls, *folders: Folder, tasks: str | Iterable[str] | None = None) -> BenchmarkReport:
        """Return one report from the `out` folders of several calls or machines. Give `tasks` to read only those."""
        return cls(read_results(folders, [task.name for task in select_tasks(tasks)]))

    @classmethod
    def published(
        cls, beside: BenchmarkReport | None = None, *, tasks: str | Iterable[str] | None = None
    ) -> BenchmarkReport:
        """Return the results that ship with the package.

        If you give a report as `beside`, the result has that report's rows first, and covers only its tasks. A
        published row is never merged with another. If your report uses the same label, the published row is called
        "LABEL (published)".
        """
        results: list[Result] = []
        if beside:
            for own_row in beside._rows.values():
                results += own_row.results
            if tasks is None:
                tasks = beside.tasks
        taken = {result.policy for result in results}
        task_names = [task.name for task in select_tasks(tasks)]

        commands = {}
        for row in published_results():
            label = row.policy
            if label in taken:
                label = marked(label, [PUBLISHED_MARK])
            commands[label] = row.command
            for result in row.results:
                if result.task in task_names:
                    results.append(result.model_copy(update={"policy": label}))

        report = cls(results)
        report._commands = commands
        return report

    @property
    def rows(self) -> list[dict[str, Any]]:
        """A row for each policy, task, training seed and slice, with the slice's figures and the `task_score`."""
        return [line for row in self._rows.values() for line in row.slice_lines()]

    @functools.cached_property
    def by_task(self) -> list[dict[str, Any]]:
        """A row for each policy and task.

        Besides `mean` and `score`, a row has the policy's mean `solo` score, and under `slices` the interquartile mean
        of each slice's score. `ceiling` is the highest score that any policy can reach, where that is known. It is 1 if
        the task is `capped`, which means that some slice already admits everyone under the reference policy, and so has
        nothing to gain.
        """
        return [row.task_line(task) for row in self._rows.values() for task in self.tasks if row.on(task)]

    @functools.cached_property
    def summary(self) -> list[dict[str, Any]]:
        """A row for each policy and `group`. The groups are the tracks, "worst-rivals", "solo" and "overall".

        "worst-rivals" takes, for each seed, the lowest-scoring task of the track "rivals". In "solo", each slice of a
        known game plays in turn while its rivals play `nash`. "overall" does not include "solo".

        Three columns first average each task over the seeds. `task_iqm` is then the interquartile mean of the tasks.
        `at_reference` counts the tasks whose average rounds to 1.000 or more. `worst` is the lowest average, and
        `worst_task` names its task.

        `cannot_play` lists the tasks that count as 0. `missing` lists the tasks on which some seed has not been scored
        yet, and if there are any, the row's figures are None. Policies with the same `table` had the same budget and
        traffic, and are ranked together.
        """
        lines = []
        for row in self._rows.values():
            for group, tasks in self._groups.items():
                lines.append(row.summary_line(group, tasks))
        return lines

    @functools.cached_property
    def differences(self) -> list[dict[str, Any]]:
        """For each group, each policy's lead in `mean` over the policy below it, with a paired 95% interval.

        The column `next` names the policy below, among all that met the same traffic. If that policy is ranked in
        another table, `same_table` is False, and a second row compares with the next policy of the same table.

        `tied` says that the two policies cannot be told apart. Either the interval includes 0, or one of them was
        trained with a single seed, which `one_seed` marks. The noise of its training is then unknown, so both ends of
        the interval are None.
        """
        lines = []
        for group, tasks in self._groups.items():
            means = {}
            for row in self._rows.values():
                table = row.score_table(group, tasks)
                if table:
                    means[row] = table.mean
            ranked = sorted(means, key=lambda row: -means[row].value)

            for row, below in _neighbours(ranked):
                lead, low, high = means[row].minus(means[below]).interval()
                one_seed = row.effort.has_one_seed or below.effort.has_one_seed
                if one_seed:
                    low = high = None
                line = {
                    "group": group,
                    "policy": row.label,
                    "next": below.label,
                    "lead": lead,
                    "lead_low": low,
                    "lead_high": high,
                    "tied": low is None or low <= 0,
                    "one_seed": one_seed,
                    "same_table": row.effort.table == below.effort.table,
                }
                lines.append(line)
        return lines

    @functools.cached_property
    def curves(self) -> list[dict[str, Any]]:
        """The learning curves: a row for each learner's checkpoint at some `steps`, in "known" and in "cities"."""
        lines: list[Line] = []
        for row in self._rows.values():
            for group in ("known", "cities"):
                if group in self._groups:
                    lines.extend(row.curve_lines(group, self._groups[group]))
        return lines

    @functools.cached_property
    def training(self) -> list[dict[str, Any]]:
        """A row for each policy, with the cost of its training, its `settings` and any help. None means unknown.

        `budget_used` is the steps of its runs divided by the protocol's budget for them. `steps`, `seconds` and
        `cpu_seconds` are summed over one seed's runs, and then averaged over the seeds. `command` is the command that
        remakes a published row.

        Four columns describe the help that the learner had. `reward` is the reward that it learned from. `hold` says
        whether the environment held it at its target, `starting_rule` whether it began from a rule, and `knows_model`
        whether it read the load model. `old_hold` says that the hold was that of version 0.3.0 or earlier.
        """
        return [row.training_line(self._commands.get(label)) for label, row in self._rows.items()]

    @functools.cached_property
    def _groups(self) -> dict[str, list[str]]:
        """By group, those of its tasks that have a result."""
        groups = {track: [name for name in self.tasks if TASKS[name].track == track] for track in TRACKS}
        groups[WORST] = groups["rivals"]
        groups[SOLO] = groups["known"]
        groups[OVERALL] = self.tasks
        return {group: tasks for group, tasks in groups.items() if tasks}

    def to_dict(self) -> dict[str, Any]:
        """Return the data that `scpf benchmark --json` prints. With mixed traffic, `evaluation_seed` is None."""
        evaluation_seed = None
        if len(self._evaluation_seeds) == 1:
            (evaluation_seed,) = self._evaluation_seeds

        content = _versions()
        content["evaluation_seed"] = evaluation_seed
        content["whole_suite"] = len(self.tasks) == len(TASKS)
        for name in ("tasks", "summary", "by_task", "rows", "differences", "curves", "training"):
            content[name] = getattr(self, name)
        return content

    def to_csv(self) -> str:
        """Return `rows` as CSV text. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
        return csv_text([row | _versions() for row in self.rows])

    def to_marl_eval(self) -> str:
        """Return JSON text in marl-eval's format. Its environment is the suite's version, and its metric is `score`.

        That format needs the same number of runs for every policy. So a policy with no training seeds is repeated, and
        a published row with another number of seeds is left out. Learning curves need tasks that have one training
        budget. If the report's tasks do not, the curves are stored under two further environments,
        "scpf-suite-v0-known" and "scpf-suite-v0-cities".

        The format shows the runs and their steps, but has no place for a note. So any other `departures` of a policy
        are added to its name.
        """
        exported = {}
        optional = set()
        for label, row in self._rows.items():
            is_published = label in self._commands
            missing = row.missing(OVERALL, self.tasks)
            if missing and not is_published:
                raise ValueError(f"marl-eval needs every result, and {label} lacks {missing[0]}; score it")
            if missing:
                continue

            name = marked(label, row.effort.breaches())
            exported[name] = {task: row.on(task) for task in self.tasks}
            if is_published:
                optional.add(name)
        return marl_eval_text(exported, optional)


def csv_text(rows: Sequence[Line]) -> str:
    """A table as CSV text, with an apostrophe before any text that a spreadsheet would run."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(rows[0])
    for row in rows:
        cells = []
        for value in row.values():
            if isinstance(value, str):
                value = FORMULA.sub("'", value)
            cells.append(value)
        writer.writerow(cells)
    return text.getvalue()


def _neighbours(ranked: Sequence[PolicyRow]) -> list[tuple[PolicyRow, PolicyRow]]:
    """Each row with the next one that met the same traffic, and with the next one in its table."""
    pairs = []
    for place, row in enumerate(ranked):
        lower = ranked[place + 1 :]
        same_traffic = [other for other in lower if other.effort.evaluation_seed == row.effort.evaluation_seed]
        same_table = [other for other in lower if other.effort.table == row.effort.table]
        for below in dict.fromkeys(same_traffic[:1] + same_table[:1]):
            pairs.append((row, below))
    return pairs


def _versions() -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION, "scpf_version": scpf_env.__version__, "suite": SUITE}
