import numpy as np
import pytest
from scipy import special, stats

import scpf_env
from scpf_env.kernels.tracks import LEVEL_BITS
from scpf_env.radio.channel import DRAWS_PER_CELL, NEAR_SITES, Channel, Grid
from scpf_env.radio.layout import build_layout
from scpf_env.radio.propagation import fading_variance
from scpf_env.scenario.networks import CellularNetwork
from tests.core.games import assert_mean, small_cellular
from tests.oracles.plain_numpy import receive


def network(**settings):
    settings = CellularNetwork(kind="cellular", **settings)
    return build_layout(settings), settings.radio


def reciprocal_rate(radio, level):
    return 1 / (radio.bandwidth * np.array(radio.mcs.efficiency)[level])


def test_the_layout_has_19_sites_200_metres_apart():
    layout, _ = network()
    distances = np.hypot(*(layout.sites[:, None] - layout.sites).T)
    assert layout.sector_site.shape == (57,)
    assert distances[~np.eye(19, dtype=bool)].min() == pytest.approx(200)
    assert np.isclose(distances, 200).sum() == 2 * 42  # the edges of a hexagonal patch of two rings


def test_uniform_users_see_the_expected_sinr_percentiles_with_wrap_around():
    layout, radio = network(wrap_around=True)
    rng = np.random.default_rng(0)
    one_cell = rng.random((6000, 2)) @ [[200, 0], [100, 100 * np.sqrt(3)]]  # with wrap-around all cells are alike
    sinr = 10 * np.log10(
        Channel(layout, radio).sample(one_cell + layout.sites[rng.integers(19, size=6000)] / 2, 16).sinr
    )
    np.testing.assert_allclose(np.percentile(sinr, [5, 50, 95]), [-3.9, 2.5, 14.6], atol=0.25)
    assert 0.001 < (sinr < -6.7).mean() < 0.006


@pytest.mark.parametrize("variance", [0, 0.07, 1])
@pytest.mark.parametrize("position", [(3, 4), (95, 30), (-310, 280)])
def test_the_compiled_channel_is_the_one_written_out_in_numpy(position, variance):
    layout, radio = network()
    channel, count = Channel(layout, radio, variance), 20_000
    drawn = channel.sample(np.full((count // 100, 2), position, float), 100)
    x, y = np.full((count, 2), position, float).T
    sector, reciprocal = receive(
        layout, radio, x, y, np.full(count, variance) if variance else None, np.random.default_rng(0)
    )
    assert_mean(reciprocal_rate(radio, channel.level(drawn.sinr)).ravel() - reciprocal, 0)
    assert_mean(np.eye(57)[drawn.sector.ravel()] - np.eye(57)[sector], 0)


def test_the_table_has_the_distribution_of_the_channel_that_filled_it():
    layout, radio = network(rings=1)
    grid = Grid.over(layout, 12.0)
    table = Channel(layout, radio, 0.07).tabulate(grid).reshape(grid.rows * grid.columns, -1)
    channel = Channel(layout, radio, 0.07, seed=1)
    fresh = channel.sample(grid.centres(np.arange(grid.rows), np.arange(grid.columns)), 2000)
    sector, level = np.divmod(table, 1 << LEVEL_BITS)
    expected = reciprocal_rate(radio, channel.level(fresh.sinr))
    error = reciprocal_rate(radio, level).mean(axis=1) - expected.mean(axis=1)
    assert_mean(error, 0)
    assert error.std() < 0.6 * expected.std(axis=1).mean() / np.sqrt(table.shape[1]), "better than independent draws"
    for b in range(21):
        error = (sector == b).mean(axis=1) - (fresh.sector == b).mean(axis=1)
        assert_mean(error, 0)
        assert np.abs(error).max() < 1 / table.shape[1] + 5 * 0.5 * np.sqrt(1 / DRAWS_PER_CELL + 1 / 2000)


@pytest.mark.parametrize(("model", "bound"), [("paper", 0.005), ("urban-micro", 0.02)])
def test_averaging_far_interferers_barely_changes_the_mean_delay(model, bound):
    layout, radio = network(rings=7, radio={"model": model})
    channel, rng = Channel(layout, radio, 0.07), np.random.default_rng(0)
    means = []
    for centre in layout.area.from_unit_square(rng.random((24, 2))):
        tile = centre + rng.uniform(-37, 37, (48, 2))
        drawn = [channel.sample(tile, 1000, near_sites=near) for near in (NEAR_SITES, None)]
        means.append([reciprocal_rate(radio, channel.level(each.sinr)).mean() for each in drawn])
    approximate, exact = np.mean(means, axis=0)
    assert approximate == pytest.approx(exact, rel=bound)


@pytest.mark.parametrize("speed", [0.0, 0.03, 1.0, 4.0])
def test_fading_variance_is_that_of_clarkes_process_averaged_over_a_second(speed):
    times = (np.arange(1000) + 0.5) / 1000
    correlation = special.j0(2 * np.pi * speed * 2.5e9 / 299_792_458 * np.abs(times[:, None] - times))
    assert fading_variance(np.array(speed), 2.5) == pytest.approx((correlation**2).mean(), rel=0.01)


def test_fast_fading_is_a_gamma_law_with_mean_one():
    layout, radio = network(rings=0, radio={"shadowing": 0})
    at_boresight = np.array([[50.0, 0.0]])
    steady = Channel(layout, radio).sample(at_boresight).signal
    faded = Channel(layout, radio, 0.07).sample(at_boresight, 5000).signal[0] / steady[0]
    assert 10 * np.log10(steady) == pytest.approx(41 + 17 - (36.7 * np.log10(50) + 22.7 + 26 * np.log10(2.5)) + 104)
    assert stats.kstest(faded, stats.gamma(1 / 0.07, scale=0.07).cdf).pvalue > 1e-3


def test_a_users_own_path_loss_and_mcs_table_are_used():
    layout, radio = network(rings=0, radio={"shadowing": 0, "path_loss": lambda metres: 40 + 30 * np.log10(metres)})
    signal = Channel(layout, radio).sample(np.array([[100.0, 0.0]])).signal
    assert 10 * np.log10(signal) == pytest.approx(41 + 17 - 100 + 104)
    one_rate = {"kind": "cellular", "rings": 0, "radio": {"mcs": {"thresholds": [0], "efficiency": [2]}}}
    np.testing.assert_allclose(scpf_env.load_model(small_cellular(network=one_rate)).reciprocal_capacity, 1 / 20)
