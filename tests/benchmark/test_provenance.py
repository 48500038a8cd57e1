"""Results of two policies never become one row, and those of one policy do."""

import functools
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from scpf_baselines import BenchmarkReport, compare, run_benchmark
from scpf_baselines.benchmark import fingerprint_of, train_benchmark
from scpf_baselines.benchmark.rivals import OTHER_SEED
from scpf_baselines.benchmark.tasks import GAMES
from scpf_baselines.learned import pretrained_folder

STORED = Path(__file__).parents[1] / "stored"
QUIET, FLOOD = "low-latency-quiet", "low-latency-flood"


def constant(level):
    return lambda rows: np.full((len(rows), 57), level)


class Level:
    def __init__(self, level):
        self.weights = {"level": np.full(57, level)}

    def act(self, rows):
        return np.tile(self.weights["level"], (len(rows), 1))


def defined(text, name="rule"):
    exec(text, names := {"__name__": "users"})
    return names[name]


def saved(level):
    np.save("weights.npy", level)
    return defined("class Rule:\n def __init__(self, scenario): self.level = load('weights.npy')", "Rule")


def imported(level):
    Path("levels.py").write_text(f"LEVEL = {level}")
    return defined("def rule(rows):\n from levels import LEVEL\n return LEVEL")


def model(level):
    from stable_baselines3 import PPO

    (made := PPO("MlpPolicy", "Pendulum-v1", seed=round(10 * level))).predict(np.random.default_rng().random(3))
    return made


KINDS = {
    "closure": constant,
    "lambda": lambda level: defined(f"rule = lambda rows: rows * {level}"),
    "keyword": lambda level: defined(f"rule = lambda rows: clip(rows, {'low' if level < 0.15 else 'high'}=1)"),
    "default": lambda level: lambda rows, level=level: level,
    "partial": lambda level: functools.partial(np.multiply, level),
    "instance": Level,
    "method": lambda level: Level(level).act,
    "array": lambda level: np.full((3, 57), level),
    "global": lambda level: defined(f"X = {level}\ndef inner(): return X\ndef rule(rows): return inner()"),
    "cached": lambda level: defined(f"from functools import cache\nf = cache(lambda: {level})\nrule = lambda r: f()"),
    "class": lambda level: defined(f"class A:\n def f(self): return {level}\nclass rule(A): pass"),
    "script": lambda level: defined(f"__name__ = '__main__'\nX = {level}\nrule = lambda rows: X"),
    "weights in a file": saved,
    "imported module": imported,
    "model": model,
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_fingerprint_changes_with_the_policy_and_only_then(kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    first, again, other = (fingerprint_of(KINDS[kind](level)) for level in (0.1, 0.1, 0.2))
    assert first == again != other


def test_comments_and_docstrings_do_not_count():
    plain = defined("def rule(rows):\n return 1 if rows else 2")
    assert fingerprint_of(plain) == fingerprint_of(
        defined("\n\ndef rule(rows):\n 'Doc.'\n return 1 if rows else 2 # x")
    )


def test_an_edit_to_an_imported_module_is_refused_in_another_process_and_nothing_is_lost(tmp_path):
    def benchmark(task):
        command = ["benchmark", "--policy", "mine.py:rule", "--task", task, "--out", "out", "--json"]
        return subprocess.run(
            [sys.executable, "-m", "scpf_cli", *command], cwd=tmp_path, capture_output=True, text=True
        )

    (tmp_path / "levels.py").write_text("LEVELS = {'low': 0.05, 'names': {'a', 'b', 'c'}}")
    (tmp_path / "mine.py").write_text("import levels\nrule = lambda o: 0 * o[:, :57] + levels.LEVELS['low']")
    assert benchmark(QUIET).returncode == benchmark(FLOOD).returncode == 0
    before = {path: path.read_bytes() for path in (tmp_path / "out").rglob("*.json")}
    (tmp_path / "levels.py").write_text("LEVELS = {'low': 0.0}")
    refused = benchmark(FLOOD)
    assert refused.returncode == 1 and "differ in the code or weights" in refused.stderr and "--out" in refused.stderr
    assert before == {path: path.read_bytes() for path in before} and len(before) == 2


def test_two_policies_of_one_name_do_not_merge(tmp_path):
    for level, task in ((0.1, QUIET), (0.2, FLOOD)):
        run_benchmark({"mine": constant(level)}, task, out=tmp_path / task)
    with pytest.raises(ValueError, match="both called 'mine', but differ in the code or weights"):
        BenchmarkReport.read(tmp_path)


@pytest.mark.parametrize(
    "change", [{"init": "generalist"}, {"opponents": "threshold"}, {"versions": {"scpf-env": "9"}}, {"finished": False}]
)
def test_runs_are_seeds_of_one_experiment_only_if_nothing_else_differs(tmp_path, change):
    for seed in range(3):
        run = shutil.copytree(pretrained_folder("micro"), tmp_path / f"micro-{seed}") / "run.json"
        record = json.loads(run.read_text())
        record["settings"]["seed"] = seed
        run.write_text(json.dumps(record | change if seed == 2 else record))
    runs = sorted(map(str, tmp_path.iterdir()))
    result = compare("micro", runs, runs=8, steps=5, burn_in=0, nash_conv=False)
    assert list(result.experiments.values()) == [tuple(runs[:2])]
    row, alone = result.experiment_rows[0], result.evaluations[runs[0]]
    assert row["score_high"] - row["score"] == pytest.approx(alone.score_ci[0])  # copies keep the traffic's noise
    with pytest.raises(ValueError, match="not one experiment: they differ in the runs' "):
        run_benchmark(str(tmp_path / "{game}-{seed}"), "micro", seeds=range(3))


def test_a_run_that_was_trained_again_does_not_join_its_old_results(tmp_path):
    run = shutil.copytree(OTHER_SEED, tmp_path / "run")
    run_benchmark(str(run), "underdog-quiet", out=tmp_path / "out")
    shutil.copy(pretrained_folder("underdog") / "policy.safetensors", run)
    with pytest.raises(ValueError, match="another policy called"):
        run_benchmark(str(run), "underdog-flood", out=tmp_path / "out")


def test_released_results_open_whole_with_solo_missing():
    report, released = BenchmarkReport.read(STORED / "suite-v1/fixed"), STORED / "suite-v1/fixed.json"
    for now, then in zip(report.rows, json.loads(released.read_text())["rows"], strict=True):
        assert now.items() >= then.items()
    solo, overall = report.summary[3:5]
    assert (solo["group"], solo["mean"], solo["missing"]) == ("solo", None, ["low-latency"])
    assert overall["mean_low"] < overall["mean"] < overall["mean_high"]


def test_released_results_join_new_ones_only_under_a_built_in_name(tmp_path):
    out = shutil.copytree(STORED / "suite-v1/fixed", tmp_path / "out")
    with pytest.raises(ValueError, match="without a fingerprint"):
        run_benchmark({"rules.py:rule": constant(0.1)}, FLOOD, out=out)
    run_benchmark({"rules.py:rule": constant(0.1), "adaptive": "adaptive"}, FLOOD, out=tmp_path / "new")
    with pytest.raises(ValueError, match="without a fingerprint"):
        BenchmarkReport.read(out, tmp_path / "new")
    assert len(BenchmarkReport.read(out / "adaptive", tmp_path / "new/adaptive").tasks) == 3


def test_a_released_result_of_a_learner_does_not_join_those_of_todays(tmp_path):
    train_benchmark("default", tmp_path, "low-latency-quiet", seeds=1, steps=2048)
    with pytest.raises(ValueError, match="without a fingerprint"):
        BenchmarkReport.read(STORED / "suite-v1/trained", tmp_path)


def test_a_released_folder_goes_on_without_training(tmp_path, monkeypatch):
    from scpf_learners import sb3_ppo

    out = shutil.copytree(STORED / "suite-v1/trained", tmp_path / "out")
    (before,) = BenchmarkReport.read(out).rows
    sb3_ppo.train(GAMES["micro"]._replace(budget=2000), 0, tmp_path)
    (out / "sb3-ppo@2048/seed-0").mkdir(parents=True)
    (tmp_path / "model.zip").rename(out / "sb3-ppo@2048/seed-0/micro.zip")
    monkeypatch.delattr("scpf_baselines.benchmark.runs.Run.train")
    marginal, ppo = train_benchmark(["default", "sb3-ppo"], out, "micro", seeds=0, steps=2048).rows
    assert marginal["score"] == pytest.approx(before["score"], abs=1e-3) and marginal["solo_score"]
    assert before["steps"] == marginal["steps"] == ppo["steps"] == 2048
