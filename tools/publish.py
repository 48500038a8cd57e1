"""Store rows of the suite's results in the package, and rewrite the manual's tables from all the stored results.

Usage: python -m tools.publish [FOLDER [POLICY]...]

FOLDER is one that `scpf benchmark --out` wrote. Its rows, or only those named, replace stored rows of the same name.
Without a folder only the tables and the picture are made again. To withdraw a row, delete its file and run this.
"""

import re
import sys
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from scpf_baselines.benchmark import (
    FULL_BUDGET,
    OVERALL,
    REFERENCES,
    SOLO,
    TRACKS,
    BenchmarkReport,
    publish,
    select_tasks,
)
from scpf_baselines.benchmark.results.published import published_results
from scpf_baselines.benchmark.results.result import Result
from scpf_cli.benchmark_figure import save_profiles
from scpf_cli.benchmark_help import help_by_policy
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
from tools.allocation_table import allocation_table, balanced_sentence
from tools.fresh_traffic import overall_line, read_moves
from tools.marginal_parts import STARTING_RULE, read_parts
from tools.operating_point import read_blocking
from tools.services_table import services_table
from tools.study_blocks import BLOCKS
from tools.study_figures import read_figures, written
from tools.tuning import chosen_trial, read_trials

ROOT = Path(__file__).parents[1]
PICTURE = ROOT / "docs" / "images" / "profiles.png"
MARKED = re.compile(r"(<!-- published (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))
    if "<!-- published " in page.read_text(encoding="utf-8")
]
# Every good learner is far above the reference on these, so they lift its mean.
HIGH_SCORING = ("micro", "underdog-switching", "low-latency-switching")
README_RULES = ("threshold", "adaptive", "nash")
UNHELPED = "sb3-ppo@50000"
PARTS = {
    STARTING_RULE: "The starting rule, before any training",
    "adaptive": "`adaptive`",
    "no gradient steps": "`marginal` with no gradient steps",
    "no consideration": "`marginal` with `consideration=0`",
    "marginal": "`marginal`",
}
ABLATED = "ippo@50000"
ABLATIONS = {
    "No hold": "ippo(hold=false)@50000",
    "The slice's reward": "ippo(reward=slice)@50000",
    "The sector's reward": "ippo(reward=sector)@50000",
}


def short_table(report: BenchmarkReport) -> str:
    """For the README: the learners with the full budget, PPO with no help, and then the untrained rules."""
    helps = help_by_policy(report)
    tables = {row["policy"]: row["table"] for row in report.training}
    lines = []
    for policy in (*rankings(report)[FULL_BUDGET], UNHELPED, *README_RULES):
        training = tables[policy].replace(REFERENCES, "None")
        lines.append([f"`{policy.partition('@')[0]}`", training, helps[policy], _figure(overall_line(report, policy))])
    return markdown_table(["Policy", "Training", "Help", "Mean score"], lines)


def top_table(report: BenchmarkReport) -> str:
    """What picking the best row for each task would score, beside the best learners under some restrictions."""
    learners = [row for row in report.training if row["seeds"]]
    from_scratch = [row for row in learners if not row["starting_rule"]]
    no_hold = [row for row in from_scratch if not row["hold"]]
    restrictions = {
        "any help": learners,
        "no starting rule": from_scratch,
        "no starting rule, and a small budget": [row for row in from_scratch if row["table"] != FULL_BUDGET],
        "no starting rule and no hold": no_hold,
        "no help": [row for row in no_hold if row["reward"] == "slice"],
    }
    means = {(row["policy"], row["group"]): row["mean"] for row in report.summary}
    helps = help_by_policy(report)
    groups = (OVERALL, "cities")

    best_by_task = {task: max(row["mean"] for row in report.by_task if row["task"] == task) for task in report.tasks}
    best = [np.mean([best_by_task[task.name] for task in select_tasks(track)]) for track in (None, "cities")]
    lines = [["The best row for each task", "", "", *(f"{mean:.3f}" for mean in best)]]
    chosen = {"The best untrained rule": next(iter(rankings(report)[REFERENCES]))}
    for restriction, rows in restrictions.items():
        policies = [row["policy"] for row in rows]
        chosen[f"The best learner with {restriction}"] = max(policies, key=lambda policy: means[policy, OVERALL])
    for title, policy in chosen.items():
        lines.append([title, f"`{policy}`", helps[policy], *(f"{means[policy, group]:.3f}" for group in groups)])
    return markdown_table(["Choice", "Row", "Help", "Overall mean", "Unseen cities"], lines)


def blocking_table() -> str:
    """The part of each slice's arrivals that the equilibrium blocks."""
    lines = [[f"`{task}`", ", ".join(f"{part:.0%}" for part in parts)] for task, parts in read_blocking().items()]
    return markdown_table(["Game", "Arrivals that `nash` blocks, by slice"], lines)


def parts_table() -> str:
    """What `marginal` scores on one task without some of its parts, and how far each is from the whole."""
    results = read_parts()
    lines = []
    for label, title in PARTS.items():
        figures = {line["group"]: _figure(line) for line in BenchmarkReport(results[label]).summary}
        change = ""
        if label != "marginal":
            change = _changes(results["marginal"], results[label])[OVERALL]
        lines.append([title, figures[OVERALL], change, figures[SOLO]])
    return markdown_table(["Policy", "Score", "Difference from `marginal`", "Solo"], lines)


def _figure(line: dict[str, Any]) -> str:
    """The mean of a line of a summary, with its 95% margin."""
    return f"{line['mean']:.3f}±{line['mean_high'] - line['mean']:.3f}"


def _changes(before: list[Result], after: list[Result]) -> dict[str, str]:
    """By group, the second row's mean less the first's, with the paired 95% margin."""
    changes = {}
    for line in BenchmarkReport([*before, *after]).differences:
        change = line["lead"]  # of the higher row
        if line["policy"] == before[0].policy:
            change = -change
        changes[line["group"]] = f"{change:+.3f}±{line['lead_high'] - line['lead']:.3f}"
    return changes


def task_table(report: BenchmarkReport) -> str:
    """Each task's mean score for the full budget and the reacting rules, and the means without some tasks."""
    policies = [*rankings(report)[FULL_BUDGET], "threshold", "adaptive"]
    means = {(row["policy"], row["task"]): row["mean"] for row in report.by_task}
    known = [task.name for task in select_tasks("known")]

    groups = {escaped(task_name(row)): [row["task"]] for row in report.by_task}
    groups["**`known` without `micro`**"] = [task for task in known if task != "micro"]
    groups["**All but `micro` and `switching`**"] = [task for task in report.tasks if task not in HIGH_SCORING]
    helps = help_by_policy(report)
    lines = [["**Help**", *(helps[policy] for policy in policies)]]
    for name, tasks in groups.items():
        scores = [np.mean([means[policy, task] for task in tasks]) for policy in policies]
        lines.append([name, *(f"{score:.3f}" for score in scores)])
    names = marked_names(report)
    return markdown_table(["Task", *(escaped(names[policy]) for policy in policies)], lines)


def ablation_table() -> str:
    """What each ablation changes in `ippo`'s mean, overall and on each track, with the paired 95% margin."""
    results = {row.policy: row.results for row in published_results()}
    helps = help_by_policy(BenchmarkReport.published())
    groups = [OVERALL, *TRACKS]
    lines = []
    for change, policy in ABLATIONS.items():
        changes = _changes(results[ABLATED], results[policy])
        lines.append([change, helps[policy], *(changes[group] for group in groups)])
    return markdown_table(["Change", "Help that remains", *(GROUPS[group].capitalize() for group in groups)], lines)


def fresh_traffic_table(report: BenchmarkReport) -> str:
    """How far some rows moved when they were scored again."""
    names = marked_names(report, under_titles=True)
    helps = help_by_policy(report)
    moves = sorted(read_moves(), key=lambda move: -move.mean)
    lines = []
    for move in moves:
        fresh = f"{move.fresh_mean:.3f}±{move.fresh_margin:.3f}"
        overall_move = f"{move.fresh_mean - move.mean:+.3f}"
        task_move = f"{move.task_move:+.3f} ({move.task})"
        lines.append([escaped(names[move.policy]), helps[move.policy], fresh, overall_move, task_move])
    return markdown_table(["Policy", "Help", "Fresh mean", "Move", "Largest move on a task"], lines)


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
        "top": lambda: top_table(report),
        "blocking": blocking_table,
        "parts": parts_table,
        "allocation": allocation_table,
        "balanced": balanced_sentence,
        "services": services_table,
    }
    figures = read_figures()
    tables |= {block.__name__: partial(written, block, figures) for block in BLOCKS}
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
