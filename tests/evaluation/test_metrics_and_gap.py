"""Users' own metrics, and the distance from equilibrium that every policy has."""

import csv
import io
import json

import gymnasium
import numpy as np
import pytest

import scpf_env
from scpf_baselines import compare, evaluate, make_policy

BRIEF = {"runs": 6, "steps": 25, "burn_in": 5, "nash_conv": False}
METRICS = {
    "users": lambda step: step.carried_load,
    "all": lambda step: step.carried_load.sum(axis=1),
    "busy": lambda step: step.sector_load > 1,
}


def test_a_metric_has_the_mean_and_the_interval_of_the_built_in_figure():
    result = evaluate("tiny", "random", metrics=METRICS, **BRIEF)
    np.testing.assert_allclose(result.metrics["users"], result.carried_load)
    np.testing.assert_allclose(result.metrics_ci["users"], result.carried_load_ci)
    assert isinstance(result.metrics["all"], float)
    assert result.metrics["all"] == pytest.approx(result.carried_load.sum())
    assert result.metrics["busy"].shape == result.metrics_ci["busy"].shape == (2, 4)


def test_a_metric_agrees_with_the_poisson_law():
    result = evaluate(
        scpf_env.load_scenario("micro").model_copy(update={"ticks_per_step": 1}),
        "nash",
        runs=64,
        steps=600,
        nash_conv=False,
        metrics={"empty": lambda step: step.sector_load == 0},
    )
    loads = scpf_env.load_model("micro").loads(make_policy("nash", "micro").admission[0])
    assert (np.abs(result.metrics["empty"] - np.exp(-loads)) <= 2 * result.metrics_ci["empty"] + 1e-9).all()


def test_metrics_in_an_environment_leave_out_the_games_that_are_no_runs():
    def agent(observations):
        return np.full((len(observations), 4), 0.3)

    env = gymnasium.make_vec("scpf_baselines:SliceVsNash-v0", 4, scenario="tiny")
    result = evaluate(env, agent, metrics=METRICS, **BRIEF)
    expected = evaluate("tiny", {"slice_0": agent}, metrics=METRICS, **BRIEF)
    for name in METRICS:
        np.testing.assert_allclose(result.metrics[name], expected.metrics[name])
        np.testing.assert_allclose(result.metrics_ci[name], expected.metrics_ci[name])


def test_compare_gives_the_metrics_of_every_policy_in_its_rows():
    odd = {"a;=1+1": lambda step: np.full(len(step.rewards), np.nan)}
    result = compare("tiny", ["admit-all"], metrics=METRICS | odd, **BRIEF)
    rows = json.loads(json.dumps(result.rows, allow_nan=False))
    assert [row["policy"] for row in rows] == ["nash", "nash", "admit-all", "admit-all"]
    for row in rows:
        assert (row["metric_users"], row["metric_users_ci"]) == pytest.approx(
            (row["carried_load"], row["carried_load_ci"])
        )
        assert row["metric_all"] == result.evaluations[row["policy"]].metrics["all"]
        assert np.shape(row["metric_busy"]) == (2, 4)
        assert row["metric_a;=1+1"] is None
    assert "metric_a;'=1+1" in next(csv.reader(io.StringIO(result.to_csv())))


@pytest.mark.parametrize(
    ("metrics", "message"),
    [
        (lambda step: step.cost, "must be a dict"),
        ({"users": 3}, "'users' must be a name with a function"),
        ({"a": len, "a_ci": len}, "rename"),
        ({"all": lambda step: step.cost.sum()}, r"'all' returned the shape \(\).*axis=1"),
        ({"word": lambda step: "many"}, "'word' must return an array of numbers"),
        ({"some": lambda step: step.sector_load[:, 0, : 1 + int(step.admitted.sum()) % 2]}, "same shape"),
    ],
)
def test_a_bad_metric_is_named(metrics, message):
    with pytest.raises(ValueError, match=message):
        evaluate("tiny", "nash", metrics=metrics, **BRIEF)


@pytest.fixture(scope="module")
def scaled(game):
    """The evaluations of slice_0 at some multiples of its equilibrium admission."""
    scenario = game()
    admission = make_policy("nash", scenario).admission[0]
    factors = (0, 0.1, 0.5, 0.999, 1, 1.001, 1.5)
    return {each: evaluate(scenario, {"slice_0": (each * admission[0]).clip(0, 1)}, runs=32) for each in factors}


def test_the_gap_exists_for_every_policy_and_is_least_near_the_equilibrium(scaled):
    gaps = {factor: result.nash_gap for factor, result in scaled.items()}
    assert scaled[0].exploitability is None and scaled[1.001].exploitability is None
    assert gaps[0] > gaps[0.1] > gaps[0.5] > gaps[0.999] and gaps[1.5] > gaps[1.001]
    assert gaps[1.001] == pytest.approx(gaps[1], abs=0.005)
    assert all(0 <= result.nash_gap_ci < 0.1 for result in scaled.values())


def test_against_the_same_rivals_gap_and_score_add_up_to_the_same_best_score(scaled):
    best = scaled[1].nash_gap + 1
    for result in scaled.values():
        assert result.nash_gap + result.score[0] == pytest.approx(best, abs=0.02 + 2 * result.score_ci[0])


def test_the_gap_is_exact_where_the_best_deviation_is_to_admit_everyone(game):
    roomy = {"btd_target": None, "normalized_btd_target": 500}
    scenario = game(roomy, roomy)
    admission = np.array([[0.25] * 3, [0.6] * 3])
    assert evaluate(scenario, admission, runs=4, steps=10).nash_gap == pytest.approx(0.75 + 0.4)
    assert evaluate(scenario, admission, runs=4, steps=10, nash_conv=False).nash_gap is None
