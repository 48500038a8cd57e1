"""Aggregates, merging and the written formats, on results that are made up."""

import csv
import io
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import stats

from scpf_baselines.benchmark import SUITE, TASKS, BenchmarkReport
from scpf_baselines.benchmark.results.result import Result, SliceResult, Training
from scpf_baselines.benchmark.suite.playthroughs import fingerprint
from scpf_cli.benchmark_figure import _draw_profiles
from scpf_cli.benchmark_tables import markdown_summary, rankings

SOME = ("campus", "city-1", "underdog-flood", "underdog-quiet")


def result(policy, seed, task, *scores, **fields):
    fields = {"slices": slices(*scores), "provenance": {"kind": "policy"}} | fields
    return Result(fingerprint=fingerprint(TASKS[task]), policy=policy, seed=seed, task=task, **fields)


def slices(*scores, deviations=()):
    figures = {"score_ci": 0.01, "adjusted_btd_ratio": 1, "deviations": deviations}
    return {f"slice_{v}": SliceResult(score=score, relative_load=score, **figures) for v, score in enumerate(scores)}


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
    assert rows.pop("solo")["score"] is None
    assert all(row["score_low"] < row["score"] < row["score_high"] for row in rows.values())


def test_the_mean_and_the_worst_task_see_what_the_middle_half_does_not():
    scores = np.linspace(1, 1.3, len(TASKS))
    before, after = (summary(grid("p", [own], TASKS))["overall"] for own in (scores, np.r_[[0] * 5, scores[5:]]))
    assert after["score"] == before["score"] and after["mean"] == pytest.approx(scores[5:].sum() / 22)
    assert (before["worst"], after["worst"], after["worst_task"]) == (1, 0, "paper-game")


@given(st.lists(st.floats(0, 2), min_size=1, max_size=22), st.integers(2, 5))
def test_copies_of_a_policy_change_neither_its_figures_nor_their_intervals(scores, copies):
    tasks = list(TASKS)[: len(scores)]
    one, many = (summary(grid("p", [scores] * count, tasks))["overall"] for count in (1, copies))
    for name in ("score", "score_low", "score_high", "mean", "mean_low", "mean_high", "worst"):
        assert many[name] == pytest.approx(one[name], abs=1e-9)
    assert one["score"] == pytest.approx(stats.trim_mean(scores * 4, 0.25))  # which then trims whole scores
    assert one["mean_high"] - one["mean"] == pytest.approx(0.01 / np.sqrt(len(scores)), rel=0.1)


def test_tasks_that_share_a_trained_policy_are_not_taken_for_independent_seeds():
    seeds, cities = np.array([0.5, 0.7, 0.8, 0.9, 1.2]), [f"city-{n}" for n in range(1, 9)]
    row = summary(grid("p", seeds[:, None] + np.linspace(0, 0.3, 8), cities))["cities"]
    expected = stats.t.interval(0.95, 4, seeds.mean() + 0.15, stats.sem(seeds))
    assert (row["mean_low"], row["mean_high"]) == pytest.approx(expected, abs=1e-3)


def test_neighbours_are_told_apart_by_their_paired_difference():
    shared, own = np.random.default_rng(0).normal(size=(2, 16))
    shared, own = 0.1 * (shared - shared.mean()), 0.01 * (own - own.mean())
    rows = {"low": (0.99, shared + 9 * own), "top": (1.02, shared), "next": (1.0, shared + own)}
    report = BenchmarkReport(result(p, None, "campus", slices=slices(s, deviations=d)) for p, (s, d) in rows.items())
    first, second = (row for row in report.differences if row["group"] == "overall")
    assert [(row["policy"], row["next"], row["tied"]) for row in (first, second)] == [
        ("top", "next", False),
        ("next", "low", True),
    ]
    assert first["lead_low"] == pytest.approx(stats.ttest_1samp(0.02 + own, 0).confidence_interval().low)
    assert report.by_task[1]["mean_low"] < 1  # unpaired, top and next would overlap


def test_capped_tasks_are_marked_with_their_ceiling():
    report = BenchmarkReport(grid("p", [[1] * 4]))
    assert [(row["task"], row["ceiling"]) for row in report.by_task if row["capped"]] == [("underdog-quiet", 1)]
    assert [row["group"] for row in report.summary if row["ceiling"] == 1] == ["worst-rivals"]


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


def learner(policy, tasks, seeds=2, marks=(200, 400, 600, 800)):
    curve = {steps: slices(steps / 1000) for steps in marks}
    return [
        result(
            policy, seed, task, 1 + seed / 10, training=Training(steps=1000), curve=curve if "dog-" not in task else {}
        )
        for seed in range(seeds)
        for task in tasks
    ]


def test_marl_eval_gets_as_many_runs_of_every_policy_and_the_steps_really_trained():
    results = learner("p", SOME) + [result("nash", None, task, 1.0) for task in SOME]
    exported = json.loads(BenchmarkReport(results).to_marl_eval())
    city = exported[SUITE]["city-1"]
    assert city["p"]["run_1"] == {"step_1": {"step_count": 1000, "score": [1.1]}, "absolute_metrics": {"score": [1.1]}}
    assert list(city["nash"]) == ["run_0", "run_1"]
    for policy, scores in (("p", [0.2, 0.4, 0.6, 0.8, 1]), ("nash", [1] * 5)):
        *steps, _ = exported[f"{SUITE}-cities"]["city-1"][policy]["run_0"].values()
        assert steps == [{"step_count": 200 * i, "score": [score]} for i, score in enumerate(scores, 1)]
    with pytest.raises(ValueError, match="as many seeds"):
        BenchmarkReport(results + grid("q", np.ones((3, 4)))).to_marl_eval()


def test_a_curve_has_the_points_that_all_its_runs_have():
    report = BenchmarkReport(learner("p", ["campus"]) + learner("p", ["micro"], marks=(410, 790)))
    assert [row["steps"] for row in report.curves] == [405, 795, 1000]
    assert [row["mean"] for row in report.curves] == pytest.approx([0.405, 0.795, 1.05])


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
    assert "underdog^" in out and "^ The ceiling is 1.000 on underdog," in out
    lines = scpf(*merged, "--markdown")[1].splitlines()
    assert lines[0].startswith("**Training not known**") and lines[2].startswith(
        "| Policy | Help | Overall mean | IQM |"
    )
    assert lines[4].startswith(rf"| learner\_a (steps not known) | not stated | {scores.mean():.3f}±")
    assert lines[4].endswith("| missing |")
    assert lines[6] == "**Untrained references**" and lines[10].startswith(r"| nash\* | load model | 1.000±")


def test_the_figures_legend_shows_each_rows_help(scpf, tmp_path):
    held = Training(steps=300_000, hold=True, reward=r"$\own$")  # not to be read as a formula
    keep(tmp_path / "a", [result("held", 0, "campus", 1.0, training=held, scpf_version="0.4.0")])
    keep(tmp_path / "a", [result("silent", 0, "campus", 0.5)])
    assert scpf("benchmark", "--merge", "a", "--figure", "r.svg")[0] == 0
    picture = (tmp_path / "r.svg").read_text(encoding="utf-8")
    assert r"help: hold, $\own$ reward" in picture and "help: not stated" in picture


def test_one_run_that_plays_several_games_counts_its_steps_once():
    training = Training(trained_on="cities", steps=500_000)
    (row,) = BenchmarkReport(result("p", 0, task, 1, training=training) for task in SOME).training
    assert (row["steps"], row["budget_used"]) == (500_000, 0.5)


def test_a_row_says_when_it_had_fewer_seeds_or_steps(scpf, tmp_path):
    keep(tmp_path / "a", learner("p", ["campus"], seeds=3))
    assert "| p (3 seeds, 0.33% of the steps) |" in scpf("benchmark", "--merge", "a", "--markdown")[1]


def trained(policy, seeds, score, steps=300_000):
    return [result(policy, seed, "campus", score + seed / 1000, training=Training(steps=steps)) for seed in seeds]


@pytest.mark.parametrize(
    ("results", "departures"),
    [
        (trained("p", range(5), 1), []),
        (trained("p", range(5), 1, steps=305_000), []),
        (trained("p", [3, 8, 11, 17, 19], 1), ["seeds 3 8 11 17 19"]),
        (trained("p", [2, 4], 1), ["seeds 2 4"]),
        (trained("p", range(4), 1) + trained("p", [4], 1, steps=330_000), ["over budget: 110%"]),
        (trained("p@600000", range(5), 1, steps=600_000), ["200% of the steps"]),
        (trained("p@20000", range(5), 1, steps=30_000), ["10% of the steps", "over budget: 150%"]),
        (trained("p", range(5), 1, steps=None), ["steps not known"]),
        ([result("model.zip", None, "campus", 1)], ["steps and seeds not known"]),
        ([result("runs/a", None, "campus", 1, training=Training(steps=1000))], ["1 seed"]),
        ([result("nash", None, "campus", 1)], []),
    ],
)
def test_a_row_says_where_it_left_the_protocol(results, departures):
    assert BenchmarkReport(results).training[0]["departures"] == departures


def test_each_budget_has_a_table_and_one_seed_gets_no_verdict():
    results = trained("a@900", [0], 1.3, 900) + trained("b@900", [0], 0.5, 900) + trained("c@5000", range(5), 1, 5000)
    results += [*trained("a", range(5), 1.2), *trained("b", range(5), 0.6), result("nash", None, "campus", 1.1)]
    report = BenchmarkReport(results)
    assert report.tables == ["Full budget", "5,000 steps a game", "900 steps a game", "Untrained references"]
    assert [list(ranking) for ranking in rankings(report).values()] == [
        ["a", "b"],
        ["c@5000"],
        ["a@900", "b@900"],
        ["nash"],
    ]
    lines = [row for row in report.differences if row["group"] == "overall" and row["same_table"]]
    verdicts = [(row["policy"], row["next"], row["tied"], row["lead_low"] is None) for row in lines]
    assert verdicts == [("a@900", "b@900", True, True), ("a", "b", False, False)]
    assert "| ?1.300±" in markdown_summary(report)


def test_the_figures_over_tasks_are_taken_of_each_tasks_mean():
    scores = np.array([[0.2, 1.0, 1.4, 2.0], [1.6, 0.9998, 0.2, 1.0]])
    overall = summary(grid("p", scores))["overall"]
    assert overall["task_iqm"] == pytest.approx(stats.trim_mean(scores.mean(axis=0), 0.25)) != overall["score"]
    assert overall["at_reference"] == 2


def test_a_profile_shows_the_share_of_tasks_with_at_least_each_score():
    scores = np.random.default_rng(3).uniform(0.6, 1.2, (3, len(TASKS)))
    axes = Figure().add_subplot()
    _draw_profiles(axes, BenchmarkReport(grid("p", scores, TASKS)), ["p"], {"p": {"color": "k", "marker": "o"}})
    thresholds, shares = axes.lines[1].get_data()
    assert shares == pytest.approx([(scores.mean(axis=0) > threshold + 1e-9).mean() for threshold in thresholds])
