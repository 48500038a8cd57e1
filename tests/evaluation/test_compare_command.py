import csv
import json
import sys
from pathlib import Path

import numpy as np
import pytest

from scpf_baselines import evaluate, make_policy, solve_equilibrium
from scpf_baselines.evaluation import learning_curves
from scpf_baselines.learned import policy_bytes
from scpf_baselines.learned.forward import Features
from scpf_baselines.learned.run_files import CURVE_COLUMNS, CURVE_FILE, POLICY_FILE, RUN_FILE
from scpf_baselines.learned.trained import TrainedPolicy
from scpf_baselines.policies import BASELINES
from scpf_cli.compare_figure import looks_of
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


def test_the_default_is_every_baseline_in_80_columns(capsys):
    assert main(["compare", "tiny", *QUICK]) == 0
    out, err = capsys.readouterr()
    for name in ("nash", "single-probability", "static-slicing", "admit-all", "random", "threshold"):
        label = name + "*" * (name not in ("admit-all", "random"))  # the others know the load model
        lines = [line for line in out.splitlines() if line.startswith(f"{label}  ")]
        assert len(lines) == 5  # each slice's score and service, and the deviations
        if name == "admit-all":
            assert all("INFEASIBLE" in line for line in lines[:2])
        assert f"Evaluating {name}" in err
    assert max(map(len, out.splitlines())) <= 80
    assert "static, threshold" in " ".join(out.split())
    assert "±0.000" not in out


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
    assert max(map(len, out.splitlines())) <= 80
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
        (["--policy", "runs/s*"], "no run folder matches"),
        (["--policy", "nash", "random"], "put --policy before"),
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


def write_run(path, logit=0.0, seed=0, scenario="tiny", finished=True, steps=20):
    """A run for slice_1 whose network is all zeros, so that it admits half of all arrivals if `logit` is 0."""
    tiny, run = load_scenario("tiny"), Path(path)
    shapes = {"first": (Features(tiny).size, 1), "second": (1, 1), "output": (1, 4)}
    weights = {name: np.zeros(shape) for name, shape in shapes.items()}
    weights |= {f"{name}_bias": np.zeros(shape[1]) for name, shape in shapes.items()}
    run.mkdir(parents=True)
    (run / POLICY_FILE).write_bytes(policy_bytes(TrainedPolicy(tiny, "mlp", [1], [weights], np.full(1, logit)), tiny))
    points = [dict.fromkeys(CURVE_COLUMNS, 1) | {"steps": steps, "slice": "slice_1"} for steps in (10, 20)]
    (run / CURVE_FILE).write_text("\n".join(",".join(map(str, row)) for row in [points[0], *map(dict.values, points)]))
    record = {"format": "scpf-run", "format_version": 1, "settings": {"seed": seed, "steps": steps}, "steps": 20}
    (run / RUN_FILE).write_text(json.dumps(record | {"finished": finished}))
    save_scenario(load_scenario(scenario), run / "scenario.toml")
    return run


def compared(capsys, *arguments):
    assert main(["compare", *arguments, *QUICK, "--no-nash-conv", "--json"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize(
    "arguments",
    [
        ["tiny", "--policy", "runs/s*"],
        ["tiny", "--policy", "runs/s0", "runs/s1", "runs/s2"],
        ["--policy", "runs/s0", "runs/s1", "runs/s2", "tiny"],
        ["--policy", "runs/s0", "runs/s1", "runs/s2"],
    ],
    ids=["quoted", "expanded", "scenario-last", "no-scenario"],
)
def test_the_seeds_of_one_experiment_are_grouped(capsys, arguments):
    for seed in range(3):
        write_run(f"runs/s{seed}", -0.3 * seed, seed)
    write_run("runs/longer", seed=7, steps=40)
    result = compared(capsys, *arguments, "--policy", "runs/longer")
    scores = {row["policy"]: row["score"] for row in result["rows"] if row["slice"] == "slice_1"}
    assert scores.keys() == {"nash", "runs/s0", "runs/s1", "runs/s2", "runs/longer"}
    (group,), own = result["experiments"], [scores[f"runs/s{seed}"] for seed in range(3)]
    assert (group["experiment"], group["slice"], group["score"]) == (
        "runs/s*",
        "slice_1",
        pytest.approx(np.average(sorted(own), weights=[1, 4, 1])),
    )
    assert group["score_low"] < min(own) and max(own) < group["score_high"]  # the range of three covers only 75%


def test_the_output_says_what_is_odd_about_a_run(capsys):
    other = load_scenario("tiny").replace(sharing="gps")
    write_run("fine", scenario=load_scenario("tiny").replace(name="renamed"))
    write_run("early", finished=False), write_run("other", scenario=other)
    policies = ["--policy=fine", "--policy=early", "--policy=other"]
    assert main(["compare", "tiny", *QUICK, "--no-nash-conv", *policies]) == 0
    out = " ".join(capsys.readouterr().out.split())
    assert "early is unfinished" in out and "other was trained on another scenario" in out
    assert out.count("Warning") == 2


def test_a_mistake_in_a_users_policy_keeps_its_traceback(capsys):
    Path("wrong.py").write_text("def rule(observations):\n    raise ValueError('my mistake')\n")
    assert main(["compare", "tiny", *QUICK, "--policy", "wrong.py:rule"]) == 1
    assert 'wrong.py", line 2' in capsys.readouterr().err


def test_rate_guarantees_are_shown_where_they_are_set(capsys):
    arguments = ["tiny", "--policy=admit-all", "--set", "slices.0.min_rate=0.5"]
    rows = compared(capsys, *arguments)["rows"]
    assert 0 < rows[0]["below_min_rate"] < rows[2]["below_min_rate"] and rows[1]["below_min_rate"] is None
    assert rows[2]["rate_p5"] < min(rows[0]["rate_p5"], 0.5)
    assert main(["compare", *arguments, *QUICK, "--no-nash-conv"]) == 0
    assert "Outage is the share" in capsys.readouterr().out


def test_the_feedback_ceiling_is_shown_where_there_is_one(capsys):
    assert main(["compare", "micro", "--policy=nash", *QUICK, "--no-nash-conv", "--figure=a.svg"]) == 0
    assert "1.432 as slice_0" in " ".join(capsys.readouterr().out.split())
    assert all(text in Path("a.svg").read_text() for text in ("feedback ceiling", "BTD over the target", "nash*"))
    assert compared(capsys, "tiny", "--policy=nash")["rows"][0]["feedback_ceiling"] is None


def test_a_policy_looks_the_same_in_every_figure_and_unlike_the_others():
    labels = [*BASELINES, *(f"runs/s{seed}" for seed in range(12))]
    together = looks_of(labels)
    assert all(looks_of([label])[label]["color"] == together[label]["color"] for label in labels)
    assert len({tuple(look.values()) for look in together.values()}) == len(labels)


def test_solve_gives_the_days_game_beside_that_of_the_mean_traffic(day, capsys):
    save_scenario(day, "day.toml")
    assert main(["solve", "day.toml", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert np.shape(result["admission"]) == (2, 3)
    assert result["day"]["admission"] == pytest.approx(make_policy("nash", day).admission)


def test_no_curve_from_another_scenario_is_drawn_against_this_equilibrium():
    runs = {"here": write_run("here"), "there": write_run("there", scenario="micro"), "family": "generalist"}
    assert list(learning_curves(load_scenario("tiny"), runs)) == ["here"]
    assert list(learning_curves(load_scenario("campus"), {name: name for name in BASELINES})) == ["pretrained"]


def test_a_run_folder_plays_its_slice_and_draws_its_curve(capsys):
    tiny, run = load_scenario("tiny"), write_run("run")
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


def test_slices_go_by_their_names_in_the_table_or_in_a_note(capsys):
    brief = ["--policy", "random", "--runs", "2", "--steps", "10", "--no-nash-conv"]
    assert main(["compare", "tiny", *brief]) == 0
    assert "slice_1 (voice)" in capsys.readouterr().out

    long_name = "a-name-too-long-for-the-table"
    assert main(["compare", "tiny", *brief, "--set", f"slices.1.name={long_name}"]) == 0
    assert f"slice_0 is video, slice_1 is {long_name}." in capsys.readouterr().out


def test_an_infeasible_policy_has_a_nash_gap_in_the_table(capsys):
    assert main(["compare", "tiny", "--policy", "admit-all", "--runs", "2", "--steps", "10"]) == 0
    table = capsys.readouterr().out.partition("Nash gap")[2]
    printed = next(line for line in table.splitlines() if line.startswith("admit-all")).split()[1]
    gap = evaluate("tiny", "admit-all", runs=2, steps=10).nash_gap
    assert 0 < float(printed.partition("±")[0]) == pytest.approx(gap, rel=0.002)
