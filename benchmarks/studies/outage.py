"""How well the load model predicts the outage: `python -m benchmarks.studies.outage`.

It simulates the equilibrium of the scenario `services` under each sharing rule, which takes some minutes.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator

import numpy as np

import scpf_env
from benchmarks.rows import Row, run_parts
from scpf_baselines import solve_equilibrium
from scpf_env.support import ratio

RULES = ("scpf", "gps", "ss")
RUNS, STEPS, BURN_IN = 64, 4000, 150
PRECISION = 0.015  # the runs go on, STEPS at a time, until each interval is within this part of its outage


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
            error = abs(equilibrium.outage[v] / simulated[v] - 1)
            yield Row(f"error in the outage of {slice_.name} under {sharing}", error, at_most=0.02)

            case = f"{sharing}/{slice_.name}"
            percent, margin = 100 * simulated[v], 100 * margins[v]
            interval = (percent - margin, percent + margin)
            yield Row("  the model's outage, %", 100 * equilibrium.outage[v], key=f"outage/model/{case}")
            yield Row("  the simulated outage, %", percent, interval=interval, key=f"outage/simulated/{case}")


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
    sys.exit(run_parts([accuracy], sys.argv[1:]))
