"""The bidding game's environments, against the simulator's own users and the libraries' own checkers."""

import copy
import pickle

import gymnasium
import numpy as np
import pettingzoo
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from pettingzoo import test as zoo
from pettingzoo.test.state_test import state_test

import scpf_env
from scpf_baselines import make_bidders, make_policy, solve_bids
from scpf_env.envs.bids.environments import bidding_aec_env
from scpf_env.scenario.starter import write_starter
from tests.core.games import small_cellular, worked_example

ID = "scpf_env:BidderVsNash-v0"
CELLULAR = small_cellular()


def queues(*arrival_rates, **changes):
    """Slices of unequal shares, each with these arrivals in its sectors."""
    shares = np.arange(1, len(arrival_rates) + 1)
    base = {"btd_target": 1e3, "mean_sojourn": 20, "reciprocal_capacity": 0.1}
    slices = [base | {"share": s / shares.sum(), "arrival_rate": r} for s, r in zip(shares, arrival_rates, strict=True)]
    return {"network": {"kind": "queueing"}, "slices": slices, **changes}


THREE = queues([0.3, 0.1, 0.02, 0], [0.05, 0.2, 0.02, 0], [0.1, 0.02, 0.3, 0])


def zeros(env):
    return {agent: np.zeros(env.scenario.num_sectors) for agent in env.agents}


def counted(env):
    """The users and the demand, each (V, B), from the simulator's list of everyone present."""
    present = env.simulator.users()
    users = np.zeros((env.scenario.num_slices, env.scenario.num_sectors))
    reciprocals = np.zeros_like(users)
    np.add.at(users, (present.slice_index, present.sector), 1)
    np.add.at(reciprocals, (present.slice_index, present.sector), 1 / present.peak_rate)
    return users, users * reciprocals


def shares_of(env):
    return np.array([slice_.share for slice_ in env.scenario.slices])


def bids_for(env, actions):
    weights = counted(env)[0] * np.exp(4 * np.clip(actions, -1, 1))
    return shares_of(env)[:, None] * weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)


def btd_sums_for(env, bids):
    """User by user: its 1/c over its part of its slice's part of the sector."""
    present = env.simulator.users()
    place = (present.slice_index, present.sector)
    fraction = bids[place] / bids.sum(axis=0)[present.sector] / counted(env)[0][place]
    return np.bincount(present.slice_index, 1 / present.peak_rate / fraction, len(bids))


@pytest.mark.parametrize("observe", ["all", "own"])
@pytest.mark.filterwarnings("error", "ignore:.*shape of a graphical observation", "ignore:.*unconventional shape")
def test_the_libraries_own_checkers_pass(observe):
    from stable_baselines3.common import env_checker

    def parallel():
        return pettingzoo.make("parallel", "scpf/bidding-v0", scenario="tiny", max_cycles=10, observe=observe)

    def aec():
        return pettingzoo.make("aec", "scpf/bidding-v0", scenario="tiny", max_cycles=10, observe=observe)

    zoo.api_test(aec(), num_cycles=30)
    zoo.parallel_api_test(parallel(), num_cycles=30)
    zoo.seed_test(aec, num_cycles=30)
    zoo.parallel_seed_test(parallel, num_cycles=30)
    state_test(aec(), parallel(), num_cycles=30)
    check_env(gymnasium.make(ID, scenario="tiny", agent="slice_1", observe=observe).unwrapped, skip_render_check=True)
    env_checker.check_env(gymnasium.make(ID, scenario="tiny", observe=observe))


@pytest.mark.parametrize("scenario", [CELLULAR, THREE])
def test_the_listed_users_have_the_btds_of_the_latest_actions(scenario):
    env = scpf_env.bidding_env(scenario)
    env.reset(seed=0)
    rng = np.random.default_rng(0)
    for _ in range(5):
        actions = {agent: rng.uniform(-1, 1, env.scenario.num_sectors) for agent in env.agents}
        env.step(actions)
        present = env.simulator.users()
        infos = env.step(actions)[4]
        for v, agent in enumerate(env.agents):
            assert infos[agent]["btd_sum"] == pytest.approx(present.btd[present.slice_index == v].sum())


@pytest.mark.parametrize("scenario", ["tiny", CELLULAR, THREE])
def test_actions_of_0_give_the_simulators_own_btds(scenario):
    env = scpf_env.bidding_env(scenario)
    env.reset(seed=0)
    for _ in range(10):
        present = env.simulator.users()
        _, rewards, _, _, infos = env.step(zeros(env))
        for v, agent in enumerate(env.agents):
            assert infos[agent]["btd_sum"] == pytest.approx(present.btd[present.slice_index == v].sum())
            assert infos[agent]["users"] == (present.slice_index == v).sum()
            assert rewards[agent] == 0


@pytest.mark.parametrize("scenario", [CELLULAR, THREE])
def test_any_actions_are_paid_as_the_users_fare(scenario):
    env = scpf_env.bidding_env(scenario)
    env.reset(seed=1)
    rng = np.random.default_rng(0)
    for _ in range(10):
        actions = rng.uniform(-1.3, 1.3, counted(env)[0].shape)
        expected = btd_sums_for(env, bids_for(env, actions))
        under_scpf = btd_sums_for(env, bids_for(env, 0 * actions))
        _, rewards, _, _, infos = env.step(dict(zip(env.agents, actions, strict=True)))
        assert [info["btd_sum"] for info in infos.values()] == pytest.approx(expected)
        assert list(rewards.values()) == pytest.approx((under_scpf - expected) / np.maximum(under_scpf, 1e-300))


def test_no_action_beats_the_best_response_and_some_comes_close():
    env = scpf_env.bidding_env(queues([1, 0.5, 2], [2, 1, 0.5]), agents=["slice_0"])
    env.reset(seed=3)
    grid = np.linspace(-0.5, 0.5, 41)
    tried = [btd_sums_for(env, bids_for(env, [[0, a, b], [0, 0, 0]]))[0] for a in grid for b in grid]
    assert counted(env)[0].all()
    best = env.step(zeros(env))[4]["slice_0"]["best_response_btd_sum"]
    assert best <= min(tried) < 1.001 * best


def test_the_columns_are_what_the_docstring_says():
    env = scpf_env.bidding_env(THREE)
    env.reset(seed=0)
    actions = np.random.default_rng(0).uniform(-1, 1, (3, 4))
    last_bids = bids_for(env, actions)
    table = env.step(dict(zip(env.agents, actions, strict=True)))[0]["slice_1"]
    users, demand = counted(env)
    r = np.sqrt(demand) / np.sqrt(demand).mean(axis=1, keepdims=True)
    shares = shares_of(env)

    def log_or_0(values):
        return np.log(np.where(values > 0, values, 1))

    expected = {
        "present": [users[1] > 0],
        "users": [log_or_0(users[1] / users[1].mean())],
        "demand": [log_or_0(r[1])],
        "share": [[shares[1]] * 4],
        "last_rival_bids": [np.log(0.01 + 4 * (last_bids[0] + last_bids[2]))],
        "contested": [users[0] + users[2] > 0],
        "rival_demand": [log_or_0(shares[0] * r[0] + shares[2] * r[2])],
        "each_demand": np.log1p(r[[2, 0]]),
        "each_share": [[shares[2]] * 4, [shares[0]] * 4],
    }
    assert list(env.observation_layout) == list(expected)
    for name, columns in expected.items():
        assert np.allclose(table[:, env.observation_layout[name]].T, columns, atol=1e-5), name
    assert np.array_equal(env.state().reshape(3, 4, 5)[1], table[:, :5])


def test_with_own_a_slice_sees_nothing_of_who_its_rivals_have_now():
    """Two episodes differ in the rival's users only. After a step in one contested sector, its bid is the same."""
    tables = []
    for probability in (0.3, 1):
        admission = [[1, 1], [probability, 1]]
        env = scpf_env.bidding_env(queues([0.5, 0.2], [2, 0]), observe="own", admission=admission)
        env.reset(seed=0)
        tables.append((env.step(zeros(env))[0]["slice_0"], counted(env)[0][1, 0]))
    assert np.array_equal(tables[0][0], tables[1][0]) and tables[0][1] < tables[1][1]


@pytest.mark.parametrize("scenario", [CELLULAR, THREE])
def test_nash_reads_the_equilibrium_from_its_observation(scenario):
    env = scpf_env.bidding_env(scenario)
    observations, _ = env.reset(seed=0)
    nash = make_bidders("nash", scenario)
    for _ in range(10):
        actions = np.array([nash[agent](observations[agent][None])[0] for agent in env.agents])
        assert np.abs(actions).max() <= 1
        exact = solve_bids(counted(env)[1], shares_of(env))
        assert bids_for(env, actions) == pytest.approx(exact, abs=2e-3)
        observations = env.step(dict(zip(env.agents, actions, strict=True)))[0]


def test_myopic_is_the_best_response_to_rivals_who_stand_still():
    still = {"mobility": {"model": "random-waypoint", "speed": 3}, "population": 60}
    scenario = {"network": CELLULAR["network"], "slices": [{"share": 0.5, "normalized_btd_target": 99} | still] * 2}
    env = scpf_env.bidding_env(scenario, observe="own")
    env.reset(seed=0)
    rival_bids = bids_for(env, np.zeros((2, 3)))[1]
    table = env.step(zeros(env))[0]["slice_0"]
    action = make_bidders("myopic", scenario)["slice_0"](table[None])[0]
    weights = np.sqrt(counted(env)[1][0] * np.maximum(rival_bids, 0.75 * rival_bids.mean()))
    assert bids_for(env, [action, action])[0] == pytest.approx(0.5 * weights / weights.sum(), rel=1e-5)


@pytest.mark.parametrize(
    "scenario", [queues([0.2, 0, 0.1]), queues([0.2, 0.1], [0, 0]), queues([0.2, 0], [0, 0.1]), queues([0], [0])]
)
@pytest.mark.filterwarnings("error")
def test_slices_that_meet_no_rival_have_their_sectors_to_themselves(scenario):
    env = scpf_env.bidding_env(scenario, agents=["slice_0"], opponents="nash")
    observations, _ = env.reset(seed=0)
    for name in ("nash", "myopic", "scpf") * 3:
        assert env.observation_space("slice_0").contains(observations["slice_0"])
        alone = counted(env)[1][0].sum()
        action = make_bidders(name, scenario)["slice_0"](observations["slice_0"][None])[0]
        observations, rewards, _, _, infos = env.step({"slice_0": action})
        assert [infos["slice_0"][key] for key in ("btd_sum", "best_response_btd_sum")] == pytest.approx([alone] * 2)
        assert rewards == {"slice_0": 0}


def test_users_follow_the_static_admission_of_each_period_whatever_is_bid():
    by_period = {"arrival_rate": 0.6, "periods": [{}, {"arrival_factor": 0.3}]}
    scenario = small_cellular(by_period, by_period, period_duration=20)
    admission = np.random.default_rng(0).random((2, 2, 3))
    env = scpf_env.bidding_env(scenario, admission=admission)
    env.reset(seed=5)
    bare = scpf_env.Simulator(scenario, seed=5)
    bare.reset(admission=admission)
    for _ in range(9):
        env.step({agent: env.action_space(agent).sample() for agent in env.agents})
        bare.step(admission[bare.time // 20 % 2])
        assert np.array_equal(env.simulator.users().id, bare.users().id[~bare.users().leaving])


def test_a_users_own_sites_and_trace_are_played(tmp_path):
    write_starter(tmp_path / "town.toml", "own-data")
    env = scpf_env.bidding_env(tmp_path / "town.toml")
    env.reset(seed=0)
    expected = env.simulator.users().btd.sum()
    assert sum(info["btd_sum"] for info in env.step(zeros(env))[4].values()) == pytest.approx(expected)


def test_a_family_is_played_with_each_draws_shares():
    family = worked_example()
    family["slices"][0]["share"] = {"uniform": [0.1, 3]}
    envs = gymnasium.make_vec(ID, 3, scenario=family, opponents="scpf", max_cycles=2)
    for seed in (0, 7):
        observations, _ = envs.reset(seed=seed)
        shares = [scenario.slices[0].share for scenario in envs.simulator.scenarios]
        assert len(set(shares)) == 3
        assert observations[:, 0, envs.observation_layout["share"]].ravel() == pytest.approx(shares)
        present = [envs.simulator.users(env) for env in range(3)]
        infos = envs.step(np.zeros((3, 3)))[4]
        assert infos["btd_sum"] == pytest.approx([users.btd[users.slice_index == 0].sum() for users in present])


def test_opponents_play_as_they_would_as_agents():
    seen = []

    def rule(tables):
        seen.append(tables.shape)
        return 0.1 * tables[..., 2]

    one = gymnasium.make(ID, scenario=THREE, observe="own", opponents={"slice_1": "nash", "slice_2": rule})
    everyone = scpf_env.bidding_env(THREE)
    one.reset(seed=2)
    observations, _ = everyone.reset(seed=2)
    nash = make_bidders("nash", THREE)["slice_1"]
    for _ in range(5):
        actions = {
            "slice_0": [0.1, 0, -0.2, 0],
            "slice_1": nash(observations["slice_1"][None])[0],
            "slice_2": 0.1 * observations["slice_2"][:, 2],
        }
        observations, rewards, _, _, infos = everyone.step(actions)
        table, reward, _, _, info = one.step(actions["slice_0"])
        assert np.array_equal(table, observations["slice_0"][:, :5])
        assert (reward, info) == (rewards["slice_0"], infos["slice_0"])
    assert set(seen) == {(1, 4, 5)}


def test_the_batch_for_sb3_plays_the_same_episodes():
    import scpf_agents

    batch = scpf_agents.BiddingVecEnv(THREE, 2, seed=4, agents=["slice_2", "slice_0"], max_cycles=3, threads=2)
    second = scpf_env.bidding_env(THREE, 3, agents=["slice_2", "slice_0"])
    assert np.array_equal(batch.reset()[2], second.reset(seed=5)[0]["slice_2"])
    actions = np.random.default_rng(0).uniform(-1, 1, (4, 4))
    for _ in range(3):
        _, rewards, dones, infos = batch.step(actions)
        observations, expected, *_ = second.step({"slice_2": actions[2], "slice_0": actions[3]})
        assert rewards[2:] == pytest.approx(list(expected.values()))
    assert dones.all() and np.array_equal(infos[3]["terminal_observation"], observations["slice_0"])


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_alike_also_after_rendering(duplicate):
    env = gymnasium.make(ID, scenario="tiny", render_mode="rgb_array")
    env.reset(seed=0)
    env.step(np.zeros(4))
    frame = env.render()
    twin = duplicate(env)
    assert np.array_equal(twin.render(), frame)
    assert gymnasium.utils.env_checker.data_equivalence(twin.step(np.ones(4)), env.step(np.ones(4)), exact=True)


def test_a_spec_remakes_the_environment():
    admission = make_policy("nash", "tiny")
    env = gymnasium.make(ID, scenario="tiny", observe="own", opponents="myopic", admission=admission)
    again = gymnasium.make(EnvSpec.from_json(env.spec.to_json()))
    assert np.array_equal(env.reset(seed=0)[0], again.reset(seed=0)[0])
    assert env.step(np.zeros(4))[4] == again.step(np.zeros(4))[4]


@pytest.mark.parametrize("scenario", ["tiny", CELLULAR])
def test_a_frame_shows_the_bids_above_the_equilibriums(scenario):
    def halves(name):
        env = gymnasium.make(ID, scenario=scenario, render_mode="rgb_array")
        table, _ = env.reset(seed=0)
        before = env.render()
        env.step(np.linspace(-1, 1, len(table)) if name is None else make_bidders(name, scenario)["slice_0"](table))
        frame = env.render()
        assert frame.shape == (544, 960, 3) and not np.array_equal(frame, before)
        return frame[50:290], frame[290:], env.unwrapped.render("ansi").splitlines()

    nash_above, nash_below, nash_text = halves("nash")
    above, below, text = halves(None)
    assert np.array_equal(below, nash_below) and not np.array_equal(above, nash_above)
    assert nash_text[2].endswith("regret 0.000") and nash_text[3].split()[1] == nash_text[4].split()[1]
    assert text[3] != nash_text[3] and text[4] == nash_text[4]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scenario": worked_example(sharing="gps")}, "needs \"scpf\", not 'gps'. Only SCPF divides"),
        ({"observe": "al"}, "unknown observe 'al'; did you mean 'all'"),
        ({"admission": np.ones(4)}, r"admission must have shape \(2, 4\)"),
        ({"admission": "nash"}, "admission must be static"),
        ({"admission": lambda observations: 1}, "admission must be static"),
        ({"opponents": "threshold"}, "one of nash, scpf, myopic, not 'threshold'"),
        ({"opponents": np.zeros((2, 4))}, "opponents must be a callable"),
        ({"opponents": {"slice_0": "nash"}}, "slice_1 has no policy"),
        ({"opponents": make_policy("admit-all", "tiny")}, "StaticPolicy, which admits users"),
    ],
)
def test_bad_arguments_are_refused_with_the_reason(arguments, message):
    with pytest.raises(ValueError, match=message):
        scpf_env.bidding_env(**{"scenario": "tiny", "agents": ["slice_0"]} | arguments)


def test_a_bad_action_or_setting_changes_nothing():
    env = bidding_aec_env("tiny")
    with pytest.raises(ValueError, match="call reset"):
        env.state()
    env.reset(seed=0)
    state = env.state()
    with pytest.raises(ValueError, match="the action of slice_0 must be finite"):
        env.step([0, np.nan, 0, 0])
    with pytest.raises(AttributeError, match="has no prices"):
        env.prices = [1, 1]
    with pytest.raises(AttributeError):
        env.env.observe = "own"
    assert np.array_equal(env.state(), state)
