"""The tables of `scpf benchmark`."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from scpf_baselines.benchmark import OVERALL, SOLO, SUITE, TASKS, TRACKS, TRAINING_SEEDS, WORST, BenchmarkReport
from scpf_cli.compare_tables import KNOWS_MODEL
from scpf_cli.output import console, print_note, print_table, printable
from scpf_cli.tables import wrap

Row = Mapping[str, Any]

WIDTH = 80
COUNTS_ZERO, CAPPED, TIED = "!", "^", "~"
GROUPS = {OVERALL: "overall"} | TRACKS | {WORST: "worst rivals", SOLO: "solo"}
MAX_NOTES = 6
FULL_BUDGET = 0.98  # a learner may stop one rollout short


def print_report(report: BenchmarkReport) -> None:
    """Each policy that is not a published one by task and slice, then any training, and then the ranking."""
    names = marked_names(report)
    for policy in (row["policy"] for row in report.training if not row["command"]):
        rows = [row for row in report.by_task if row["policy"] == policy]
        agents = sorted({agent for row in rows for agent in row["slices"]})
        solo = ["solo"] * any(row["solo"] is not None for row in rows)
        print_note(names[policy])
        print_table(
            ["task", "mean", "95% margin", *agents, *solo],
            (
                [task_name(row), _mean(row), _margin(row), *(_figure(row["slices"].get(agent)) for agent in agents)]
                + [_figure(row["solo"])] * len(solo)
                for row in rows
            ),
            width=WIDTH,
        )
        print()
    if trained := [row for row in report.training if row["seeds"]]:
        print_table(["learner", *_TRAINING], ([names[row["policy"]], *_training(row)] for row in trained), width=WIDTH)
        print()
    lines = []
    for policy, (overall, *others) in (ranking := rank(report)).items():
        name = names[policy] + _shortfall(report, policy)
        lines.append([name, _tie(report, policy) + _mean(overall), _figure(overall["worst"]), *map(_mean, others)])
        lines.append(["", _margin(overall), "", *map(_margin, others)])
    groups = [
        row["group"].replace("-", " ") + CAPPED * bool(row["ceiling"]) for row in next(iter(ranking.values()))[1:]
    ]
    print_table(["policy", "overall", "worst task", *groups], lines, width=WIDTH)
    for note in (*_legend(report), *cautions(report)):
        print("\n".join(wrap(printable(note), min(console().width, WIDTH))))


def markdown_summary(report: BenchmarkReport, *, margins: bool = True) -> str:
    """The policies from the best down, and a line on the marks."""
    lines, names, ranking = [], marked_names(report), rank(report)
    for policy, rows in ranking.items():
        overall, *others = (_mean(row) + _margin(row) * margins for row in rows)
        worst = _figure(rows[0]["worst"]) + f" ({rows[0]['worst_task']})" * bool(margins and rows[0]["worst_task"])
        lines.append([names[policy] + _shortfall(report, policy), _tie(report, policy) + overall, worst, *others])
    groups = [GROUPS[row["group"]].capitalize() for row in next(iter(ranking.values()))[1:]]
    table = _markdown(["Policy", "Overall mean", "Worst task", *groups], lines)
    return table + (f"\n{_escaped(marks)}\n" if (marks := " ".join(_marks(report))) else "")


def markdown_training(report: BenchmarkReport) -> str:
    """What each published row took, and the command that remakes it."""
    rows = {row["policy"]: row for row in report.training}
    lines = [[policy, *_training(rows[policy]), f"`{rows[policy]['command']}`"] for policy in rank(report)]
    return _markdown(["Policy", *(name[0].upper() + name[1:] for name in _TRAINING), "Command"], lines, code_last=True)


def _markdown(headers: Sequence[str], lines: Iterable[Sequence[str]], *, code_last: bool = False) -> str:
    cells = ([*map(_escaped, line[:-1]), line[-1] if code_last else _escaped(line[-1])] for line in lines)
    return "".join(f"| {' | '.join(line)} |\n" for line in (headers, ["---"] * len(headers), *cells))


def _escaped(text: str) -> str:
    return re.sub(r"([\\`*_{}\[\]<>|&~])", r"\\\1", printable(text))


def marked_names(report: BenchmarkReport) -> dict[str, str]:
    """By label, the label with the mark of a policy that is given the load model."""
    return {row["policy"]: row["policy"] + KNOWS_MODEL * row["knows_model"] for row in report.training}


def task_name(row: Row) -> str:
    return str(row["task"] + CAPPED * row["capped"])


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
    if old := [row["policy"] for row in report.training if not row["has_fingerprints"]]:
        yield (
            f"An earlier release stored results of {', '.join(old)}. They lack solo, and nothing shows that each row "
            "is of one policy. Score them again to add both."
        )
    notes = list(dict.fromkeys(row["notes"] for row in report.rows if row["notes"]))
    yield from notes[:MAX_NOTES]
    if notes[MAX_NOTES:]:
        yield "The CSV and the JSON have more such notes."


def _legend(report: BenchmarkReport) -> Iterator[str]:
    yield f"Mean scores on {SUITE}, with 95% margins. A task's score is its lowest slice's."
    if any(row["group"] == SOLO for row in report.summary):
        yield "In solo each slice of a known game plays in turn, while the others play nash."
    yield from _marks(report)
    if capped := [task for task in report.tasks if TASKS[task].capped]:
        yield f"{CAPPED} The ceiling is 1.000 on {', '.join(capped)}: a slice already admits everyone at that score."
    for task, ceiling in {row["task"]: row["ceiling"] for row in report.by_task if not row["capped"]}.items():
        if ceiling:
            yield f"The feedback ceiling on {task} is {ceiling:.3f}."
    if any(row["command"] for row in report.training):
        yield "--json has each published row's scores by task, and the command that remakes it."


def _marks(report: BenchmarkReport) -> Iterator[str]:
    if any(row["knows_model"] for row in report.training):
        yield f"{KNOWS_MODEL} knows the load model, which a learner does not."
    if any(_tie(report, policy) for policy in report.policies):
        yield f"{TIED} cannot be told apart from the next row, by their paired difference."


def rank(report: BenchmarkReport) -> dict[str, list[Row]]:
    """By policy from the best down, its rows of the summary, with overall first."""
    rows = sorted(report.summary, key=lambda row: list(GROUPS).index(row["group"]))
    by_policy: dict[str, list[Row]] = {p: [row for row in rows if row["policy"] == p] for p in report.policies}
    return dict(sorted(by_policy.items(), key=lambda pair: 1 if pair[1][0]["mean"] is None else -pair[1][0]["mean"]))


def _tie(report: BenchmarkReport, policy: str) -> str:
    return TIED * any(row["tied"] and (row["group"], row["policy"]) == (OVERALL, policy) for row in report.differences)


def _shortfall(report: BenchmarkReport, policy: str) -> str:
    """Where a trained policy had less than the protocol allows."""
    row, parts = next(row for row in report.training if row["policy"] == policy), []
    if 0 < (seeds := len(row["seeds"])) < len(TRAINING_SEEDS):
        parts.append(f"{seeds} seed{'s' * (seeds > 1)}")
    if row["budget_used"] is not None and row["budget_used"] < FULL_BUDGET:
        parts.append(f"{100 * row['budget_used']:.2g}% of the steps")
    return f" ({', '.join(parts)})" if parts else ""


_TRAINING = ("seeds", "steps a seed", "CPU minutes a seed", "reward", "hold")


def _training(row: Row) -> list[str]:
    steps = "" if row["steps"] is None else f"{row['steps']:,.0f}"
    minutes = "" if row["cpu_seconds"] is None else f"{row['cpu_seconds'] / 60:.1f}"
    hold = {True: "yes", False: "no", None: ""}[row["hold"]]
    return [str(len(row["seeds"]) or ""), steps, minutes, row["reward"] or "", hold]


def cannot_play_any(row: Row) -> bool:
    """Of a row of `summary` or of `by_task`."""
    return bool(row["cannot_play"]) and not row["mean"] and ("task" in row or len(row["cannot_play"]) == row["tasks"])


def _mean(row: Row) -> str:
    if row["mean"] is None:
        return "missing"
    return COUNTS_ZERO * bool(row["cannot_play"]) + ("n/a" if cannot_play_any(row) else _figure(row["mean"]))


def _margin(row: Row) -> str:
    return "" if row["mean"] is None or cannot_play_any(row) else f"±{row['mean_high'] - row['mean']:.3f}"


def _figure(value: float | None) -> str:
    return "" if value is None else f"{value:.3f}"


def _some(tasks: Sequence[str]) -> str:
    return ", ".join(tasks) if len(tasks) < 4 else f"{tasks[0]} and {len(tasks) - 1} more tasks"
