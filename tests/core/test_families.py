import copy
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import scpf_env
from scpf_env import Simulator, load_family, sample_scenario
from scpf_env.model import terrain
from scpf_env.simulation.engine import engine_of
from tests.core.games import small_cellular, worked_example


def towns(**changes):
    """One site and small maps, with every kind of difference between draws that the simulator must handle."""
    slaw = {"model": "slaw", "waypoints": 10, "speed": 3, "map_seed": {"integer": [0, 1]}}
    roaming = {"model": "random-waypoint", "speed": {"choice": [1, 30]}}
    game = small_cellular(
        {"arrival_rate": {"log_uniform": [0.1, 3]}, "share": {"uniform": [1, 3]}, "mobility": roaming},
        {"arrival_rate": 0.5, "share": 1, "events": [{"chance": 0.5, "arrival_factor": 3, "mobility": slaw}]},
        period_duration={"choice": [50, 100]},
        sharing={"choice": ["scpf", "gps"]},
    )
    game["network"]["radio"] = {"shadowing": {"choice": [3, 8]}}
    return game | changes


def queues(**fields):
    game = worked_example()
    game["slices"][1] |= fields or {"arrival_rate": [{"uniform": [0, 4]}, 0.1, 0.3]}
    return game


def maps_of(scenario):
    moves = [s.mobility_in(p) for s in scenario.slices for p in range(scenario.num_periods)]
    return {mobility.map_seed for mobility in moves if mobility.model == "slaw"}


def play(sim, steps=3):
    return np.array([sim.step(np.full(sim._shape, 0.7)).observations for _ in range(steps)])


def test_ranges_follow_their_laws():
    family = load_family(
        queues(
            btd_target={"uniform": [1, 3]},
            mean_sojourn={"log_uniform": [1, 100]},
            sojourn_cv={"integer": [1, 3]},
            sojourn_law={"choice": ["lognormal", {"choice": ["exponential", "deterministic"]}]},
        )
    )
    drawn = [family.draw(seed).slices[1] for seed in range(1000)]
    assert stats.kstest([s.btd_target for s in drawn], stats.uniform(1, 2).cdf).pvalue > 1e-3
    assert stats.kstest([s.mean_sojourn for s in drawn], stats.loguniform(1, 100).cdf).pvalue > 1e-3
    assert stats.chisquare(np.bincount([int(s.sojourn_cv) for s in drawn])[1:], [1000 / 3] * 3).pvalue > 1e-3
    assert stats.chisquare(np.unique([s.sojourn_law for s in drawn], return_counts=True)[1], [250, 250, 500])[1] > 1e-3
    assert {s.share for s in drawn} == {0.4}


def test_tied_ranges_move_together_and_named_parts_are_drawn_anew():
    parts = {"stay": {"uniform": [1, 2]}, "busy": {"uniform": [1, 2], "tie": "load"}}
    game = queues(mean_sojourn=[{"use": "stay"}] * 3, arrival_rate=[{"use": "busy"}] * 3)
    drawn = sample_scenario(game | {"family": {"parts": parts}}, 0).slices[1]
    assert (len(set(drawn.mean_sojourn)), len(set(drawn.arrival_rate))) == (3, 1)


@given(st.integers(0, 2**64), st.randoms())
def test_a_draw_depends_on_its_seed_and_not_on_the_order_of_keys(seed, rng):
    def shuffled(node):
        if isinstance(node, dict):
            return {key: shuffled(node[key]) for key in rng.sample(list(node), len(node))}
        return list(map(shuffled, node)) if isinstance(node, list) else node

    game = queues(btd_target={"uniform": [1, 3]}, mean_sojourn={"uniform": [1, 99]}, share={"uniform": [0.1, 9]})
    family = load_family(game)
    assert sample_scenario(shuffled(game), seed) == sample_scenario(family, seed)
    assert sample_scenario(family, seed).slices != sample_scenario(family, seed, training=True).slices


def test_cities_keeps_its_draws():
    first = sample_scenario("cities", 3).slices[0]
    assert (first.share, first.normalized_btd_target, first.arrival_rate) == (0.3939168, 5.492, 2.49)
    assert (first.mean_duration, first.mobility.map_seed, first.mobility.speed) == (180, 2000014, 1)


def test_the_sides_of_a_family_and_the_built_in_games_share_no_map():
    built_in = [scpf_env.load_scenario(name) for name in scpf_env.list_scenarios()]
    known = set().union(*(maps_of(s) for s in built_in if s.network.kind == "cellular"))
    fixed_map = small_cellular({"arrival_rate": {"uniform": [1, 2]}, "share": 1, "mobility": {"model": "slaw"}})
    for source, size in (("cities", 40), (towns(), 2), (fixed_map, 1)):
        sides = (load_family(source, training=training) for training in (True, False))
        training, test = (set().union(*(maps_of(side.draw(seed)) for seed in range(300))) for side in sides)
        assert len(training) == len(test) == size
        assert len(training | test | known) == 2 * size + len(known)
    assert maps_of(sample_scenario(fixed_map | {"family": {"separate_maps": False}}, 0)) == {0}


def test_a_surge_is_as_likely_at_any_time_of_day():
    family = load_family(towns())
    draws = [family.draw(seed) for seed in range(800)]
    assert all((draw.period_duration is None) == (draw.num_periods == 1) for draw in draws)
    rates = np.array([[draw.slices[1].rate_in(period) for period in range(4)] for draw in draws])
    assert set(rates.sum(axis=1)) == {2, 3}
    assert stats.chisquare([*(rates > 0.5).sum(axis=0), (rates.max(axis=1) == 0.5).sum()], [100] * 4 + [400])[1] > 1e-3


@pytest.mark.parametrize("suffix", [".toml", ".json"])
def test_a_family_survives_saving_and_pickling(suffix, tmp_path):
    for family in (load_family("cities"), load_family(towns(), training=False)):
        scpf_env.save_scenario(family, tmp_path / f"saved{suffix}")
        for again in (load_family(tmp_path / f"saved{suffix}"), pickle.loads(pickle.dumps(family))):
            assert again == family
            assert [again.draw(seed) for seed in range(9)] == [family.draw(seed) for seed in range(9)]


def test_a_family_saved_in_a_run_folder_finds_its_data_files(tmp_path, monkeypatch):
    (tmp_path / "run").mkdir()
    for name in "12":
        (tmp_path / f"rates{name}.csv").write_text(f"{name},0,0\n")
    monkeypatch.chdir(tmp_path)
    scpf_env.save_scenario(queues(arrival_rate={"choice": ["rates1.csv", "rates2.csv"]}), "run/scenario.toml")
    monkeypatch.chdir("run")
    assert {sample_scenario(".", seed).slices[1].arrival_rate for seed in range(9)} == {(1, 0, 0), (2, 0, 0)}


EVENTS = {"period_duration": 100}
BAD = [
    (queues(btd_target={"uniform": [3, 1]}), r"slices\[1\]\.btd_target\.uniform: .*write \[1, 3\]"),
    (queues(btd_target={"uniform": [1]}), r"btd_target\.uniform: must be \[low, high\]"),
    (queues(btd_target={"uniform": [1, float("inf")]}), "two finite numbers"),
    (queues(btd_target={"integer": [1, 2.5]}), "two whole numbers"),
    (queues(btd_target={"log_uniform": [0, 1]}), "must be positive"),
    (queues(btd_target={"choice": []}), "at least 1 option"),
    (queues(btd_target={"unifrom": [1, 2]}), "did you mean 'uniform'"),
    (queues(btd_target={"uniform": [1, 2], "step": 1}), "remove 'step'"),
    (queues(btd_target={"uniform": [-0.001, 100]}), r"slices\[1\]\.btd_target: must be greater"),
    (queues(btd_target={"choice": [*range(1, 99), {"choice": [1, "x"]}]}), r"btd_target: must be a valid number"),
    (queues(btd_targt={"uniform": [1, 2]}), "did you mean 'btd_target'"),
    (queues(share={"uniform": [0, 1]}), r"slices\[1\]\.share: must be a positive weight"),
    (queues(btd_target={"use": "tight"}), r"btd_target\.use: unknown part 'tight'"),
    (queues(btd_target={"use": "a"}) | {"family": {"parts": {"a": {"choice": [{"use": "a"}]}}}}, "uses itself"),
    (queues() | {"family": {"part": {}}}, "family: unknown key 'part'; did you mean 'parts'"),
    (queues() | {"ticks_per_step": {"choice": [5, 10]}}, "ticks_per_step must be the same in all draws"),
    (queues() | {"format_version": 9}, "upgrade"),
    (queues(events=[{"mobility": {"model": "slaw"}}]) | EVENTS, r"slices\[1\]\.events\[0\]\.mobility: a queueing"),
    (towns(network={"kind": "cellular", "rings": {"integer": [0, 1]}}), "number of sectors must be the same"),
    (towns(period_duration=None), "period_duration: is missing"),
    (towns(family={"periods_per_day": 1}), r"family\.periods_per_day"),
    (small_cellular({"arrival_rate": 1, "share": 1, "events": [{"chance": 2}]}, **EVENTS), r"events\[0\]\.chance"),
    (small_cellular({"arrival_rate": 1, "share": 1, "events": [{"length": 4}]}, **EVENTS), r"events\[0\]\.length"),
    (worked_example(), "one scenario, and a family is needed"),
    ("citys", "did you mean 'cities'"),
]


@pytest.mark.parametrize(("source", "message"), BAD)
def test_a_bad_family_is_refused_when_it_is_loaded(source, message):
    with pytest.raises(ValueError, match=message):
        load_family(source)


def test_a_family_is_no_scenario_and_a_slow_one_is_pointed_out():
    with pytest.raises(ValueError, match=r"'cities' is a family.*sample_scenario"):
        scpf_env.load_scenario("cities")
    with pytest.warns(UserWarning, match=r"slices\[0\]\.mean_duration: .*use a choice"):
        load_family(small_cellular({"arrival_rate": 1, "share": 1, "mean_duration": {"uniform": [30, 60]}}))


@pytest.mark.parametrize("source", [towns(), queues()], ids=["cellular", "queueing"])
def test_each_member_plays_its_own_draw_as_it_would_alone(source):
    batch, seen = Simulator(source, 6, seed=10, threads=2), set()
    for episode in range(2):
        first, played = batch.reset(), play(batch)
        seen |= {draw.slices for draw in batch.scenarios}
        for env, draw in enumerate(batch.scenarios):
            assert draw == sample_scenario(source, int(draw.name.removeprefix("family-training-")), training=True)
            for alone in (Simulator(source, seed=10 + env), Simulator(draw, seed=10 + env)):
                start = [alone.reset() for _ in range(episode + 1)][-1]
                np.testing.assert_array_equal(start.rewards[0], first.rewards[env])
                np.testing.assert_array_equal(play(alone)[:, 0], played[:, env])
                np.testing.assert_array_equal(alone.users().btd, batch.users(env).btd)
            np.testing.assert_array_equal([alone.prices, alone.load_scale], [batch.prices[env], batch.load_scale[env]])
    assert len(seen) == 12


def test_given_prices_last_over_resets_and_none_restores_each_draws_own():
    sim = Simulator(towns(), 3, seed=0, prices=[2, 3])
    for prices in ([[2, 3]] * 3, [[1, 2], [3, 4], [5, 6]]):
        out = sim.reset()
        np.testing.assert_allclose(out.rewards, (out.carried_load - prices * out.cost) / sim.load_scale)
        sim.prices = [[1, 2], [3, 4], [5, 6]]
    sim.prices = None
    np.testing.assert_allclose(sim.prices, 8 / 7)


def test_each_member_can_have_its_own_start_and_a_refused_one_changes_nothing():
    sim, asked = Simulator(towns(), 3, seed=0), []
    out = sim.reset(
        admission=lambda draw, default: asked.append(draw) or default * (len(asked) != 2), time=[0, 30, None]
    )
    assert asked == sim.scenarios
    assert (out.carried_load.sum(axis=1) > 0).tolist() == [True, False, True]
    assert sim.time[:2].tolist() == [0, 30]
    twin = copy.deepcopy(sim)
    with pytest.raises(ValueError, match="admission must have shape"):
        sim.reset(admission=np.ones(3))
    np.testing.assert_array_equal(play(sim), play(twin))
    np.testing.assert_array_equal(sim.reset().observations, twin.reset().observations)


def forget():
    engine_of.cache_clear()
    terrain.forget_terrains()


@pytest.mark.parametrize("plain", [False, True])
def test_a_pickle_plays_on_in_a_process_that_has_met_other_maps(plain):
    family = load_family(towns())
    Simulator(family, 8, seed=50).reset()
    sim = Simulator(next(d for d in map(family.draw, range(99)) if d.num_periods > 1) if plain else family, 4, seed=0)
    sim.reset()
    stored = pickle.dumps(sim)
    for seed in range(3):
        forget()
        Simulator(family, 1 + seed, seed=100 * seed).reset()
        again = pickle.loads(stored)
        np.testing.assert_array_equal(again.users(3).position, sim.users(3).position)
        np.testing.assert_array_equal(again.users(3).btd, sim.users(3).btd)
        np.testing.assert_array_equal(play(again, 9), play(copy.copy(sim), 9))


def test_maps_in_memory_are_bounded_and_dropping_them_changes_no_episode(monkeypatch):
    def episodes():
        forget()
        sim, held, seen = Simulator(towns(), 4, seed=0), [], []
        for _ in range(4):
            seen.append([sim.reset().observations, *play(sim)])
            held.append(terrain._cache.bytes)
        return seen, held

    unbounded, much = episodes()
    monkeypatch.setattr(terrain._cache, "max_bytes", 0)
    bounded, little = episodes()
    np.testing.assert_array_equal(bounded, unbounded)
    assert max(little) < max(much)
