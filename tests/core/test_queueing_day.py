"""A queueing network whose arrival rates change over the day."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import scpf_baselines
import scpf_env
from scpf_baselines.equilibrium import Day
from tests.core.games import assert_mean, equation_1, random_game, worked_example

LAWS = ["exponential", "deterministic", "lognormal"]
RATES = np.array(
    [
        [[0.8, 0.1, 0.0], [0.0, 0.1, 0.5], [0.0, 0.0, 0.0]],
        [[0.0, 0.1, 0.1], [0.1, 0.0, 0.1], [0.6, 0.3, 0.4]],
    ]
)  # (V, periods, B)
ADMISSION = np.random.default_rng(0).uniform(0.3, 1, (3, 2, 3))


def day(period_duration=40, ticks_per_step=10, **changes):
    game = worked_example(period_duration=period_duration, ticks_per_step=ticks_per_step)
    for slice_, rates in zip(game["slices"], RATES, strict=True):
        slice_ |= {"arrival_rate": None, "periods": [{"arrival_rate": row} for row in rates], **changes}
    return game


def play(simulator, steps):
    """Each step's results under ADMISSION."""
    for _ in range(steps):
        period = simulator.time // simulator.scenario.period_duration % 3
        yield simulator.step(ADMISSION[period])


def loads_by_ode(game, v, seconds):
    """Mean users with exponential sojourns at some seconds of the day, after ten days from an empty network."""
    slice_, length = game["slices"][v], game["period_duration"]
    routing, sojourn = np.array(slice_["routing"]), np.array(slice_["mean_sojourn"])

    def change(time, users):
        period = int(time // length) % 3
        return RATES[v, period] * ADMISSION[period, v] + (users / sojourn) @ routing - users / sojourn

    times = 30 * length + np.asarray(seconds)
    return solve_ivp(change, (0, times[-1]), np.zeros(3), t_eval=times, rtol=1e-8, atol=1e-8).y.T


def test_each_period_has_the_loads_of_equation_1():
    game = day()
    for period in range(3):
        loads = scpf_env.load_model(game, period).loads(ADMISSION[period])
        for v, slice_ in enumerate(game["slices"]):
            expected = equation_1(slice_ | {"arrival_rate": RATES[v, period]}, ADMISSION[period, v])
            np.testing.assert_allclose(loads[v], expected, atol=1e-12)


def test_a_factor_scales_the_rate_of_the_period_or_else_of_the_slice():
    game = worked_example(period_duration=60)
    game["slices"][0] |= {"routing": 0, "periods": [{"arrival_factor": 2}, {"arrival_rate": 1, "arrival_factor": 3}]}
    loads = np.array([scpf_env.load_model(game, period).loads(np.ones((2, 3))) for period in range(2)])
    np.testing.assert_allclose(loads[:, 0], [[16, 4, 1], [60, 30, 30]])
    np.testing.assert_allclose(loads[:, 1], [equation_1(game["slices"][1], 1)] * 2)


def test_arrivals_have_the_rates_of_their_period():
    simulator = scpf_env.Simulator(day(), 1000, seed=0)
    simulator.reset(time=0)
    for step, result in enumerate(play(simulator, 12)):
        assert_mean(result.sector_arrivals, 10 * RATES[:, step // 4])


def test_loads_follow_their_differential_equation_from_the_reset_on():
    game = day(ticks_per_step=1)
    expected = np.stack([loads_by_ode(game, v, np.arange(45, 166)) for v in range(2)], axis=1)
    simulator = scpf_env.Simulator(game, 2000, seed=0)
    results = [simulator.reset(admission=ADMISSION, time=45), *play(simulator, 120)]
    for second in range(0, 121, 15):
        assert_mean(results[second].sector_load, expected[second])


@pytest.mark.parametrize("law", LAWS)
def test_a_reset_finds_the_network_as_days_of_play_leave_it(law):
    def census(simulator):
        """(E, V, B, B): users by slice, sector and origin."""
        counts = np.zeros((simulator.num_envs, 2, 3, 3))
        for env in range(simulator.num_envs):
            users = simulator.users(env)
            np.add.at(counts[env], (users.slice_index, users.sector, users.origin), 1)
        return counts

    fresh, played = (scpf_env.Simulator(day(sojourn_law=law), 1500, seed=seed) for seed in (0, 5000))
    fresh.reset(admission=ADMISSION, time=50)
    played.reset(admission=np.zeros((2, 3)), time=50)
    list(play(played, 5 * 12))
    assert_mean(census(fresh) - census(played), 0)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("sharing", ["scpf", "gps", "ss"])
def test_the_simulator_agrees_with_the_formula_of_the_day(sharing, law):
    scenario = scpf_env.load_scenario(day(sojourn_law=law) | {"sharing": sharing})
    simulator = scpf_env.Simulator(scenario, 500, seed=0)
    simulator.reset(admission=ADMISSION)
    load, btd_sum = np.mean([(result.carried_load, result.btd_sum) for result in play(simulator, 20 * 12)], axis=0)
    formula = Day.of(scenario)
    assert_mean(load, formula.carried_load(ADMISSION))
    assert_mean(btd_sum - formula.mean_btd(ADMISSION) * load, 0)
    with pytest.raises(AssertionError):  # steady states alone would not do
        assert_mean(btd_sum - Day(formula.models).mean_btd(ADMISSION) * load, 0)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from(LAWS))
def test_carrying_over_moves_load_in_time_and_loses_none(seed, law):
    game = random_game(seed, 2, 30) | {"period_duration": 10 ** (1 + seed % 4)}
    rng = np.random.default_rng(seed)
    for slice_ in game["slices"]:
        slice_ |= {"sojourn_law": law, "periods": [{"arrival_factor": f} for f in rng.random(3)]}
    formula = Day.of(scpf_env.load_scenario(game))
    admission = rng.random(formula.shape)
    present = [formula.carry_over.weights @ x.swapaxes(0, 1) for x, _ in formula.carry_over.present([], admission)]
    expected = formula.loads(admission).mean(axis=0)
    np.testing.assert_allclose(np.mean(present, axis=0), expected, rtol=1e-6, atol=1e-7 * expected.max())


def test_the_equilibrium_of_the_day_meets_its_targets_in_the_simulator():
    scenario = scpf_env.load_scenario(day(btd_target=0.9))
    equilibrium = scpf_baselines.solve_day(scenario)
    assert equilibrium.nash_conv < 1e-4 and equilibrium.mean_btd == pytest.approx(0.9, rel=1e-5)
    simulator = scpf_env.Simulator(scenario, 500, seed=0)
    simulator.reset(admission=equilibrium.admission)
    costs = [simulator.step(equilibrium.admission[simulator.time // 40 % 3]).cost for _ in range(240)]
    assert_mean(np.mean(costs, axis=0), 0)


def test_there_is_room_for_the_users_of_two_periods_at_once():
    """Each period's steady load is 5,000, and the slow sector is still nearly full when the quick one has filled."""
    periods = [{"arrival_rate": [50, 0]}] * 9 + [{"arrival_rate": [0, 5000]}]
    slice_ = {"share": 1, "btd_target": 1, "mean_sojourn": [100, 1], "reciprocal_capacity": 1, "periods": periods}
    simulator = scpf_env.Simulator({"period_duration": 50, "network": {"kind": "queueing"}, "slices": [slice_]}, seed=0)
    simulator.reset(admission=[[1, 1]], time=450)
    assert simulator.step(np.ones((1, 1, 2))).carried_load > 8500


def test_a_day_is_saved_and_pickled_whole(tmp_path):
    scenario = scpf_env.load_scenario(day())
    scpf_env.save_scenario(scenario, tmp_path / "day.toml")
    assert scpf_env.load_scenario(tmp_path / "day.toml") == scenario
    simulator = scpf_env.Simulator(scenario, 2, seed=0)
    simulator.reset()
    copy = pickle.loads(pickle.dumps(simulator))
    for ours, theirs in zip(play(simulator, 12), play(copy, 12), strict=True):
        np.testing.assert_array_equal(ours.observations, theirs.observations)


def test_a_family_draws_surges_in_a_queueing_network():
    game = worked_example(period_duration=60)
    game["slices"][0]["events"] = [{"arrival_factor": 3}]
    draw = scpf_env.sample_scenario(game, 0)
    loads = sorted(scpf_env.load_model(draw, period).carried_load(np.ones((2, 3)))[0] for period in range(4))
    np.testing.assert_allclose(loads, equation_1(game["slices"][0], 1).sum() * np.array([1, 1, 1, 3]))


def test_a_day_has_no_feedback_ceiling():
    with pytest.raises(ValueError, match="the same all day"):
        scpf_baselines.feedback_ceiling(day(), "slice_0")


@pytest.mark.parametrize(
    ("periods", "message"),
    [
        ([], r"slices\[0\]: arrival_rate is missing"),
        ([{"arrival_rate": 1}, {}, {}], r"periods\[1\] has no arrival_rate"),
        ([{"arrival_rate": [1, 2]}] * 3, r"periods\[0\].arrival_rate: has length 2"),
        ([{"arrival_rate": -1}] * 3, r"periods\[0\].arrival_rate: must be non-negative"),
        ([{"arrival_rate": 1}] * 2, "give all the same number"),
        ([{"mobility": {"model": "slaw"}}] * 3, "unknown key 'mobility'"),
    ],
)
def test_flawed_periods_are_refused(periods, message):
    game = day()
    game["slices"][0]["periods"] = periods
    with pytest.raises(ValueError, match=message):
        scpf_env.load_scenario(game)
