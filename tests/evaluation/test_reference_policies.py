import dataclasses

import numpy as np
import pytest

from scpf_baselines import evaluate, make_policy, solve_day, solve_equilibrium
from scpf_baselines.rollouts.episodes import EVALUATION, MAX_RUNS, MAX_SEED, TUNING, RolloutPlan
from scpf_env import Simulator, load_model, load_scenario, parallel_env


def test_nash_is_the_known_equilibrium(game):
    observations = Simulator(game(), seed=0).reset().observations[0]
    expected = [[0.96517, 0.51708, 1], [1, 1, 0.46808]]
    assert make_policy("nash", game())(observations) == pytest.approx(np.array(expected), abs=1e-4)


def test_the_single_probability_uses_the_whole_target(game):
    (admission,) = make_policy("single-probability", game()).admission
    assert (admission == admission[:, :1]).all()
    assert load_model(game()).mean_btd(admission) == pytest.approx([1.2, 1.5])


def test_static_slicing_meets_its_targets_with_its_share_alone(game):
    (admission,) = make_policy("static-slicing", game()).admission
    model = load_model(game())
    assert dataclasses.replace(model, sharing="ss").mean_btd(admission) == pytest.approx([1.2, 1.5])
    assert (model.mean_btd(admission) < [1.2, 1.5]).all()


def test_nash_follows_the_periods_and_the_day_mean_does_not(day):
    nash, mean = (make_policy(name, day).admission for name in ("nash", "day-mean"))
    assert nash == pytest.approx(solve_day(day).admission)
    for period in range(2):
        assert mean[period] == pytest.approx(solve_equilibrium(day).admission)
    assert evaluate(day, "day-mean", runs=8).verdicts == ("infeasible", "infeasible")


def test_random_blocks_half_and_repeats_with_the_seed(game):
    first, again = (evaluate(game(), "random", runs=16, steps=100, nash_conv=False) for _ in range(2))
    assert (np.abs(first.blocking - 0.5) < 2 * first.blocking_ci).all()
    assert np.array_equal(first.carried_load, again.carried_load)


@pytest.fixture(scope="module")
def rule():
    return make_policy("threshold", "tiny")


def test_the_threshold_rule_beats_the_equilibrium_within_its_target(rule):
    result = evaluate("tiny", rule, runs=48)
    assert (result.relative_load - result.relative_load_ci > 1.01).all()
    assert result.btd_ratio == pytest.approx([1, 1], abs=0.005)
    assert (result.feasible, result.nash_conv, result.nash_conv_kind) == (True, 0, "static-lower-bound")


def test_the_threshold_rule_holds_its_target_against_opponents_it_was_not_tuned_for(rule):
    hot_spot_only = np.array([1.0, 0, 0, 0])
    result = evaluate("tiny", {"slice_0": rule, "slice_1": hot_spot_only}, runs=16, burn_in=200, nash_conv=False)
    assert result.btd_ratio[0] == pytest.approx(1, abs=0.01)


def test_the_threshold_rule_plays_one_observation_at_a_time(rule):
    env = parallel_env("tiny")
    observations, _ = env.reset(seed=0)
    rule.reset(np.arange(2))
    together = rule(np.array(list(observations.values())))
    assert np.array([rule(observation) for observation in observations.values()]) == pytest.approx(together)


@pytest.mark.parametrize(
    ("first", "settings"),
    [({}, {"sharing": "gps"}), ({}, {"sharing": "ss"}), ({"sojourn_law": "deterministic"}, {})],
    ids=["gps", "ss", "fixed-stays"],
)
def test_the_threshold_rule_is_never_the_weak_baseline(game, first, settings):
    result = evaluate(game(first, **settings), {"slice_0": "threshold"}, runs=48, nash_conv=False)
    assert result.relative_load[0] > 1 - result.relative_load_ci[0]
    assert abs(result.btd_ratio[0] - 1) < 0.005 + result.btd_ratio_ci[0]


def test_the_threshold_rule_meets_its_target_over_a_day(day):
    result = evaluate(day, "threshold", runs=16, nash_conv=False)
    assert result.btd_ratio == pytest.approx([1, 1], abs=0.01)
    assert (result.relative_load > 1).all()


def test_the_threshold_rule_admits_everyone_or_no_one_where_that_is_best(game):
    result = evaluate(game({"btd_target": 50}, {"btd_target": 0.05}), "threshold", runs=8, nash_conv=False)
    assert result.blocking.tolist() == [0, 1]


def test_tuning_evaluation_and_training_share_no_seed():
    last_evaluated = RolloutPlan(MAX_RUNS, 1, 0, MAX_SEED, EVALUATION).first_seed + MAX_RUNS
    assert RolloutPlan(2, 1, 0, 0).first_seed + MAX_RUNS <= RolloutPlan(2, 1, 0, 1).first_seed
    assert last_evaluated < RolloutPlan(2, 1, 0, 0, TUNING).first_seed < 2**63  # training starts at 2**64


def test_the_slices_of_rush_hour_peak_at_different_times_and_move():
    slices = load_scenario("rush-hour").slices
    assert len({max(range(4), key=slice_.rate_in) for slice_ in slices}) == 3
    assert all(len(set(map(slice_.mobility_in, range(4)))) > 1 for slice_ in slices)
