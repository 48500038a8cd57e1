"""Every setting of a view takes effect or raises, however a library passes it, with one scenario or a family."""

import copy
import pickle
import threading
import traceback

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode

import scpf_baselines
import scpf_env
from scpf_agents import SliceVecEnv

NASH, GIVEN = "scpf_baselines:SliceVsNash-v0", "scpf_env:SliceVsOpponents-v0"
SLICE = {"share": 0.5, "normalized_btd_target": 6, "mean_sojourn": 20, "reciprocal_capacity": 0.1}
FAMILY = {
    "network": {"kind": "queueing", "sectors": 4},
    "slices": [SLICE | {"arrival_rate": [{"uniform": [0.1, 2]}] * 4, "routing": {"choice": [0, 0.1]}}] * 2,
}
VIEWS = {
    "parallel": scpf_env.parallel_env,
    "aec": scpf_env.env,
    "single": lambda scenario, **more: gymnasium.make(NASH, scenario=scenario, **more),
    "vector": lambda scenario, **more: gymnasium.make_vec(NASH, 2, scenario=scenario, **more),
    "sb3": lambda scenario, **more: SliceVecEnv(scenario, 2, ["slice_0"], **more),
    "sectors": scpf_env.sector_env,
    "batch": lambda scenario, **more: scpf_env.SectorBatch(scenario, 2, **more),
}


def start(env, seed=0):
    if isinstance(env, SliceVecEnv):
        env.seed(seed)
        return env.reset()
    return env.reset(seed=seed)


def step(env):
    """Admit everyone. Returns the first game's reward and info for slice_0, and whether the episode ended."""
    if isinstance(env, SliceVecEnv):
        _, rewards, dones, infos = env.step(np.ones((2, 4)))
        return rewards[0], infos[0], dones[0]
    if isinstance(env, scpf_env.SectorBatch):
        _, rewards, ended, infos = env.step(np.ones((2, 2, 4), int))
        return rewards[0, 0, 0], {key: values[0, 0] for key, values in infos.items()}, ended
    if isinstance(env, gymnasium.vector.VectorEnv):
        _, rewards, _, ended, infos = env.step(np.ones((env.num_envs, 4)))
        return rewards[0], {key: values[0] for key, values in infos.items()}, ended[0]
    if isinstance(env, gymnasium.Env):
        _, reward, _, ended, info = env.step(np.ones(4))
        return reward, info, ended
    actions, first = {agent: np.ones(env.action_space(agent).shape) for agent in env.agents}, env.agents[0]
    if not hasattr(env, "last"):
        _, rewards, _, ended, infos = env.step(actions)
        return rewards[first], infos[first], ended[first]
    for action in actions.values():
        env.step(action)
    return env.rewards[first], env.infos[first], env.truncations[first]


def length(env):
    start(env)
    return next(steps for steps in range(1, 1000) if step(env)[2])


@pytest.mark.parametrize("view", VIEWS)
def test_a_setting_that_is_assigned_takes_effect_or_raises(view):
    env = VIEWS[view]("tiny")
    assign = env.set_attr if view == "sb3" else lambda name, value: setattr(env, name, value)
    assign("max_cycles", 3)
    assert length(env) == 3
    start(env)
    step(env)
    assign("prices", [0, 0])
    assign("render_mode", "ansi")
    assign("max_cycles", 1)
    assert "voice" in str(env.render())
    reward, info, ended = step(env)
    assert ended, "a limit that has been passed ends the episode with the next step"
    assert reward == pytest.approx(info["carried_load"] / env.simulator.load_scale[0])
    for name, value in {"max_cycles": 0, "prices": [1], "render_mode": "rgb", "opponents": {"nobody": 1}}.items():
        with pytest.raises(ValueError, match=name.replace("opponents", "nobody")):
            assign(name, value)
    own = [name for name in ("agent", "levels", "reward", "teams", "num_games", "autoreset_mode") if hasattr(env, name)]
    for name in ("scenario", "simulator", "threads", "sector_infos", *own):
        with pytest.raises(AttributeError, match=name):
            assign(name, None)


@pytest.mark.parametrize("view", VIEWS)
def test_seed_0_is_a_seed_unseeded_copies_part_and_what_was_returned_is_never_overwritten(view):
    env = VIEWS[view]("tiny")
    twin = copy.deepcopy(env)
    for seed, alike in ((None, False), (0, True)):
        for one in (env, twin):
            one.reset() if seed is None else start(one, seed)
        assert (step(env)[0] == step(twin)[0]) == alike
    kept = copy.deepcopy(returned := (start(env), step(env)))
    step(env)
    np.testing.assert_equal(returned, kept)


@pytest.mark.filterwarnings("error")
def test_lists_and_doubles_are_actions_and_values_out_of_range_act_as_the_bounds():
    for make in (scpf_env.SliceEnv, scpf_env.parallel_env):
        rewards = []
        for action in ([-3, 7, 1, 0], np.array([0.0, 1.0, 1.5, -0.5]), np.float32([0, 1, 1, 0])):
            start(env := make("tiny"))
            rewards.append(env.step(dict.fromkeys(env.agents, action) if hasattr(env, "agents") else action)[1])
        assert rewards[0] == rewards[1] == rewards[2]


@pytest.mark.parametrize("view", ["single", "vector", "sb3"])
def test_new_opponents_take_over_at_the_next_reset(view):
    env = VIEWS[view]("tiny")
    start(env)
    env.opponents = np.zeros((2, 4))
    step(env)
    assert set(env.simulator.users().slice_index) == {0, 1}
    start(env)
    step(env)
    assert set(env.simulator.users().slice_index) == {0}


@pytest.mark.parametrize("mode", [None, "vector_entry_point", "sync"])
@pytest.mark.parametrize(
    ("settings", "steps"),
    [
        ({}, 200),
        ({"max_episode_steps": 230}, 230),
        ({"max_episode_steps": 5}, 5),
        ({"max_cycles": 230}, 230),
        ({"max_cycles": 300, "max_episode_steps": 5}, 5),
        ({"max_cycles": 5, "max_episode_steps": -1}, 5),
    ],
)
def test_gymnasiums_length_and_ours_both_hold_and_reach_the_spec(mode, settings, steps):
    make = gymnasium.make if mode is None else lambda name, **more: gymnasium.make_vec(name, 1, mode, **more)
    env = make(NASH, scenario="tiny", **settings)
    assert length(env) == steps
    if mode != "sync":
        assert env.spec.max_episode_steps == steps
        assert length(make(EnvSpec.from_json(env.spec.to_json()))) == steps


@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
def test_lengths_that_contradict_are_refused_and_minus_one_is_no_limit(make):
    with pytest.raises(ValueError, match="give only one"):
        make(NASH, scenario="tiny", max_cycles=5, max_episode_steps=9)
    env = make(NASH, scenario="tiny", max_episode_steps=-1)
    start(env)
    assert not any(step(env)[2] for _ in range(210))
    assert env.spec.max_episode_steps is None


@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
def test_a_spec_with_any_documented_argument_is_json_that_makes_the_same_game(make, tmp_path):
    found, nash = scpf_baselines.solve_equilibrium("tiny"), scpf_baselines.make_policy("nash", "tiny")
    scpf_env.save_scenario("tiny", tmp_path / "own.toml")
    for settings in [
        {"prices": found.prices, "max_cycles": np.int64(7), "opponents": found.admission},
        {"scenario": scpf_env.load_scenario("tiny"), "opponents": nash, "prices": tuple(np.float32([1, 2]))},
        {"scenario": tmp_path / "own.toml", "opponents": {"slice_1": nash}},
        {"scenario": scpf_env.load_family(FAMILY, training=False), "opponents": {"slice_1": found.admission[1]}},
        {"autoreset_mode": AutoresetMode.SAME_STEP} if make is gymnasium.make_vec else {},
    ]:
        env = make(GIVEN, **{"scenario": "tiny"} | settings)
        again = make(EnvSpec.from_json(env.spec.to_json()))
        np.testing.assert_equal(*((start(one), step(one), one.metadata) for one in (env, again)))


def test_sb3s_options_go_to_their_own_games():
    envs = SliceVecEnv("tiny", 3, seed=0)
    nobody, everyone = {"admission": np.zeros((2, 4))}, {"admission": np.ones((2, 4)), "time": 50}
    envs.set_options([nobody, nobody, everyone, everyone, {}, {}])
    rows = envs.reset()
    for game, options in enumerate([nobody, everyone, {}]):
        alone = scpf_env.Simulator("tiny", seed=game).reset(**options)
        np.testing.assert_array_equal(rows[2 * game : 2 * game + 2], alone.observations[0])
    assert envs.simulator.time.tolist() == [0, 50, 0]
    with pytest.raises(ValueError, match="rows 0 and 1"):
        envs.set_options([nobody, everyone] * 3)
    with pytest.raises(ValueError, match="one for each row"):
        envs.set_options([nobody] * 3)


def test_sb3_cannot_change_some_rows_but_can_draw_them():
    envs = SliceVecEnv("tiny", 2, seed=0, render_mode="ansi")
    with pytest.raises(ValueError, match="all rows"):
        envs.set_attr("max_cycles", 3, indices=0)
    with pytest.raises(ValueError, match="all rows"):
        envs.env_method("reset", indices=[1])
    envs.reset()
    second = scpf_env.parallel_env("tiny", render_mode="ansi")
    second.reset(seed=1)
    assert envs.env_method("render", indices=[1, 2]) == [envs.render(), second.render()]


@pytest.mark.parametrize("scenario", ["tiny", FAMILY])
def test_a_vector_gives_each_environments_own_frame(scenario):
    native, looped = (
        gymnasium.make_vec(NASH, 2, mode, scenario=scenario, render_mode="ansi") for mode in (None, "sync")
    )
    for envs in (native, looped):
        for seed in (0, 5):
            envs.reset(seed=seed)
            envs.step([[0.1] * 4, [0.9] * 4])
    assert native.render() == looped.render()


class Counting:
    """An opponent whose state is changed in place."""

    def __init__(self):
        self.seeds, self.level = [], 1.0

    def reset(self, seeds):
        self.seeds[:] = seeds

    def __call__(self, observations):
        self.seeds[:] = [seed // 3 for seed in self.seeds]
        return np.array([[self.level * (seed % 2)] * 4 for seed in self.seeds])


@pytest.mark.parametrize("make", [Counting, lambda: scpf_baselines.make_policy("random", "tiny")])
def test_copies_of_an_environment_do_not_share_an_opponents_state(make):
    def rewards(mode):
        envs = gymnasium.make_vec(GIVEN, 3, mode, scenario="tiny", opponents=make(), max_cycles=6)
        envs.reset(seed=0)
        return [envs.step(np.full((3, 4), 0.2))[1] for _ in range(15)]

    np.testing.assert_array_equal(rewards("sync"), rewards("vector_entry_point"))


def test_a_shared_opponent_that_learns_reaches_every_copy_at_its_next_episode():
    opponent = Counting()
    envs = gymnasium.make_vec(GIVEN, 2, "sync", scenario="tiny", opponents=opponent)
    envs.reset(seed=0)
    opponent.level = 0
    envs.reset(seed=0, options={"admission": np.zeros((2, 4))})
    for _ in range(8):
        step(envs)
    assert all(set(env.simulator.users().slice_index) == {0} for env in envs.envs)


def test_scoring_an_opponent_leaves_its_episode_alone_and_one_that_cannot_be_copied_waits_its_turn():
    opponent = Counting()
    env = scpf_env.SliceEnv("tiny", opponents=opponent, max_cycles=1)
    start(env)
    before = list(opponent.seeds)
    scpf_baselines.evaluate("tiny", opponent, runs=2, steps=2, burn_in=0, nash_conv=False)
    assert opponent.seeds == before
    opponent.lock, other = threading.Lock(), scpf_env.SliceEnv("tiny", opponents=opponent)
    with pytest.raises(ValueError, match="make one for each"):
        start(other)
    with pytest.raises(ValueError, match="call reset"):
        step(other)
    step(env)
    start(other)


@pytest.mark.parametrize("kind", [ValueError, KeyError, TypeError])
def test_an_error_in_a_users_policy_arrives_as_it_was_raised(kind):
    def own_rule(observations):
        raise kind("my own words")

    for env in (
        scpf_env.sector_env("tiny", teams=["slice_0"], opponents=own_rule),
        scpf_env.SliceEnv("tiny", opponents=own_rule),
    ):
        start(env)
        with pytest.raises(kind, match="my own words") as caught:
            step(env)
        assert traceback.extract_tb(caught.tb)[-1].name == "own_rule"


@pytest.mark.parametrize("view", ["parallel", "aec", "single", "vector", "sb3"])
def test_infos_by_sector_come_on_request_and_add_up(view):
    plain, detailed = VIEWS[view]("tiny"), VIEWS[view]("tiny", sector_infos=True)
    for env in (plain, detailed):
        start(env)
    usual, info = step(plain)[1], step(detailed)[1]
    assert {key.lstrip("_") for key in info.keys() - usual.keys()} == {"sector_load", "sector_btd_sum"}
    assert info["sector_load"].shape == (4,)
    assert info["sector_load"].sum() == pytest.approx(usual["carried_load"])
    assert info["sector_btd_sum"].sum() == pytest.approx(usual["btd_sum"])


@pytest.mark.parametrize("view", VIEWS)
def test_infos_count_the_users_below_a_rate_that_nobody_reaches(view):
    scenario = scpf_env.load_scenario("tiny").model_dump()
    scenario["slices"][0]["min_rate"] = 11  # a lone user gets 10
    env = VIEWS[view](scenario)
    start(env)
    info = step(env)[1]
    assert info["below_min_rate"] == pytest.approx(info["carried_load"])


@pytest.mark.parametrize("view", VIEWS)
def test_a_family_is_drawn_anew_for_each_episode_and_member_and_copies_go_on_alike(view):
    env, draws = VIEWS[view](FAMILY, render_mode="ansi"), []
    for seed in (0, None):
        start(env, seed)
        draws += env.simulator.scenarios
        assert env.scenario is env.simulator.scenarios[0]
        assert env.scenario.name in str(env.render())
    assert len({draw.slices for draw in draws}) == len(draws)
    twins = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    np.testing.assert_equal([step(twin) for twin in twins], [step(env)] * 2)


DAYS = {
    "period_duration": {"choice": [20, 30]},
    "network": {"kind": "cellular", "rings": 0},
    "family": {"periods_per_day": {"integer": [2, 3]}},
    "slices": [
        {
            "share": 0.5,
            "normalized_btd_target": 4,
            "arrival_rate": {"uniform": [0.2, 1]},
            "mean_duration": 30,
            "mobility": {"model": "random-waypoint", "speed": 1},
            "events": [{"chance": 0.5, "length": 1, "arrival_factor": 4}],
        }
    ]
    * 2,
}


@pytest.mark.parametrize("family", [FAMILY, DAYS])
@pytest.mark.parametrize(("name", "settings"), [(NASH, {}), (NASH, {"whole_day": True}), (GIVEN, {}), (GIVEN, None)])
def test_each_member_plays_as_its_draw_would_alone_against_that_draws_opponents(family, name, settings):
    sectors = scpf_env.load_family(family).num_sectors
    settings = {"opponents": np.full((2, sectors), 0.3)} if settings is None else settings
    envs = gymnasium.make_vec(name, 5, scenario=family, **settings)
    envs.reset(seed=3)
    rewards = np.array([envs.step(np.full((5, sectors), 0.2))[1] for _ in range(12)])
    for member, draw in enumerate(envs.simulator.scenarios):
        alone = gymnasium.make(name, scenario=draw, **settings)
        alone.reset(seed=3 + member)
        assert [alone.step(np.full(sectors, 0.2))[1] for _ in range(12)] == rewards[:, member].tolist()


def test_each_member_of_a_sector_batch_has_its_draws_neighbours_and_prices():
    batch = scpf_env.SectorBatch(FAMILY, 8, 0, reward="sector")
    batch.reset()
    seen, rewards, _, _ = batch.step(np.ones((8, 2, 4), int))
    assert len({draw.slices[0].routing or draw.slices[1].routing for draw in batch.simulator.scenarios}) == 2
    for member, draw in enumerate(batch.simulator.scenarios):
        alone = scpf_env.SectorBatch(draw, 1, member, reward="sector")
        alone.reset()
        np.testing.assert_equal(alone.step(np.ones((1, 2, 4), int))[:2], (seen[[member]], rewards[[member]]))
