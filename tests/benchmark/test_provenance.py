"""Results of two policies never become one row, and those of one policy do."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from scpf_agents import train_benchmark
from scpf_baselines import BenchmarkReport, compare, run_benchmark
from scpf_baselines.benchmark import action_fingerprint, fingerprint_of
from scpf_baselines.benchmark.suite.rivals import OTHER_SEED
from scpf_baselines.benchmark.suite.tasks import GAMES
from scpf_baselines.learned import pretrained_folder
from scpf_env import load_scenario

STORED = Path(__file__).parents[1] / "stored"
QUIET, FLOOD = "low-latency-quiet", "low-latency-flood"


def constant(level, sectors=57):
    return lambda rows: np.full((len(rows), sectors), level)


class Level:
    def __init__(self, level):
        self.weights = {"level": np.full(4, level)}

    def act(self, rows):
        return np.tile(self.weights["level"], (len(rows), 1))


def defined(text, name="rule"):
    exec(text, names := {"__name__": "users"})
    return names[name]


def model(level):
    from stable_baselines3 import PPO

    from scpf_agents import SectorVecEnv

    made = PPO("MlpPolicy", SectorVecEnv("tiny", 1), seed=0)
    made.policy.action_net.bias.data[0] = 100 * (level - 0.15)
    return made


def unseeded(level):
    return lambda rows: level * np.random.default_rng().random((len(rows), 4))


KINDS = {
    "closure": lambda level: constant(level, 4),
    "global": lambda level: defined(
        f"X = {level}\ndef inner(): return X\nrule = lambda rows: 0 * rows[:, :4] + inner()"
    ),
    "method": lambda level: Level(level).act,
    "array": lambda level: np.full((2, 4), level),
    "other sector": lambda level: np.eye(4)[[round(10 * level)] * 2],
    "other slice": lambda level: {f"slice_{round(10 * level) - 1}": np.full(4, 0.1)},
    "unseeded": unseeded,
    "model": model,
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_live_policys_fingerprint_changes_with_its_actions_and_only_then(kind):
    first, again, other = (action_fingerprint(KINDS[kind](level), load_scenario("tiny")) for level in (0.1, 0.1, 0.2))
    assert first == again != other


def test_the_fingerprint_of_weights_is_that_of_version_0_2_0():
    assert fingerprint_of([{"w": np.arange(3.0)}, (1, None)]) == "eec935c854f1"


def test_two_policies_of_one_name_do_not_merge_even_if_they_share_no_game(tmp_path, short_tasks):
    for level, task in ((0.1, QUIET), (0.2, "underdog-quiet")):
        run_benchmark({"mine": constant(level)}, task, out=tmp_path / task)
    with pytest.raises(ValueError, match="both called 'mine', but differ in the actions on low-latency"):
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


def test_a_released_result_of_a_learner_does_not_join_those_of_todays(tmp_path, loaded_libraries):
    train_benchmark("default", tmp_path, "low-latency-quiet", seeds=1, steps=2048)
    with pytest.raises(ValueError, match="without a fingerprint"):
        BenchmarkReport.read(STORED / "suite-v1/trained", tmp_path)


def test_a_released_folder_goes_on_without_training(tmp_path, monkeypatch, loaded_libraries):
    from scpf_learners import sb3_ppo

    out = shutil.copytree(STORED / "suite-v1/trained", tmp_path / "out")
    (before,) = BenchmarkReport.read(out).rows
    sb3_ppo.train(GAMES["micro"]._replace(budget=2000), 0, tmp_path)
    (out / "sb3-ppo@2048/seed-0").mkdir(parents=True)
    (tmp_path / "model.zip").rename(out / "sb3-ppo@2048/seed-0/micro.zip")
    monkeypatch.delattr("scpf_baselines.benchmark.running.runs.LearnerRun.train")
    marginal, ppo = train_benchmark(["default", "sb3-ppo"], out, "micro", seeds=0, steps=2048).rows
    assert marginal["score"] == pytest.approx(before["score"], abs=1e-3) and marginal["solo_score"]
    assert before["steps"] == marginal["steps"] == ppo["steps"] == 2048
