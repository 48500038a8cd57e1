"""The benchmark suite, its reports, and cross-play."""

from scpf_baselines.benchmark.crossplay import CrossPlay, cross_play
from scpf_baselines.benchmark.jobs import count_workers, run_jobs
from scpf_baselines.benchmark.learners import LearnerError, built_in_learners
from scpf_baselines.benchmark.report import OVERALL, WORST, BenchmarkReport
from scpf_baselines.benchmark.scoring import run_benchmark
from scpf_baselines.benchmark.tasks import SUITE, TASKS, TRACKS, Game, select_seeds, select_tasks
from scpf_baselines.benchmark.training import train_benchmark, train_entries

__all__ = [
    "OVERALL",
    "SUITE",
    "TASKS",
    "TRACKS",
    "WORST",
    "BenchmarkReport",
    "CrossPlay",
    "Game",
    "LearnerError",
    "built_in_learners",
    "count_workers",
    "cross_play",
    "run_benchmark",
    "run_jobs",
    "select_seeds",
    "select_tasks",
    "train_benchmark",
    "train_entries",
]
