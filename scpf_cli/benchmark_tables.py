"""The tables of `scpf benchmark`."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from scpf_baselines.benchmark import OVERALL, SUITE, TASKS, TRACKS, WORST, BenchmarkReport
from scpf_cli.compare_tables import KNOWS_MODEL
from scpf_cli.output import print_note, print_table, printable

Row = Mapping[str, Any]

WIDTH = 80
COUNTS_ZERO = "!"
GROUPS = TRACKS | {WORST: "worst rivals", OVERALL: "overall"}
MAX_NOTES = 6


def print_report(report: BenchmarkReport) -> None:
    """Each policy by task and slice, and then all of them by track."""
    by_task = report.by_task
    for policy, name in marked_names(report).items():
        rows = [row for row in by_task if row["policy"] == policy]
        agents = sorted({agent for row in rows for agent in row["slices"]})
        has_seeds = any(row["score_low"] is not None for row in rows)
        print_note(name)
        print_table(
            ["task", "score", *["95% interval"] * has_seeds, *agents],
            ([row["task"], _score(row), *[_interval(row)] * has_seeds, *_slices(row, agents)] for row in rows),
            width=WIDTH,
        )
        print()
    groups, lines = _summary(report), []
    for name, own in zip(marked_names(report).values(), groups, strict=True):
        lines.append([name, *map(_score, own)])
        if any(intervals := [_interval(row) for row in own]):
            lines.append(["  95% interval", *intervals])
    headers = [row["group"].partition("-")[0] for row in groups[0]]
    print_table(["policy", *headers], lines, width=WIDTH)
    for note in (*_legend(report), *cautions(report)):
        print_note(note)


def print_markdown(report: BenchmarkReport) -> None:
    groups = _summary(report)
    print("| Policy |", " | ".join(GROUPS[row["group"]].capitalize() for row in groups[0]), "|")
    print("|---" * (len(groups[0]) + 1) + "|")
    for name, rows in zip(marked_names(report).values(), groups, strict=True):
        cells = (_score(row) + (f" ({interval})" if (interval := _interval(row)) else "") for row in rows)
        print("|", re.sub(r"([\\`*_{}\[\]<>|&~])", r"\\\1", printable(name)), "|", " | ".join(cells), "|")


def marked_names(report: BenchmarkReport) -> dict[str, str]:
    """By label, the label with the mark of a policy that is given the load model."""
    knowing = {row["policy"] for row in report.rows if row["knows_model"]}
    return {policy: policy + KNOWS_MODEL * (policy in knowing) for policy in report.policies}


def cautions(report: BenchmarkReport) -> Iterator[str]:
    """What is not as the protocol has it."""
    if len(report.tasks) < len(TASKS):
        yield f"These are {len(report.tasks)} of the {len(TASKS)} tasks, so overall is not the suite's figure."
    reasons = {(row["policy"], row["task"]): row["cannot_play"] for row in report.by_task}
    for row in (row for row in report.summary if row["group"] == OVERALL):
        if tasks := row["cannot_play"]:
            reason = reasons[row["policy"], tasks[0]].removeprefix("policy: ")
            yield f"{COUNTS_ZERO} {row['policy']} counts 0 where it cannot play: {_some(tasks)} ({reason})."
        if tasks := row["missing"]:
            yield f"{row['policy']} has no figure where it lacks results: {_some(tasks)}."
    notes = list(dict.fromkeys(row["notes"] for row in report.rows if row["notes"]))
    yield from notes[:MAX_NOTES]
    if notes[MAX_NOTES:]:
        yield "The CSV and the JSON have more such notes."


def _legend(report: BenchmarkReport) -> Iterator[str]:
    yield f"Interquartile means on {SUITE}. A task's score is its lowest slice's."
    if any(row["group"] == WORST for row in report.summary):
        yield "Worst is the lowest score against any unfamiliar rivals."
    if any(row["knows_model"] for row in report.rows):
        yield f"{KNOWS_MODEL} knows the load model, which a learner does not."
    for task, ceiling in {row["task"]: row["ceiling"] for row in report.rows if row["ceiling"]}.items():
        yield f"The feedback ceiling on {task} is {ceiling:.3f}."


def _summary(report: BenchmarkReport) -> list[list[Row]]:
    summary = report.summary
    return [[row for row in summary if row["policy"] == policy] for policy in report.policies]


def cannot_play_any(row: Row) -> bool:
    """Of a row of `summary` or of `by_task`."""
    return bool(row["cannot_play"]) and not row["score"] and ("task" in row or len(row["cannot_play"]) == row["tasks"])


def _score(row: Row) -> str:
    if row["score"] is None:
        return "missing"
    return COUNTS_ZERO * bool(row["cannot_play"]) + ("n/a" if cannot_play_any(row) else f"{row['score']:.3f}")


def _interval(row: Row) -> str:
    return "" if row["score_low"] is None or cannot_play_any(row) else f"{row['score_low']:.3f}-{row['score_high']:.3f}"


def _slices(row: Row, agents: Sequence[str]) -> list[str]:
    return [f"{row['slices'][agent]:.3f}" if agent in row["slices"] else "" for agent in agents]


def _some(tasks: Sequence[str]) -> str:
    return ", ".join(tasks) if len(tasks) < 4 else f"{tasks[0]} and {len(tasks) - 1} more tasks"
