import copy
import multiprocessing
import pickle
import tracemalloc
from pathlib import Path

import gymnasium
import numpy as np
import pytest

import scpf_env
from tests.core.games import assert_mean, run, small_cellular, worked_example


@pytest.fixture(params=[worked_example, small_cellular])
def game(request):
    return request.param


def play(sim, steps=4, **reset):
    results = [sim.reset(**reset)] + [sim.step(np.full((sim.num_envs, 2, 3), 0.6)) for _ in range(steps)]
    return np.concatenate([out.observations for out in results], axis=2)


def test_a_seed_gives_the_same_episodes_alone_or_in_a_batch(game):
    batch, alone = scpf_env.Simulator(game(), 5, seed=0), scpf_env.Simulator(game(), seed=3)
    first, second = play(batch), play(batch)
    np.testing.assert_array_equal(first[3:4], play(alone))
    np.testing.assert_array_equal(second[3:4], play(alone))
    np.testing.assert_array_equal(first, play(batch, seed=0))
    np.testing.assert_array_equal(first[[4, 0]], play(scpf_env.Simulator(game(), 2, seed=[4, 0])))
    assert len(np.unique(np.vstack([first, second]), axis=0)) == 10


def test_an_environment_whose_seed_is_none_goes_on_to_its_next_episode(game):
    batch, alone = scpf_env.Simulator(game(), 2, seed=0), scpf_env.Simulator(game(), seed=1)
    reseeded = scpf_env.Simulator(game(), seed=7)
    np.testing.assert_array_equal(play(batch)[1:], play(alone))
    for seed in ([7, None], None, [None, None]):
        np.testing.assert_array_equal(play(batch, seed=seed), np.vstack([play(reseeded), play(alone)]))


def test_an_environment_that_never_had_a_seed_draws_fresh_entropy():
    first, second = (play(scpf_env.Simulator(worked_example(), 2, seed=[1, None])) for _ in range(2))
    np.testing.assert_array_equal(first[0], second[0])
    assert not np.array_equal(first[1], second[1])


def test_the_vector_environment_takes_none_among_its_seeds_as_gymnasiums_does():
    native = scpf_env.SliceVectorEnv(2, "tiny")
    stock = gymnasium.vector.SyncVectorEnv([lambda: scpf_env.SliceEnv("tiny")] * 2)
    for seed in (3, [1, None], [None, 9], None):
        np.testing.assert_array_equal(native.reset(seed=seed)[0], stock.reset(seed=seed)[0])


def test_simulators_pickled_by_a_release_go_on_to_their_next_episodes():
    """Version 0.2.0 made each as `Simulator("tiny", 2, seed)`, and reset it once."""
    stored = pickle.loads((Path(__file__).parents[1] / "stored" / "simulators-v3.pickle").read_bytes())
    for name, seed in (("number", 5), ("list", [8, 2])):
        today = scpf_env.Simulator("tiny", 2, seed)
        today.reset()
        for next_seed in ([0, None], None):
            expected = today.reset(next_seed).observations
            np.testing.assert_array_equal(stored[name].reset(next_seed).observations, expected)
    twin = copy.deepcopy(stored["unseeded"])
    stored["unseeded"].reset([0, None])
    twin.reset([0, None])
    assert (twin.episode_seeds == stored["unseeded"].episode_seeds).tolist() == [True, False]


def test_threads_do_not_change_results(game):
    np.testing.assert_array_equal(*(play(scpf_env.Simulator(game(), 7, seed=0, threads=n)) for n in (1, 3)))


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_threads_work_in_a_forked_child():
    sim = scpf_env.Simulator(worked_example(), 4, threads=2)
    expected = play(sim, seed=0)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        np.testing.assert_array_equal(pool.apply_async(play, [sim], {"seed": 0}).get(timeout=120), expected)


def test_a_seed_offers_the_same_users_under_any_policy(game):
    users = []
    for probability in (0.4, 1.0):
        sim = scpf_env.Simulator(game(), seed=0)
        sim.reset(admission=np.zeros((2, 3)))
        run(sim, np.full((2, 3), probability), 10)
        users.append(set(zip(sim.users().id, sim.users().sector, strict=True)))
    assert set() < users[0] < users[1]


def test_copies_go_on_identically_but_unseeded_ones_part_at_the_next_reset(game):
    sim = scpf_env.Simulator(game(), 2, prices=[2, 3])
    sim.reset()
    copies = [sim, copy.deepcopy(sim), pickle.loads(pickle.dumps(sim))]
    assert len({run(each, np.ones((2, 3)), 5, ["rewards"])[0].tobytes() for each in copies}) == 1
    assert len({play(each).tobytes() for each in copies}) == 3


def test_simulators_of_one_scenario_share_their_tables_and_pickle_without_them():
    first, second = scpf_env.Simulator("paper-game"), scpf_env.Simulator("paper-game", 2)
    assert first._engines[0].tables is second._engines[0].tables is copy.deepcopy(first)._engines[0].tables
    assert len(pickle.dumps(first)) < 300_000


@pytest.mark.parametrize("sharing", ["scpf", "gps", "ss"])
def test_a_ticks_totals_and_observations_are_those_of_its_users(game, sharing):
    sim = scpf_env.Simulator(game(sharing=sharing, ticks_per_step=1), seed=0, prices=[2, 0.5])
    model, layout = scpf_env.load_model(sim.scenario), sim.observation_layout
    sim.reset()
    for _ in range(30):
        out, users = sim.step(np.ones((1, 2, 3))), sim.users()
        counts, btd = (np.zeros((2, 3)) for _ in range(2))
        np.add.at(counts, (users.slice_index, users.sector), 1)
        np.add.at(btd, (users.slice_index, users.sector), users.btd)
        load, seen = counts.sum(axis=1), out.observations[0]
        cost = btd.sum(axis=1) / model.btd_target - load
        np.testing.assert_array_equal(out.sector_load[0], counts)
        np.testing.assert_allclose(out.sector_btd_sum[0], btd)
        fractions = scpf_env.user_fractions(counts, model.shares, sharing)[users.slice_index, users.sector]
        np.testing.assert_allclose(users.peak_rate * fractions, 1 / users.btd)
        np.testing.assert_allclose(out.cost[0], cost, atol=1e-12)
        np.testing.assert_allclose(out.rewards[0], (load - [2, 0.5] * cost) / sim.load_scale)
        np.testing.assert_allclose(seen[:, layout["users"]], 3 * counts / sim.load_scale[:, None], rtol=1e-6)
        np.testing.assert_allclose(seen[0, layout["weight"]], 3 * model.shares / load.clip(1) @ counts, rtol=1e-6)
    np.testing.assert_array_equal(layout.slice_index(seen), [0, 1])
    np.testing.assert_allclose(seen[:, layout["share"]].ravel(), model.shares)
    np.testing.assert_allclose(seen[:, layout["target"]].ravel(), model.normalized_btd_target, rtol=1e-6)


def test_recent_arrivals_and_delay_are_observed_in_their_stated_units():
    game = worked_example()
    sim = scpf_env.Simulator(game, 300, seed=0)
    sim.reset(admission=np.ones((2, 3)))
    seen, layout = run(sim, np.ones((2, 3)), 60, ["observations"])[0], sim.observation_layout
    rates = np.array([slice_["arrival_rate"] for slice_ in game["slices"]])
    assert_mean(seen[..., layout["arrivals"]], rates / rates.mean(axis=1, keepdims=True))
    delta = scpf_env.load_model(game).reciprocal_capacity[0]
    np.testing.assert_allclose(seen[:, 0, layout["reciprocal_capacity"]][:, 0], 0.1 / delta, rtol=1e-5)
    np.testing.assert_allclose(
        seen[..., layout["recent_btd"]].mean(axis=0)[:, 0], [1.331 / 1.2, 2.599 / 1.5], rtol=0.03
    )


def test_the_default_start_meets_the_targets_and_earns_about_one(game):
    sim = scpf_env.Simulator(game(), 3000, seed=0)
    out = sim.reset()
    assert_mean(out.cost, 0)
    assert_mean(out.rewards, 1)


def test_admitting_everyone_or_no_one_for_long_loses_no_user_and_gives_no_nan(game):
    scenario = scpf_env.load_scenario(game(ticks_per_step=100))
    sim, space = scpf_env.Simulator(scenario, 50, seed=0), scpf_env.ObservationLayout(scenario).space()
    sim.reset()
    run(sim, np.ones((2, 3)), 10)
    load, blocked = run(sim, np.ones((2, 3)), 500, ["carried_load", "blocked"])
    assert_mean(load, scpf_env.load_model(scenario).carried_load(np.ones((2, 3))))
    assert not blocked.any()
    run(sim, np.zeros((2, 3)), 1000)
    out = sim.step(np.zeros((50, 2, 3)))
    assert not out.carried_load.any()
    assert not out.rewards.any()
    assert all(row in space for row in out.observations[0])


def test_results_are_not_overwritten_and_memory_stays_flat(game):
    sim = scpf_env.Simulator(game(), seed=0)
    first = sim.reset()
    kept = first.observations.copy(), first.carried_load.copy()
    tracemalloc.start()
    run(sim, np.ones((2, 3)), 5000)
    grown = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert grown < 20_000
    np.testing.assert_array_equal(first.observations, kept[0])
    np.testing.assert_array_equal(first.carried_load, kept[1])


def test_any_real_array_is_an_admission_and_values_beyond_the_bounds_are_clipped(game):
    plain = np.array([[[1.0, 0, 1], [0, 0, 1]]])
    beyond, read_only = 7 * plain - 3, np.broadcast_to(plain, plain.shape)
    forms = [plain, beyond, read_only, plain.tolist(), plain.astype(">f4"), plain.astype(int), np.asfortranarray(plain)]
    outcomes = set()
    for form in forms:
        sim = scpf_env.Simulator(game(), seed=0)
        sim.reset()
        outcomes.add(sim.step(form).observations.tobytes())
    assert len(outcomes) == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: scpf_env.Simulator("tiny").step(np.ones((1, 2, 4))), "call reset"),
        (lambda: scpf_env.Simulator("tiny", 0), "num_envs"),
        (lambda: scpf_env.Simulator("tiny", 10**9), "num_envs.*limit"),
        (lambda: scpf_env.Simulator("tiny", seed=-1), "seed"),
        (lambda: scpf_env.Simulator("tiny", 2, seed=[1]), "seed"),
        (lambda: scpf_env.Simulator("tiny", prices=[1]), "prices"),
        (lambda: scpf_env.Simulator("tiny", prices=[1, -1]), "prices"),
        (lambda: scpf_env.Simulator("tiny").reset(admission=[0.5]), "admission.*shape"),
        (lambda: scpf_env.Simulator("tiny").reset(time=3), "time"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
