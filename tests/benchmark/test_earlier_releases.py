"""What version 0.2.0 stored opens, and its experiments go on.

That release made `suite-v2`. In its folder `out`, `mine` has finished seed 0, and was interrupted in seed 1.
"""

import json
import pickle
import shutil
from pathlib import Path

import pytest

from scpf_agents import train_benchmark
from scpf_baselines import BenchmarkReport, run_benchmark

STORED = Path(__file__).parents[1] / "stored" / "suite-v2"
QUIET, FLOOD = "low-latency-quiet", "low-latency-flood"
NOTICE = "cannot be checked any more"


@pytest.fixture(autouse=True)
def copy(scpf, tmp_path):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)


def attempts(seed):
    return len(Path(f"out/mine/seed-{seed}/low-latency/attempts.txt").read_text().splitlines())


def test_results_open_whole():
    released, now = json.loads(Path("report.json").read_text()), BenchmarkReport.read("out").to_dict()
    for table in ("rows", "by_task", "summary", "training"):
        for then in released[table]:
            (line,) = [
                row for row in now[table] if (row["policy"], row.get("group")) == (then["policy"], then.get("group"))
            ]
            for name, value in then.items():
                assert line[name] == (pytest.approx(value) if isinstance(value, float) else value)


def test_pickled_reports_open():
    objects = pickle.loads(Path("objects.pickle").read_bytes())
    expected = BenchmarkReport.read("out/mine", "out/nash").to_dict()
    assert objects["report"].to_dict() == pickle.loads(pickle.dumps(objects["report"])).to_dict() == expected
    assert list(objects["cross_play"].worst) == ["nash", "admit-all"]


def test_an_unfinished_experiment_goes_on_and_says_once_what_it_cannot_check(scpf):
    command = ("benchmark", "--train", "mine.py", "--task", QUIET, "--seed", "0", "--seed", "1", "--out", "out")
    (before,) = BenchmarkReport.read("out/mine").rows
    status, _, progress = scpf(*command, "--workers", "1")
    assert status == 0 and progress.count(NOTICE) == 1 and "out of date" not in progress
    assert (attempts(0), attempts(1)) == (1, 2)
    assert [row["score"] for row in BenchmarkReport.read("out/mine").rows] == pytest.approx([before["score"]] * 2)

    status, _, progress = scpf(*command)
    assert status == 0 and NOTICE not in progress and "Scoring" not in progress
    Path("mine.py").write_text(Path("mine.py").read_text().replace("0.1", "0.2"))
    status, _, error = scpf(*command)
    assert status == 1 and "it differs in mine.py" in error


def test_a_built_in_learners_finished_run_plays_further_tasks(short_tasks, loaded_libraries):
    weights = Path("out/marginal@640/seed-0/low-latency/policy.safetensors")
    written = weights.stat().st_mtime_ns
    report = train_benchmark("default", "out", [QUIET, FLOOD], seeds=0, steps=640)
    assert weights.stat().st_mtime_ns == written
    assert (report.training[0]["steps"], report.summary[0]["missing"]) == (640, [])


def test_policies_play_further_tasks(short_tasks, caplog):
    run_benchmark(["rules.py:rule", "nash"], FLOOD, out="out")
    report = BenchmarkReport.read("out")
    assert [row["policy"] for row in report.by_task if row["task"] == FLOOD] == ["nash", "rules.py:rule"]
    (notice,) = [message for message in caplog.messages if NOTICE in message]
    assert "some results of rules.py:rule." in notice
