"""Jobs on executors, on a real Dask cluster on this machine, and from several commands that share a folder."""

import json
import logging
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import pytest

from scpf_baselines.benchmark import BenchmarkReport, LearnerError, run_benchmark, run_jobs, train_benchmark
from scpf_cli.output import working

# A run waits for as long as the file `wait-SEED` exists. It logs its seed, and the process that started its own.
MINE = """
import os, time
import numpy as np

def train(game, seed, folder):
    with open("calls.txt", "a") as log:
        print(seed, os.getppid(), file=log)
    while os.path.exists(f"wait-{seed}"):
        time.sleep(0.05)
    if seed == 9:
        raise KeyError("no luck")
    np.save(folder / "level.npy", np.random.default_rng(seed).uniform(0.05, 0.2))
    return game.budget

def load(folder, scenario):
    return np.full((2, 2), np.load(folder / "level.npy"))
"""
COMMAND = ("benchmark", "--train", "mine.py", "--task", "micro", "--out", "out")


@pytest.fixture(autouse=True)
def learner(scpf, short_tasks):
    Path("mine.py").write_text(MINE)


@pytest.fixture
def client(tmp_path_factory):
    """Of one worker process, which its nanny starts again if it is killed. Every port is on the loopback address."""
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            host="127.0.0.1",
            scheduler_port=0,
            dashboard_address=None,
            worker_dashboard_address=None,
            # Even without a dashboard, the scheduler serves its health on a port.
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=str(tmp_path_factory.mktemp("dask")),
            silence_logs=logging.ERROR,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def calls():
    """The seed and the parent of each call of `train`."""
    if not Path("calls.txt").exists():
        return []
    return [tuple(map(int, line.split())) for line in Path("calls.txt").read_text().splitlines()]


def wait_until(condition):
    deadline = time.monotonic() + 200
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def scores(folder):
    return [(row["seed"], row["score"]) for row in BenchmarkReport.read(folder).rows]


@pytest.mark.slow
def test_a_cluster_gives_the_results_of_a_serial_run(client, scpf):
    status, _, progress = scpf(*COMMAND, "--seed", "0", "--seed", "1", "--scheduler", client.scheduler.address)
    assert status == 0 and "Training: 1 of 2 done" in progress and " left (mine on micro, seed" in progress
    assert {parent for _, parent in calls()} == set(client.run(os.getpid).values())
    train_benchmark("mine.py", "serial", "micro", seeds=[0, 1])
    assert scores("out") == scores("serial")
    assert "exclude each other" in scpf(*COMMAND, "--scheduler", client.scheduler.address, "--workers", "2")[2]


@pytest.mark.integration
def test_a_killed_worker_loses_no_finished_run_and_an_error_names_its_run(client):
    Path("wait-0").touch()
    Path("wait-1").touch()
    with ThreadPoolExecutor(1) as background:
        options = {"seeds": [0, 1], "executor": client.get_executor()}
        experiment = background.submit(train_benchmark, "mine.py", "out", "micro", **options)
        wait_until(lambda: len(calls()) == 1)
        finished = calls()[0][0]
        Path(f"wait-{finished}").unlink()
        wait_until(lambda: len(calls()) == 2)
        interrupted, worker = calls()[1]
        assert worker in client.run(os.getpid).values()
        os.kill(worker, signal.SIGKILL)
        wait_until(lambda: len(calls()) == 3)
        Path(f"wait-{interrupted}").unlink()
        experiment.result()
    assert [seed for seed, _ in calls()] == [finished, interrupted, interrupted]
    train_benchmark("mine.py", "serial", "micro", seeds=[0, 1])
    assert scores("out") == scores("serial")

    with pytest.raises(LearnerError, match=r"mine\.py failed in train on micro, seed 9: KeyError") as caught:
        train_benchmark("mine.py", "out", "micro", seeds=9, executor=client.get_executor())
    assert 'raise KeyError("no luck")' in str(caught.value.__cause__)


@pytest.mark.slow
def test_two_commands_that_share_a_folder_train_a_run_once():
    command = [sys.executable, "-m", "scpf_cli", *COMMAND, "--seed", "0", "--train-only"]
    Path("wait-0").touch()
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as first:
        wait_until(calls)
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as second:
            waits = any("being trained by another process" in line for line in second.stderr)
            Path("wait-0").unlink()
            second.communicate()
    assert waits and first.returncode == second.returncode == 0 and len(calls()) == 1


def test_an_error_names_its_run_and_the_run_in_progress_is_finished(real_processes, scpf, monkeypatch):
    def let_seed_0_end(submitter):
        Path("wait-0").unlink()

    # Seed 0 goes on only once the command has heard that seed 9 failed.
    Path("wait-0").touch()
    monkeypatch.setattr("scpf_baselines.benchmark.jobs.scheduling._Submitter.start_no_more", let_seed_0_end)
    status, _, error = scpf(*COMMAND, "--seed", "0", "--seed", "9", "--workers", "2")
    assert status == 1 and "mine.py failed in train on micro, seed 9: KeyError" in error.splitlines()[-1]
    assert json.loads(Path("out/mine/seed-0/micro.training.json").read_text())["finished"]


@pytest.mark.slow
def test_a_live_policy_is_scored_as_it_is_here_whatever_a_worker_would_import(real_processes, monkeypatch, caplog):
    Path("rules.py").write_text("LEVEL = 0.1\ndef rule(rows):\n    return 0 * rows[:, :2] + LEVEL")
    monkeypatch.syspath_prepend(Path.cwd())
    rules = __import__("rules")
    try:
        rules.LEVEL = 0.2
        with ThreadPoolExecutor(1) as executor:
            sent = run_benchmark(rules.rule, "micro", executor=executor)
        assert sent.rows == run_benchmark(rules.rule, "micro").rows
    finally:
        del sys.modules["rules"]
    assert "acts otherwise in another process" in caplog.text


def test_something_else_than_an_executor_is_refused():
    with pytest.raises(ValueError, match=r"client\.get_executor\(\)"):
        run_benchmark("nash", "micro", executor=4)


def test_a_terminal_gets_a_bar_and_the_time_left(monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    clock = iter([0, 600, 2400])
    monkeypatch.setattr("scpf_baselines.benchmark.jobs.progress.time", SimpleNamespace(monotonic=lambda: next(clock)))
    jobs = {"short": int, "long": lambda: time.sleep(0.5)}
    with working("Testing"):
        run_jobs(jobs, 1, "Training", sizes={"short": 1, "long": 3})
    shown = capsys.readouterr().err
    assert "Training: 1 of 2 done in 10 min, about 30 min left (short)" in shown and "━" in shown
