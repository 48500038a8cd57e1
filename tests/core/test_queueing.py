import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import scpf_env
from scpf_env.model.markov import paper_game_queueing
from tests.core.games import assert_mean, random_game, run, theorem_1, worked_example

RULES = ["scpf", "gps", "ss"]
LAWS = ["exponential", "deterministic", "lognormal"]
ADMISSION = np.array([[0.9, 0.3, 1.0], [0.0, 0.6, 0.2]])


def with_slices(game, **changes):
    return game | {"slices": [slice_ | changes for slice_ in game["slices"]]}


@pytest.mark.parametrize(
    ("sharing", "rates"),
    [("ss", [[1 / 4, 0], [1 / 2, 1 / 2]]), ("gps", [[1 / 4, 0], [1 / 2, 1]]), ("scpf", [[1 / 3, 0], [1 / 3, 1]])],
)
def test_table_one(sharing, rates):
    np.testing.assert_array_equal(scpf_env.user_fractions([[2, 0], [1, 1]], [0.5, 0.5], sharing), rates)


@given(arrays(int, (3, 4), elements=st.integers(0, 5)), arrays(float, 3, elements=st.floats(0.01, 1)))
def test_scpf_and_gps_give_out_all_of_every_occupied_sector(users, weights):
    for sharing in ("scpf", "gps"):
        given_out = (users * scpf_env.user_fractions(users, weights / weights.sum(), sharing)).sum(axis=0)
        np.testing.assert_allclose(given_out, users.any(axis=0))


def test_the_worked_example_has_its_known_loads_and_btd():
    model, everyone = scpf_env.load_model(worked_example()), np.ones((2, 3))
    np.testing.assert_allclose(model.loads(everyone), [[10.2392, 4.6292, 1.9378], [0.6932, 2.8977, 7.9318]], atol=6e-5)
    np.testing.assert_allclose(model.mean_btd(everyone), [1.33091, 2.59893], atol=6e-6)


@given(st.integers(0, 10**6), st.sampled_from(RULES))
def test_the_load_model_is_equation_1_and_theorem_1(seed, sharing):
    game = random_game(seed, max_sectors=8) | {"sharing": sharing}
    model = scpf_env.load_model(game)
    admission = np.random.default_rng(seed).random(model.shape)
    loads, btd = theorem_1(game, admission)
    np.testing.assert_allclose(model.loads(admission), loads, rtol=1e-8, atol=1e-10)
    np.testing.assert_allclose(model.mean_btd(admission), btd, rtol=1e-8)


def test_a_normalized_target_is_relative_to_the_load_weighted_delta():
    game = with_slices(worked_example(), btd_target=None, normalized_btd_target=7)
    loads = theorem_1(game, np.ones((2, 3)))[0]
    delta = [np.average(s["reciprocal_capacity"], weights=rho) for s, rho in zip(game["slices"], loads, strict=True)]
    np.testing.assert_allclose(scpf_env.load_model(game).btd_target, 7 * np.array(delta))


def check_against_theory(game, admission, envs, steps, start=None):
    loads, btd = theorem_1(game, admission)
    sim = scpf_env.Simulator(game, envs, seed=1)
    sim.reset(admission=admission if start is None else start)
    if start is not None:
        run(sim, admission, 50)
    by_sector, load, btd_sum = run(sim, admission, steps, ["sector_load", "carried_load", "btd_sum"])
    assert_mean(by_sector, loads)
    assert_mean(btd_sum - btd * load, 0)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("sharing", RULES)
def test_simulation_from_empty_agrees_with_equation_1_and_theorem_1(sharing, law):
    game = with_slices(worked_example(sharing=sharing), sojourn_law=law)
    check_against_theory(game, ADMISSION, envs=200, steps=400, start=np.zeros((2, 3)))


@pytest.mark.parametrize("law", LAWS)
def test_a_reset_is_already_in_the_steady_state(law):
    check_against_theory(with_slices(worked_example(), sojourn_law=law, sojourn_cv=2), ADMISSION, envs=6000, steps=1)


@pytest.mark.parametrize("law", LAWS)
def test_sojourns_shorter_than_a_tick_and_under_one_user_per_slice_are_not_biased(law):
    game = with_slices(worked_example(), sojourn_law=law, mean_sojourn=[0.3, 1.0, 0.05])
    check_against_theory(game, np.ones((2, 3)), envs=200, steps=400)


@pytest.mark.parametrize(("law", "variance"), [("exponential", 1), ("deterministic", 0), ("lognormal", 0.25)])
def test_stays_follow_the_chosen_law(law, variance):
    slice_ = {"share": 1, "btd_target": 1, "arrival_rate": [20], "mean_sojourn": 20, "reciprocal_capacity": 1}
    game = {"ticks_per_step": 1, "network": {"kind": "queueing"}}
    sim = scpf_env.Simulator(game | {"slices": [slice_ | {"sojourn_law": law, "sojourn_cv": 0.5}]}, seed=0)
    sim.reset(admission=[[0]])
    seen = []
    for tick in range(500):
        sim.step([[[tick < 200]]])
        seen.append(sim.users().id)
    stays = np.unique(np.concatenate(seen), return_counts=True)[1] / 20
    assert_mean(stays**2, (1 + variance) * (1.025 if law == "exponential" else 1))  # the shortest fall between ticks


def test_arrivals_are_admitted_with_the_chosen_probabilities():
    game = worked_example()
    sim = scpf_env.Simulator(game, 200, seed=0)
    sim.reset()
    admitted, blocked = run(sim, ADMISSION, 50, ["admitted", "blocked"])
    offered = 10 * np.array([slice_["arrival_rate"] for slice_ in game["slices"]])
    assert_mean(admitted, (offered * ADMISSION).sum(axis=1))
    assert_mean(blocked, (offered * (1 - ADMISSION)).sum(axis=1))


def test_the_queueing_paper_game_has_uniform_arrivals_and_exits():
    scenario = scpf_env.load_scenario("paper-game-queueing")
    for slice_ in scenario.slices:
        np.testing.assert_allclose(np.sum(slice_.routing, axis=1), 0.9)
        assert np.ndim(slice_.arrival_rate) == np.ndim(slice_.reciprocal_capacity) == 0
    assert scenario.num_sectors == 57


def test_the_stored_queueing_game_is_the_one_measured_on_the_cellular_network():
    stored, measured = scpf_env.load_model("paper-game-queueing"), scpf_env.load_model(paper_game_queueing())
    np.testing.assert_allclose(stored.delay_matrix, measured.delay_matrix, rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(stored.btd_target, measured.btd_target, rtol=1e-9)
