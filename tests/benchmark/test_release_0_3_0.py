"""What version 0.3.0 stored opens, and its experiments go on.

That release made `suite-v3`. In its folder `out`, `mine` has finished seed 0, and was interrupted in seed 1.
"""

import json
import pickle
import shutil
from pathlib import Path

import pytest

from scpf_baselines import BenchmarkReport
from scpf_baselines.benchmark import Game

STORED = Path(__file__).parents[1] / "stored" / "suite-v3"


@pytest.fixture(autouse=True)
def copy(scpf, tmp_path):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)


def test_results_open_whole():
    released, now = json.loads(Path("report.json").read_text()), BenchmarkReport.read("out").to_dict()
    for table in ("rows", "by_task", "summary", "training"):
        for then, line in zip(released[table], now[table], strict=True):
            for name, value in then.items():
                assert line[name] == (pytest.approx(value) if isinstance(value, float) else value)


def test_a_pickled_report_and_game_open():
    objects = pickle.loads(Path("objects.pickle").read_bytes())
    assert objects["report"].to_dict() == BenchmarkReport.read("out/mine", "out/nash").to_dict()
    assert objects["game"] == Game("campus", 640, "slice_1")


def test_an_unfinished_experiment_goes_on_once_the_upgrade_is_accepted(scpf, short_tasks):
    command = ("benchmark", "--train", "mine.py", "--task", "low-latency-quiet", "--out", "out", "--workers", "1")
    command += ("--seed", "0", "--seed", "1")
    status, _, error = scpf(*command)
    assert status == 1 and "scpf_baselines/*" in error
    status, _, progress = scpf(*command, "--accept-edits")
    assert status == 0 and "Reused the finished runs of mine on low-latency (seed 0)" in progress
    assert BenchmarkReport.read("out/mine").training[0]["seeds"] == [0, 1]
