"""The WINNER+ calibration of ITU-R M.2135's urban micro channel: its published percentiles, and its drop of users."""

import numpy as np

import scpf_env
from scpf_env.radio import propagation
from scpf_env.radio.channel import Channel
from scpf_env.radio.layout import build_layout
from scpf_env.support.arrays import FloatArray

PERCENTILES = (5, 50, 95)
# dB, from the WINNER+ calibration curves as distributed in github.com/openwns/ofdma-tests; then the allowed error.
WINNER = {"Wideband SINR": ((-3.01, 5.57, 15.33), 0.5), "Coupling gain": ((-117.09, -88.29, -59.79), 1.0)}
CALIBRATION = {
    "network": {"kind": "cellular", "wrap_around": True, "radio": {"model": "urban-micro", "fast_fading": False}},
    "slices": [{"share": 1, "normalized_btd_target": 10, "arrival_rate": 1}],
}


def uniform_users(sites: FloatArray, spacing: float, count: int, rng: np.random.Generator) -> FloatArray:
    """(count, 2): uniform over the sites' hexagons, at least 10 m from a site."""
    offsets = rng.uniform(-spacing, spacing, (6 * count, 2))
    sides = np.radians([0, 60, 120])
    inside = np.abs(offsets @ [np.cos(sides), np.sin(sides)]).max(axis=1) <= spacing / 2
    offsets = offsets[inside & (np.hypot(*offsets.T) >= propagation.MIN_DISTANCE)][:count]
    return sites[rng.integers(len(sites), size=count)] + offsets


def drop(users: int, draws: int = 20) -> dict[str, FloatArray]:
    """Samples in dB of each quantity in WINNER, from the channel that fills the simulator's tables."""
    network = scpf_env.load_scenario(CALIBRATION).network
    layout, radio = build_layout(network), network.radio
    positions = uniform_users(layout.sites, network.inter_site_distance, users, np.random.default_rng(0))
    drawn = Channel(layout, radio).sample(positions, draws)
    gain = 10 * np.log10(drawn.signal) + propagation.noise_power(radio) - radio.transmit_power
    return {"Wideband SINR": 10 * np.log10(drawn.sinr).ravel(), "Coupling gain": gain.ravel()}
