"""How the paper's findings depend on the sharpness of SLAW's hot spots: `python benchmarks/hot_spots.py`."""

import numpy as np

from scpf_baselines import theory
from scpf_baselines.theory.reproduction import ARRIVAL_FACTORS, USERS_PER_SECTOR, populated, with_arrivals
from scpf_env import Scenario, load_model, load_scenario


def with_hurst(scenario: Scenario, hurst: float) -> Scenario:
    slices = [
        slice_.replace(mobility=slice_.mobility.replace(hurst=hurst)) if slice_.mobility.model == "slaw" else slice_
        for slice_ in scenario.slices
    ]
    return scenario.replace(slices=slices)


def report(hurst: float) -> None:
    for name in ("paper-3", "paper-4"):
        result = theory.analyze(with_hurst(load_scenario(name), hurst))
        print(f"  {name}: norms {result.norm}, heavy-load gains over SS {result.heavy_load_gain['ss']}")
    mixed = [theory.analyze(with_hurst(populated("paper-4", load), hurst)) for load in USERS_PER_SECTOR]
    print("  paper-4 by load: overall gain over GPS", np.array([result.overall_gain["gps"] for result in mixed]))
    print("  paper-4 by load: a uniform slice's gain over GPS", np.array([result.gain["gps"][-1] for result in mixed]))
    game = load_model(with_hurst(load_scenario("paper-game"), hurst))
    gains = [theory.load_gain(with_arrivals(game, factor), "high-load") for factor in ARRIVAL_FACTORS]
    print(f"  paper-game: peak load gains {np.max(gains, axis=0)}, Eq. 30 {theory.saturated_load_gain(game).gain}")


if __name__ == "__main__":
    np.set_printoptions(precision=2, floatmode="fixed")
    for hurst in (0.75, 0.5):
        print(f"hurst = {hurst}")
        report(hurst)
