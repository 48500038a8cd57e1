"""Every library's view of the slices is the same game, in each of its forms."""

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
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv

import scpf_env
from scpf_agents import SectorVecEnv, SliceVecEnv
from tests.core.games import small_cellular

NASH, GIVEN = "scpf_baselines:SliceVsNash-v0", "scpf_env:SliceVsOpponents-v0"
RIVAL = np.full((2, 4), 0.3)
each_form = pytest.mark.parametrize(
    "form",
    [{"assisted": assisted, "observation": kind} for assisted in (False, True) for kind in ("flat", "sectors")],
    ids=str,
)


def busy_rival(observations):
    return observations[:, :4] < 1.5


@each_form
def test_all_views_of_a_slice_give_the_same_episode_and_state(form):
    settings = form | {"scenario": "tiny", "opponents": busy_rival}
    parallel, turns = (make(agents=["slice_1"], **settings) for make in (scpf_env.parallel_env, scpf_env.env))
    single = gymnasium.make(GIVEN, agent="slice_1", **settings)
    vector = gymnasium.make_vec(GIVEN, 2, agent="slice_1", **settings)
    rows = SliceVecEnv(num_games=2, agents=["slice_1"], seed=3, **settings)
    for env in (parallel, turns, single, vector):
        env.reset(seed=3)
    rows.reset()
    for action in np.random.default_rng(0).uniform(parallel.action_space("slice_1").low, 1, (20, 4)):
        seen, rewards, *_ = parallel.step({"slice_1": action})
        turns.step(action)
        for_sb3 = action if form["assisted"] else 2 * action - 1
        for observation, reward in [
            turns.last()[:2],
            single.step(action)[:2],
            [part[0] for part in vector.step([action] * 2)[:2]],
            [part[0] for part in rows.step(np.array([for_sb3] * 2))[:2]],
        ]:
            np.testing.assert_array_equal(observation, seen["slice_1"])
            assert reward == pytest.approx(rewards["slice_1"])
    for state in (turns.state(), single.unwrapped.state(), vector.state()[0], rows.state()[0]):
        np.testing.assert_array_equal(state, parallel.state())
    assert parallel.state_space.contains(parallel.state()) and parallel.possible_agents == ["slice_1"]


@given(st.booleans(), st.integers(0, 99))
def test_a_slices_table_holds_the_rows_of_its_sector_agents(assisted, seed):
    slices = scpf_env.parallel_env("tiny", assisted=assisted, observation="sectors")
    teams = scpf_env.SectorBatch("tiny", seed=seed, assisted=assisted)
    slices.reset(seed=seed)
    teams.reset()
    for levels in np.random.default_rng(seed).integers(2, size=(5, 2, 4)):
        actions = 2 * levels - 1 if assisted else levels
        tables, rewards, *_ = slices.step(dict(zip(slices.agents, actions, strict=True)))
        rows, paid, _, _ = teams.step(levels[None])
        np.testing.assert_array_equal(list(tables.values()), rows[0])
        np.testing.assert_allclose(list(rewards.values()), paid[0, :, 0])
    assert slices.observation_layout == teams.observation_layout


@each_form
@pytest.mark.filterwarnings("error", "ignore:.*(symmetric and normalized|unconventional shape|graphical observation)")
def test_the_libraries_checkers_pass_and_a_spec_remakes_the_form(form):
    def make():
        return scpf_env.parallel_env("tiny", 5, **form)

    zoo.parallel_api_test(make(), num_cycles=12)
    zoo.parallel_seed_test(make, num_cycles=12)
    zoo.api_test(scpf_env.env("tiny", 5, **form), num_cycles=12)
    check_env((env := gymnasium.make(NASH, scenario="tiny", **form)).unwrapped, skip_render_check=True)
    assert gymnasium.make(EnvSpec.from_json(env.spec.to_json())).observation_space == env.observation_space


@each_form
def test_a_layout_names_every_number_of_what_its_view_gives(form):
    day = small_cellular(*[{"arrival_rate": 1, "periods": [{}, {"arrival_factor": 0.5}]}] * 2, period_duration=50)
    env = scpf_env.SliceEnv(day, "slice_1", **form)
    seen, layout = env.reset(seed=0, options={"time": 60})[0], env.observation_layout
    places = np.arange(seen.shape[-1])
    assert np.concatenate([places[part] for part in layout.values()]).tolist() == places.tolist()
    assert ("offset" in layout) == form["assisted"]
    share = 2 * np.log(1.5) - 1 if form["assisted"] else 0.5
    np.testing.assert_allclose(seen[..., layout["share"]], share, atol=1e-6)
    if form["observation"] == "flat":
        assert (layout.size, layout.space()) == (len(seen), env.observation_space)
        assert (layout.slice_index(seen), layout.period(seen)) == (1, 1)


@each_form
def test_a_wrapped_policy_plays_as_it_does_in_the_environment(form):
    def rule(seen):
        users = seen[..., 0] if form["observation"] == "sectors" else seen[..., :4]
        return np.clip(0.8 - 0.5 * users, 0, 1)

    if form["assisted"]:
        policy = scpf_env.HoldTarget("tiny", rule, **form)
    else:
        policy = scpf_env.TeamPolicy("tiny", rule, None) if form["observation"] == "sectors" else rule
    both = scpf_env.parallel_env("tiny", **form)
    one = scpf_env.parallel_env("tiny", agents=["slice_0"], opponents=policy, **form)
    seen = [env.reset(seed=1)[0] for env in (both, one)]
    for _ in range(30):
        seen = [env.step({a: rule(own[a]) for a in env.agents})[0] for env, own in zip((both, one), seen, strict=True)]
    np.testing.assert_array_equal(both.state(), one.state())


@pytest.mark.filterwarnings("error", "ignore:We recommend agents to be named")
def test_sector_agents_take_turns_in_the_same_game():
    settings = {"scenario": "tiny", "max_cycles": 3, "assisted": True, "teams": ["slice_1"], "opponents": RIVAL}
    turns, parallel = (pettingzoo.make(api, "scpf/sectors-v0", **settings) for api in ("aec", "parallel"))
    zoo.api_test(turns, num_cycles=8)
    state_test(turns, parallel, num_cycles=8)
    for env in (turns, parallel):
        env.reset(seed=0)
    with pytest.raises(ValueError, match="the action of slice_1_0 must be a level"):
        turns.step(2)
    for level in (1, 0, 1, 1):
        turns.step(level)
    assert turns.rewards == parallel.step(dict(zip(parallel.agents, (1, 0, 1, 1), strict=True)))[1]


def test_sector_rows_have_a_state_and_say_that_their_infos_are_not_by_sector():
    rows, batch = SectorVecEnv("tiny", 2, seed=1), scpf_env.SectorBatch("tiny", 2, 1)
    rows.reset()
    batch.reset()
    np.testing.assert_array_equal(rows.state(), batch.state())
    assert not rows.sector_infos and "sector_load" not in rows.reset_infos[0]


def test_a_name_or_a_model_as_opponents_points_to_make_policy():
    model = PPO("MlpPolicy", SectorVecEnv("tiny", 1))
    for rival in ("nash", model, model.policy, {"slice_1": "nash"}, {"slice_1": model}):
        with pytest.raises(ValueError, match=r"scpf_baselines\.make_policy"):
            SectorVecEnv("tiny", 1, teams=["slice_0"], opponents=rival)


def test_mistakes_are_named():
    with pytest.raises(ValueError, match="unknown observation 'sector'; did you mean 'sectors'"):
        scpf_env.parallel_env("tiny", observation="sector")
    env = scpf_env.parallel_env("tiny", assisted=True, agents=["slice_0"])
    env.reset(seed=0)
    for action in (0.5, [np.nan] * 4):
        with pytest.raises(ValueError, match="the action of slice_0"):
            env.step({"slice_0": action})
    with pytest.raises(ValueError, match="remove slice_1"):
        env.step(dict.fromkeys(["slice_0", "slice_1"], np.zeros(4)))


def test_rows_reset_and_report_as_stable_baselines3s_own_vector_does():
    def story(env):
        env.seed(5)
        told = [env.reset()]
        env.seed(9)
        env.set_options({"admission": np.zeros((2, 2))})  # both wait for the next reset, past the episode's end
        for _ in range(4):
            seen, _, _, infos = env.step(np.ones((2, 2), np.float32))
            told += [seen, [info["TimeLimit.truncated"] for info in infos]]
        return [*told, env.reset()]

    ours = SliceVecEnv("micro", 2, ["slice_0"], max_cycles=3)
    np.testing.assert_equal(story(ours), story(DummyVecEnv([lambda: scpf_env.SliceEnv("micro", max_cycles=3)] * 2)))


def test_each_row_is_told_the_seed_that_it_plays():
    env = SliceVecEnv("tiny", 2)
    seeds, rows = env.seed(10), env.reset()
    for row, seed in enumerate(seeds):
        np.testing.assert_array_equal(rows[row], scpf_env.SliceEnv("tiny", f"slice_{row % 2}").reset(seed=seed)[0])
