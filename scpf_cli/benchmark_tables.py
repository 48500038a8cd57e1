"""The tables of `scpf benchmark`, for the terminal and in Markdown."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from scpf_baselines.benchmark import OVERALL, REFERENCES, SOLO, SUITE, TASKS, TRACKS, WORST, BenchmarkReport, marked
from scpf_cli.benchmark_help import help_by_policy, old_hold_note
from scpf_cli.compare_tables import KNOWS_MODEL
from scpf_cli.output import console, print_note, print_table, printable
from scpf_cli.tables import wrap

Row = Mapping[str, Any]
"""One line of a report's table."""
Ranking = dict[str, list[Row]]
"""By policy from the best down, its lines of the summary, with overall first."""

WIDTH = 80
MAX_NOTES = 6
GROUPS = {OVERALL: "overall"} | TRACKS | {WORST: "worst rivals", SOLO: "solo"}
TRAINING_HEADERS = ("seeds", "steps a seed", "CPU minutes a seed")
# Marks beside a figure or a name.
COUNTS_ZERO = "!"
CAPPED = "^"
TIED = "~"
NO_VERDICT = "?"


def print_report(report: BenchmarkReport) -> None:
    """Each policy that is not a published one by task and slice, then any training, and then the rankings."""
    names = marked_names(report)
    for row in report.training:
        if not row["command"]:
            print_note(names[row["policy"]])
            _print_tasks([line for line in report.by_task if line["policy"] == row["policy"]])
            print()

    trained = [[row["policy"], *_training_cells(row)] for row in report.training if row["seeds"]]
    if trained:
        print_table(["learner", *TRAINING_HEADERS], trained, width=WIDTH)
        print()

    helps = help_by_policy(report)
    for title, ranking in rankings(report).items():
        print_note(title)
        _print_ranking(report, ranking)
        print()
        print_table(["policy", "help"], [[policy, helps[policy]] for policy in ranking], text_columns=2, width=WIDTH)
        print()
    for note in (*_legend(report), *cautions(report)):
        print("\n".join(wrap(printable(note), min(console().width, WIDTH))))


def _print_tasks(rows: Sequence[Row]) -> None:
    """One policy's lines of `by_task`."""
    agents = sorted({agent for row in rows for agent in row["slices"]})
    has_solo = any(row["solo"] is not None for row in rows)
    headers = ["task", "mean", "95% margin", *agents]
    if has_solo:
        headers.append("solo")

    lines = []
    for row in rows:
        line = [task_name(row), _mean(row), _margin(row)]
        line += [_figure(row["slices"].get(agent)) for agent in agents]
        if has_solo:
            line.append(_figure(row["solo"]))
        lines.append(line)
    print_table(headers, lines, width=WIDTH)


def _print_ranking(report: BenchmarkReport, ranking: Ranking) -> None:
    """Each policy has a line of figures, and under it a line of their margins."""
    names = marked_names(report)
    lines = []
    for policy, (overall, *groups) in ranking.items():
        mean = _verdict(report, policy) + _mean(overall)
        over_tasks = [_figure(overall["task_iqm"]), _at_reference(overall), _figure(overall["worst"])]
        lines.append([names[policy], mean, *over_tasks, *map(_mean, groups)])
        lines.append(["", _margin(overall), "", "", "", *map(_margin, groups)])

    headers = ["policy", "overall", "IQM", "at 1+", "worst task"]
    for group in next(iter(ranking.values()))[1:]:
        header = group["group"].replace("-", " ")
        if group["ceiling"]:
            header += CAPPED
        headers.append(header)
    print_table(headers, lines, width=WIDTH)


def markdown_summary(report: BenchmarkReport) -> str:
    """A table for each budget, with the policies from the best down, and a line on the marks."""
    tables = rankings(report)
    names = marked_names(report, under_titles=len(tables) > 1)
    helps = help_by_policy(report)
    parts = []
    for title, ranking in tables.items():
        headers = ["Policy", "Help", "Overall mean", "IQM", "Tasks at 1 or more", "Worst task"]
        headers += [GROUPS[group["group"]].capitalize() for group in next(iter(ranking.values()))[1:]]
        lines = []
        for policy, (overall, *groups) in ranking.items():
            worst = _figure(overall["worst"])
            if overall["worst_task"]:
                worst += f" ({overall['worst_task']})"
            line = [names[policy], helps[policy], _verdict(report, policy) + _mean(overall) + _margin(overall)]
            line += [_figure(overall["task_iqm"]), _at_reference(overall), worst]
            line += [_mean(group) + _margin(group) for group in groups]
            lines.append([escaped(cell) for cell in line])

        if len(tables) > 1:
            parts.append(f"**{title}**\n")
        parts.append(markdown_table(headers, lines))

    notes = " ".join((*_marks(report), *_partial_suite(report)))
    if notes:
        parts.append(f"{escaped(notes)}\n")
    return "\n".join(parts)


def markdown_training(report: BenchmarkReport) -> str:
    """What each published learner's row took, and the command that remakes it."""
    by_policy = {row["policy"]: row for row in report.training}
    lines = []
    for title, ranking in rankings(report).items():
        if title == REFERENCES:
            continue
        for policy in ranking:
            cells = [policy, *_training_cells(by_policy[policy])]
            lines.append([*map(escaped, cells), f"`{by_policy[policy]['command']}`"])
    headers = [name[0].upper() + name[1:] for name in ("policy", *TRAINING_HEADERS, "command")]
    return markdown_table(headers, lines)


def markdown_table(headers: Sequence[str], lines: Iterable[Sequence[str]]) -> str:
    """The cells are Markdown already."""
    rows = [f"| {' | '.join(line)} |\n" for line in (headers, *lines)]
    rule = "|---" * len(headers) + "|\n"
    return "".join([rows[0], rule, *rows[1:]])


def escaped(text: str) -> str:
    """Text that Markdown shows as it is."""
    return re.sub(r"([\\`*_{}\[\]<>|&~])", r"\\\1", printable(text))


def rank(report: BenchmarkReport) -> Ranking:
    """All policies, whatever their budget. Those without an overall figure come last."""
    by_policy: Ranking = {policy: [] for policy in report.policies}
    for group in GROUPS:
        for row in report.summary:
            if row["group"] == group:
                by_policy[row["policy"]].append(row)

    def place(policy: str) -> tuple[bool, float]:
        mean = by_policy[policy][0]["mean"]
        return mean is None, -(mean or 0)

    return {policy: by_policy[policy] for policy in sorted(by_policy, key=place)}


def rankings(report: BenchmarkReport) -> dict[str, Ranking]:
    """By title, a ranking of the policies that had the same budget and traffic."""
    tables: dict[str, Ranking] = {title: {} for title in report.tables}
    for policy, rows in rank(report).items():
        tables[rows[0]["table"]][policy] = rows
    return tables


def marked_names(report: BenchmarkReport, *, under_titles: bool = False) -> dict[str, str]:
    """By label, the label with a mark if the policy is given the load model, and with where it left the protocol.

    Args:
        under_titles: whether the names stand under the titles of their tables. A title that gives the budget then
            takes the place of each row's share of the protocol's steps.
    """
    names = {}
    for row in report.training:
        departures = row["departures"]
        if under_titles and "steps a game" in row["table"]:
            departures = [mark for mark in departures if not mark.endswith("of the steps")]
        name = marked(row["policy"], departures)
        if row["knows_model"]:
            name = name.replace(row["policy"], row["policy"] + KNOWS_MODEL, 1)
        names[row["policy"]] = name
    return names


def task_name(row: Row) -> str:
    """The task of a line of `by_task`, with a mark if it is capped."""
    if row["capped"]:
        return f"{row['task']}{CAPPED}"
    return str(row["task"])


def cautions(report: BenchmarkReport) -> Iterator[str]:
    """Sentences on what may make the figures mislead."""
    yield from _partial_suite(report)

    reasons = {(row["policy"], row["task"]): row["cannot_play"] for row in report.by_task}
    for policy, (overall, *_) in rank(report).items():
        if overall["cannot_play"]:
            tasks = overall["cannot_play"]
            reason = reasons[policy, tasks[0]].removeprefix("policy: ")
            yield f"{COUNTS_ZERO} {policy} counts 0 where it cannot play: {_some(tasks)} ({reason})."
        if overall["missing"]:
            yield f"{policy} has no figure where it lacks results: {_some(overall['missing'])}."

    old = [row["policy"] for row in report.training if not row["has_fingerprints"]]
    if old:
        yield (
            f"An earlier release stored results of {', '.join(old)}. They lack solo, and nothing shows that each row "
            "is of one policy. Score them again to add both."
        )

    notes = list(dict.fromkeys(row["notes"] for row in report.rows if row["notes"]))
    yield from notes[:MAX_NOTES]
    if len(notes) > MAX_NOTES:
        yield "The CSV and the JSON have more such notes."


def _partial_suite(report: BenchmarkReport) -> Iterator[str]:
    if len(report.tasks) < len(TASKS):
        yield f"These are {len(report.tasks)} of the {len(TASKS)} tasks, so overall is not the suite's figure."


def _legend(report: BenchmarkReport) -> Iterator[str]:
    yield f"Mean scores on {SUITE}, with 95% margins. A task's score is its lowest slice's."
    yield "IQM is the interquartile mean over the tasks, and at 1+ counts those whose score rounds to 1.000 or more."
    if any(row["group"] == SOLO for row in report.summary):
        yield "In solo each slice of a known game plays in turn, while the others play nash."
    yield from _marks(report)

    capped = [task for task in report.tasks if TASKS[task].capped]
    if capped:
        yield f"{CAPPED} The ceiling is 1.000 on {', '.join(capped)}: a slice already admits everyone at that score."
    ceilings = {row["task"]: row["ceiling"] for row in report.by_task if row["ceiling"] and not row["capped"]}
    for task, ceiling in ceilings.items():
        yield f"The feedback ceiling on {task} is {ceiling:.3f}."
    if any(row["command"] for row in report.training):
        yield "--json has each published row's scores by task, and the command that remakes it."


def _marks(report: BenchmarkReport) -> Iterator[str]:
    """What the marks in the rankings mean."""
    verdicts = {_verdict(report, policy) for policy in report.policies}
    if any(row["knows_model"] for row in report.training):
        yield f"{KNOWS_MODEL} knows the load model, which a learner does not."
    if TIED in verdicts:
        yield f"{TIED} cannot be told apart from the next row, by their paired difference."
    if NO_VERDICT in verdicts:
        yield f"{NO_VERDICT} this row or the next has one seed, so nothing shows that they differ."
    yield from old_hold_note(report)


def _verdict(report: BenchmarkReport, policy: str) -> str:
    """The mark of a policy that is not clearly above the next one in its table."""
    for row in report.differences:
        if row["policy"] == policy and row["group"] == OVERALL and row["same_table"]:
            if row["one_seed"]:
                return NO_VERDICT
            if row["tied"]:
                return TIED
    return ""


def _training_cells(row: Row) -> list[str]:
    """A line of `training`, under `TRAINING_HEADERS`. What is not known stays empty."""
    seeds = str(len(row["seeds"]) or "")
    steps = ""
    if row["steps"] is not None:
        steps = f"{row['steps']:,.0f}"
    minutes = ""
    if row["cpu_seconds"] is not None:
        minutes = f"{row['cpu_seconds'] / 60:.1f}"
    return [seeds, steps, minutes]


def cannot_play_any(row: Row) -> bool:
    """Whether a line of `summary` or of `by_task` has no task that the policy can play."""
    if not row["cannot_play"] or row["mean"]:
        return False
    return "task" in row or len(row["cannot_play"]) == row["tasks"]


def _mean(row: Row) -> str:
    if row["mean"] is None:
        return "missing"
    if cannot_play_any(row):
        return f"{COUNTS_ZERO}n/a"
    if row["cannot_play"]:
        return COUNTS_ZERO + _figure(row["mean"])
    return _figure(row["mean"])


def _margin(row: Row) -> str:
    if row["mean"] is None or cannot_play_any(row):
        return ""
    return f"±{row['mean_high'] - row['mean']:.3f}"


def _at_reference(row: Row) -> str:
    if row["at_reference"] is None:
        return ""
    return str(row["at_reference"])


def _figure(value: float | None) -> str:
    if value is None:
        return ""
    return f"{value:.3f}"


def _some(tasks: Sequence[str]) -> str:
    if len(tasks) < 4:
        return ", ".join(tasks)
    return f"{tasks[0]} and {len(tasks) - 1} more tasks"
