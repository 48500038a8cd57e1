"""The results that ship with the package are current, and the manual shows them."""

import json
import shlex
import subprocess
import sys

import pytest

from scpf_baselines import BenchmarkReport, run_benchmark
from scpf_baselines.benchmark import REFERENCES, SUITE, TASKS, publish
from scpf_baselines.benchmark.results.published import PUBLISHED, published_results
from scpf_baselines.benchmark.results.result import Training
from scpf_cli.benchmark_help import OLD_HOLD
from scpf_cli.benchmark_tables import markdown_summary, marked_names
from tests.benchmark.test_report import grid, keep, result
from tools.fresh_traffic import FRESH_SEED, measure_moves, read_moves
from tools.manual import DOCS, fenced
from tools.publish import ABLATIONS, MARKED, PAGES, ablation_table, with_tables


@pytest.fixture(scope="module")
def published():
    return BenchmarkReport.published()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manuals_tables_are_made_from_the_stored_rows(page, published):
    text = page.read_text(encoding="utf-8")
    assert MARKED.search(text) and text == with_tables(text, published), "run python -m tools.publish"


def test_they_are_small_and_of_this_version_of_the_suite():
    assert sum(file.stat().st_size for file in PUBLISHED.iterdir()) < 2e6
    assert all(result.is_current for row in published_results() for result in row.results)


def test_the_rules_and_the_standard_methods_are_all_there(published):
    methods = ["slice-ppo", "sb3-ppo", "ippo", "idqn", "mappo", "vdn", "ppo-lagrangian", "marginal"]
    expected = {"threshold", "adaptive", "marginal", "ippo", "slice-ppo", *(f"{name}@50000" for name in methods)}
    complete = {row["policy"] for row in published.summary if row["group"] == "overall" and not row["missing"]}
    assert expected | set(ABLATIONS.values()) <= complete


def test_every_learned_row_has_the_protocols_seeds_and_kept_its_budget(published):
    for row in published.training:
        if row["table"] != REFERENCES:
            assert row["seeds"] == [0, 1, 2, 3, 4]
            assert [mark for mark in row["departures"] if not mark.endswith("of the steps")] == []


def test_a_budget_that_a_title_gives_is_not_repeated_in_each_name(published):
    assert "| ippo@50000 |" in markdown_summary(published)
    assert marked_names(published)["ippo@50000"] == "ippo@50000 (13% of the steps)"


def test_the_ablations_figures_are_differences_of_the_published_means(published):
    means = {row["policy"]: row["mean"] for row in published.summary if row["group"] == "overall"}
    table = ablation_table()
    for change, policy in ABLATIONS.items():
        (line,) = (line for line in table.splitlines() if line.startswith(f"| {change} |"))
        assert line.split(" | ")[2].startswith(f"{means[policy] - means['ippo@50000']:+.3f}±")


@pytest.mark.parametrize(
    ("version", "words"), [(None, OLD_HOLD), ("0.3.0", OLD_HOLD), ("0.4.0", "hold"), ("0.30.1", "hold")]
)
def test_a_ranking_shows_each_rows_help_and_tells_the_two_holds_apart(version, words):
    held = Training(steps=300_000, hold=True, reward="difference", starting_rule=True)
    report = BenchmarkReport(
        [
            result("held", 0, "campus", 1.0, training=held, scpf_version=version),
            result("new", 0, "campus", 1.1, training=held, scpf_version="0.4.0"),
            result("plain", 0, "campus", 0.5, training=Training(steps=300_000, hold=False), scpf_version=version),
            result("silent", 0, "campus", 0.4, training=Training(steps=300_000)),
        ]
    )
    text = markdown_summary(report)
    assert f"| {words}, difference reward, starting rule | ?1.000" in text
    assert "| hold, difference reward, starting rule | ?1.100" in text
    assert "| no hold | ?0.500" in text and "| not stated | 0.400" in text
    assert (f"Rows with the {OLD_HOLD}" in text) == (words == OLD_HOLD)


def test_no_published_row_has_the_hold_of_0_3_0(published):
    held = [row for row in published.training if row["hold"]]
    assert held and [row["policy"] for row in held if row["old_hold"]] == []


def test_the_rows_bear_out_what_the_manual_says_of_the_room_at_the_top(published):
    means = {(row["policy"], row["group"]): row["mean"] for row in published.summary}
    learners = [row for row in published.training if row["seeds"]]
    assert {row["policy"] for row in learners if row["starting_rule"]} == {"marginal", "marginal@50000"}
    for row in learners:
        overall = means[row["policy"], "overall"]
        assert overall < means["threshold", "overall"] + 0.002  # their margin
        assert row["hold"] or overall < 1
        if not row["starting_rule"]:
            assert overall < means["adaptive", "overall"] and means[row["policy"], "cities"] < 1


def test_the_moves_on_fresh_traffic_are_measured_from_a_folder(tmp_path):
    def row(scores, evaluation_seed):
        return [result("p", 0, task, scores.get(task, 1.0), evaluation_seed=evaluation_seed) for task in TASKS]

    keep(tmp_path / "protocol", row({}, 1000))
    with pytest.raises(ValueError, match="--eval-seed 2000"):
        measure_moves(tmp_path)
    keep(tmp_path / "fresh", row({"campus": 0.67, "micro": 1.11}, FRESH_SEED))
    (move,) = measure_moves(tmp_path)
    assert (move.mean, move.fresh_mean, move.task_move) == pytest.approx((1, 0.99, -0.33))
    assert move.task == "campus"


def test_a_row_with_only_fresh_results_is_not_compared_with_itself(tmp_path):
    keep(tmp_path / "fresh", [result("p", 0, task, 1.0, evaluation_seed=FRESH_SEED) for task in TASKS])
    with pytest.raises(ValueError, match="no results on the protocol's traffic"):
        measure_moves(tmp_path)
    keep(tmp_path / "protocol", [result("other", 0, task, 1.0) for task in TASKS])
    with pytest.raises(ValueError, match="p lacks some results"):
        measure_moves(tmp_path)


def test_the_stored_moves_are_from_the_rows_that_are_published(published):
    means = {row["policy"]: row["mean"] for row in published.summary if row["group"] == "overall"}
    moves = read_moves()
    assert moves and [move.mean for move in moves] == pytest.approx([means[move.policy] for move in moves])


def test_the_top_three_rows_were_scored_on_fresh_traffic(published):
    means = {row["policy"]: row["mean"] for row in published.summary if row["group"] == "overall"}
    ranked = sorted(means, key=means.get, reverse=True)
    learned = {row["policy"] for row in published.training if row["seeds"]}
    top = {*ranked[:3], *[policy for policy in ranked if policy in learned][:3]}
    assert top <= {move.policy for move in read_moves()}


def test_cheap_rows_score_again_what_was_stored(published):
    tasks, cheap = ["low-latency", "underdog-switching"], ["adaptive", "nash"]
    rows = (run_benchmark(cheap, tasks).rows, BenchmarkReport.published(tasks=tasks).rows)
    now, stored = (
        {(r["policy"], r["task"], r["slice"], name): r[name] for r in own for name in ("score", "solo_score")}
        for own in rows
    )
    assert now and now == pytest.approx({key: stored[key] for key in now}, abs=0.001)


def test_alone_they_are_shown_without_torch(published):
    code = "import sys, scpf_cli.main as m; sys.exit(m.main(['benchmark', '--published']) or 'torch' in sys.modules)"
    out = subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, encoding="utf-8").stdout
    assert all(policy in out for policy in published.policies)


def test_rows_are_published_one_by_one_with_their_commands_and_join_a_report(scpf, tmp_path, monkeypatch):
    monkeypatch.setattr("scpf_baselines.benchmark.results.published.PUBLISHED", tmp_path / "package")
    ours = {"provenance": {"kind": "built in"}}
    keep(tmp_path / "a", [result("ppo@64", seed, task, 0.5, **ours) for seed in (0, 1) for task in ("campus", "micro")])
    keep(tmp_path / "a", [result("nash", None, task, 1.0, **ours) for task in ("campus", "micro")])
    keep(tmp_path / "b", grid("nash", [[0.9]], ["campus"]))
    assert publish("a", ["ppo@64"]) == ["ppo@64"] and publish("a", ["nash"]) == ["nash"]
    with pytest.raises(ValueError, match="not built in"):
        publish("b")
    _, out, error = scpf("benchmark", "--merge", "b", "--published", "--json", "--marl-eval", "m.json")
    assert {row["policy"]: row["command"] for row in json.loads(out)["training"]} == {
        "nash": None,
        "nash (published)": "scpf benchmark --policy nash --task campus --task micro --out results",
        "ppo@64": "scpf benchmark --train ppo --steps 64 --seed 0 --seed 1 --task campus --task micro --out results",
    }
    assert list(json.loads((tmp_path / "m.json").read_text())[SUITE]["campus"]) == ["nash", "nash (published)"]
    assert "leaves out ppo@64" in error


def recipe():
    """The manual's learner file, and the arguments of the command that tries it."""
    blocks = [text for _, text in fenced(DOCS / "benchmark.md")]
    first = next(number for number, text in enumerate(blocks) if text.startswith("# mine.py\n"))
    return blocks[first], shlex.split(blocks[first + 1])[1:]


def check_trial(report):
    assert [row["track"] for row in report["by_task"]] == ["known", "cities", "rivals"]
    assert all(row["mean"] > 0 and not row["cannot_play"] for row in report["by_task"])
    assert [row["group"] for row in report["curves"]] == ["known"] * 5 + ["cities"] * 5


@pytest.mark.slow
def test_the_manuals_recipe_enters_a_learner_on_every_track(scpf, tmp_path, monkeypatch, loaded_libraries):
    """The tasks are shortened here, and whole in the test of the wheel. The manual's own test runs the later steps."""
    short = [task._replace(runs=4, steps=12, burn_in=2) for task in TASKS.values()]
    monkeypatch.setattr("scpf_baselines.benchmark.suite.tasks._TASKS", short)
    file, trial = recipe()
    (tmp_path / "mine.py").write_text(file)
    assert scpf(*trial)[0] == 0
    check_trial(BenchmarkReport.read(tmp_path / "trial").to_dict())
