import numpy as np
import pytest

from tests.oracles.winner import PERCENTILES, WINNER, drop, uniform_users


@pytest.fixture(scope="module")
def samples():
    return drop(20_000)


@pytest.mark.parametrize("name", WINNER)
def test_the_channel_gives_the_winner_percentiles(samples, name):
    published, allowed = WINNER[name]
    assert np.percentile(samples[name], PERCENTILES) == pytest.approx(published, abs=allowed)


def plain_drop(users, rng):
    """ITU-R M.2135 urban micro written out link by link, sharing no formula with the package."""
    lattice = np.array([200 * (a + b * np.exp(1j * np.pi / 3)) for a in range(-2, 3) for b in range(-2, 3)])
    sites = lattice[np.abs(lattice) < 401]
    position = uniform_users(np.c_[sites.real, sites.imag], 200, users, rng) @ [1, 1j]
    copies = np.r_[0, 200 * (4 + 1j * np.sqrt(3)) * np.exp(1j * np.pi / 3 * np.arange(6))]
    offset = position[:, None, None] - sites[:, None] - copies
    offset = np.take_along_axis(offset, np.abs(offset).argmin(axis=2, keepdims=True), axis=2)[..., 0]
    d, indoor = np.abs(offset), rng.random((users, 1)) < 0.5
    depth = indoor * rng.uniform(0, np.minimum(25, d))
    near = np.exp(-(d - depth) / 36)
    sight = rng.random(d.shape) < np.minimum(18 / (d - depth), 1) * (1 - near) + near
    log_d, log_f = np.log10(d), np.log10(2.5)
    clear = np.where(d < 150, 22 * log_d + 28 + 20 * log_f, 40 * log_d + 7.8 - 18 * np.log10(9 * 0.5) + 2 * log_f)
    loss = np.where(sight, clear, 36.7 * log_d + 22.7 + 26 * log_f) + indoor * (20 + depth / 2)
    loss += rng.normal(0, np.where(indoor, 7, np.where(sight, 3, 4)))
    across = np.angle(offset[..., None] * np.exp(-2j * np.pi / 3 * np.arange(3)), deg=True)
    down = np.degrees(np.arctan(8.5 / d))[..., None]
    pattern = np.minimum(12 * (across / 70) ** 2 + 12 * ((down - 12) / 15) ** 2, 20)
    gain = (17 - 2 - pattern - loss[..., None]).reshape(users, -1)
    serving = ((gain >= gain.max(axis=1, keepdims=True) - 1) * rng.random(gain.shape)).argmax(axis=1)
    power = 10 ** ((41 + gain) / 10)
    signal = power[np.arange(users), serving]
    sinr = signal / (power.sum(axis=1) - signal + 10 ** ((-174 + 70 + 7) / 10))
    return {"Wideband SINR": 10 * np.log10(sinr), "Coupling gain": gain[np.arange(users), serving]}


def test_the_channel_has_the_distribution_of_a_plain_implementation(samples):
    levels = np.arange(5, 100, 5)
    standard_error = 0.5 * np.sqrt(1 / 20_000 + 1 / 30_000)  # of a difference between two shares of users, at most
    for name, plain in plain_drop(30_000, np.random.default_rng(1)).items():
        below = (plain[:, None] < np.percentile(samples[name], levels)).mean(axis=0)
        assert below == pytest.approx(levels / 100, abs=4 * standard_error)
