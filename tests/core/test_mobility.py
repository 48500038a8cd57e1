import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import spatial, stats
from scipy.sparse import csgraph

import scpf_env
from scpf_env.kernels.tracks import FRACTION
from scpf_env.kernels.trips import plan_trip
from scpf_env.mobility.paths import Area, Paths, tour
from scpf_env.mobility.slaw import find_clusters, fractal_waypoints, truncated_pareto
from scpf_env.mobility.waypoint import RandomWaypoint
from scpf_env.model.legs import sample_paths
from scpf_env.radio.channel import Grid
from tests.core.games import assert_mean, small_cellular

RADIUS = 200 * np.sqrt(np.sqrt(3) / (2 * np.pi))  # of one site's area


def test_the_mean_random_waypoint_leg_in_a_disc_is_0_9054_radii():
    paths = RandomWaypoint().paths(Area(-1, -1, 2, 2, round=True))
    legs = np.hypot(np.diff(paths.x), np.diff(paths.y))
    assert_mean(legs[legs > 0][::2], 0.9054)


def test_random_waypoint_users_start_and_stay_in_the_stationary_state():
    mobility = {"model": "random-waypoint", "speed": 1, "max_speed": 9}
    game = small_cellular({"share": 1, "population": 20_000, "mobility": mobility}, ticks_per_step=1)
    sim = scpf_env.Simulator(game, seed=0)
    sim.reset()
    for _ in range(2):
        before = sim.users().position
        sim.step(np.zeros((1, 1, 3)))
        assert_mean(np.hypot(*before.T) < RADIUS / 2, 0.469)
        # Slow legs last longer, so the mean speed is the harmonic one. The few users who turn cover less ground.
        assert np.hypot(*(sim.users().position - before).T).mean() == pytest.approx(8 / np.log(9), rel=0.04)
        assert np.hypot(*before.T).max() <= RADIUS
        for _ in range(100):
            sim.step(np.zeros((1, 1, 3)))


@given(st.integers(0, 10**6))
def test_legs_keep_the_positions_that_a_path_has_at_whole_seconds(seed):
    rng = np.random.default_rng(seed)
    loops = [tour(rng.uniform(1, 9, (5, 2)), rng.uniform(0.5, 20, 5), rng.choice([0, 0.4, 3], 5)) for _ in range(2)]
    legs = sample_paths(Paths.join(loops), Grid(0, 0, 1, 10, 10)).legs
    for index, (time, x, _) in enumerate(loop.T for loop in loops):
        own = legs[legs["loop"] == index]
        followed = np.concatenate([leg["x"] + leg["vx"] * np.arange(leg["ticks"]) for leg in own]) / 2**FRACTION
        np.testing.assert_allclose(followed, np.interp(np.arange(time[-1]), time, x), atol=1e-6)
        assert legs[own["next"][-1]] == own[0]


@pytest.mark.parametrize(("hurst", "count"), [(0.7, 2000), (0.75, 2000), (0.85, 20_000)])
def test_slaw_waypoints_have_the_hurst_parameter_asked_for(hurst, count):
    """Whole counts in 4⁸ squares have a variance of at least 4⁸/count − 1, so a higher H needs more waypoints."""
    points = fractal_waypoints(count, hurst, np.random.default_rng(3))
    counts = [np.histogram2d(*points.T, 2**level, [[0, 1]] * 2)[0] for level in range(1, 9)]
    variance = [(level / level.mean()).var() for level in counts]
    slope = np.polyfit(np.arange(8) * np.log(4), np.log(variance), 1)[0]
    assert 1 - slope / 2 == pytest.approx(hurst, abs=0.015)
    assert variance[0] == pytest.approx(0.8, rel=0.02)


def test_clusters_are_the_connected_components_within_reach():
    points = 900 * fractal_waypoints(600, 0.75, np.random.default_rng(0))
    count, labels = csgraph.connected_components(spatial.distance_matrix(points, points) <= 50)
    assert {frozenset(c) for c in find_clusters(points, 50)} == {
        frozenset(np.flatnonzero(labels == k)) for k in range(count)
    }


def test_a_walker_goes_on_with_probability_proportional_to_distance_to_the_minus_three():
    x, rng, chosen = np.array([0.0, 1, -2, 3]), np.random.default_rng(0), []
    for _ in range(4000):
        order = np.arange(4)
        plan_trip(x, np.zeros(4), order, rng.random(4), np.empty(4))
        assert sorted(order) == [0, 1, 2, 3]
        chosen.append(order[1] - 1)
    weights = np.array([1, 1 / 8, 1 / 27])
    assert_mean(np.eye(3)[chosen], weights / weights.sum())


def test_pauses_are_truncated_pareto_with_exponent_one():
    pauses = truncated_pareto(10, 600, 5000, np.random.default_rng(0))
    assert stats.kstest(pauses, stats.truncpareto(1, 60, scale=10).cdf).pvalue > 1e-3


def test_slaw_slices_are_aligned_on_one_map_and_unrelated_on_two():
    scenario = scpf_env.load_scenario("paper-game")
    first, second = scenario.slices[1:]
    again = first.replace(mobility=first.mobility.replace(max_pause=500))
    loads = scpf_env.load_model(scenario.replace(slices=[first, again, second])).loads(np.ones((3, 57)))
    same_map, other_map = np.corrcoef(loads)[0, 1:]
    assert same_map > 0.99
    assert abs(other_map) < 3 / np.sqrt(19), "within three standard errors of no correlation over 19 sites"
