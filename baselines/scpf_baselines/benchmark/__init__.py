"""The benchmark suite, its reports, and cross-play.

Each folder imports only those above it:

| Folder | Subject |
|---|---|
| `suite` | The tasks and their rivals, and how each slice gets a policy of its own |
| `results` | The files that keep results, and the reports that are made of them |
| `records` | The files that a job read, and the fingerprints of policies |
| `jobs` | Processes and executors. It knows nothing of the suite |
| `running` | Entering policies and learners, training them and scoring them |
"""

from scpf_baselines.benchmark.crossplay import CrossPlay, cross_play
from scpf_baselines.benchmark.jobs.inside_process import JobTraceback
from scpf_baselines.benchmark.jobs.scheduling import count_workers, run_jobs
from scpf_baselines.benchmark.records.fingerprints import action_fingerprint, fingerprint_of
from scpf_baselines.benchmark.results.protocol import FULL_BUDGET, REFERENCES, marked
from scpf_baselines.benchmark.results.published import publish
from scpf_baselines.benchmark.results.report import BenchmarkReport
from scpf_baselines.benchmark.running.given_policies import Policies
from scpf_baselines.benchmark.running.learner_sources import LearnerError
from scpf_baselines.benchmark.running.scoring import run_benchmark
from scpf_baselines.benchmark.running.training import Learners, train_benchmark, train_entries
from scpf_baselines.benchmark.suite.tasks import (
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

__all__ = [
    "FULL_BUDGET",
    "OVERALL",
    "REFERENCES",
    "SOLO",
    "SUITE",
    "TASKS",
    "TRACKS",
    "TRAINING_SEEDS",
    "WORST",
    "BenchmarkReport",
    "CrossPlay",
    "Game",
    "JobTraceback",
    "LearnerError",
    "Learners",
    "Policies",
    "action_fingerprint",
    "count_workers",
    "cross_play",
    "fingerprint_of",
    "marked",
    "publish",
    "run_benchmark",
    "run_jobs",
    "select_seeds",
    "select_tasks",
    "train_benchmark",
    "train_entries",
]
