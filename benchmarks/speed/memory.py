"""Memory must not grow in a long run. Each check has a process of its own, since a process's peak never falls."""

import resource
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import scpf_env
from benchmarks.rows import Row
from benchmarks.speed.timing import size

EPISODE = 200  # steps
DRAWS = 50  # of cities, at each reset


def peak_megabytes() -> float:
    units_in_a_megabyte = 2**20 if sys.platform == "darwin" else 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / units_in_a_megabyte


def peaks_while_stepping(episodes: int) -> list[float]:
    """Return the peak memory after each episode."""
    env = scpf_env.parallel_env("tiny", EPISODE)
    actions = {agent: np.ones(4) for agent in env.possible_agents}
    peaks = []
    for _ in range(episodes):
        env.reset()
        while env.agents:
            env.step(actions)
        peaks.append(peak_megabytes())
    return peaks


def peaks_while_drawing(resets: int) -> list[float]:
    """Return the peak memory after each reset."""
    simulator = scpf_env.Simulator("cities", DRAWS, seed=0)
    peaks = []
    for _ in range(resets):
        simulator.reset()
        peaks.append(peak_megabytes())
    return peaks


def in_new_process(peaks: Callable[[int], list[float]], count: int) -> list[float]:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(peaks, count).result()


def memory() -> Iterator[Row]:
    peaks = in_new_process(peaks_while_stepping, size(10**6 // EPISODE, 10))
    early = peaks[2000 // EPISODE - 1]
    yield Row("peak memory after a million steps / after 2000", peaks[-1] / early, at_most=1.01)

    peaks = in_new_process(peaks_while_drawing, size(10_000 // DRAWS))
    early = peaks[size(2000 // DRAWS) - 1]
    yield Row("peak memory after 10,000 draws of cities / after 2000", peaks[-1] / early, at_most=1.1)
    yield Row("that peak (GiB)", peaks[-1] / 2**10, key="cities_memory")
