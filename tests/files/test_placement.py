from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scpf_env.importers.settings import TraceMobility
from scpf_env.importers.traces import Coverage, find_centres, make_loops, place, read_trace

ONE_SITE = np.zeros((1, 2))


def test_a_crossing_is_cut_at_the_edge_of_coverage_and_walked_back():
    time, x, y = np.array([[0.0, 40], [-200, 200], [60, 60]])
    loops = make_loops(time, x, y, np.array([True]), ONE_SITE, 100)
    np.testing.assert_allclose([loops.time, loops.x, loops.y], [[0, 16, 32], [-80, 80, -80], [60, 60, 60]])


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(0, 10**6), st.floats(30, 300))
def test_loops_spend_their_time_where_the_covered_trace_does(seed, radius):
    rng = np.random.default_rng(seed)
    time, sites = np.cumsum(rng.uniform(1, 20, 30)), rng.uniform(-200, 200, (6, 2))
    x, y = rng.uniform(-300, 300, (2, 20))[:, np.sort(rng.integers(0, 20, 30))]  # with pauses
    joined = rng.random(29) < 0.8
    loops = make_loops(time, x, y, joined, sites, radius)

    instants, step = np.linspace(time[0], time[-1], 100_000, endpoint=False, retstep=True)
    points = np.c_[np.interp(instants, time, x), np.interp(instants, time, y)]
    covered = np.linalg.norm(points[:, None] - sites, axis=2).min(axis=1) <= radius
    covered &= joined[np.searchsorted(time, instants, side="right") - 1]
    slack = step * 2 * len(loops.starts)  # one step at each end of each piece
    assert loops.seconds == pytest.approx(covered.sum() * step, abs=slack)
    moment = sum(np.trapezoid(loops.x[a:b], loops.time[a:b]) for a, b in pairwise(loops.starts)) / 2
    assert moment == pytest.approx(points[covered, 0].sum() * step, abs=300 * slack)
    for a, b in pairwise(loops.starts):
        assert loops.time[a] == 0 and (np.diff(loops.time[a:b]) > 0).all()
        assert (loops.x[a], loops.y[a]) == (loops.x[b - 1], loops.y[b - 1])


def placed(coverage, *mobilities):
    traces = [(mobility, read_trace(mobility)) for mobility in mobilities]
    centres = find_centres([(given.centre, trace) for given, trace in traces], coverage)
    return [place(trace, centre, coverage) for (_, trace), centre in zip(traces, centres, strict=True)]


def walk(write, start, name="walk.csv", **given):
    return TraceMobility(file=write(f"t,x,y\n0,{start},0\n50,{start + 50},0\n", name), **given)


def test_a_trace_that_fits_a_generated_layout_stays_where_it_is(write):
    [(loops, _)] = placed(Coverage(ONE_SITE, 100), walk(write, 20))
    assert loops.x.tolist() == [20, 70, 20]


def test_distant_traces_move_onto_a_generated_layout_together(write):
    (first, usage), (second, _) = placed(Coverage(ONE_SITE, 100), walk(write, 5000), walk(write, 5100, "b.csv"))
    assert (first.x[0], second.x[0]) == (-75, 25)
    assert "placed with centre = { x = 5075.0, y = 0.0 }" in usage.remarks


def test_the_layout_goes_where_users_spend_their_time(write):
    rows = [f"{t},a,47.0,9.0" for t in range(0, 101, 10)] + [f"{t},b,47.1,9.1" for t in range(0, 301, 10)]
    mobility = TraceMobility(file=write("\n".join(["t,user,lat,lon", *rows, "900,b,47.1,9.1"])))
    [(_, usage)] = placed(Coverage(ONE_SITE, 100), mobility)
    assert (usage.used_seconds, usage.outside_seconds, usage.gap_seconds, usage.recorded_seconds) == (
        300,
        100,
        600,
        1000,
    )


def test_a_trace_is_moved_onto_real_sites_only_on_request(write):
    coverage = Coverage(np.array([[900.0, 0]]), 100, anchored=True)
    with pytest.raises(ValueError, match=r"4\.1 km from the nearest site"):
        placed(coverage, walk(write, 5000))
    assert placed(coverage, walk(write, 5000, centre={"x": 5000, "y": 0}))[0][0].x[0] == 900
    assert placed(coverage, walk(write, 5000, centre="busiest"))[0][0].x[0] == 875


def test_frames_that_disagree_are_named(write):
    rome = Coverage(ONE_SITE, 100, anchored=True, origin=(12.48, 41.9))
    with pytest.raises(ValueError, match="set crs"):
        placed(rome, walk(write, 0))
    with pytest.raises(ValueError, match="look swapped"):
        placed(rome, TraceMobility(file=write("t,lat,lon\n0,12.48,41.9\n9,12.48,41.9001\n")))
