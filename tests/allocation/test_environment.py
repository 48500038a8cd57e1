"""The allocation game's environments, against the simulator's own users and the libraries' own checkers."""

import copy
import pickle

import gymnasium
import numpy as np
import pettingzoo
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st
from pettingzoo import test as zoo
from pettingzoo.test.state_test import state_test
from stable_baselines3.common import env_checker

import scpf_agents
import scpf_env
from scpf_env.envs.allocation.environments import allocation_aec_env
from tests.allocation.games import RULES, mixed, queues, three
from tests.core.games import assert_mean, random_game, worked_example

ID = "scpf_env:Provider-v0"


def provider(scenario, **settings):
    return gymnasium.make(ID, scenario=scenario, **settings).unwrapped


def random_action(env, rng):
    return rng.uniform(env.action_space.low, env.action_space.high)


@pytest.mark.filterwarnings("ignore:.*(unconventional shape|symmetric and normalized|flatten|not a 1D vector)")
@pytest.mark.parametrize("action", ["factors", "fractions"])
def test_the_libraries_checkers_pass(action):
    def parallel():
        return scpf_env.allocation_env(mixed(), 20, action=action)

    def aec():
        return allocation_aec_env(mixed(), 20, action=action)

    zoo.api_test(aec(), num_cycles=30)
    zoo.parallel_api_test(parallel(), num_cycles=30)
    zoo.seed_test(aec, num_cycles=30)
    zoo.parallel_seed_test(parallel, num_cycles=30)
    state_test(aec(), parallel(), num_cycles=30)
    check_env(provider("tiny", action=action), skip_render_check=True)
    env_checker.check_env(gymnasium.make(ID, scenario="tiny", action=action))


@pytest.mark.parametrize("action", ["factors", "fractions"])
@pytest.mark.parametrize("rule", RULES)
def test_the_rewards_follow_from_each_users_rate(rule, action):
    """With one tick in a step, the listed users are all that a step had."""
    scenario = mixed(sharing=rule, ticks_per_step=1)
    model = scpf_env.load_model(scenario)
    weights = np.array([0.5, 2])
    env = scpf_env.allocation_env(scenario, action=action, weights=weights, admission=0.8)
    allowance = model.target * model.carried_load(np.full(model.shape, 0.8))
    env.reset(seed=0)
    rng = np.random.default_rng(0)
    for _ in range(20):
        chosen = rng.uniform(-1.2, 1.2, (3, 2))
        _, rewards, _, _, infos = env.step(dict(zip(env.agents, chosen, strict=True)))

        users = env.simulator.users()
        count = np.zeros((2, 3))
        np.add.at(count, (users.slice_index, users.sector), 1)
        if action == "factors":
            shares = model.shares[:, None] * np.exp(2 * chosen.T.clip(-1, 1))
        else:
            shares = chosen.T.clip(0.01, 1)
        claim = shares * {"ss": 1, "gps": count > 0, "scpf": count / count.sum(axis=1, keepdims=True)}[rule]
        cost = np.zeros((2, 3))
        for v, b, peak_rate in zip(users.slice_index, users.sector, users.peak_rate, strict=True):
            rate = peak_rate * claim[v, b] / claim[:, b].sum() / count[v, b]
            cost[v, b] += [rate < 0.77, 1 / rate][v] / allowance[v]

        assert list(rewards.values()) == pytest.approx(1 - 3 * weights @ cost / 2)
        assert infos["sector_2"]["target_ratio"] == pytest.approx(cost.sum(axis=1))


def test_all_views_play_the_same_game():
    settings = {"weights": [1, 2, 3], "max_cycles": 3}
    parallel = scpf_env.allocation_env(three(), **settings)
    single = provider(three(), **settings)
    vector = gymnasium.make_vec(ID, 2, scenario=three(), **settings)
    rows = scpf_agents.AllocationVecEnv(three(), 2, seed=4, **settings)
    parallel.reset(seed=5)
    assert (single.reset(seed=5)[0] == vector.reset(seed=4)[0][1]).all()
    rows.reset()

    total = 0
    for action in np.random.default_rng(0).uniform(-1, 1, (3, 4, 3)):
        by_sector, rewards, *_ = parallel.step(dict(zip(parallel.possible_agents, action, strict=True)))
        table, reward, _, _, info = single.step(action)
        tables, vector_rewards, _, _, vector_infos = vector.step(np.array([-action, action]))
        _, row_rewards, _, row_infos = rows.step(np.concatenate([-action, action]))
        total += reward
        assert (table == list(by_sector.values())).all() and (table == tables[1]).all()
        assert reward == pytest.approx(np.mean(list(rewards.values()))) == vector_rewards[1]
        assert reward == pytest.approx(1 - np.mean([1, 2, 3] * info["target_ratio"]))
        assert row_rewards[4:] == pytest.approx(list(rewards.values()), rel=1e-5)
        assert (info["btd_sum"] == vector_infos["btd_sum"][1]).all()
        assert (info["btd_sum"] == row_infos[7]["btd_sum"]).all()
    assert [info["episode"]["r"] for info in row_infos[4:]] == pytest.approx([total] * 4)
    assert (single.state() == table.ravel()).all() and single.state() in parallel.state_space


def test_the_action_0_is_the_simulator_as_it_stands():
    simulator = scpf_env.Simulator(mixed(), seed=3)
    simulator.reset()
    env = provider(mixed())
    env.reset(seed=3)
    for _ in range(5):
        result = simulator.step(simulator.default_admission)
        assert (env.step(np.zeros((3, 2)))[4]["btd_sum"] == result.btd_sum[0]).all()


def test_neither_the_actions_nor_the_rule_change_what_is_observed():
    rng = np.random.default_rng(0)
    seen = []
    for rule in RULES:
        env = provider(mixed(sharing=rule))
        env.reset(seed=0)
        seen.append([env.step(random_action(env, rng))[0] for _ in range(10)])
    assert np.array_equal(seen[0], seen[1]) and np.array_equal(seen[0], seen[2])


def test_the_observation_is_as_documented():
    env = provider(mixed(), weights=[3, 0], admission=1)
    model = scpf_env.load_model(mixed())
    mean_load = model.carried_load(np.ones(model.shape))
    simulator = scpf_env.Simulator(mixed(), seed=0)
    recent = simulator.reset(admission=np.ones(model.shape)).sector_load[0]
    env.reset(seed=0)
    for _ in range(4):
        table = env.step(np.zeros((3, 2)))[0]
        result = simulator.step(np.ones((1, *model.shape)))
        users = result.sector_load[0]
        recent = recent + (1 - np.exp(-10 / 60)) * (users - recent)

    delta = model.reciprocal_capacity
    expected = {
        "users": np.log(users.T + 0.1),
        "recent_users": np.log(recent.T + 0.1),
        "inverse_rate": np.log((result.sector_reciprocal_sum[0].T / delta + 0.1) / (users.T + 0.1)),
        "slice_users": np.log((users.sum(axis=1) + 0.1) / (mean_load + 0.1)),
        "mean_users": np.log(mean_load / 3 + 0.1),
        "need": np.log([0.77 * delta[0], 1 / 8]),
        "share": [0.5, 0.5],
        "max_outage": [0.2, 0],
        "weight": [3, 0],
    }
    assert list(env.observation_layout) == list(expected)
    for name, part in env.observation_layout.items():
        assert table[:, part] == pytest.approx(np.broadcast_to(expected[name], (3, 2)), abs=1e-5), name


def test_weights_can_be_assigned_at_any_time():
    env = provider(three())
    env.reset(seed=0)
    env.weights = [0, 0, 6]
    for _ in range(2):
        table, reward, _, _, info = env.step(np.zeros((4, 3)))
        assert reward == pytest.approx(1 - 2 * info["target_ratio"][2])
        assert table[0, env.observation_layout["weight"]].tolist() == [0, 0, 6]
        env.reset()
    with pytest.raises(ValueError, match="read-only"):
        env.weights[0] = 1
    rows = scpf_agents.AllocationVecEnv(three(), 1)
    rows.set_attr("weights", [1, 2, 3])
    assert rows.reset()[0, -3:].tolist() == [1, 2, 3]


def test_the_mean_ratio_over_a_day_is_the_load_models():
    day = three(sharing="ss", period_duration=2000)
    day["slices"][0]["periods"] = [{"arrival_rate": 0.02}, {"arrival_rate": 0.3}]
    models = [scpf_env.load_model(day, period) for period in range(2)]
    everyone = np.ones((3, 4))
    btd_sum = sum(model.sector_btd_sum(everyone).sum(axis=1) for model in models)
    load = sum(model.carried_load(everyone) for model in models)

    envs = gymnasium.make_vec(ID, 16, scenario=day, admission=1, max_cycles=400)
    envs.reset(seed=0)
    ratios = [envs.step(np.zeros((16, 4, 3)))[4]["target_ratio"] for _ in range(400)]
    assert_mean(np.mean(ratios, axis=0), btd_sum / load / [2, 3, 4])


@pytest.mark.parametrize("rule", RULES)
def test_a_single_slice_has_every_sector_whatever_the_action(rule):
    env = provider(queues([0.2], sharing=rule, ticks_per_step=1), admission=1)
    env.reset(seed=0)
    for action in np.linspace(-1, 1, 9):
        _, reward, _, _, info = env.step([[action]])
        assert reward == pytest.approx(1 - 0.1 * info["carried_load"][0] ** 2 / (2 * 0.2 * 20))


def test_an_empty_slice_costs_nothing_and_wastes_its_part_only_under_static_slicing():
    for rule, slowdown in (("scpf", 1), ("gps", 1), ("ss", 4)):
        env = provider(queues([0.2], [0], sharing=rule, ticks_per_step=1), action="fractions", admission=1)
        env.reset(seed=0)
        table, reward, _, _, info = env.step([[0.2, 0.6]])
        ratio = slowdown * 0.1 * info["carried_load"][0] ** 2 / (2 * 0.2 * 20)
        assert ratio > 0 and info["target_ratio"] == pytest.approx([ratio, 0])
        assert reward == pytest.approx(1 - ratio / 2) and table in env.observation_space


@given(st.integers(0, 10_000), st.sampled_from(RULES), st.sampled_from([None, 0, 1]))
def test_any_game_gives_finite_numbers_within_its_spaces(seed, rule, admission):
    env = provider(random_game(seed, 4, 6) | {"sharing": rule}, action="fractions", admission=admission)
    assert env.reset(seed=seed)[0] in env.observation_space
    table, reward, _, _, info = env.step(random_action(env, np.random.default_rng(seed)).round())
    assert table in env.observation_space and np.isfinite([reward, *info["target_ratio"]]).all()


def test_each_draw_of_a_family_is_played_as_its_scenario_would_be():
    family = worked_example(sharing="gps")
    family["slices"][0]["share"] = {"uniform": [0.1, 3]}
    family["slices"][1]["btd_target"] = {"uniform": [1, 2]}
    envs = gymnasium.make_vec(ID, 3, scenario=family, action="fractions")
    envs.reset(seed=0)
    action = np.random.default_rng(0).random((3, 3, 2))
    tables, rewards, *_ = envs.step(action)
    assert len({draw.slices[0].share for draw in envs.simulator.scenarios}) == 3
    for game, draw in enumerate(envs.simulator.scenarios):
        alone = provider(draw, action="fractions")
        alone.reset(seed=game)
        table, reward, *_ = alone.step(action[game])
        assert (table == tables[game]).all() and reward == pytest.approx(rewards[game])


def test_copies_pickles_and_specs_play_on():
    env = gymnasium.make(ID, scenario="tiny", weights=np.array([1.0, 2.0]), admission=0.5, render_mode="rgb_array")
    start = env.reset(seed=0)[0]
    assert (gymnasium.make(EnvSpec.from_json(env.spec.to_json())).reset(seed=0)[0] == start).all()
    action = np.full((4, 2), [0.3, -0.2])
    env.step(action)
    env.render()
    copies = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    table, reward, *_ = env.step(action)
    for other in copies:
        other_table, other_reward, *_ = other.step(action)
        assert (other_table == table).all() and other_reward == reward and (other.render() == env.render()).all()
    assert pettingzoo.make("aec", "scpf/allocation-v0", scenario="tiny").possible_agents[-1] == "sector_3"


def test_a_frame_shows_the_split():
    frames = []
    for fraction in (0.2, 0.9):
        env = provider(mixed(), action="fractions", render_mode="rgb_array")
        env.reset(seed=0)
        assert "no split yet" in env.render("ansi")
        env.step([[fraction, 1 - fraction], [0.5, 0.5], [1, 0]])
        frames.append(env.render())
    assert "  share  95#\n" in env.render("ansi") and "  share  150\n" in env.render("ansi")
    assert (frames[0][60:280] != frames[1][60:280]).any() and (frames[0][290:] == frames[1][290:]).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"action": "fraction"}, "did you mean 'fractions'"),
        ({"weights": [1]}, r"weights must have shape \(2,\)"),
        ({"weights": [1, -1]}, "weights must not be negative"),
        ({"weights": [0, 0]}, "one must be positive"),
        ({"admission": 2}, "admission must be a probability"),
        ({"admission": "nash"}, "admission must be static"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        scpf_env.allocation_env("tiny", **settings)


def test_bad_actions_and_settings_of_other_games_are_refused():
    env = provider("tiny")
    with pytest.raises(ValueError, match="call reset"):
        env.state()
    env.reset(seed=0)
    with pytest.raises(ValueError, match=r"action must have shape \(4, 2\)"):
        env.step(np.zeros((2, 4)))
    with pytest.raises(ValueError, match="must be finite"):
        env.step(np.full((4, 2), np.nan))
    for name in ("prices", "opponents", "action", "admission"):
        with pytest.raises(AttributeError):
            setattr(env, name, None)
