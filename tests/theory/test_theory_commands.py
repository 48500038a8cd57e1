"""`scpf analyze`, `scpf dimension` and `scpf reproduce`, and the findings that the last one reports."""

import csv
import json

import numpy as np
import pytest
from PIL import Image

from scpf_baselines.theory import analyze, reproduction
from scpf_baselines.theory.calibration import calibrated
from scpf_cli.main import main
from scpf_env import Simulator, load_scenario, save_scenario
from tests.core.games import worked_example
from tests.theory.networks import still


@pytest.fixture
def scpf(tmp_path, capsys):
    def command(name, scenario, *flags):
        save_scenario(scenario, tmp_path / "scenario.toml")
        assert main([name, str(tmp_path / "scenario.toml"), *flags]) == 0
        text = capsys.readouterr().out
        return json.loads(text) if "--json" in flags else text

    return command


def test_analyze_reports_the_worked_example(scpf):
    assert scpf("analyze", worked_example(), "--json")["mean_btd"]["scpf"] == pytest.approx([1.33091, 2.59893], 1e-5)
    data = scpf("analyze", worked_example(), "--at-equilibrium", "--carried-load", "--json")
    assert data["mean_btd"]["scpf"] == pytest.approx([1.2, 1.5])
    assert data["carried_load"]["equilibrium"] == pytest.approx([14.48503, 7.38826], 1e-5)
    text = scpf("analyze", worked_example(), "--carried-load")
    assert "1.331" in text and "14.49" in text and "local optimum" in text


def test_analyze_shows_an_empty_slice_as_undefined(scpf):
    assert scpf("analyze", still([[0, 0], [1, 2]]), "--carried-load", "--json")["gain"]["ss"][0] is None
    assert "nan" not in scpf("analyze", still([[0, 0], [1, 2]]), "--carried-load")


def test_dimension_gives_shares_or_names_the_cause(scpf):
    data = scpf("dimension", still([[3, 1], [1, 3]]), "--json")
    assert data["admissible"] is True and data["shares"] == pytest.approx([0.5, 0.5])
    crowded = still([[6, 0], [0, 30], [6, 0]])
    crowded["slices"][1]["name"] = "[red]x\x1b"
    data = scpf("dimension", crowded, "--json")
    assert (data["admissible"], data["shares"], data["overloaded"]) == (False, None, ["slice_1"])
    text = scpf("dimension", crowded)
    assert "slice_1 ([red]x\\x1b) misses its target" in text and "slice_0 and slice_2 cannot" in text


@pytest.mark.slow
def test_reproduce_writes_every_table_and_figure(tmp_path, capsys, monkeypatch):
    smaller = {"USERS_PER_SECTOR": (2,), "RUNS": (400, 400), "TRACE_SECONDS": 20, "ARRIVAL_FACTORS": (0.1, 10)}
    for name, value in smaller.items():
        monkeypatch.setattr(reproduction, name, value)
    assert main(["reproduce", "--out", str(tmp_path / "new" / "folder"), "--json"]) == 0
    found, out = json.loads(capsys.readouterr().out), tmp_path / "new" / "folder"
    assert found["gain_difference"] < 0.03
    assert max(found["distributed_difference"], found["saturated_difference"]) < 1e-3
    in_both = ("table-2", *(f"figure-{number}" for number in range(1, 6)))
    for name in ("table-1", *in_both, *(f"calibrated-{name}" for name in in_both)):
        assert (out / f"{name}.csv").stat().st_size > 0
        with Image.open(out / f"{name}.png") as image:
            assert np.asarray(image).std() > 0
    assert load_scenario(out / "calibrated-paper-3.toml") == calibrated("paper-3")
    assert found["findings"][0] == {
        "finding": "Scenario 1: norm",
        "paper": "0.27",
        "default": "0.15",
        "calibrated": "0.27",
    }
    rows = csv.DictReader((out / "table-1.csv").read_text().splitlines())
    rates = [[float(row[rule]) for rule in ("ss", "gps", "scpf")] for row in rows]
    np.testing.assert_allclose(1 / np.array(rates), [[4, 4, 3], [4, 4, 3], [2, 2, 3], [2, 1, 1]], rtol=1e-7)


def test_reproduce_refuses_a_bad_folder_before_it_starts(tmp_path, capsys):
    (tmp_path / "file").write_text("kept")
    assert main(["reproduce", "--out", str(tmp_path / "file")]) == 1
    assert capsys.readouterr().err.startswith("scpf: error: --out")
    assert (tmp_path / "file").read_text() == "kept"


@pytest.mark.parametrize(
    ("name", "norms", "aggregate"),
    [
        ("paper-1", 0.27, 0.27),
        ("paper-2", 0.32, 0.32),
        ("paper-3", 0.36, 0.26),
        ("paper-4", [0.36, 0.36, 0.19, 0.19], 0.23),
    ],
)
def test_the_calibrated_norms_are_those_of_table_2(name, norms, aggregate):
    result = analyze(calibrated(name))
    np.testing.assert_allclose(result.norm, norms, atol=0.015)
    assert result.aggregate_norm == pytest.approx(aggregate, abs=0.015)


def test_users_fill_the_area_that_is_set_and_stay_in_it():
    simulator = Simulator(reproduction.populated(calibrated("paper-1"), 40), seed=0)
    simulator.reset()
    assert 250 < np.hypot(*simulator.users().position.T).max() <= 260


def test_the_four_scenarios_rank_as_in_the_paper():
    uniform, aligned, orthogonal, mixed = (analyze(name) for name in reproduction.SCENARIOS)
    assert np.allclose([uniform.heavy_load_gain["ss"], aligned.heavy_load_gain["ss"]], 1, atol=0.02)
    assert (orthogonal.heavy_load_gain["ss"] > 1.2).all()
    assert mixed.heavy_load_gain["ss"][:2].min() > mixed.heavy_load_gain["ss"][2:].max() > 1
    assert all(
        analyze(reproduction.populated(load_scenario("paper-4"), load)).overall_gain["gps"] > 1
        for load in reproduction.USERS_PER_SECTOR
    )
