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
