"""Store rows of the suite's results in the package, and rewrite the manual's tables from all the stored rows.

Usage: python -m benchmarks.publish [FOLDER [POLICY]...]

FOLDER is one that `scpf benchmark --out` wrote. Its rows, or only those named, replace stored rows of the same name.
Without a folder only the tables and the picture are made again. To withdraw a row, delete its file and run this.
"""

import re
import sys
from pathlib import Path

import numpy as np

from benchmarks.fresh_traffic import overall_line, read_moves
from benchmarks.tuning import chosen_trial, read_trials
from scpf_baselines.benchmark import FULL_BUDGET, OVERALL, TRACKS, BenchmarkReport, publish, select_tasks
from scpf_baselines.benchmark.results.published import published_results
from scpf_cli.benchmark_figure import save_profiles
from scpf_cli.benchmark_tables import (
    GROUPS,
    escaped,
    markdown_summary,
    markdown_table,
    markdown_training,
    marked_names,
    rankings,
    task_name,
)

ROOT = Path(__file__).parents[1]
PAGES = (ROOT / "README.md", ROOT / "docs" / "results.md", ROOT / "docs" / "reference" / "learners.md")
PICTURE = ROOT / "docs" / "images" / "profiles.png"
MARKED = re.compile(r"(<!-- published (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
# Every good learner is far above the reference on these, so they lift its mean.
HIGH_SCORING = ("micro", "underdog-switching", "low-latency-switching")
README_RULES = ("threshold", "adaptive", "nash")
ABLATED = "ippo@50000"
ABLATIONS = {
    "No hold": "ippo(hold=false)@50000",
    "The slice's reward": "ippo(reward=slice)@50000",
    "The sector's reward": "ippo(reward=sector)@50000",
}


def short_table(report: BenchmarkReport) -> str:
    """For the README: the learners with the full budget, and then the best untrained rules."""
    names = marked_names(report)
    lines = []
    for policies, kind in ((rankings(report)[FULL_BUDGET], "learned"), (README_RULES, "untrained")):
        for policy in policies:
            overall = overall_line(report, policy)
            figures = [f"{overall['mean']:.3f}", f"{overall['task_iqm']:.3f}", str(overall["at_reference"])]
            lines.append([escaped(f"{names[policy]} ({kind})"), *figures])
    return markdown_table(["Policy", "Mean", "Interquartile mean", "Tasks at 1 or more"], lines)


def task_table(report: BenchmarkReport) -> str:
    """Each task's mean score for the full budget and the reacting rules, and the means without some tasks."""
    policies = [*rankings(report)[FULL_BUDGET], "threshold", "adaptive"]
    means = {(row["policy"], row["task"]): row["mean"] for row in report.by_task}
    known = [task.name for task in select_tasks("known")]

    groups = {escaped(task_name(row)): [row["task"]] for row in report.by_task}
    groups["**`known` without `micro`**"] = [task for task in known if task != "micro"]
    groups["**All but `micro` and `switching`**"] = [task for task in report.tasks if task not in HIGH_SCORING]
    lines = []
    for name, tasks in groups.items():
        scores = [np.mean([means[policy, task] for task in tasks]) for policy in policies]
        lines.append([name, *(f"{score:.3f}" for score in scores)])
    names = marked_names(report)
    return markdown_table(["Task", *(escaped(names[policy]) for policy in policies)], lines)


def ablation_table() -> str:
    """What each ablation changes in `ippo`'s mean, overall and on each track, with the paired 95% margin."""
    results = {row.policy: row.results for row in published_results()}
    groups = [OVERALL, *TRACKS]
    lines = []
    for change, policy in ABLATIONS.items():
        pair = BenchmarkReport([*results[ABLATED], *results[policy]])
        differences = {line["group"]: line for line in pair.differences}
        cells = []
        for group in groups:
            line = differences[group]
            sign = 1 if line["policy"] == policy else -1  # the lead is that of the higher row
            cells.append(f"{sign * line['lead']:+.3f}±{line['lead_high'] - line['lead']:.3f}")
        lines.append([change, *cells])
    return markdown_table(["Change", *(GROUPS[group].capitalize() for group in groups)], lines)


def fresh_traffic_table(report: BenchmarkReport) -> str:
    """How far some rows moved when they were scored again."""
    names = marked_names(report, under_titles=True)
    lines = []
    for move in sorted(read_moves(), key=lambda move: -move.mean):
        fresh = f"{move.fresh_mean:.3f}±{move.fresh_margin:.3f}"
        overall_move = f"{move.fresh_mean - move.mean:+.3f}"
        lines.append([escaped(names[move.policy]), fresh, overall_move, f"{move.task_move:+.3f} ({move.task})"])
    return markdown_table(["Policy", "Fresh mean", "Move", "Largest move on a task"], lines)


def tuning_table() -> str:
    """Each learner's chosen settings, and the scores of its search."""
    lines = []
    for learner, trials in read_trials().items():
        chosen = chosen_trial(trials)
        draws = [trial.score for trial in trials[1:]]
        scores = [f"{trials[0].score:.3f}", f"{min(draws):.3f}–{max(draws):.3f}"]
        lines.append([f"`{learner}`", f"{chosen.learning_rate:g}", f"{chosen.gamma:g}", *scores])
    return markdown_table(["Learner", "`learning_rate`", "`gamma`", "Starting score", "Draws' scores"], lines)


def with_tables(page: str, report: BenchmarkReport) -> str:
    """The text of a page, with today's tables between its markers."""
    tables = {
        "means": lambda: short_table(report),
        "scores": lambda: markdown_summary(report),
        "tasks": lambda: task_table(report),
        "training": lambda: markdown_training(report),
        "ablations": ablation_table,
        "fresh": lambda: fresh_traffic_table(report),
        "tuning": tuning_table,
    }
    return MARKED.sub(lambda found: f"{found[1]}\n{tables[found[2]]()}\n{found[3]}", page)


if __name__ == "__main__":
    if sys.argv[1:]:
        try:
            print("Published", ", ".join(publish(sys.argv[1], sys.argv[2:])))
        except ValueError as error:
            sys.exit(str(error))
    published = BenchmarkReport.published()
    for path in PAGES:
        path.write_text(with_tables(path.read_text(encoding="utf-8"), published), encoding="utf-8")
    save_profiles(published, PICTURE)
