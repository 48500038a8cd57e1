import pickle

import numpy as np
import pytest
from scipy import stats

import scpf_env
from scpf_env import Simulator
from scpf_env.kernels.jit import kernel
from scpf_env.kernels.rates import rate_bin
from scpf_env.simulation import rate_quantile
from tests.core.games import assert_mean, run, small_cellular, worked_example


def with_min_rate(game, min_rate):
    return game | {"slices": [game["slices"][0] | {"min_rate": min_rate}, *game["slices"][1:]]}


@pytest.mark.parametrize("sharing", ["scpf", "gps", "ss"])
def test_users_below_the_rate_follow_the_closed_form(sharing):
    """With n and m users in one sector, a user gets 10/n Mbit/s, or 0.4 of that beside a rival or under ss."""
    base = {"normalized_btd_target": 50, "mean_sojourn": 10, "reciprocal_capacity": 0.1}
    slices = [base | {"share": 0.4, "arrival_rate": 0.3, "min_rate": 1}, base | {"share": 0.6, "arrival_rate": 0.1}]
    sim = Simulator({"sharing": sharing, "network": {"kind": "queueing", "sectors": 1}, "slices": slices}, 64, seed=0)
    sim.reset()
    below, load, rates = run(sim, np.ones((2, 1)), 300, ("below_min_rate", "carried_load", "rate_counts"))
    alone, n = 0 if sharing == "ss" else np.exp(-1), np.arange(1, 40)
    chance = stats.poisson(3).pmf(n - 1)  # that a typical user is one of n
    assert_mean(below[:, 0], 3 * (alone * chance[n > 10].sum() + (1 - alone) * chance[n > 4].sum()))
    assert not below[:, 1].any()
    np.testing.assert_allclose(rates.sum(axis=2), load)
    rate, weight = np.r_[10 / n, 4 / n], np.r_[alone * chance, (1 - alone) * chance]
    fifth = min(r for r in rate if weight[rate <= r].sum() >= 0.05)
    assert rate_quantile(rates.sum(axis=0), 0.05)[0] == pytest.approx(fifth, rel=0.011)


@pytest.mark.parametrize("sharing", ["scpf", "gps", "ss"])
def test_cellular_rates_are_those_of_the_users(sharing):
    game = small_cellular({"population": 30}, {"population": 5}, sharing=sharing, ticks_per_step=1)
    sim = Simulator(with_min_rate(game, 0.5), 2, seed=0)
    sim.reset()
    for _ in range(20):
        out, users = sim.step(np.ones((2, 2, 3))), sim.users(1)
        rates = 1 / users.btd[users.slice_index == 0]
        assert out.below_min_rate[1].tolist() == [(rates < 0.5).sum(), 0]
        for quantile in (0.05, 0.51, 1):
            expected = np.quantile(rates, quantile, method="inverted_cdf")
            assert rate_quantile(out.rate_counts, quantile)[1, 0] == pytest.approx(expected, rel=0.011)


@pytest.mark.parametrize("game", [worked_example(), small_cellular()], ids=["queueing", "cellular"])
def test_a_min_rate_adds_an_info_and_changes_nothing_else(game, tmp_path):
    plain, rated = Simulator(game, 2, seed=0), Simulator(with_min_rate(game, 1e6), 2, seed=0)
    before, after = plain.reset(), rated.reset()
    assert rated.info_keys == (*plain.info_keys, "below_min_rate")
    assert before.rate_counts is None
    np.testing.assert_array_equal(after.observations, before.observations)
    np.testing.assert_array_equal(after.rewards, before.rewards)
    np.testing.assert_array_equal(after.info_values[..., :-1], before.info_values)
    np.testing.assert_allclose(after.info_values[..., -1], after.carried_load * [1, 0])
    scpf_env.save_scenario(game, tmp_path / "plain.toml")
    assert "min_rate" not in (tmp_path / "plain.toml").read_text()


def test_the_listed_users_include_those_whose_calls_end_with_the_last_tick():
    short_calls = {"arrival_rate": 8, "mean_duration": 2, "min_rate": 0.5}
    sim = Simulator(small_cellular(short_calls, short_calls, ticks_per_step=1), seed=0)
    sim.reset()
    gone, staying = set(), set()
    for _ in range(40):
        out, users = sim.step(np.ones((1, 2, 3))), sim.users()
        np.testing.assert_array_equal(np.bincount(users.slice_index, minlength=2), out.carried_load[0])
        np.testing.assert_array_equal(np.bincount(users.slice_index, users.btd > 2, 2), out.below_min_rate[0])
        assert staying <= set(users.id) and gone.isdisjoint(users.id)
        gone, staying = gone | set(users.id[users.leaving]), set(users.id[~users.leaving])
    assert len(gone) > 200


def test_with_longer_steps_the_listed_users_are_as_many_as_the_load():
    short_calls = {"share": 1, "arrival_rate": 4, "mean_duration": 3}
    sim = Simulator(small_cellular(short_calls), 300, seed=0)
    sim.reset(admission=np.ones((1, 3)))
    assert_mean([len(sim.users(env).id) for env in range(300)], 12)


@pytest.mark.parametrize("game", [worked_example(), small_cellular()], ids=["queueing", "cellular"])
def test_rates_can_be_counted_in_any_step_of_any_scenario(game):
    always, sometimes = Simulator(with_min_rate(game, 1), 2, seed=0), Simulator(game, 2, seed=0, threads=2)
    always.reset()
    sometimes.reset()
    for on in (False, True, True, False, True):
        sometimes.count_rates = on
        sometimes = pickle.loads(pickle.dumps(sometimes))
        expected, found = (sim.step(np.ones((2, 2, 3))) for sim in (always, sometimes))
        np.testing.assert_array_equal(found.observations, expected.observations)
        np.testing.assert_equal(found.rate_counts, expected.rate_counts if on else None)
    with pytest.raises(ValueError, match="count_rates must be True or False"):
        sometimes.count_rates = "no"


def test_rates_are_counted_when_a_familys_draws_grow():
    sim = Simulator(small_cellular({"share": 1, "arrival_rate": {"uniform": [0.01, 40]}}) | {"family": {}}, seed=0)
    sim.count_rates = True
    for _ in range(8):
        out = sim.reset(admission=np.ones((1, 3)))
        np.testing.assert_allclose(out.rate_counts.sum(axis=2), out.carried_load)


def test_a_view_counts_the_users_below_the_rate_and_skips_the_bins():
    env = scpf_env.parallel_env(with_min_rate(small_cellular(), 1e6))
    info = env.reset(seed=0)[1]["slice_0"]
    assert info["below_min_rate"] == info["carried_load"] > 0
    assert not env.simulator.count_rates


def test_a_rates_bin_is_that_of_its_logarithm():
    @kernel
    def fill(btds, bins):
        for index in range(len(btds)):
            bins[index] = rate_bin(btds[index])

    btds = np.r_[2 ** np.random.default_rng(0).uniform(-20, 20, 100_000), 1e-300, 1, 1e300]
    fill(btds, bins := np.zeros(len(btds), int))
    np.testing.assert_array_equal(bins, np.round(512 - 32 * np.log2(btds)).clip(0, 1023))


def test_a_pickled_result_keeps_every_statistic():
    result = Simulator(with_min_rate(worked_example(), 1), 2, seed=0).reset()
    copy = pickle.loads(pickle.dumps(result))
    for name, attribute in vars(scpf_env.StepResult).items():
        if isinstance(attribute, property):
            np.testing.assert_array_equal(getattr(copy, name), getattr(result, name))


def test_nobody_has_no_quantile():
    assert np.isnan(rate_quantile(np.zeros((2, 1024)), 0.05)).all()


@pytest.mark.parametrize("game", [worked_example(), small_cellular()], ids=["queueing", "cellular"])
def test_arrivals_and_admissions_are_counted_by_sector(game):
    sim, admission = Simulator(game, 64, seed=0), np.array([[1, 0.5, 0], [0.2, 1, 1]])
    sim.reset()
    fields = ("sector_arrivals", "sector_admitted", "admitted", "blocked")
    arrivals, taken, admitted, blocked = run(sim, admission, 20, fields)
    np.testing.assert_allclose([arrivals.sum(axis=2), taken.sum(axis=2)], [admitted + blocked, admitted])
    rates = [s["arrival_rate"] for s in game["slices"]]
    if game["network"]["kind"] == "cellular":
        rates = scpf_env.load_model(game).load_matrix.sum(axis=1) / 40
    assert_mean(arrivals, 10 * np.array(rates))
    assert_mean(taken, 10 * admission * rates)
