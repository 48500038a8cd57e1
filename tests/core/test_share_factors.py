"""`Simulator.step(share_factors=...)`, which scales each slice's share in each sector."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scpf_env import Simulator, load_model
from tests.core.games import assert_mean, random_game, small_cellular, with_max_outage, worked_example

each_network = pytest.mark.parametrize("make", [worked_example, small_cellular], ids=["queueing", "cellular"])
each_rule = pytest.mark.parametrize("sharing", ["scpf", "gps", "ss"])
EVERYONE = np.ones((2, 2, 3))


def btd_user_by_user(scenario, users, factors):
    btds = []
    for v, b, peak_rate in zip(users.slice_index, users.sector, users.peak_rate, strict=True):
        claims = []
        for u, slice_ in enumerate(scenario.slices):
            here = ((users.slice_index == u) & (users.sector == b)).sum()
            in_all = (users.slice_index == u).sum()
            used = {"ss": 1, "gps": here > 0, "scpf": here / max(in_all, 1)}[scenario.sharing]
            claims.append(slice_.share * factors[u, b] * used)
        alike = ((users.slice_index == v) & (users.sector == b)).sum()
        btds.append(1 / (peak_rate * claims[v] / sum(claims) / alike))
    return np.array(btds)


def assert_user_by_user(game, seed, steps):
    sim = Simulator(game | {"ticks_per_step": 1}, 2, seed, threads=2)
    sim.reset()
    rng, shape = np.random.default_rng(seed), (2, sim.scenario.num_slices, sim.scenario.num_sectors)
    min_rate = np.array([slice_.min_rate or 0 for slice_ in sim.scenario.slices])
    has_cap = np.array([[bool(slice_.max_outage)] for slice_ in sim.scenario.slices])
    for _ in range(steps):
        factors = rng.lognormal(0, 1.5, shape)
        out, users = sim.step(np.ones(shape), share_factors=factors), sim.users(1)
        btd = btd_user_by_user(sim.scenarios[1], users, factors[1])
        np.testing.assert_allclose(users.btd, btd)

        btd_sum, below, reciprocal = np.zeros((3, *shape[1:]))
        np.add.at(btd_sum, (users.slice_index, users.sector), btd)
        np.add.at(below, (users.slice_index, users.sector), 1 / btd < min_rate[users.slice_index])
        np.add.at(reciprocal, (users.slice_index, users.sector), 1 / users.peak_rate)
        np.testing.assert_allclose(out.sector_btd_sum[1], btd_sum)
        np.testing.assert_allclose(out.sector_reciprocal_sum[1], reciprocal)
        np.testing.assert_allclose(out.sector_measure[1], np.where(has_cap, below, btd_sum))
        np.testing.assert_array_equal(out.below_min_rate[1], below.sum(axis=1))


@each_network
@each_rule
def test_btds_and_outage_are_those_worked_out_user_by_user(make, sharing):
    assert_user_by_user(with_max_outage(make(sharing=sharing)), seed=0, steps=10)


@settings(max_examples=10)
@given(st.integers(0, 10_000), st.sampled_from(["scpf", "gps", "ss"]))
def test_it_is_so_in_any_game(seed, sharing):
    game = random_game(seed, max_slices=4, max_sectors=6) | {"sharing": sharing}
    if load_model(game).load_matrix.sum() < 2000:
        assert_user_by_user(game, seed, steps=1)


def test_it_is_so_in_a_family():
    drawn = {"arrival_rate": {"uniform": [0.3, 1]}, "share": {"uniform": [1, 3]}, "min_rate": 0.77}
    assert_user_by_user(small_cellular(drawn, drawn) | {"family": {}}, seed=0, steps=3)


@each_network
@each_rule
def test_factors_act_in_every_tick(make, sharing):
    """Factors that are the same in all sectors are other shares."""
    game = make(sharing=sharing)
    game["slices"] = [slice_ | {"min_rate": 0.77, "share": 0.5} for slice_ in game["slices"]]
    other = game | {"slices": [game["slices"][0] | {"share": 0.2}, game["slices"][1] | {"share": 0.8}]}
    scaled, plain = Simulator(game, 2, seed=0), Simulator(other, 2, seed=0)
    for sim in (scaled, plain):
        sim.reset(admission=EVERYONE[0])
    found, expected = scaled.step(EVERYONE, share_factors=EVERYONE * [[3], [12]]), plain.step(EVERYONE)
    for name in ("sector_btd_sum", "below_min_rate", "rate_counts"):
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name))


def test_static_slicing_follows_its_closed_form():
    model, sim = load_model(worked_example()), Simulator(worked_example(sharing="ss"), 2000, seed=0)
    sim.reset(admission=EVERYONE[0])
    fractions = np.array([[0.1, 0.5, 0.8], [0.9, 0.5, 0.2]])
    factors = np.broadcast_to(fractions / model.shares[:, None], (2000, 2, 3))
    out = sim.step(np.ones(factors.shape), share_factors=factors)
    demand = model.delay_matrix.sum(axis=2) * (1 + model.load_matrix.sum(axis=2))
    assert_mean(out.sector_btd_sum, demand / fractions)


@each_network
@each_rule
def test_factors_of_1_change_nothing_and_none_outlast_their_step(make, sharing):
    given_ones, plain = (Simulator(make(sharing=sharing), 2, seed=0) for _ in range(2))
    for sim in (given_ones, plain):
        sim.reset()
    np.testing.assert_array_equal(
        given_ones.step(EVERYONE, share_factors=EVERYONE).observations, plain.step(EVERYONE).observations
    )
    given_ones.step(EVERYONE, share_factors=EVERYONE * [[9], [1]])
    plain.step(EVERYONE)
    np.testing.assert_array_equal(given_ones.step(EVERYONE).info_values, plain.step(EVERYONE).info_values)
    np.testing.assert_array_equal(given_ones.users().btd, plain.users().btd)


def test_users_keep_the_factors_of_their_step():
    sim, factors = Simulator(worked_example(), 2, seed=0), EVERYONE * [[9], [1]]
    sim.reset()
    sim.step(EVERYONE, share_factors=factors)
    before = sim.users().btd
    factors[:] = 1
    np.testing.assert_array_equal(sim.users().btd, before)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(sim)).users().btd, before)


@pytest.mark.parametrize("bad", [0, -1, np.nan, np.inf])
def test_a_bad_factor_is_named_and_changes_nothing(bad):
    sim, factors = Simulator(worked_example(), 2, seed=0), EVERYONE.copy()
    sim.reset()
    factors[1, 0, 2] = bad
    with pytest.raises(ValueError, match=r"share_factors must be positive.*entry \[1, 0, 2\]"):
        sim.step(EVERYONE, share_factors=factors)
    with pytest.raises(ValueError, match=r"share_factors must have shape \(2, 2, 3\)"):
        sim.step(EVERYONE, share_factors=factors[0])
    assert not sim.time.any()
