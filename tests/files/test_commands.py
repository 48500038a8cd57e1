import json

import numpy as np
import pytest
from PIL import Image

import scpf_baselines
import scpf_env
from scpf_cli.main import main


@pytest.fixture
def scpf(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        return main(arguments), *capsys.readouterr()

    return run


@pytest.mark.parametrize("kind", ["cellular", "queueing", "own-data", "traffic"])
def test_every_starter_is_a_game_that_check_accepts_and_draws(scpf, kind):
    assert scpf("init", "study/game.toml", "--kind", kind)[0] == 0
    status, out, _ = scpf("check", "study/game.toml", "--json")
    facts = json.loads(out)
    assert (status, facts["notes"]) == (0, [])
    slices = scpf_env.load_scenario("study/game.toml").slices
    if facts["network"] == "cellular":  # Little's law
        assert [row["offered_load"] for row in facts["slices"]] == pytest.approx(
            [s.arrival_rate * s.mean_duration for s in slices]
        )
    with Image.open("game-check.png") as picture:
        assert np.asarray(picture.convert("L")).std() > 20


def test_the_sample_is_accounted_for_and_its_equilibrium_holds_in_the_simulator(scpf, tmp_path):
    scpf("init", "--kind", "own-data")
    [trace] = json.loads(scpf("check", "scenario.toml", "--no-draw", "--json")[1])["traces"]
    # 24 users for 20 minutes, four of whom are silent from 390 s to 705 s.
    assert (trace["recorded_seconds"], trace["gap_seconds"]) == (24 * 1200, 4 * 315)
    assert trace["used_seconds"] + trace["outside_seconds"] == pytest.approx(24 * 1200 - 4 * 315)
    assert "4.4% in gaps" in scpf("check", "scenario.toml", "--no-draw")[1]
    assert not list(tmp_path.glob("*.png"))

    predicted = scpf_baselines.solve_equilibrium("scenario.toml")
    simulated = scpf_baselines.evaluate("scenario.toml", "nash", runs=64, nash_conv=False)
    for name in ("carried_load", "mean_btd"):
        margin = 2 * getattr(simulated, f"{name}_ci")  # four standard errors
        assert (margin < 0.03 * getattr(predicted, name)).all()
        assert (np.abs(getattr(simulated, name) - getattr(predicted, name)) < margin).all()


@pytest.mark.parametrize("name", ["scenario.toml", "sample-trace.csv"])
def test_init_overwrites_nothing(scpf, tmp_path, name):
    (tmp_path / name).write_text("mine")
    status, _, error = scpf("init", "--kind", "own-data")
    assert status == 1 and "already exists" in error
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "mine")]


def test_check_fails_in_one_line_and_keeps_names_as_text(scpf, tmp_path):
    scpf("init", "--kind", "queueing")
    path = tmp_path / "scenario.toml"
    path.write_text(path.read_text().replace('"video"', r"'_[red]$\frac$'"))
    assert r"_[red]$\frac$" in scpf("check", "scenario.toml", "--figure", "a.svg")[1]
    path.write_text(path.read_text().replace("routing = 0.1", 'routing = "q.csv"'))
    status, out, error = scpf("check", "scenario.toml")
    assert (status, out, error.count("\n")) == (1, "", 1) and "slices[1].routing" in error
