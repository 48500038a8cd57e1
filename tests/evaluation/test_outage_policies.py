"""The built-in policies on games in which slices cap their outage."""

import numpy as np
import pytest

from scpf_baselines import evaluate, make_policy, solve_equilibrium
from scpf_baselines.policies.table import BASELINES, baseline_names
from scpf_baselines.rules import replying_threshold
from scpf_baselines.rules.outage_pressure import OutagePressure
from scpf_env import Simulator, load_model, load_scenario
from tests.core.games import random_capped_game, small_cellular, with_caps, worked_example

RULES = ["scpf", "gps", "ss"]


def queueing(sharing="scpf", first=(0.45, 0.03), second=(0.3, 0.15)):
    """The worked example with twice its traffic. Each slice has a (min_rate, max_outage), or None for its BTD."""
    game = worked_example(sharing=sharing)
    for slice_ in game["slices"]:
        slice_["arrival_rate"] = 2 * np.array(slice_["arrival_rate"])
    return load_scenario(with_caps(game, first, second))


def mixed_day():
    """One site and two periods. The first slice caps its outage, and the second its BTD."""
    quiet, busy = {"arrival_factor": 0.3}, {"arrival_factor": 1.7}
    slices = [{"arrival_rate": 1, "periods": periods} for periods in ([quiet, busy], [busy, quiet])]
    return load_scenario(with_caps(small_cellular(*slices, period_duration=600), (0.5, 0.05), None))


GAMES = {rule: queueing(rule) for rule in RULES} | {"mixed day": mixed_day()}


def assert_meets_targets(result):
    """No slice is over its target by more than its interval and the 3% that is about 1% of its load."""
    assert (result.adjusted_target_ratio < 1.03 + result.adjusted_target_ratio_ci).all()
    assert "infeasible" not in result.verdicts


@pytest.mark.parametrize("name", GAMES)
def test_the_single_probability_meets_the_caps(name):
    result = evaluate(GAMES[name], "single-probability", runs=32, nash_conv=False)
    assert_meets_targets(result)
    assert (result.target_ratio < 1 + 2 * result.target_ratio_ci).all()  # as simulated, not only in the load model
    if name in RULES:  # in a day's quiet period, it admits everyone
        assert result.adjusted_target_ratio == pytest.approx([1, 1], abs=1e-3)


@pytest.mark.parametrize("name", GAMES)
def test_adaptive_meets_the_caps(name):
    result = evaluate(GAMES[name], "adaptive", runs=24, nash_conv=False)
    assert_meets_targets(result)
    assert (result.score > 0.7).all()


def test_adaptive_meets_a_cap_that_allows_far_less_than_one_user_in_outage():
    result = evaluate(queueing("gps", first=(0.45, 0.003)), {"slice_0": "adaptive"}, runs=64, nash_conv=False)
    assert result.target_ratio[0] < 1
    assert result.score[0] > 0.5


@pytest.mark.parametrize("name", GAMES)
def test_the_threshold_rule_meets_the_caps_and_beats_the_equilibrium(name):
    result = evaluate(GAMES[name], "threshold", runs=48, nash_conv=False)
    assert_meets_targets(result)
    assert result.score[0] > 1.01
    assert result.score[1] > 1 - result.score_ci[1]


def test_the_threshold_rule_as_a_deviation_finds_most_of_what_the_tuned_one_gains():
    scenario = GAMES["ss"]
    tuned = evaluate(scenario, {"slice_0": "threshold"}, runs=128, nash_conv=False).score[0] - 1
    found = evaluate(scenario, {"slice_0": "nash"}, runs=128).exploitability
    assert found > 0.6 * tuned > 0.02


def test_the_threshold_rule_admits_everyone_under_a_cap_that_is_never_near():
    result = evaluate(queueing(first=(0.02, 0.1)), "threshold", runs=4, steps=100, nash_conv=False)
    assert result.blocking[0] == 0


@pytest.mark.parametrize("sharing", RULES)
def test_the_pressure_at_the_mean_state_is_what_one_more_user_adds_to_the_outage(sharing):
    model = load_model(queueing(sharing))
    anchor = np.array([[0.5, 0.2, 0.7], [0.6, 0.6, 0.3]])

    def users_below_and_load(admission):
        load = model.carried_load(admission)[0]
        return np.array([model.outage(admission)[0] * load, load])

    expected = []
    for nudge in 1e-4 * np.eye(6)[:3].reshape(3, 2, 3):
        below, load = users_below_and_load(anchor + nudge) - users_below_and_load(anchor - nudge)
        expected.append(below / load / model.max_outage[0])

    pressure = OutagePressure(model, anchor, 0, turnover=0.5)
    loads = model.loads(anchor)
    mean_state = loads[0], model.delay_matrix[0] @ anchor[0], model.rival_weight(loads)[0]
    assert pressure(*mean_state) ** model.outage_exponent[0] == pytest.approx(expected, rel=1e-3)
    assert (pressure(1.5 * mean_state[0], 1.5 * mean_state[1], mean_state[2]) > pressure.usual).all()


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.filterwarnings("error")
def test_the_threshold_rule_gives_probabilities_on_any_game(seed):
    scenario = load_scenario(random_capped_game(seed, max_slices=3, max_sectors=4))
    anchor = np.random.default_rng(seed).choice([0, 0.3, 1], (1, scenario.num_slices, scenario.num_sectors))
    rule = replying_threshold(scenario, anchor)
    simulator = Simulator(scenario, 2, seed=0)
    observations = simulator.reset().observations
    for _ in range(5):
        admission = rule(observations)
        assert ((admission >= 0) & (admission <= 1)).all()
        observations = simulator.step(admission).observations


def test_static_slicing_meets_the_caps_with_its_share_alone():
    (admission,) = make_policy("static-slicing", GAMES["scpf"]).admission
    assert admission == pytest.approx(solve_equilibrium(GAMES["ss"]).admission, abs=1e-3)
    assert (load_model(GAMES["scpf"]).target_ratio(admission) < 1).all()


def test_the_generalist_holds_an_outage_although_it_was_trained_on_btd_targets():
    result = evaluate(GAMES["mixed day"], "generalist", runs=16, nash_conv=False)
    assert_meets_targets(result)
    assert (result.score > 0.85).all()


def test_every_other_policy_plays_or_is_left_out_and_refused_by_name():
    scenario = GAMES["mixed day"]
    assert set(BASELINES) - set(baseline_names(scenario)) == {"pretrained"}
    with pytest.raises(ValueError, match="pretrained exists only for"):
        make_policy("pretrained", scenario)
    for name in ("day-mean", "admit-all", "random"):
        assert evaluate(scenario, name, runs=8, steps=240, nash_conv=False).verdicts[0] == "infeasible"
