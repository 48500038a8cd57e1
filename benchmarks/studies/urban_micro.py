"""Compare the urban micro channel with the WINNER+ calibration of ITU-R M.2135, and draw both.

Run: python -m benchmarks.studies.urban_micro [--figure docs/images/urban-micro.png]

The WINNER+ curves list no assumptions, so the radio's defaults are those of the IMTAphy simulator. The measurement
takes 100,000 uniform positions, with 20 draws each. It uses wrap-around, and no fast fading. The coupling gain is the
received over the transmitted power.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

from scpf_env.support.arrays import FloatArray
from tests.oracles.winner import PERCENTILES, WINNER, drop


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
