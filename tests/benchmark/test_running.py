"""Scoring and training on the suite, on its quickest tasks."""

import functools
import json
import operator
import os
import shlex
import shutil
import threading

import numpy as np
import pytest

from scpf_agents import train_benchmark
from scpf_baselines import evaluate, solve_equilibrium
from scpf_baselines.benchmark import SUITE, TASKS, run_benchmark, run_jobs
from scpf_baselines.benchmark.suite.rivals import OTHER_SEED
from scpf_baselines.learned import pretrained_folder, read_run
from scpf_env import load_model

QUICK = "low-latency-quiet"


class Cautious:
    def __init__(self, scenario):
        self.sectors = scenario.num_sectors

    def __call__(self, observations):
        return np.full((len(observations), self.sectors), 0.1)


def constant(probability):
    return lambda observations: np.full((len(observations), 57), probability)


def test_a_known_task_is_an_evaluation_on_the_protocols_seed():
    task, report = TASKS["low-latency"], run_benchmark(Cautious, "low-latency")
    plan = {"runs": task.runs, "steps": task.steps, "burn_in": task.burn_in, "seed": 1000}
    expected = evaluate("low-latency", constant(0.1), nash_conv=False, **plan).score
    assert [row["score"] for row in report.rows] == pytest.approx(expected)
    assert report.policies == ["Cautious"] and report.by_task[0]["score"] == pytest.approx(expected.min())


def test_other_traffic_is_an_evaluation_on_that_seed_and_a_row_of_its_own(tmp_path, short_tasks):
    fresh = run_benchmark(Cautious, "low-latency", out=tmp_path, eval_seed=7)
    expected = evaluate("low-latency", constant(0.1), nash_conv=False, runs=8, steps=40, burn_in=4, seed=7).score
    assert [row["score"] for row in fresh.rows] == pytest.approx(expected)
    assert fresh.to_dict()["evaluation_seed"] == 7 and "eval seed 7" in fresh.training[0]["departures"]
    both = run_benchmark(Cautious, "low-latency", out=tmp_path)
    seeds = [(row["policy"], row["evaluation_seed"]) for row in both.training]
    assert seeds == [("Cautious", 1000), ("Cautious (eval seed 7)", 7)] and not both.differences


def test_a_list_under_a_label_is_one_policy_for_each_seed():
    seeds = [constant(0.1), {"low-latency": constant(0.2)}]
    report = run_benchmark({"mine": seeds, "nash": "nash"}, QUICK)
    first, second, nash = report.rows
    assert (first["seed"], second["seed"], nash["seed"]) == (0, 1, None)
    assert second["score"] == pytest.approx(2 * first["score"], rel=0.03)  # within the target, load is proportional
    assert nash["knows_model"] and not first["knows_model"]


def test_what_cannot_play_a_task_is_reported_with_its_reason():
    policies = {"one": {"slice_0": constant(0.1)}, "by game": {"low-latency": "admit-all"}}
    policies["small"] = {"underdog": "admit-all", "low-latency": pretrained_folder("micro")}
    report = run_benchmark(policies, ["underdog", QUICK])
    reasons = {(row["policy"], row["task"]): row["cannot_play"] for row in report.by_task}
    assert "plays slice_0; this task needs" in reasons["one", "underdog"] and reasons["one", QUICK] is None
    assert "none for the game underdog" in reasons["by game", "underdog"]
    assert "slices, sectors, periods" in reasons["small", QUICK]


def test_an_error_in_a_users_policy_keeps_its_traceback(scpf, tmp_path):
    (tmp_path / "rules.py").write_text("def broken(observations):\n    return 1 / 0\n")
    status, _, error = scpf("benchmark", "--policy", "rules.py:broken", "--task", QUICK)
    assert status == 1 and "rules.py" in error and "ZeroDivisionError" in error


def test_runs_are_grouped_by_a_template_or_by_their_own_seeds(tmp_path):
    for seed in (3, 4):
        run = shutil.copytree(OTHER_SEED, tmp_path / f"underdog-s{seed}") / "run.json"
        record = json.loads(run.read_text())
        run.write_text(json.dumps(record | {"steps": 400_000, "settings": record["settings"] | {"seed": seed}}))
    template, pattern = str(tmp_path / "{game}-s{seed}"), str(tmp_path / "underdog-s*")
    report = run_benchmark([template, pattern], "underdog-quiet", seeds=[3, 4])
    assert [(row["policy"], row["seeds"]) for row in report.by_task] == [(template, [3, 4]), (pattern, [3, 4])]
    assert len({row["score"] for row in report.rows}) == 1
    assert "took 400,000 steps, and the budget for underdog is 300,000" in report.rows[0]["notes"]


def test_a_folder_keeps_built_in_results_and_renews_the_users(tmp_path):
    before = run_benchmark({"nash": "nash", "mine": constant(0.1)}, QUICK, out=tmp_path)
    written = (kept := tmp_path / "nash" / f"{QUICK}.score.json").stat().st_mtime_ns
    after = run_benchmark({"nash": "nash", "mine": constant(0.2)}, QUICK, out=tmp_path)
    assert kept.stat().st_mtime_ns == written and after.rows[0] == before.rows[0]
    assert after.rows[1]["score"] > 1.9 * before.rows[1]["score"]
    replaced = json.loads((tmp_path / "mine" / f"{QUICK}.score.json.replaced-1").read_text())
    assert replaced["slices"]["slice_0"]["score"] == before.rows[1]["score"]


def test_training_goes_on_from_what_the_folder_holds(scpf, tmp_path, loaded_libraries):
    command = shlex.split("benchmark --train default --train sb3-ppo --task micro --steps 2048 --out a --workers 1")
    status, out, _ = scpf(*command, "--seed", "0", "--json")
    first = json.loads(out)["rows"]
    assert status == 0 and [row["cannot_play"] for row in first] == [None, None]
    assert first[1]["policy"] == "sb3-ppo@2048" and first[1]["ceiling"] == pytest.approx(3.9520 / 2.7592, abs=1e-3)
    shutil.rmtree(tmp_path / "a" / "sb3-ppo@2048" / "seed-0" / "micro")
    _, out, progress = scpf(*command, "--seed", "0", "--json")
    assert "Training: 1 of 1 done" in progress and f"Scoring {first[0]['policy']}" not in progress
    assert [(row["score"], row["steps"]) for row in json.loads(out)["rows"]] == [(row["score"], 2048) for row in first]


def test_a_short_trial_is_exported_with_the_steps_that_it_took(tmp_path, loaded_libraries):
    report = train_benchmark("default", tmp_path, QUICK, seeds=0, steps=640)
    assert json.loads(report.to_marl_eval())[SUITE][QUICK]["marginal@640"]["run_0"]["step_1"]["step_count"] == 640
    assert read_run(tmp_path / "marginal@640/seed-0/low-latency")["steps"] == 640


def test_solo_shows_what_a_pact_is_worth_to_a_slice_alone():
    model, nash = load_model("low-latency"), solve_equilibrium("low-latency").admission
    pact = (nash * np.array([[1.3], [0], [0]])).clip(0, 1)  # slice_0 meets its target only as the others hold back
    report = run_benchmark({"nash": "nash", "pact": pact}, "low-latency")
    rows = {(row["policy"], row["group"]): row["mean"] for row in report.summary}
    assert rows["nash", "solo"] == 1 and rows["pact", "overall"] == rows["pact", "known"]
    first = report.rows[3]
    assert first["score"] == pytest.approx((model.carried_load(pact) / model.carried_load(nash))[0], abs=0.01)
    plan = {"runs": 32, "steps": 360, "burn_in": 72, "seed": 1000, "nash_conv": False}
    assert first["solo_score"] == pytest.approx(evaluate("low-latency", {"slice_0": pact[0]}, **plan).score[0])
    assert first["solo_score"] < 1 < first["score"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--task city1", "did you mean 'city-1'"),
        ("--policy thresold", "did you mean 'threshold'"),
        ("--policy runs/{game}-{seed} --task campus", "no run folder at 'runs/campus-0'"),
        ("--train ppo", "add --out"),
        ("--train po --out a", "did you mean 'ppo'"),
        ("--train ppo --out a --seed -1", "seed"),
        ("--steps 10", "budget for --train"),
        ("--train-only", "give it with --train"),
        ("--set rate=1", "give them with --train"),
        ("--eval-seed -1", "eval_seed"),
        ("--published --eval-seed 7", "name what to score"),
        ("--workers 0", "workers"),
        ("--merge nowhere", "no folder 'nowhere'"),
        ("--merge .", "no results"),
        ("--merge . --policy nash", "only reads"),
        ("--csv table.txt", "must end in .csv"),
    ],
)
def test_bad_input_is_refused_before_any_work(scpf, tmp_path, arguments, message):
    status, out, error = scpf("benchmark", *arguments.split())
    assert (status, out) == (1, "") and message in error and not any(tmp_path.iterdir())


def test_jobs_run_in_other_processes_and_a_failure_is_repeated_in_this_one(real_processes):
    lock = threading.Lock()  # which cannot be pickled
    sent, kept = run_jobs({"a": os.getpid, "b": lambda: lock and os.getpid()}, 2, "Testing")
    assert sent != os.getpid() == kept
    with pytest.raises(ZeroDivisionError) as caught:
        run_jobs({"a": functools.partial(operator.truediv, 1, 0), "b": lambda: lock}, 2, "Testing")
    assert caught.value.__cause__ is None
