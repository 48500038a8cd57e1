import numpy as np
import pytest
from scipy import stats

import scpf_baselines
import scpf_env
from scpf_env.mobility.manhattan import BLOCKS, Manhattan
from scpf_env.mobility.paths import Area


def crossings(area, **settings):
    """(walkers, BLOCKS + 1, 2), in blocks from the middle: the way out of each loop."""
    paths = Manhattan(model="manhattan", **settings).paths(area)
    corners = np.column_stack([paths.x, paths.y]).reshape(len(paths.starts) - 1, -1, 2)
    return corners[:, : 2 * BLOCKS + 1 : 2] / 100


def test_users_walk_whole_blocks_and_turn_as_often_as_asked():
    steps = np.diff(crossings(Area(-1e6, -1e6, 2e6, 2e6, False), turn_probability=0.3), axis=1)
    assert (np.sort(np.abs(steps), axis=-1) == [0, 1]).all()
    turned = (steps[:, 1:] * steps[:, :-1]).sum(axis=-1) == 0
    assert turned.mean() == pytest.approx(0.3, abs=4 * np.sqrt(0.3 * 0.7 / turned.size))


def test_all_streets_of_a_disc_are_equally_busy_at_the_end_of_the_walks():
    visited = crossings(Area(-250, -250, 500, 500, True))
    assert np.hypot(*visited.T).max() <= 2.5
    _, counts = np.unique(visited[:, -2:].sum(axis=1), axis=0, return_counts=True)
    assert len(counts) == 32  # the blocks between the 21 crossings within 2.5 of the middle
    assert stats.chisquare(counts).pvalue > 1e-3


def game(**mobility):
    slices = [{"share": 0.5, "normalized_btd_target": 5, "arrival_rate": 0.5, "mobility": mobility}] * 2
    return scpf_env.load_scenario({"network": {"kind": "cellular", "rings": 0}, "slices": slices})


def test_the_simulator_carries_the_load_of_its_equilibrium():
    scenario = game(model="manhattan", block=30)
    result = scpf_baselines.evaluate(scenario, "nash", runs=32, nash_conv=False)
    predicted = scpf_baselines.solve_equilibrium(scenario).carried_load
    assert (np.abs(result.carried_load - predicted) < 2 * result.carried_load_ci).all()


def test_a_block_larger_than_the_network_is_refused():
    with pytest.raises(ValueError, match=r"mobility\.block: .* at most"):
        scpf_env.load_model(game(model="manhattan", block=5000))
