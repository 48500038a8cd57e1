"""The benchmark suite, its reports, and cross-play."""

from scpf_baselines.benchmark.crossplay import CrossPlay, cross_play
from scpf_baselines.benchmark.entries import Entry, Policies
from scpf_baselines.benchmark.jobs import count_workers, run_jobs
from scpf_baselines.benchmark.report import OVERALL, WORST, BenchmarkReport
from scpf_baselines.benchmark.scoring import check_entries, make_folder, result_path, run_benchmark, score_entries
from scpf_baselines.benchmark.tasks import SUITE, TASKS, TRACKS, Game, select_seeds, select_tasks

__all__ = [
    "OVERALL",
    "SUITE",
    "TASKS",
    "TRACKS",
    "WORST",
    "BenchmarkReport",
    "CrossPlay",
    "Entry",
    "Game",
    "Policies",
    "check_entries",
    "count_workers",
    "cross_play",
    "make_folder",
    "result_path",
    "run_benchmark",
    "run_jobs",
    "score_entries",
    "select_seeds",
    "select_tasks",
]
