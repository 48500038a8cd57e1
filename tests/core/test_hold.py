"""The hold on a slice's target, and the assisted view that is built on it."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st
from pettingzoo import test as zoo
from pettingzoo.utils import parallel_to_aec

import scpf_baselines
import scpf_env
from scpf_env.envs import Hold
from scpf_env.kernels.sectors import log_scale
from tests.core.games import small_cellular, worked_example


def tiny(ticks=10, **changes):
    game = scpf_env.load_scenario("tiny").model_dump(exclude_none=True)
    return game | {"ticks_per_step": ticks, "slices": [own | changes for own in game["slices"]]}


CROWDED = {"arrival_rate": 2.5}
BINDING = {
    "tiny": tiny(),
    "short steps": tiny(2),
    "long steps": tiny(60),
    "long calls": tiny(mean_sojourn=300),
    "few users": "micro",
    "barely binding": tiny(normalized_btd_target=60),
    "cellular": small_cellular(CROWDED, CROWDED),
    "static slicing": small_cellular(CROWDED, CROWDED, sharing="ss"),
}


def held(game, probability, **plan):
    scenario = scpf_env.load_scenario(game)
    policy = scpf_env.HoldTarget(scenario, lambda rows: np.full((len(rows), scenario.num_sectors), probability))
    return scpf_baselines.evaluate(scenario, policy, nash_conv=False, **plan)


@pytest.mark.parametrize("probability", [0.01, 1])
@pytest.mark.parametrize("name", BINDING)
def test_a_binding_target_is_met_whatever_the_policy(name, probability):
    seconds = {"few users": 1, "short steps": 2}.get(name, 10)  # of a step, as far as the hold's gains go
    result = held(BINDING[name], probability, runs=16, burn_in=2500 // seconds, steps=4000 // seconds)
    assert 0.97 <= result.btd_ratio[0] <= 1.01


@pytest.mark.parametrize("probability", [0, 0.5])
def test_a_slice_with_room_ends_up_admitting_everyone(probability):
    assert not held(tiny(normalized_btd_target=400), probability, runs=4).blocking.any()


def test_a_slice_that_starts_empty_and_closed_opens():
    simulator, policy, loads = scpf_env.Simulator("tiny", seed=0), scpf_env.HoldTarget("tiny", np.zeros(4)), 0
    result = simulator.reset(admission=np.zeros((2, 4)))
    for step in range(600):
        result = simulator.step(policy(result.observations))
        loads += (step >= 100) * np.array([result.btd_sum / result.btd_target, result.carried_load])
    np.testing.assert_allclose(loads[0] / loads[1], 1, atol=0.02)


@pytest.mark.parametrize("probability", [0, 1])
def test_it_settles_within_the_burn_in_of_a_default_evaluation(probability):
    assert ((ratio := held("tiny", probability).btd_ratio) >= 0.97).all() and (ratio <= 1.01).all()


def test_holding_the_equilibrium_costs_little():
    policy = scpf_env.HoldTarget("tiny", scpf_baselines.make_policy("nash", "tiny"))
    result = scpf_baselines.evaluate("tiny", policy, nash_conv=False)
    assert (result.score > 0.98).all()


@given(st.floats(0, 1), st.floats(0, 1), st.floats(-16, 8))
def test_the_shift_keeps_the_order_and_spans_all_admissions(one, other, offset):
    hold, chosen = Hold(scpf_env.load_scenario("tiny")), np.sort([one, other])
    for hold.offset, expected in ((np.array(0), chosen), (np.array(-16), 0), (np.array(8), 1)):
        np.testing.assert_allclose(hold.shift(chosen), expected, atol=1e-5)
    hold.offset = np.array(offset)
    low, high = shifted = hold.shift(chosen)
    assert low <= high + 1e-12 and ((shifted - chosen) * offset > -1e-12).all()


def test_rows_are_held_apart_however_they_are_asked_for():
    together, in_turn = (scpf_env.HoldTarget("tiny", np.ones((2, 4))) for _ in range(2))
    simulator = scpf_env.Simulator("tiny", seed=0)
    first = rows = simulator.reset().observations[0]
    for _ in range(20):
        np.testing.assert_array_equal(admission := together(rows), [in_turn(row) for row in rows])
        rows = simulator.step(admission[None]).observations[0]
    together.reset()
    np.testing.assert_array_equal(together(first), scpf_env.HoldTarget("tiny", np.ones(4))(first))


def test_the_wrapped_policy_is_reset_too():
    policy = scpf_env.HoldTarget("tiny", scpf_baselines.make_policy("random", "tiny"))
    first, second = (scpf_baselines.evaluate("tiny", policy, runs=2, steps=9, nash_conv=False) for _ in range(2))
    assert first.carried_load.tolist() == second.carried_load.tolist()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: scpf_env.HoldTarget("tiny", "nash"), "make_policy"),
        (lambda: scpf_env.HoldTarget("tiny", np.ones(3)), "admission"),
        (lambda: scpf_env.HoldTarget("tiny", np.ones(4))(np.ones((2, 5))), r"observations must have shape \(2, 23\)"),
        (lambda: scpf_env.HoldTarget("tiny", lambda rows: 1)(np.ones((2, 23))), "the action of the held policy"),
        (lambda: scpf_env.sector_env("tiny", assisted="yes"), "assisted must be True or False"),
    ],
)
def test_a_mistake_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.filterwarnings("error", "ignore:We recommend agents to be named")
def test_the_assisted_view_passes_pettingzoos_tests():
    def make():
        return scpf_env.sector_env("tiny", 3, reward="difference", assisted=True, max_cycles=5)

    zoo.parallel_api_test(make(), num_cycles=20)
    zoo.parallel_seed_test(make, num_cycles=20)
    zoo.api_test(parallel_to_aec(make()), num_cycles=20)


class Integral:
    """The integral part of the hold's offset for steps of 10 s, worked out from the observations."""

    def __init__(self, game):
        self.layout, self.loads, self.value = scpf_env.ObservationLayout(game), [], 0

    def update(self, observations):
        load = observations[..., self.layout["users"]].mean(axis=-1)
        self.recent = load + np.exp(-10 / 60) * (self.recent - load) if self.loads else load
        self.loads.append(load)
        excess = observations[..., self.layout["recent_btd"].start] - 1
        self.value -= 0.35 * np.minimum(self.recent / np.mean(self.loads, axis=0) * excess, 5)
        self.value = np.clip(self.value, -16, 8)
        return self.value


@pytest.mark.parametrize("reward", ["slice", "sector", "difference"])
def test_the_assisted_view_is_the_plain_one_with_a_hold(reward):
    """A plain batch with very fine levels plays the held admission, at the held price."""
    day = small_cellular(*[CROWDED | {"periods": [{}, {"arrival_factor": 0.5}]}] * 2, period_duration=300)
    view = scpf_env.SectorBatch(day, seed=1, reward=reward, assisted=True)
    plain = scpf_env.SectorBatch(day, seed=1, reward=reward, levels=10**9 + 1)
    levels, base = np.array([[[1, 0, 1], [1, 1, 0]]]), view.prices
    policy, seen, raw = scpf_env.HoldTarget(day, levels[0]), view.reset()[0], plain.reset()[0]
    means, integral = 0, Integral(day)
    for step in range(1, 120):
        means += (raw[..., :8] - means) / min(step, 90)
        features = np.concatenate([raw, means], axis=-1)
        np.testing.assert_allclose(seen[..., :23], 2 * np.sign(features) * np.log1p(abs(features)) - 1, atol=1e-5)
        observations = plain.state().reshape(2, -1)
        plain.prices = base * np.exp(-0.2 * integral.update(observations))
        raw, expected, _, _ = plain.step(np.round(policy(observations) * 10**9)[None])
        seen, rewards, _, _ = view.step(levels)
        np.testing.assert_allclose(rewards, expected, atol=1e-5)
    assert (seen[..., 23] < -1).all()


class Recorder:
    def __init__(self):
        self.seen = []

    def __call__(self, seen):
        self.seen.append(seen.copy())
        return seen[..., 0] < seen[..., 15]


@pytest.mark.parametrize("family", [False, True])
def test_a_team_sees_the_same_numbers_in_training_and_in_play(family):
    game = small_cellular(*[{"arrival_rate": {"uniform": [1, 3]}}] * 2, family={}) if family else worked_example()
    batch, training = scpf_env.SectorBatch(game, assisted=True, max_cycles=30), Recorder()
    for seed in (1, 2):  # nothing is left of the first episode
        seen, ended = batch.reset(seed)[0], False
        while not ended:
            seen, _, ended, _ = batch.step(training(seen[0])[None])
    policy, env = scpf_env.TeamPolicy(batch.scenario, Recorder(), assisted=True), scpf_env.Simulator(batch.scenario)
    for seed in (5, 2):
        result = env.reset(seed)
        policy.reset(np.arange(2))
        for _ in range(30):
            result = env.step(policy(result.observations[0])[None])
    np.testing.assert_array_equal(policy.team.seen[30:], training.seen[30:])


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_of_the_assisted_view_goes_on_alike(clone):
    env = scpf_env.sector_env(small_cellular(CROWDED, CROWDED), reward="difference", assisted=True)
    env.reset(seed=0)
    everyone = dict.fromkeys(env.agents, 1)
    for _ in range(5):
        env.step(everyone)
    twin = clone(env)
    for _ in range(5):
        np.testing.assert_equal(twin.step(everyone), env.step(everyone))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("empty", [{"arrival_rate": 0}, {"normalized_btd_target": None, "btd_target": 1e-4}])
def test_a_slice_with_no_users_gets_finite_numbers(empty):
    game = small_cellular({"arrival_rate": 0.5} | empty, CROWDED)
    env = scpf_env.sector_env(game, reward="difference", assisted=True)
    env.reset(seed=0)
    while env.agents:
        seen, rewards, *_ = env.step(dict.fromkeys(env.agents, 0))
        assert all(env.observation_space(agent).contains(own) for agent, own in seen.items())
        assert np.isfinite(list(rewards.values())).all()


@pytest.mark.filterwarnings("error")
def test_the_assisted_id_passes_gymnasiums_checks_and_is_remade_from_its_spec():
    env = gymnasium.make("scpf_baselines:SliceVsNash-v0", scenario="tiny", assisted=True)
    check_env(env.unwrapped)
    assert gymnasium.make(gymnasium.envs.registration.EnvSpec.from_json(env.spec.to_json())).unwrapped.assisted


def test_the_assisted_id_is_the_plain_one_with_a_hold():
    plain, one = scpf_env.SliceEnv("tiny", "slice_1"), scpf_env.SliceEnv("tiny", "slice_1", assisted=True)
    many, base = scpf_env.SliceVectorEnv(2, "tiny", "slice_1", assisted=True), plain.prices
    action = np.array([1, -1, 0, 2.0])
    policy = scpf_env.HoldTarget("tiny", [1, 0, 0.5, 1])
    raw, seen, _ = (env.reset(seed=4)[0] for env in (plain, one, many))
    integral = Integral("tiny")
    for _ in range(30):
        np.testing.assert_allclose(seen[:-1], 2 * np.sign(raw) * np.log1p(abs(raw)) - 1, atol=1e-5)
        plain.prices = base * np.exp(-0.2 * integral.update(raw))
        raw, expected, *_ = plain.step(policy(raw))
        seen, reward, *_ = one.step(action)
        assert reward == pytest.approx(expected, abs=1e-5)
        np.testing.assert_equal([part[0] for part in many.step([action] * 2)[:2]], [seen, reward])
    assert seen[-1] < -1


@given(st.floats(-1000, 1000, width=32))
def test_the_compiled_logarithm_is_numpys(x):
    log_scale(values := np.full(17, x, np.float32))  # both in the vectorised loop and after it
    np.testing.assert_allclose(values, 2 * np.sign(x) * np.log1p(abs(x)) - 1, atol=2e-6)
    assert np.ptp(values) == 0
