"""What a process for each job costs, in CPU time.

`job_processes` times jobs of `ippo` that do all but the work: they import it, record their files, load the game and its
kernels, and have a model take a step. It sets their sum over the whole protocol against the CPU time in which the
published row was trained. That leaves out the scoring, so the true share is smaller.

`first_entry` times the README's first command, with all its processes.
"""

import functools
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks.releases import ROOT
from benchmarks.rows import Row
from scpf_baselines import BenchmarkReport, evaluate
from scpf_baselines.benchmark import TASKS, TRAINING_SEEDS
from scpf_baselines.benchmark.jobs.fresh_process import ProcessJob
from scpf_baselines.benchmark.records.recorder import Recorder
from scpf_baselines.benchmark.running.learner_sources import import_learner
from scpf_baselines.benchmark.running.learners import LearnerSpec, describe_learner
from scpf_baselines.benchmark.running.runs import check_unedited
from scpf_baselines.benchmark.suite.tasks import GAMES
from scpf_learners import BUILT_IN

TRIAL = "benchmark --train my_learner.py --task campus --seed 0 --steps 10240 --out results/first --published"


def idle_job(learner: LearnerSpec, task: str) -> None:
    recorder = Recorder(learner.source.project)
    import_learner(learner.source)
    check_unedited(learner, learner.files, recorder)

    from stable_baselines3 import PPO

    from scpf_agents import SectorVecEnv

    model = PPO("MlpPolicy", SectorVecEnv(TASKS[task].game.name, 1), device="cpu")
    evaluate(TASKS[task].scenario(), model, runs=2, steps=1, burn_in=0, nash_conv=False)


def children_seconds(work: Callable[[], object]) -> float:
    """The CPU time of the processes that `work` starts."""
    before = os.times()
    work()
    after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system


def job_processes() -> Iterator[Row]:
    learner = describe_learner("ippo", BUILT_IN, {}, None, "here")
    job = ProcessJob("idle", functools.partial(idle_job, learner, "campus"), one_thread=True)
    job().result()  # compiling and drawing maps are done once on a machine
    each = children_seconds(lambda: job().result())

    # One process checks the learner, one trains each run, and one scores each task.
    processes = 1 + len(GAMES) * len(TRAINING_SEEDS) + len(TASKS)
    (published,) = (row for row in BenchmarkReport.published().training if row["policy"] == "ippo")
    training = published["cpu_seconds"] * len(published["seeds"])
    detail = f"{processes} processes of {each:.1f} s, {training:.0f} s"
    yield Row("starting processes, over ippo's training", processes * each / training, at_most=0.1, detail=detail)


def first_entry() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "my_learner.py").write_bytes((ROOT / "learners/scpf_learners/ippo.py").read_bytes())
        command = [sys.executable, "-m", "scpf_cli", *TRIAL.split()]
        seconds = children_seconds(lambda: subprocess.run(command, cwd=folder, check=True, capture_output=True))
    yield Row("the README's first entry to the benchmark (s)", seconds, at_most=60)
