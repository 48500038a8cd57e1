"""Record how far published rows move on fresh traffic: `python -m tools.fresh_traffic FOLDER`.

FOLDER is the `--out` that the rows were published from, after their commands were given again with `--eval-seed 2000`.
That trains nothing. The figures go to fresh_traffic.csv, from which `tools.publish` makes the manual's table.
"""

import csv
import sys
from pathlib import Path
from typing import Any, NamedTuple

from scpf_baselines.benchmark import OVERALL, TASKS, BenchmarkReport
from scpf_baselines.benchmark.results.folders import read_results
from scpf_baselines.benchmark.suite.tasks import EVALUATION_SEED

MOVES_FILE = Path(__file__).with_name("fresh_traffic.csv")
FRESH_SEED = 2000


class Move(NamedTuple):
    """One row's overall mean on both traffics, and the task on which its score moved the most."""

    policy: str
    mean: float
    fresh_mean: float
    fresh_margin: float
    task: str
    task_move: float


def overall_line(report: BenchmarkReport, policy: str) -> dict[str, Any]:
    (line,) = (line for line in report.summary if line["policy"] == policy and line["group"] == OVERALL)
    return line


def task_means(report: BenchmarkReport, policy: str) -> dict[str, float]:
    return {line["task"]: line["mean"] for line in report.by_task if line["policy"] == policy}


def is_complete(report: BenchmarkReport, policy: str) -> bool:
    """Whether the report has this row on every task, for each of its seeds."""
    return len(task_means(report, policy)) == len(TASKS) and not overall_line(report, policy)["missing"]


def measure_moves(folder: str) -> list[Move]:
    """The moves of the folder's rows that have been scored on the fresh traffic."""
    results = read_results([folder])
    fresh_results = [result for result in results if result.evaluation_seed == FRESH_SEED]
    if not fresh_results:
        raise ValueError(f"{folder} has no results on fresh traffic; score its rows with --eval-seed {FRESH_SEED}")
    fresh = BenchmarkReport(fresh_results)
    protocol_results = [result for result in results if result.evaluation_seed == EVALUATION_SEED]
    if not protocol_results:
        raise ValueError(f"{folder} has no results on the protocol's traffic; score its rows without --eval-seed")
    protocol = BenchmarkReport(protocol_results)

    moves = []
    for policy in fresh.policies:
        if not (is_complete(protocol, policy) and is_complete(fresh, policy)):
            raise ValueError(f"{policy} lacks some results in {folder}; finish its scoring on both traffics")
        before = task_means(protocol, policy)
        after = task_means(fresh, policy)
        overall = overall_line(fresh, policy)
        by_task = {task: after[task] - before[task] for task in TASKS}
        task = max(by_task, key=lambda name: abs(by_task[name]))
        mean = overall_line(protocol, policy)["mean"]
        margin = overall["mean_high"] - overall["mean"]
        moves.append(Move(policy, mean, overall["mean"], margin, task, by_task[task]))
    return moves


def read_moves() -> list[Move]:
    """The stored moves."""
    moves = []
    if MOVES_FILE.exists():
        _, *rows = csv.reader(MOVES_FILE.read_text(encoding="utf-8").splitlines())
        for policy, mean, fresh_mean, margin, task, task_move in rows:
            moves.append(Move(policy, float(mean), float(fresh_mean), float(margin), task, float(task_move)))
    return moves


def store_moves(moves: list[Move]) -> None:
    """Store moves in place of any that their rows had."""
    by_policy = {move.policy: move for move in [*read_moves(), *moves]}
    with MOVES_FILE.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(Move._fields)
        writer.writerows(by_policy.values())


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    try:
        store_moves(measure_moves(sys.argv[1]))
    except ValueError as error:
        sys.exit(str(error))
