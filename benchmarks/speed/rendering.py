"""Frames a second on `paper-game`, in each render mode that needs no screen."""

import time
from collections.abc import Iterator

import scpf_env
from benchmarks.rows import Row
from benchmarks.speed.timing import size
from scpf_baselines import solve_equilibrium


def rendering() -> Iterator[Row]:
    """A frame is a step and a `render()`. The first frame, which builds the figure, is timed apart."""
    admission = solve_equilibrium("paper-game").admission
    for mode, goal in (("ansi", None), ("rgb_array", 10)):
        env = scpf_env.parallel_env("paper-game", size(200, 5), render_mode=mode)
        env.reset(seed=0, options={"admission": admission})
        actions = dict(zip(env.agents, admission, strict=True))

        began = time.perf_counter()
        env.render()
        ready = time.perf_counter()
        cpu_ready = time.process_time()
        while env.agents:
            env.step(actions)
            env.render()
        rate = env.max_cycles / (time.perf_counter() - ready)
        cpu_rate = env.max_cycles / (time.process_time() - cpu_ready)
        yield Row(f"{mode}, frames a second", rate, goal, detail=f"first frame {ready - began:.2f} s")
        yield Row(f"{mode}, frames in a second of CPU", cpu_rate, key=f"frames_{mode}")
