"""Fit the calibrated setting to the load norms of Table II, and show what each of its three changes does alone.

Usage: python -m benchmarks.studies.calibration [fitting] [causes]

The part `fitting` reads norms only, never a gain or an angle. It prints the table `FITS` of
scpf_baselines/theory/calibration.py, which the part `causes` reads. Fitting takes about two minutes, and adds about
0.9 GB of maps to the cache; set SCPF_CACHE_DIR to keep them apart.

`fit` says which norm fixes each scenario's area. The game of Figure 5 has scenario 4's area and norms.
"""

import functools
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from benchmarks.rows import Row, run_parts
from scpf_baselines import theory
from scpf_baselines.theory.calibration import FITS, Fit, adjusted
from scpf_baselines.theory.findings import TABLE_2

T = TypeVar("T")
RADII = range(180, 460, 10)  # m; the cells fill 458
HURSTS = [hundredths / 100 for hundredths in range(50, 90)]
MAPS = (1, 2, 3, 4)  # of the slices of paper-3, in order


def closest(grid: Sequence[T], norm: Callable[[T], float], goal: float) -> T:
    """Bisect a grid along which the norm falls, if not quite steadily, and give the best point that was tried."""
    errors: dict[T, float] = {}
    while grid:
        middle = len(grid) // 2
        errors[grid[middle]] = error = norm(grid[middle]) - goal
        grid = grid[middle + 1 :] if error > 0 else grid[:middle]
    return min(errors, key=lambda point: abs(errors[point]))


def uniform_radius(goal: float) -> int:
    return closest(RADII, lambda radius: theory.analyze(adjusted("paper-1", Fit(radius, {}))).norm[0], goal)


@functools.cache
def map_norms(radius: int, hurst: float) -> np.ndarray:
    return theory.analyze(adjusted("paper-3", Fit(radius, dict.fromkeys(MAPS, hurst)))).norm


def sharpened(radius: int, maps: Sequence[int], goal: float) -> Fit:
    def fitted(seed: int) -> float:
        return closest(HURSTS, lambda hurst: map_norms(radius, hurst)[MAPS.index(seed)], goal)

    return Fit(radius, {seed: fitted(seed) for seed in maps})


def fit() -> dict[str, Fit]:
    """A uniform slice's norm fixes the area, and in scenario 3 the aggregate norm does.

    Scenario 2 has neither, and takes the area of scenario 1. The game mixes slices as scenario 4 does, and takes its.
    """
    uniform, aligned, orthogonal, mixed = (rows[0] for rows in TABLE_2.values())

    def aggregate_norm(radius: int) -> float:
        return theory.analyze(adjusted("paper-3", sharpened(radius, MAPS, orthogonal.norm))).aggregate_norm

    small, wide = uniform_radius(uniform.norm), uniform_radius(TABLE_2["paper-4"][-1].norm)
    return {
        "paper-1": Fit(small, {}),
        "paper-2": sharpened(small, MAPS[:1], aligned.norm),
        "paper-3": sharpened(closest(RADII, aggregate_norm, orthogonal.aggregate_norm), MAPS, orthogonal.norm),
        "paper-4": sharpened(wide, MAPS[:1], mixed.norm),
        "paper-game": sharpened(wide, MAPS[:2], mixed.norm),
    }


def fitting() -> Iterator[Row]:
    fits = fit()
    for name, found in fits.items():
        print(f'"{name}": {found},')
    yield Row("Scenarios whose fit is not the one in FITS", sum(fits[name] != FITS[name] for name in fits), at_most=0)


def causes() -> Iterator[Row]:
    """Means over the slices of paper-3, with each change alone. The gain is over SS, under heavy load."""
    whole = FITS["paper-3"]
    changes = {
        "none": (Fit(None, {}), False),
        "the radio": (Fit(None, {}), True),
        "the area": (Fit(whole.area_radius, {}), False),
        "the hot spots": (Fit(None, whole.hurst), False),
        "all three": (whole, True),
    }
    for change, (part, steady) in changes.items():
        result = theory.analyze(adjusted("paper-3", part, steady_association=steady))
        figures = {
            "norm": result.norm.mean(),
            "aggregate norm": result.aggregate_norm,
            "gain": result.heavy_load_gain["ss"].mean(),
        }
        for name, value in figures.items():
            yield Row(f"paper-3, changing {change}: {name}", value, key=f"calibration/{change}/{name}")


if __name__ == "__main__":
    sys.exit(run_parts([fitting, causes], sys.argv[1:]))
