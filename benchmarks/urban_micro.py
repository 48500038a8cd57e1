"""Compare the urban micro channel with the WINNER+ calibration of ITU-R M.2135, and draw both.

Run: python benchmarks/urban_micro.py [--figure docs/images/urban-micro.png]

The WINNER+ curves list no assumptions, so the radio's defaults are those of the IMTAphy simulator. The measurement
takes 100,000 uniform positions, with 20 draws each. It uses wrap-around, and no fast fading. The coupling gain is the
received over the transmitted power.

    Percentiles 5 / 50 / 95, dB    scpf-env                     WINNER+
    Wideband SINR                  −2.71 / 5.78 / 15.36         −3.01 / 5.57 / 15.33
    Coupling gain                  −116.82 / −87.68 / −59.51    −117.09 / −88.29 / −59.79
"""

import argparse
import sys
from pathlib import Path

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


def draw(samples: dict[str, FloatArray], path: Path) -> None:
    from matplotlib.figure import Figure

    from scpf_env.rendering import style

    with style.house_style():
        figure = Figure((8.4, 3.3), 100, layout="constrained")
        levels = np.linspace(0.1, 99.9, 500)
        for axes, (name, values) in zip(figure.subplots(1, 2, sharey=True), samples.items(), strict=True):
            axes.plot(np.percentile(values, levels), levels, color=style.COLOURS[0], label="scpf-env, urban-micro")
            axes.plot(WINNER[name][0], PERCENTILES, "o", mfc="none", mec=style.INK, ms=7, label="WINNER+")
            axes.set(xlabel=f"{name} (dB)", ylim=(0, 100), yticks=(0, 25, 50, 75, 100))
            axes.grid(color=style.GROUND)
        figure.axes[0].set_ylabel("Users below (%)")
        figure.axes[0].legend(frameon=False, loc="lower right")
        figure.savefig(path)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--figure", type=Path)
    figure = parser.parse_args().figure
    samples, met = drop(100_000), True
    for name, (published, allowed) in WINNER.items():
        ours = np.percentile(samples[name], PERCENTILES)
        worst = np.abs(ours - published).max()
        print(f"{name}: {' / '.join(f'{v:.2f}' for v in ours)} dB, off by {worst:.2f} (at most {allowed})")
        met &= bool(worst <= allowed)
    if figure:
        draw(samples, figure)
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
