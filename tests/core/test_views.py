import copy
import multiprocessing
import pickle

import gymnasium
import numpy as np
import pettingzoo
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers.vector import RecordEpisodeStatistics
from pettingzoo import test as zoo
from pettingzoo.test.state_test import state_test

import scpf_env
from scpf_baselines import solve_equilibrium

NASH = "scpf_baselines:SliceVsNash-v0"
KEYS = {"carried_load", "btd_sum", "btd_target", "cost", "admitted", "blocked"}
HALF = {"slice_0": np.full(4, 0.5), "slice_1": np.full(4, 0.5)}


@pytest.mark.parametrize("scenario", ["tiny", "paper-game"])
@pytest.mark.filterwarnings("error")
def test_pettingzoos_own_tests_pass(scenario):
    zoo.api_test(scpf_env.env(scenario, 10), num_cycles=30)
    zoo.parallel_api_test(scpf_env.parallel_env(scenario, 10), num_cycles=30)
    zoo.seed_test(lambda: scpf_env.env(scenario, 10), num_cycles=30)
    zoo.parallel_seed_test(lambda: scpf_env.parallel_env(scenario, 10), num_cycles=30)
    state_test(scpf_env.env(scenario, 10), scpf_env.parallel_env(scenario, 10), num_cycles=30)


@pytest.mark.parametrize("scenario", ["tiny", "paper-game"])
@pytest.mark.filterwarnings("error", "ignore:.*symmetric and normalized")
def test_gymnasiums_and_sb3s_checkers_pass(scenario):
    from stable_baselines3.common import env_checker

    check_env(gymnasium.make(NASH, scenario=scenario, agent="slice_1").unwrapped, skip_render_check=True)
    env_checker.check_env(gymnasium.make(NASH, scenario=scenario))


@pytest.mark.parametrize("api", ["parallel", "aec"])
def test_pettingzoos_registry_passes_max_cycles(api):
    env = pettingzoo.make(api, "scpf/slicing-v0", scenario="tiny", max_cycles=7)
    assert env.unwrapped.max_cycles == 7
    assert env.render_mode is None


def test_an_episode_ends_by_truncation_with_everything_for_every_agent():
    env = scpf_env.parallel_env("tiny", max_cycles=2)
    _, infos = env.reset(seed=0, options={"unknown": 1})
    assert set(infos["slice_0"]) == KEYS
    first, last = env.step(HALF), env.step(HALF)
    assert all(set(part) == set(HALF) for part in last)
    assert not any(a is b for a in first for b in last), "libraries write into these dicts"
    assert (any(first[3].values()), all(last[3].values()), any(last[2].values()), env.agents) == (
        False,
        True,
        False,
        [],
    )
    assert {key: type(value) for key, value in last[4]["slice_1"].items()} == dict.fromkeys(KEYS, float)
    np.testing.assert_array_equal(env.state(), np.concatenate(list(last[0].values())))
    with pytest.raises(ValueError, match="call reset"):
        env.step(HALF)


def test_every_view_plays_the_simulators_episode():
    from scpf_agents.vec_env import SliceVecEnv

    admission = solve_equilibrium("tiny").admission
    admission[1] = 0.25
    start = {"admission": admission}
    sim = scpf_env.Simulator("tiny", seed=5)
    sim.reset(admission=admission)
    out = sim.step(admission[None])

    parallel, turns = scpf_env.parallel_env("tiny"), scpf_env.env("tiny")
    single, vector = (make(NASH, scenario="tiny", agent="slice_1") for make in (gymnasium.make, gymnasium.make_vec))
    for env in (parallel, turns, single, vector):
        env.reset(seed=5, options=start)
    for action in admission:
        turns.step(action)
    sb3 = SliceVecEnv("tiny", 3, ["slice_1"], admission)
    sb3.seed(3)
    sb3.set_options(start)
    sb3.reset()
    by_agent, alone = parallel.step(dict(zip(HALF, admission, strict=True))), single.step(admission[1])
    batched, rows = vector.step(admission[1:]), sb3.step(np.full((3, 4), -0.5))
    for observation, reward, cost in [
        (by_agent[0]["slice_1"], by_agent[1]["slice_1"], by_agent[4]["slice_1"]["cost"]),
        (turns.observe("slice_1"), turns.rewards["slice_1"], turns.infos["slice_1"]["cost"]),
        (alone[0], alone[1], alone[4]["cost"]),
        (batched[0][0], batched[1][0], batched[4]["cost"][0]),
        (rows[0][2], rows[1][2], rows[3][2]["cost"]),
    ]:
        np.testing.assert_array_equal(observation, out.observations[0, 1])
        assert (reward, cost) == pytest.approx((out.rewards[0, 1], out.cost[0, 1]))
    assert rows[3][2] == alone[4] | {"TimeLimit.truncated": False}


@pytest.mark.parametrize(
    ("actions", "message"),
    [
        (HALF | {"slice_1": [0, np.nan, 0, 0]}, "slice_1.*NaN"),
        (HALF | {"slice_1": [0.5] * 3}, r"slice_1.*shape \(4,\)"),
        (dict.fromkeys(HALF, 0.5), r"slice_0.*shape \(4,\)"),
        (HALF | {"slice_0": None}, "slice_0"),
        (HALF | {"slice_0": ["1"] * 4}, "slice_0"),
        ({"slice_0": HALF["slice_0"]}, "slice_1 is missing"),
        (HALF | {"slice_2": HALF["slice_0"]}, "slice_2"),
        (np.ones((2, 4)), "dict"),
    ],
)
def test_a_bad_action_is_named_and_leaves_the_episode_as_it_was(actions, message):
    env = scpf_env.parallel_env("tiny", max_cycles=1)
    env.reset(seed=0)
    untouched = copy.deepcopy(env)
    with pytest.raises(ValueError, match=message):
        env.step(actions)
    assert env.step(HALF)[1:] == untouched.step(HALF)[1:]


def test_a_bad_turn_can_be_taken_again():
    env = scpf_env.env("tiny")
    env.reset(seed=0)
    with pytest.raises(ValueError, match=r"slice_0.*NaN"):
        env.step([np.nan] * 4)
    assert env.agent_selection == "slice_0"


@pytest.mark.parametrize(
    "step",
    [
        lambda: scpf_env.parallel_env("tiny").step(HALF),
        lambda: scpf_env.env("tiny").step(HALF["slice_0"]),
        lambda: gymnasium.make(NASH, scenario="tiny").step(HALF["slice_0"]),
        lambda: gymnasium.make_vec(NASH, 2, scenario="tiny").step(np.ones((2, 4))),
    ],
)
def test_a_step_before_reset_is_refused(step):
    with pytest.raises(ValueError, match="call reset"):
        step()


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_copies_made_mid_episode_go_on_identically(duplicate):
    for env, action in [
        (scpf_env.parallel_env("tiny"), HALF),
        (gymnasium.make(NASH, scenario="tiny"), HALF["slice_0"]),
    ]:
        env.reset()
        env.step(action)
        twin = duplicate(env)
        assert twin.step(action)[1:] == env.step(action)[1:]


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_the_native_vector_env_is_gymnasiums_own_vector_of_single_ones(mode):
    settings = {"id": NASH, "num_envs": 3, "scenario": "tiny", "max_cycles": 3}
    native = gymnasium.make_vec(**settings, autoreset_mode=mode)
    looped = gymnasium.make_vec(**settings, vectorization_mode="sync", vector_kwargs={"autoreset_mode": mode})
    assert isinstance(native, scpf_env.SliceVectorEnv)
    assert native.metadata["autoreset_mode"] is mode
    np.testing.assert_equal(native.reset(seed=0), looped.reset(seed=0))
    for actions in np.random.default_rng(0).random((9, 3, 4)):
        ours, theirs = native.step(actions), looped.step(actions)
        np.testing.assert_equal(*(list(step[4].pop("final_obs", [])) for step in (ours, theirs)))
        np.testing.assert_equal(ours, theirs)


def test_gymnasiums_vector_wrappers_and_worker_processes_work():
    for mode in ("vector_entry_point", "async"):
        envs = RecordEpisodeStatistics(gymnasium.make_vec(NASH, 2, mode, scenario="tiny", max_cycles=2))
        envs.reset(seed=0)
        first, last = envs.step(np.ones((2, 4))), envs.step(np.ones((2, 4)))
        envs.close()
        np.testing.assert_allclose(last[4]["episode"]["r"], first[1] + last[1])


def test_sb3_can_bootstrap_at_truncation_and_logs_episode_returns():
    from stable_baselines3 import PPO

    from scpf_agents.vec_env import SliceVecEnv

    envs = SliceVecEnv("tiny", 2, max_cycles=2, seed=0)
    assert (envs.num_envs, envs.get_attr("render_mode"), envs.action_space.low.min()) == (4, [None] * 4, -1)
    envs.reset()
    first, (observations, rewards, dones, infos) = (envs.step(np.zeros((4, 4))) for _ in range(2))
    assert dones.all()
    assert all(info["TimeLimit.truncated"] for info in infos)
    np.testing.assert_array_equal(infos[3]["terminal_observation"], envs.result.observations[1, 1])
    assert (infos[3]["terminal_observation"] != observations[3]).any()
    assert infos[3]["episode"]["r"] == pytest.approx(first[1][3] + rewards[3])
    assert len(PPO("MlpPolicy", envs, n_steps=4, batch_size=16, n_epochs=1).learn(16).ep_info_buffer) == 8


def test_opponents_can_be_callables_that_are_reset_with_the_episode():
    class Opponent:
        def reset(self, seeds):
            self.seeds = seeds

        def __call__(self, observations):
            self.identity = scpf_env.ObservationLayout("tiny").slice_index(observations)
            return np.zeros((len(observations), 4))

    opponent = Opponent()
    envs = scpf_env.SliceVectorEnv(3, "tiny", "slice_0", {"slice_1": opponent})
    envs.reset(seed=0, options={"admission": np.zeros((2, 4))})
    envs.step(np.ones((3, 4)))
    assert len(set(opponent.seeds)) == 3
    assert opponent.identity.tolist() == [1, 1, 1]
    assert set(envs.simulator.users().slice_index) == {0}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"agent": "slice_7"}, "unknown agent 'slice_7'"),
        ({"opponents": {}}, "slice_1 has no policy"),
        ({"opponents": np.ones(3)}, "shape"),
        ({"render_mode": "rgb"}, "render_mode"),
        ({"max_cycles": 0}, "max_cycles"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        scpf_env.SliceEnv("tiny", **settings)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_sb3s_worker_processes_can_be_forked_after_threads_have_run():
    from stable_baselines3.common.vec_env import SubprocVecEnv

    expected = scpf_env.Simulator("tiny", 2, seed=0, threads=2).reset().observations[:, 0]
    envs = SubprocVecEnv([lambda: gymnasium.make("scpf_env:SliceVsOpponents-v0", scenario="tiny")] * 2, "fork")
    envs.seed(0)
    np.testing.assert_array_equal(envs.reset(), expected)
    envs.close()
