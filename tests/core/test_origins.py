"""Each user's origin, and the difference reward that follows from it."""

import itertools
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import scpf_env
from scpf_env.simulation import count_flows
from tests.core.games import assert_mean, random_game, small_cellular, with_max_outage, worked_example

GAMES = {"queueing": worked_example, "cellular": small_cellular}
each_network = pytest.mark.parametrize("make", GAMES.values(), ids=GAMES)


def reward_of(simulator, env, v, kept):
    """A slice's reward for some of the users, by sharing out the sectors among them again."""
    scenario, users = simulator.scenarios[env], simulator.users(env)
    model, own = scpf_env.load_model(scenario), kept & (users.slice_index == v)
    present = np.zeros(model.shape)
    np.add.at(present, (users.slice_index[kept], users.sector[kept]), 1)
    fraction = scpf_env.user_fractions(present, model.shares, scenario.sharing)[v, users.sector[own]]
    rates = users.peak_rate[own] * fraction
    slice_ = scenario.slices[v]
    if slice_.max_outage:
        cost = (rates < slice_.min_rate).sum() / slice_.max_outage - own.sum()
    else:
        cost = (1 / rates).sum() / model.btd_target[v] - own.sum()
    prices, scale = (
        np.broadcast_to(each, (simulator.num_envs, model.shape[0])) for each in (simulator.prices, simulator.load_scale)
    )
    return (own.sum() - prices[env, v] * cost) / scale[env, v]


def assert_differences(batch, seed=0, steps=3):
    batch.reset(seed)
    simulator, sectors, rng = batch.simulator, batch.scenario.num_sectors, np.random.default_rng(seed)
    for _ in range(steps):
        rewards = batch.step(rng.integers(2, size=(simulator.num_envs, len(batch.teams), sectors)))[1]
    for env, team in np.ndindex(rewards.shape[:2]):
        users, v = simulator.users(env), batch.scenario.agents.index(batch.teams[team])
        counted = ~users.leaving | any(slice_.max_outage for slice_ in simulator.scenarios[env].slices)
        whole = reward_of(simulator, env, v, counted)
        others = [counted & ((users.slice_index != v) | (users.origin != b)) for b in range(sectors)]
        rest = [reward_of(simulator, env, v, kept) for kept in others]
        np.testing.assert_allclose(rewards[env, team], sectors * (whole - np.array(rest)), rtol=1e-8, atol=1e-8)
    return rewards


@each_network
@pytest.mark.parametrize("sharing", ["scpf", "gps", "ss"])
def test_the_difference_reward_is_what_removing_an_origins_users_loses(make, sharing):
    batch = scpf_env.SectorBatch(make(sharing=sharing), 4, reward="difference", prices=[0.7, 2], threads=2)
    assert np.count_nonzero(assert_differences(batch)) > 6


@each_network
@pytest.mark.parametrize("sharing", ["scpf", "gps", "ss"])
def test_it_is_so_for_a_slice_that_caps_its_outage(make, sharing):
    batch = scpf_env.SectorBatch(with_max_outage(make(sharing=sharing)), 8, reward="difference", threads=2)
    rewards = assert_differences(batch, steps=12)
    assert (rewards[:, 0] < 0).any() and (rewards[:, 0] > 0).any()


@settings(max_examples=15)
@given(st.integers(0, 10_000), st.sampled_from(["scpf", "gps", "ss"]))
def test_it_is_so_in_any_game(seed, sharing):
    game = random_game(seed, max_slices=4, max_sectors=8) | {"sharing": sharing}
    assert_differences(scpf_env.SectorBatch(game, reward="difference"), seed)


def test_it_is_so_for_some_teams_of_a_family():
    drawn = {"arrival_rate": {"uniform": [0.3, 2]}, "share": {"uniform": [1, 3]}}
    family = small_cellular(drawn, drawn, drawn) | {"family": {}}
    assert assert_differences(scpf_env.SectorBatch(family, 3, reward="difference", teams=["slice_2", "slice_0"])).any()


def test_a_fixed_population_has_no_origin_and_still_slows_its_rivals():
    batch = scpf_env.SectorBatch(small_cellular({"arrival_rate": 1}, {"population": 9}), reward="difference")
    rewards, users = assert_differences(batch), batch.simulator.users()
    assert (users.origin == -1).tolist() == (users.slice_index == 1).tolist()
    assert rewards[0, 0].any() and not rewards[0, 1].any()


@each_network
def test_a_user_keeps_the_sector_that_admitted_it(make):
    simulator, origins, moved = scpf_env.Simulator(make(), seed=0), {}, 0
    for step in range(30):
        admission = np.eye(3)[[step % 3, (step + 1) % 3]]
        simulator.step(admission[None]) if step else simulator.reset(admission=admission)
        users = simulator.users()
        for key, v, origin in zip(users.id, users.slice_index, users.origin, strict=True):
            assert origin == origins.setdefault(key, admission[v].argmax())
        moved += (users.origin != users.sector).sum()
    assert moved > 20


@each_network
@pytest.mark.parametrize("steps", [0, 20])
def test_users_by_origin_and_sector_are_the_load_matrix(make, steps):
    simulator, admission = scpf_env.Simulator(make(), 1500, seed=0), np.array([[0.9, 0.2, 0.6], [0.5, 1, 0.3]])
    simulator.reset(admission=admission)
    for _ in range(steps):
        simulator.step(np.broadcast_to(admission, (1500, 2, 3)))
    count_flows(simulator, np.arange(3000).reshape(-1, 2), sums := np.zeros((3000, 2, 3, 3)))
    model, sums = scpf_env.load_model(make()), sums.reshape(1500, 2, 2, 3, 3)
    # Cellular users whose call ended with the last tick are not counted.
    listed = 1 - 1 / 40 * (make is small_cellular)
    assert_mean(sums[:, :, 0], listed * model.load_matrix * admission[:, None])
    assert_mean(sums[:, :, 1], listed * model.delay_matrix * admission[:, None])


def test_an_unknown_reward_names_the_nearest():
    with pytest.raises(ValueError, match="unknown reward 'diference'; did you mean 'difference'"):
        scpf_env.sector_env("tiny", reward="diference")


def test_a_batch_that_an_earlier_release_pickled_goes_on_and_knows_its_origins():
    """Each was reset with seed 3, and then admitted everyone for 40 steps."""
    for stored in pickle.loads((Path(__file__).parents[1] / "stored/sector-batches-v2.pickle").read_bytes()):
        fresh = scpf_env.SectorBatch(stored.scenario, 2, 3, reward="sector")
        fresh.reset()
        everyone = np.ones((2, stored.scenario.num_slices, 3), int)
        for _ in range(40):
            fresh.step(everyone)
        for env, field in itertools.product(range(2), ("id", "sector", "origin")):
            found, expected = (batch.simulator.users(env) for batch in (stored, fresh))
            np.testing.assert_array_equal(getattr(found, field), getattr(expected, field)[~expected.leaving])
        np.testing.assert_equal(stored.step(everyone), fresh.step(everyone))
