import pytest

from scpf_baselines import evaluate, run_benchmark
from scpf_baselines.benchmark import TASKS
from scpf_baselines.benchmark.jobs.fresh_process import ProcessJob
from tests.command.conftest import scpf  # noqa: F401
from tools.forked_jobs import run_forked

START_PROCESS = ProcessJob.run_process


@pytest.fixture(scope="session")
def loaded_kernels():
    """Load them, and find the ceiling of `micro`, here once, and not in every fork."""
    evaluate("low-latency", "admit-all", runs=2, steps=1, burn_in=0, nash_conv=False)
    run_benchmark("admit-all", "micro").to_dict()


@pytest.fixture(autouse=True)
def forked_jobs(monkeypatch, loaded_kernels):
    """A real process costs seconds, so only the tests that ask for `real_processes` start them."""
    monkeypatch.setattr(ProcessJob, "run_process", run_forked)


@pytest.fixture
def real_processes(forked_jobs, monkeypatch):
    monkeypatch.setattr(ProcessJob, "run_process", START_PROCESS)


@pytest.fixture
def short_tasks(monkeypatch):
    short = [task._replace(runs=8, steps=40, burn_in=4) for task in TASKS.values()]
    monkeypatch.setattr("scpf_baselines.benchmark.suite.tasks._TASKS", short)


@pytest.fixture(scope="session")
def loaded_libraries():
    """For tests of built-in learners: import what training needs here once, and not in every fork."""
    import stable_baselines3
    import torch.utils.tensorboard

    import scpf_agents

    stable_baselines3.PPO("MlpPolicy", scpf_agents.SliceVecEnv("micro", 1), device=torch.device("cpu"))
