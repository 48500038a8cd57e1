"""The benchmark suite, its reports, and cross-play."""

from scpf_baselines.benchmark.crossplay import CrossPlay, cross_play
from scpf_baselines.benchmark.fingerprints import fingerprint_of
from scpf_baselines.benchmark.jobs import count_workers, run_jobs
from scpf_baselines.benchmark.learners import LearnerError, built_in_learners
from scpf_baselines.benchmark.published import publish
from scpf_baselines.benchmark.report import BenchmarkReport
from scpf_baselines.benchmark.scoring import run_benchmark
from scpf_baselines.benchmark.tasks import (
    OVERALL,
    SOLO,
    SUITE,
    TASKS,
    TRACKS,
    TRAINING_SEEDS,
    WORST,
    Game,
    select_seeds,
    select_tasks,
)
from scpf_baselines.benchmark.training import train_benchmark, train_entries

__all__ = [
    "OVERALL",
    "SOLO",
    "SUITE",
    "TASKS",
    "TRACKS",
    "TRAINING_SEEDS",
    "WORST",
    "BenchmarkReport",
    "CrossPlay",
    "Game",
    "LearnerError",
    "built_in_learners",
    "count_workers",
    "cross_play",
    "fingerprint_of",
    "publish",
    "run_benchmark",
    "run_jobs",
    "select_seeds",
    "select_tasks",
    "train_benchmark",
    "train_entries",
]
