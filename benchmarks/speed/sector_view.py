"""The speed of `SectorBatch` over that of the bare simulator on the same episodes.

Usage: python -m benchmarks.speed.sector_view [SCENARIO]

Each side steps 64 games on one thread, with the same random levels whose mean is the equilibrium. They are timed in
turns, by CPU time, and the median ratio is reported. The exit status is 1 if a target is missed.
"""

import sys
import time

import numpy as np

import scpf_baselines
import scpf_env

GAMES, STEPS, TURNS = 64, 20, 15
TARGETS = {("slice", False): 0.7, ("sector", False): 0.7, ("difference", True): 0.6}  # by reward and `assisted`


def seconds(step, actions) -> float:
    began = time.process_time()
    for action in actions:
        step(action)
    return time.process_time() - began


def speed_ratio(scenario: str, reward: str, assisted: bool) -> float:
    admission = scpf_baselines.solve_equilibrium(scenario).admission
    levels = np.random.default_rng(0).binomial(1, admission.clip(0, 1), (STEPS, GAMES, *admission.shape))
    bare = scpf_env.Simulator(scenario, GAMES, 0)
    view = scpf_env.SectorBatch(scenario, GAMES, 0, reward=reward, assisted=assisted, max_cycles=STEPS * TURNS)
    bare.reset(admission=admission)
    view.reset(options={"admission": admission})
    times = np.array([(seconds(bare.step, levels.astype(float)), seconds(view.step, levels)) for _ in range(TURNS)])
    ratio, rate = np.median(times[:, 0] / times[:, 1]), STEPS * levels[0].size / np.median(times[:, 1])
    print(f"{reward=:<10} {assisted=!s:5} {ratio:.2f} of the simulator's speed, {rate / 1e6:.1f} million agent-steps/s")
    return float(ratio)


if __name__ == "__main__":
    scenario = sys.argv[1] if len(sys.argv) > 1 else "paper-game"
    sys.exit(min(speed_ratio(scenario, *view) - target for view, target in TARGETS.items()) < 0)
