"""Frames a second in each render mode that needs no screen. The target is 10 for "rgb_array" on paper-game.

Usage: python -m benchmarks.speed.rendering [SCENARIO]

A frame is a step and a `render()`, over one episode of 200 steps at the equilibrium. The first frame, which builds the
figure, is timed apart. The exit status is 1 if the target is missed by the wall clock.
"""

import sys
import time

import scpf_baselines
import scpf_env

TARGET = 10


def frames_per_second(scenario: str, mode: str) -> float:
    admission = scpf_baselines.solve_equilibrium(scenario).admission
    env = scpf_env.parallel_env(scenario, render_mode=mode)
    env.reset(seed=0, options={"admission": admission})
    actions = dict(zip(env.agents, admission, strict=True))
    began = time.perf_counter()
    env.render()
    ready, cpu = time.perf_counter(), time.process_time()
    while env.agents:
        env.step(actions)
        env.render()
    rate, cpu_rate = env.max_cycles / (time.perf_counter() - ready), env.max_cycles / (time.process_time() - cpu)
    print(f"{mode:9}  {rate:6.1f} frames/s  {cpu_rate:6.1f} per second of CPU  first frame {ready - began:.2f} s")
    return rate


if __name__ == "__main__":
    scenario = sys.argv[1] if len(sys.argv) > 1 else "paper-game"
    frames_per_second(scenario, "ansi")
    sys.exit(frames_per_second(scenario, "rgb_array") < TARGET)
