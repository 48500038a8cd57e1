"""The game with an agent for each slice and sector."""

import copy
import pickle

import numpy as np
import pettingzoo
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pettingzoo import test as zoo
from pettingzoo.test.state_test import state_test
from pettingzoo.utils import parallel_to_aec

import scpf_baselines
import scpf_env
from scpf_env.envs.admission.observers import neighbours_of

LINE = [[1], [0, 2], [1, 3], [2]]  # tiny's routes
LOCAL = ("users", "weight", "arrivals", "reciprocal_capacity")
NOBODY = {f"slice_{v}_{b}": 0 for v in range(2) for b in range(4)}
QUICK = {"runs": 3, "steps": 20, "burn_in": 2, "nash_conv": False}


@pytest.mark.parametrize("settings", [{}, {"levels": 4, "reward": "sector", "teams": ["slice_1"]}])
@pytest.mark.filterwarnings("error", "ignore:We recommend agents to be named")
def test_pettingzoos_own_tests_pass(settings):
    def make():
        return scpf_env.sector_env("tiny", max_cycles=5, **settings)

    zoo.parallel_api_test(make(), num_cycles=20)
    zoo.parallel_seed_test(make, num_cycles=20)
    zoo.api_test(parallel_to_aec(make()), num_cycles=20)
    state_test(parallel_to_aec(make()), make(), num_cycles=20)


def test_the_papers_game_has_171_agents_who_see_as_much_as_in_a_small_one():
    env = pettingzoo.make("parallel", "scpf/sectors-v0", max_cycles=3)
    assert env.possible_agents == [f"slice_{v}_{b}" for v in range(3) for b in range(57)]
    assert env.observation_space("slice_2_56") == scpf_env.sector_env("tiny").observation_space("slice_0_0")
    zoo.parallel_api_test(env, num_cycles=5)


@given(st.integers(2, 9), st.integers(0, 99))
def test_it_plays_the_episode_of_the_slices_view(levels, seed):
    sectors, slices = scpf_env.sector_env("tiny", levels), scpf_env.parallel_env("tiny", sector_infos=True)
    sectors.reset(seed=seed)
    slices.reset(seed=seed)
    chosen = np.random.default_rng(seed).integers(levels, size=(2, 4))
    seen, rewards, _, _, infos = sectors.step(dict(zip(sectors.agents, chosen.ravel(), strict=True)))
    whole, paid, _, _, told = slices.step(dict(zip(slices.agents, chosen / (levels - 1), strict=True)))
    np.testing.assert_array_equal(sectors.state(), slices.state())
    for agent in sectors.agents:
        team, b = agent[:7], int(agent[8:])
        parts = {name: whole[team][place] for name, place in slices.observation_layout.items() if name != "identity"}
        expected = parts | {name: parts[name][b] for name in LOCAL}
        expected |= {f"neighbour_{name}": parts[name][LINE[b]].mean() for name in LOCAL}
        expected |= {f"slice_{name}": parts[name].mean() for name in ("users", "arrivals")}
        assert expected.keys() == sectors.observation_layout.keys()
        for name, place in sectors.observation_layout.items():
            np.testing.assert_allclose(seen[agent][place], expected[name], rtol=1e-6)
        assert rewards[agent] == paid[team]
        assert infos[agent] == {key: value[b] if np.ndim(value) else value for key, value in told[team].items()}


def test_a_hexagon_has_six_neighbours_that_are_each_others_and_fewer_at_the_edge():
    game = scpf_env.load_scenario("paper-game")
    wrapped = game.replace(network=game.network.model_dump() | {"wrap_around": True})
    for scenario, least in ((game, 2), (wrapped, 6)):
        near = [set(row) - {-1} for row in neighbours_of([scenario])[0].tolist()]
        assert all(b in near[other] for b in range(57) for other in near[b])
        assert (min(map(len, near)), max(map(len, near))) == (least, 6)
        assert near[0] >= {1, 2}, "the other sectors of its site"


def test_sectors_that_no_route_joins_see_nothing_of_neighbours():
    apart = scpf_env.load_scenario("tiny").model_dump()
    for slice_ in apart["slices"]:
        slice_["routing"] = 0
    batch = scpf_env.SectorBatch(apart, seed=0)
    seen = batch.reset()[0]
    assert not seen[..., batch.observation_layout["neighbour_weight"]].any()
    assert seen[..., batch.observation_layout["weight"]].any()


def test_sectors_own_rewards_average_to_their_slices_and_follow_its_price():
    own, shared = (scpf_env.SectorBatch("tiny", 3, 0, reward=kind, teams=["slice_1"]) for kind in ("sector", "slice"))
    for batch in (own, shared):
        batch.reset()
    for prices in ([1.0, 2.0], [1.0, 0.0]):
        own.prices = shared.prices = prices
        (_, each, _, infos), (_, all_, _, _) = (batch.step(np.ones((3, 1, 4), int)) for batch in (own, shared))
        np.testing.assert_allclose(each.mean(axis=2), all_[..., 0])
    np.testing.assert_allclose(each, 4 * infos["sector_load"] / own.simulator.load_scale[1])


def test_a_batch_on_threads_is_its_single_games():
    batch, one = scpf_env.SectorBatch("tiny", 3, 4, max_cycles=1, threads=2), scpf_env.sector_env("tiny", max_cycles=1)
    np.testing.assert_array_equal(batch.reset()[0][2].reshape(8, -1), list(one.reset(seed=6)[0].values()))
    (seen, rewards, ended, infos), alone = batch.step(np.zeros((3, 2, 4), bool)), one.step(NOBODY)
    np.testing.assert_array_equal(seen[2].reshape(8, -1), list(alone[0].values()))
    np.testing.assert_array_equal(batch.state()[2], one.state())
    assert rewards[2].ravel().tolist() == list(alone[1].values())
    assert ended and infos["cost"][2, 1] == alone[4]["slice_1_3"]["cost"]
    with pytest.raises(ValueError, match="call reset"):
        batch.step(np.zeros((3, 2, 4), int))


@pytest.mark.parametrize("action", [2, -1, 0.5, np.nan, np.inf, None, "1", [0, 1]])
def test_what_is_no_level_is_named_and_leaves_the_episode_as_it_was(action):
    env = scpf_env.sector_env("tiny")
    env.reset(seed=0)
    untouched = pickle.loads(pickle.dumps(env))
    with pytest.raises(ValueError, match="the action of slice_1_2"):
        env.step(NOBODY | {"slice_1_2": action})
    assert env.step(NOBODY | {"slice_0_0": 1.0})[1:] == untouched.step(NOBODY | {"slice_0_0": np.array(1)})[1:]


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"levels": 1}, "levels"), ({"reward": "sectors"}, "did you mean 'sector'"), ({"teams": ["slice_2"]}, "slice_2")],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        scpf_env.sector_env("tiny", **settings)


def test_a_teams_policy_sees_what_its_agents_do_and_can_be_their_opponent():
    def team(seen):
        return (seen[..., 0] + seen[..., 4] < 2) * 2

    both = scpf_env.SectorBatch("tiny", 2, 0, levels=3)
    one = scpf_env.SectorBatch(
        "tiny", 2, 0, levels=3, teams=["slice_0"], opponents=scpf_env.TeamPolicy("tiny", team, 3)
    )
    seen, own = both.reset()[0], copy.copy(one.reset()[0])
    for _ in range(10):
        seen, own = both.step(team(seen))[0], one.step(team(own))[0]
        np.testing.assert_array_equal(seen[:, :1], own)


def test_a_team_is_scored_as_the_admission_that_its_levels_mean():
    class Team:
        def reset(self, seeds):
            self.levels = np.tile([1, 4, 3, 2], (len(seeds), 1))

        def __call__(self, seen):
            return self.levels

    team = scpf_baselines.evaluate("tiny", scpf_env.TeamPolicy("tiny", Team(), levels=5), **QUICK)
    plain = scpf_baselines.evaluate("tiny", lambda seen: np.tile([0.25, 1, 0.75, 0.5], (len(seen), 1)), **QUICK)
    np.testing.assert_array_equal(team.carried_load, plain.carried_load)
    with pytest.raises(ValueError, match="from 0 to 1, not 4"):
        scpf_baselines.evaluate("tiny", scpf_env.TeamPolicy("tiny", Team()), **QUICK)
