import csv
import io
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scpf_baselines import compare, evaluate, make_policy, nash_conv, solve_equilibrium
from scpf_env import StaticPolicy, load_model

QUICK = {"runs": 4, "steps": 20, "burn_in": 2}


def disguised(scenario, admission):
    """A static admission that evaluation has to treat as feedback."""
    policy = StaticPolicy(scenario, admission)
    return lambda observations: policy(observations)


def test_admitting_everyone_gives_the_known_answers_and_is_infeasible(game):
    result = evaluate(game(), "admit-all", runs=32)
    assert (np.abs(result.carried_load - [16.8062, 11.5227]) < 2 * result.carried_load_ci).all()
    assert (np.abs(result.mean_btd - [1.33091, 2.59893]) < 2 * result.mean_btd_ci).all()
    assert (result.relative_load > 1).all()
    assert (result.feasible, result.nash_conv, result.nash_conv_kind) == (False, None, "infeasible")


def test_a_static_policy_is_judged_without_noise(game):
    admission = solve_equilibrium(game()).admission
    assert all(evaluate(game(), admission.astype("f4"), seed=seed, **QUICK).feasible for seed in range(5))
    assert evaluate(game(), admission * 1.001, **QUICK).feasible is False


def test_pairing_removes_most_of_the_noise_in_relative_load(game):
    result = evaluate(game(), 0.98 * solve_equilibrium(game()).admission, runs=32)
    assert (np.abs(result.relative_load - 0.98) < 2 * result.relative_load_ci).all()
    assert (result.relative_load_ci < result.carried_load_ci / result.carried_load / 3).all()


def test_every_way_to_give_a_policy_plays_the_same_episodes(game):
    admission = solve_equilibrium(game()).admission.copy()
    admission[0] = 0.3
    ways = [admission, admission.tolist(), {"slice_0": [0.3] * 3}, {"slice_0": StaticPolicy(game(), admission)}]
    ways.append({"slice_0": admission[0], "slice_1": "nash"})
    assert len({tuple(evaluate(game(), way, **QUICK).mean_btd) for way in ways}) == 1


def test_burn_in_forgets_the_start(game):
    result = evaluate(game(), lambda observations: np.full((len(observations), 3), 0.1), runs=200, steps=5)
    assert (np.abs(result.carried_load - [1.68062, 1.15227]) < 2 * result.carried_load_ci).all()


def test_runs_cover_whole_days(day):
    result = evaluate(day, "admit-all", runs=16, steps=7)
    assert result.steps == 120
    assert (np.abs(result.carried_load - 30) < 2 * result.carried_load_ci).all()


@pytest.mark.parametrize("sharing", ["scpf", "gps"])
def test_the_simulated_nash_conv_agrees_with_the_exact_one(game, sharing):
    admission = 0.7 * solve_equilibrium(scenario := game(sharing=sharing)).admission
    exact, bound = (evaluate(scenario, policy, runs=64) for policy in (admission, disguised(scenario, admission)))
    assert (exact.nash_conv_kind, bound.nash_conv_kind) == ("exact", "static-lower-bound")
    assert exact.nash_conv == pytest.approx(nash_conv(scenario, admission))
    assert bound.nash_conv == pytest.approx(exact.nash_conv, abs=2 * bound.nash_conv_ci)
    assert bound.nash_conv_ci < 0.1 * exact.nash_conv


def test_nash_conv_sees_a_timid_policy_over_a_day(day):
    result = evaluate(day, 0.5 * make_policy("nash", day).admission, runs=8)
    assert result.nash_conv_kind == "static-lower-bound"
    assert result.nash_conv == pytest.approx(2, abs=0.3)  # each slice could about double its load


def test_a_short_plan_stays_short_however_long_the_calls(game):
    assert evaluate(game({"mean_sojourn": 1e6, "arrival_rate": 1e-5}), "nash", **QUICK).exploitability is not None


def test_a_supplied_response_counts_only_if_it_is_feasible():
    cheat, fair = (evaluate("tiny", "nash", runs=32, responses={"slice_0": r}) for r in ("admit-all", "threshold"))
    assert cheat.nash_conv == pytest.approx(0, abs=1e-6)
    assert fair.nash_conv - fair.nash_conv_ci > 0.01
    assert fair.nash_conv_kind == "trained-lower-bound"


def test_gps_is_scored_against_its_equilibrium(game):
    nash, flat = compare(game(sharing="gps"), ["single-probability"], runs=16, steps=40).evaluations.values()
    assert (nash.reference, nash.score.tolist(), nash.nash_conv_kind) == ("nash", [1, 1], "exact")
    assert nash.nash_conv < 1e-7 < 0.02 < flat.nash_conv


def test_a_slice_that_admits_no_one_is_feasible_and_has_no_relative_load(game):
    row = compare(game({"btd_target": 0.05}), [], **QUICK).rows[0]
    assert (row["carried_load"], row["mean_btd"], row["blocking"]) == (0, 0, 1)
    assert (row["relative_load"], row["feasible"], row["nash_conv_kind"]) == (None, True, "exact")
    for idle in (np.zeros((2, 3)), disguised(game(), np.zeros((2, 3)))):
        assert evaluate(game(), idle, **QUICK).nash_conv_kind == "unbounded"


def test_a_fixed_population_is_the_same_under_every_policy(one_site):
    rows = compare(one_site({"population": 5}, {"arrival_rate": 1.0}), **QUICK).rows
    assert {(row["carried_load"], row["blocking"]) for row in rows if row["slice"] == "slice_0"} == {(5, 0)}
    json.dumps(rows, allow_nan=False)


@settings(max_examples=15)
@given(
    sharing=st.sampled_from(["scpf", "gps", "ss"]),
    rate=st.sampled_from([0, 1e-6, 0.3]),
    target=st.sampled_from([0.01, 0.3, 100]),
    probability=st.sampled_from([0, 0.2, 1]),
)
def test_no_game_gives_a_nan(game, sharing, rate, target, probability):
    scenario = game({"arrival_rate": rate, "btd_target": target}, sharing=sharing)
    admission = np.full((2, 3), probability)
    result = compare(scenario, [admission, disguised(scenario, admission)], **QUICK)
    assert len(json.loads(json.dumps(result.to_dict(), allow_nan=False))["rows"]) == 6
    expected = load_model(scenario).mean_btd(admission) <= [target, 1.5]
    assert [verdict == "feasible" for verdict in result.evaluations["admission"].verdicts] == expected.tolist()


def test_policies_with_one_name_keep_their_own_rows(game):
    policies = [disguised(game(), np.full((2, 3), p)) for p in (0.1, 0.2)]
    result = compare(game(), [*policies, "nash", {"slice_1": "admit-all"}], nash_conv=False, **QUICK)
    assert list(result.evaluations) == ["nash", "<lambda>", "<lambda> (2)", "slice_1=admit-all"]


def test_csv_keeps_numbers_whole_and_text_inert(game):
    result = compare(game({"name": "=1+1"}, {"name": 'a,"b";@c'}), {" -2": "admit-all"}, **QUICK)
    rows = list(csv.DictReader(io.StringIO(result.to_csv())))
    assert [row["slice_name"] for row in rows[:2]] == ["'=1+1", 'a,"b";\'@c']
    assert (rows[2]["policy"], rows[2]["format_version"]) == ("' -2", "1")
    assert [float(row["mean_btd"]) for row in rows] == [row["mean_btd"] for row in result.rows]


@pytest.mark.parametrize(
    ("policy", "options", "message"),
    [
        ("nsah", {}, "did you mean 'nash'"),
        ("runs/none", {}, "no run folder"),
        ("pretrained", {}, "pretrained exists only"),
        ({"slice_2": "nash"}, {}, "unknown agent"),
        ({"slice_0": [1, 1]}, {}, "admission of slice_0"),
        (np.full((2, 3), np.nan), {}, "finite"),
        (None, {}, "admission must be"),
        (lambda observations: 0.5, {}, "must have shape"),
        ("nash", {"runs": 1}, "runs"),
        ("nash", {"runs": 10**9}, "runs"),
        ("nash", {"steps": 0}, "steps"),
        ("nash", {"burn_in": -1}, "burn_in"),
        ("nash", {"seed": -1}, "seed"),
        ("nash", {"seed": 2**32}, "seed"),
        ("nash", {"responses": "random", "nash_conv": False}, "responses"),
    ],
)
def test_bad_input_names_its_field(game, policy, options, message):
    with pytest.raises(ValueError, match=message):
        evaluate(game(), policy, **options)


@pytest.mark.parametrize(("policies", "message"), [({"nash": "random"}, "label"), ({"slice_0": "nash"}, "in a list")])
def test_a_label_cannot_pass_for_a_baseline_or_a_slice(game, policies, message):
    with pytest.raises(ValueError, match=message):
        compare(game(), policies)
