"""How long a game with outage targets takes to solve, and how well the load model predicts its outage.

Usage: python -m benchmarks.studies.outage [speed] [accuracy]

Both parts use the scenario `services`. The second simulates its equilibrium under each sharing rule, for some minutes.
"""

from __future__ import annotations

import os
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from unittest import mock

import numpy as np

import scpf_env
from benchmarks.rows import Row, run_parts
from scpf_baselines import solve_day, solve_equilibrium
from scpf_env.support import ratio

RULES = ("scpf", "gps", "ss")
REPEATS = 3
RUNS, STEPS, BURN_IN = 64, 4000, 150
PRECISION = 0.015  # the runs go on, STEPS at a time, until each interval is within this part of its outage


def cpu_seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def solving_times(solve: Callable[[], object]) -> tuple[float, float]:
    """Return the CPU seconds of a solve with an empty cache of results, and of the same solve again."""
    with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ, SCPF_CACHE_DIR=folder):
        return cpu_seconds(solve), cpu_seconds(solve)


def speed() -> Iterator[Row]:
    """The times leave out the channel tables and compiling, which an untimed solve has done."""
    services = scpf_env.load_scenario("services")
    solve_equilibrium(services)
    for sharing in RULES:
        model = scpf_env.load_model(services.replace(sharing=sharing))
        first, again = zip(*(solving_times(lambda m=model: solve_equilibrium(m)) for _ in range(REPEATS)), strict=True)
        detail = f"{statistics.median(again):.2f} s from the cache"
        yield Row(f"solving services under {sharing}, s", statistics.median(first), at_most=20, detail=detail)

    model = scpf_env.load_model(services)
    admission = solve_equilibrium(model).admission
    yield Row(
        "one call of outage, s", statistics.median(cpu_seconds(lambda: model.outage(admission)) for _ in range(9))
    )
    variants = [services.replace(name=f"variant-{index}") for index in range(REPEATS)]
    seconds = [cpu_seconds(lambda variant=variant: scpf_env.Simulator(variant, 1)) for variant in variants]
    yield Row("a simulator for a new scenario on known maps, s", statistics.median(seconds))

    periods = [{"arrival_factor": factor} for factor in (0.5, 1.5, 1.2, 0.8)]
    day = services.replace(period_duration=1800, slices=[own.replace(periods=periods) for own in services.slices])
    scpf_env.load_model(day)
    yield Row("solving services with four periods, s", solving_times(lambda: solve_day(day))[0])


def accuracy() -> Iterator[Row]:
    """The model's outage must be within 2% of the simulated one."""
    services = scpf_env.load_scenario("services")
    for sharing in RULES:
        scenario = services.replace(sharing=sharing)
        equilibrium = solve_equilibrium(scenario)
        if sharing == "ss":  # slices do not affect each other, and one with few users is far quicker by itself
            parts = [simulated_outage(alone(scenario, v), equilibrium.admission) for v in range(scenario.num_slices)]
            simulated, margins = np.sum(parts, axis=0)
        else:
            simulated, margins = simulated_outage(scenario, equilibrium.admission)

        for v, slice_ in enumerate(scenario.slices):
            yield Row(
                f"error in the outage of {slice_.name} under {sharing}",
                abs(equilibrium.outage[v] / simulated[v] - 1),
                at_most=0.02,
                detail=f"model {equilibrium.outage[v]:.5f}, simulated {simulated[v]:.5f} ± {margins[v]:.5f}",
            )


def alone(scenario: scpf_env.Scenario, index: int) -> scpf_env.Scenario:
    """Return the scenario in which only one slice has arrivals."""
    slices = [own if v == index else own.replace(arrival_rate=0) for v, own in enumerate(scenario.slices)]
    return scenario.replace(slices=slices)


def simulated_outage(scenario: scpf_env.Scenario, admission: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each slice's outage over independent runs, and the half-width of its 95% interval."""
    simulator = scpf_env.Simulator(scenario, RUNS)
    simulator.count_rates = False
    simulator.reset(seed=0)
    batch = np.repeat(admission[None], RUNS, axis=0)
    for _ in range(BURN_IN):
        simulator.step(batch)

    below, load = np.zeros((2, RUNS, scenario.num_slices))
    while True:
        for _ in range(STEPS):
            result = simulator.step(batch)
            below += result.below_min_rate
            load += result.carried_load
        outage = ratio(below.sum(axis=0), load.sum(axis=0))
        errors = ratio(below - outage * load, load.mean(axis=0))
        margin = 2 * errors.std(axis=0, ddof=1) / np.sqrt(RUNS)
        if (margin <= PRECISION * outage).all():
            return outage, margin


if __name__ == "__main__":
    sys.exit(run_parts([speed, accuracy], sys.argv[1:]))
