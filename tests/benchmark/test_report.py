"""Aggregates, merging and the written formats, on results that are made up."""

import csv
import io
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scpf_baselines.benchmark import SUITE, TASKS, BenchmarkReport
from scpf_baselines.benchmark.playthroughs import fingerprint
from scpf_baselines.benchmark.results import Result, SliceResult

SOME = ("campus", "city-1", "underdog-flood", "underdog-quiet")


def result(policy, seed, task, *scores, **fields):
    slices = {
        f"slice_{v}": SliceResult(score=score, score_ci=0.01, relative_load=score, adjusted_btd_ratio=1)
        for v, score in enumerate(scores)
    }
    return Result(fingerprint=fingerprint(TASKS[task]), policy=policy, seed=seed, task=task, slices=slices, **fields)


def grid(policy, scores, tasks=SOME):
    return [result(policy, seed, task, row[i]) for seed, row in enumerate(scores) for i, task in enumerate(tasks)]


def keep(folder, results):
    for each in results:
        each.write(folder / each.policy / str(each.seed) / f"{each.task}.score.json")


def summary(results):
    return {row["group"]: row for row in BenchmarkReport(results).summary}


def test_the_summary_is_the_mean_of_the_middle_half():
    scores = np.random.default_rng(0).uniform(0.5, 1.2, (4, 4))
    rows = summary(grid("p", scores))
    assert rows["overall"]["score"] == pytest.approx(np.sort(scores.ravel())[4:12].mean())
    assert rows["rivals"]["score"] == pytest.approx(np.sort(scores[:, 2:].ravel())[2:6].mean())
    assert rows["worst-rivals"]["score"] == pytest.approx(np.sort(scores[:, 2:].min(axis=1))[1:3].mean())
    assert all(row["score_low"] < row["score"] < row["score_high"] for row in rows.values())


def test_differences_between_tasks_do_not_widen_the_interval():
    overall = summary(grid("p", [[0.2, 0.6, 1.0, 1.4]] * 5))["overall"]
    assert overall["score_low"] == pytest.approx(0.8) == overall["score_high"]


@given(st.lists(st.floats(0, 2), min_size=3, max_size=3), st.floats(0, 100))
def test_giving_up_a_slice_never_lifts_a_task(scores, gain):
    lowest = min(scores)
    assert result("p", 0, "campus", lowest / 2, scores[1] + gain, scores[2] + gain).score <= lowest
    assert result("p", 0, "campus", *scores).score == lowest


def test_a_task_that_cannot_be_played_counts_as_zero_and_is_named():
    rows = summary([result("p", None, "campus", 1.0), result("p", None, "micro", cannot_play="too small")])
    assert rows["overall"]["score"] == 0.5 and rows["overall"]["cannot_play"] == ["micro"]


def test_a_missing_result_leaves_no_overall_figure():
    report = BenchmarkReport(grid("p", np.ones((2, 4)))[:-1])
    rows = {row["group"]: row for row in report.summary}
    assert rows["known"]["score"] == 1 and rows["overall"]["score"] is None
    assert rows["overall"]["missing"] == ["underdog-quiet"]
    with pytest.raises(ValueError, match="p lacks underdog-quiet"):
        report.to_marl_eval()


def test_marl_eval_gets_as_many_runs_of_every_policy():
    results = grid("p", [[0.1] * 4, [0.2] * 4]) + [result("nash", None, task, 1.0) for task in SOME]
    city = json.loads(BenchmarkReport(results).to_marl_eval())[SUITE]["city-1"]
    assert city["p"]["run_1"] == {"step_1": {"step_count": 10**6, "score": [0.2]}, "absolute_metrics": {"score": [0.2]}}
    assert list(city["nash"]) == ["run_0", "run_1"]
    with pytest.raises(ValueError, match="as many seeds"):
        BenchmarkReport(results + grid("q", np.ones((3, 4)))).to_marl_eval()


def test_the_csv_has_each_slice_and_keeps_text_as_text():
    report = BenchmarkReport([result("=1+1", 0, "campus", 1.1, 0.9), result("p", 0, "campus", cannot_play="no")])
    rows = list(csv.DictReader(io.StringIO(report.to_csv())))
    assert [(row["policy"], row["score"], row["task_score"], row["cannot_play"]) for row in rows] == [
        ("'=1+1", "1.1", "0.9", ""),
        ("'=1+1", "0.9", "0.9", ""),
        ("p", "", "0.0", "no"),
    ]
    assert {(row["suite"], row["format_version"]) for row in rows} == {(SUITE, "1")}


def test_folders_merge_into_the_report_of_all_their_results(tmp_path):
    results = grid("p", np.random.default_rng(1).uniform(size=(3, 4)))
    keep(tmp_path / "a", results[4:])
    keep(tmp_path / "b", results[:8])
    assert BenchmarkReport.read(tmp_path / "a", tmp_path / "b").to_dict() == BenchmarkReport(results).to_dict()
    assert BenchmarkReport.read(tmp_path / "a", tasks="cities").tasks == ["city-1"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text.replace('"score": 1.0', '"score": 0.5'), "different scores"),
        (lambda text: text.replace('"fingerprint": "', '"fingerprint": "x'), "another version of the suite"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 2'), "upgrade"),
        (lambda text: text[:40], "damaged"),
    ],
)
def test_results_that_do_not_belong_together_are_refused(tmp_path, change, message):
    for name in "ab":
        keep(tmp_path / name, [result("p", 0, "campus", 1.0)])
    (path,) = (tmp_path / "b").rglob("*.json")
    path.write_text(change(path.read_text()))
    with pytest.raises(ValueError, match=message):
        BenchmarkReport.read(tmp_path)


def test_the_command_writes_every_format_for_the_whole_suite(scpf, tmp_path):
    scores = np.random.default_rng(2).uniform(0.8, 1.1, (5, len(TASKS)))
    keep(tmp_path / "a", grid("learner_a", scores, TASKS))
    keep(tmp_path / "b", [result("nash", None, task, 1.0, 1.0, 1.0, knows_model=True) for task in TASKS])
    merged = ("benchmark", "--merge", "a", "--merge", "b")
    status, out, _ = scpf(*merged, "--csv", "r.csv", "--figure", "r.png", "--marl-eval", "r.json")
    assert status == 0 and max(map(len, out.splitlines())) <= 80 and "* knows the load model" in out
    assert all((tmp_path / name).stat().st_size for name in ("r.csv", "r.png", "r.json"))
    assert json.loads(scpf(*merged, "--json")[1])["whole_suite"]
    lines = scpf(*merged, "--markdown")[1].splitlines()
    assert lines[2].startswith(r"| learner\_a | 0.9") and lines[3] == r"| nash\* " + "| 1.000 " * 5 + "|"
