import csv
import json
import sys
from pathlib import Path

import numpy as np
import pytest

from scpf_baselines import make_policy, solve_equilibrium
from scpf_baselines.policies.forward import Features
from scpf_baselines.policies.run_files import CURVE_COLUMNS, CURVE_FILE, POLICY_FILE
from scpf_baselines.policies.trained import TrainedPolicy
from scpf_cli.main import main
from scpf_env import Simulator, load_scenario, save_scenario

QUICK = ["--runs", "4", "--steps", "20"]
RULES = """
import numpy as np

def fifth(observations):
    print("chatter")
    return np.full((len(observations), 4), 0.2)

class Fifth:
    def __init__(self, scenario):
        self.sectors = scenario.num_sectors

    def __call__(self, observations):
        return np.full((len(observations), self.sectors), 0.2)

def needy(observations, more):
    pass
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    Path("own_rules.py").write_text(RULES)
    Path("broken.py").write_text("def (")


def test_the_default_is_every_baseline_in_100_columns(capsys):
    assert main(["compare", "tiny", *QUICK]) == 0
    out, err = capsys.readouterr()
    for name in ("nash", "single-probability", "static-slicing", "admit-all", "random", "threshold"):
        assert sum(line.startswith(name) for line in out.splitlines()) == 3  # two slices, and NashConv
        assert f"Evaluating {name}" in err
    assert all("INFEASIBLE" in line for line in out.splitlines() if line.startswith("admit-all") and "slice_" in line)
    assert max(map(len, out.splitlines())) <= 100


def test_users_functions_and_classes_give_only_json(capsys):
    policies = ["own_rules.py:fifth", "own_rules:fifth", "own_rules.py:Fifth", "slice_1=own_rules.py:fifth"]
    assert main(["compare", "tiny", "--json", *QUICK, *(f"--policy={policy}" for policy in policies)]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["format_version"] == 1
    assert [row["policy"] for row in result["rows"][::2]] == ["nash", *policies]
    assert result["rows"][0].keys() >= {"policy", "slice", "carried_load", "mean_btd", "btd_target"}
    assert len({row["carried_load"] for row in result["rows"][3::2]}) == 1
    assert result["rows"][-2]["relative_load"] == 1  # the slice left out plays nash


def test_long_labels_and_odd_names_stay_text(game, capsys):
    save_scenario(game({"name": r"$\frac{$ [red]"}, {"name": "_x"}, name="$^$"), "odd.toml")
    label = "slice_0=single-probability,slice_1=static-slicing"
    assert main(["compare", "odd.toml", *QUICK, "--policy", label, "--csv", "a.csv", "--figure", "a.svg"]) == 0
    out = capsys.readouterr().out
    assert label in out
    assert max(map(len, out.splitlines())) <= 100
    assert r"$\frac{$ [red]" in Path("a.svg").read_text()
    with open("a.csv", newline="") as file:
        assert [row["policy"] for row in csv.DictReader(file)] == ["nash", "nash", label, label]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--policy", "treshold"], "did you mean 'threshold'"),
        (["--policy", "."], "policy.safetensors"),
        (["--policy", "own_rules.py"], "name the function"),
        (["--policy", "own_rules.py:fith"], "did you mean 'fifth'"),
        (["--policy", "own_rules.py:needy"], "one argument"),
        (["--policy", "absent.py:rule"], "not found"),
        (["--policy", "absent_module:rule"], "absent_module"),
        (["--policy", "broken.py:rule"], "not valid Python"),
        (["--policy", "slice_0=nash,slice_0=random"], "twice"),
        (["--policy", "slice_7=nash"], "unknown agent"),
        (["--runs", "1"], "runs"),
        (["--csv", "own_rules.py"], "--csv"),
        (["--figure", "absent/a.png"], "--figure"),
    ],
)
def test_bad_input_is_one_line_before_any_work(capsys, arguments, message):
    assert main(["compare", "tiny", *arguments]) != 0
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert message in err


def test_a_run_folder_plays_its_slice_and_draws_its_curve(capsys):
    """A network of zeros admits half of all arrivals."""
    tiny, run = load_scenario("tiny"), Path("run")
    shapes = {"first": (Features(tiny).size, 1), "second": (1, 1), "output": (1, 4)}
    weights = {name: np.zeros(shape) for name, shape in shapes.items()}
    weights |= {f"{name}_bias": np.zeros(shape[1]) for name, shape in shapes.items()}
    run.mkdir()
    (run / POLICY_FILE).write_bytes(TrainedPolicy(tiny, "mlp", [1], [weights], np.zeros(1)).to_bytes())
    points = [dict.fromkeys(CURVE_COLUMNS, 1) | {"steps": steps, "slice": "slice_1"} for steps in (10, 20)]
    (run / CURVE_FILE).write_text("\n".join(",".join(map(str, row)) for row in [points[0], *map(dict.values, points)]))

    policies = ["--policy", "run", "--policy", "slice_1=run"]
    assert main(["compare", "tiny", *QUICK, *policies, "--json", "--figure", "a.svg"]) == 0
    rows = json.loads(capsys.readouterr().out)["rows"]
    assert [row["relative_load"] == 1 for row in rows[2:]] == [True, False] * 2
    assert rows[3]["blocking"] == pytest.approx(0.5, abs=0.04)
    assert "training steps" in Path("a.svg").read_text()
    observations = Simulator(tiny, seed=0).reset().observations[0]
    assert make_policy(run, tiny)(observations) == pytest.approx(
        np.array([solve_equilibrium(tiny).admission[0], [0.5] * 4])
    )
    assert main(["compare", "tiny", "--policy", "slice_0=run"]) == 1
