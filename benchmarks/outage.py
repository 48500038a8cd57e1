"""How long a game with outage targets takes to solve, and how well the load model predicts its outage.

Usage: python -m benchmarks.outage [speed] [accuracy]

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

RULES = ("scpf", "gps", "ss")
REPEATS = 3
RUNS, STEPS, BURN_IN = 64, 4000, 150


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
    """The model's outage must be within 2% of the simulated one, or inside that one's 95% interval."""
    services = scpf_env.load_scenario("services")
    for sharing in RULES:
        scenario = services.replace(sharing=sharing)
        equilibrium = solve_equilibrium(scenario)
        simulated, margins = simulated_outage(scenario, equilibrium.admission)
        for slice_, predicted, outage, margin in zip(
            scenario.slices, equilibrium.outage, simulated, margins, strict=True
        ):
            yield Row(
                f"error in the outage of {slice_.name} under {sharing}",
                abs(predicted / outage - 1),
                at_most=max(0.02, margin / outage),
                detail=f"model {predicted:.5f}, simulated {outage:.5f} ± {margin:.5f}",
            )


def simulated_outage(scenario: scpf_env.Scenario, admission: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each slice's outage over independent runs, and the half-width of its 95% interval."""
    simulator = scpf_env.Simulator(scenario, RUNS)
    simulator.count_rates = False
    simulator.reset(seed=0)
    batch = np.repeat(admission[None], RUNS, axis=0)
    for _ in range(BURN_IN):
        simulator.step(batch)

    below, load = np.zeros((2, RUNS, scenario.num_slices))
    for _ in range(STEPS):
        result = simulator.step(batch)
        below += result.below_min_rate
        load += result.carried_load
    outage = below.sum(axis=0) / load.sum(axis=0)
    errors = (below - outage * load) / load.mean(axis=0)
    return outage, 2 * errors.std(axis=0, ddof=1) / np.sqrt(RUNS)


if __name__ == "__main__":
    sys.exit(run_parts([speed, accuracy], sys.argv[1:]))
