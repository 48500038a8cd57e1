"""Store rows of the suite's results in the package, and rewrite the manual's tables from all the stored rows.

Usage: python -m benchmarks.publish [FOLDER [POLICY]...]

FOLDER is one that `scpf benchmark --out` wrote. Its rows, or only those named, replace stored rows of the same name.
Without a folder only the tables and the picture are made again. To withdraw a row, delete its file and run this.
"""

import re
import sys
from pathlib import Path

import numpy as np

from scpf_baselines.benchmark import FULL_BUDGET, REFERENCES, BenchmarkReport, publish, select_tasks
from scpf_cli.benchmark_figure import save_profiles
from scpf_cli.benchmark_tables import (
    escaped,
    markdown_summary,
    markdown_table,
    markdown_training,
    marked_names,
    rankings,
    task_name,
)

ROOT = Path(__file__).parents[1]
PAGES = (ROOT / "README.md", ROOT / "docs" / "results.md")
PICTURE = ROOT / "docs" / "images" / "profiles.png"
MARKED = re.compile(r"(<!-- published (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
# Every good learner is far above the reference on these, so they lift its mean.
HIGH_SCORING = ("micro", "underdog-switching", "low-latency-switching")


def short_table(report: BenchmarkReport) -> str:
    """For the README: the learners with the full budget, and then the untrained rules."""
    tables = rankings(report)
    names = marked_names(report)
    lines = []
    for title, kind in ((FULL_BUDGET, "learned"), (REFERENCES, "untrained")):
        for policy, (overall, *_) in tables[title].items():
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


def with_tables(page: str, report: BenchmarkReport) -> str:
    """The text of a page, with today's tables between its markers."""
    tables = {"means": short_table, "scores": markdown_summary, "tasks": task_table, "training": markdown_training}
    return MARKED.sub(lambda found: f"{found[1]}\n{tables[found[2]](report)}\n{found[3]}", page)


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
