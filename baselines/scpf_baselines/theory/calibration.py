"""The paper's scenarios, calibrated so that their load norms are those of its Table II.

Only the size of the users' area and the sharpness of each map's hot spots are fitted, and only to the norms.
`python -m benchmarks.studies.calibration` makes the fit.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from scpf_env import Scenario, load_scenario

# Not fitted: as in the authors' later simulator, neither shadowing nor fading decides which sector serves a user.
STEADY_ASSOCIATION = {"wrap_around": True, "radio": {"shadowing": 0, "fast_fading": False}}


class Fit(NamedTuple):
    """The radius of the users' area in metres, and SLAW's Hurst parameter by map seed. What is left out stays."""

    area_radius: int | None
    hurst: Mapping[int, float]


FITS = {
    "paper-1": Fit(area_radius=260, hurst={}),
    "paper-2": Fit(area_radius=260, hurst={1: 0.63}),
    "paper-3": Fit(area_radius=250, hurst={1: 0.6, 2: 0.57, 3: 0.58, 4: 0.58}),
    "paper-4": Fit(area_radius=370, hurst={1: 0.6}),
    "paper-game": Fit(area_radius=370, hurst={1: 0.6, 2: 0.54}),
}


def calibrated(name: str) -> Scenario:
    """The calibrated version of a built-in scenario."""
    scenario = adjusted(name, FITS[name])
    return scenario.replace(name=f"calibrated-{name}", description=f"{name}, fitted to the load norms of Table II")


def adjusted(name: str, fit: Fit, *, steady_association: bool = True) -> Scenario:
    """A built-in cellular scenario with another area and other hot spots."""
    data = load_scenario(name).model_dump()
    data["network"] |= {"area_radius": fit.area_radius, **(STEADY_ASSOCIATION if steady_association else {})}
    for mobility in (slice_["mobility"] for slice_ in data["slices"]):
        if mobility.get("map_seed") in fit.hurst:
            mobility["hurst"] = fit.hurst[mobility["map_seed"]]
    return load_scenario(data)
