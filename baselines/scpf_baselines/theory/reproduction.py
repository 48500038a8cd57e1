"""The data of the paper's Tables I and II and Figures 1–5, from this project's simulator and solvers."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from scpf_baselines.equilibrium import solve_equilibrium
from scpf_baselines.theory import analyze, load_gain, saturated_load_gain, simulate_gains, static_slicing_optimum
from scpf_baselines.theory.gains import RIVAL_RULES, RULES
from scpf_baselines.theory.simulated import user_btd
from scpf_env import LoadModel, Scenario, Simulator, load_model, load_scenario, user_fractions
from scpf_env.support import whole

SCENARIOS = ("paper-1", "paper-2", "paper-3", "paper-4")
USERS_PER_SECTOR = (0.5, 1, 2, 4, 8, 16, 32)  # over all slices
SAMPLES = 600_000  # users of each slice drawn for one point of Figures 2 and 3, in 2000 to 10,000 runs
RUNS = (2000, 10_000)
TRACES = {"light": 1, "heavy": 16}  # users per sector in Figure 4
TRACE_SECONDS = 600
GAMES = ("paper-game-queueing", "paper-game")
ARRIVAL_FACTORS = (0.1, 0.15, 0.175, 0.2, 0.225, 0.25, 0.3, 0.35, 0.4, 0.5, 0.7, 1, 1.5, 2, 3, 5, 10, 30, 100)
AGREEMENT = 1e-3  # on carried loads

# ‖ρ̃‖, ‖g̃‖, θ and the heavy-load gain over SS, as Table II prints them for each slice
_PUBLISHED = {
    "paper-1": [(0.27, 0.27, 7.09, 1.01)] * 4,
    "paper-2": [(0.32, 0.32, 6.18, 1.01)] * 4,
    "paper-3": [(0.36, 0.26, 41.78, 1.83)] * 4,
    "paper-4": [(0.36, 0.23, 25.52, 1.70)] * 2 + [(0.19, 0.23, 48.00, 1.24)] * 2,
}

Row = dict[str, Any]
Rows = Iterator[tuple[str, Row]]  # each with the name of its table


def reproduce(seed: int = 0, progress: Callable[[int, int, str], None] | None = None) -> dict[str, list[Row]]:
    """The rows of every table and figure, by name. `progress` is told the parts done, their number, and the next."""
    seed = whole(seed, "seed", 0)
    parts: list[tuple[str, Callable[[], Rows]]] = [("Table I", table_1)]
    for name in SCENARIOS:
        parts += [(f"Table II, {name}", partial(geometry, name)), (f"Figure 1, {name}", partial(snapshot, name, seed))]
        parts += [(f"Figures 2 and 3, {name}", partial(btd_gains, name, load, seed)) for load in USERS_PER_SECTOR]
    parts += [(f"Figure 4, {name}", partial(one_user, name, seed)) for name in ("paper-1", "paper-3")]
    parts += [(f"Figure 5, {name}", partial(load_gains, name)) for name in GAMES]
    parts += [("Algorithm 2", partial(convergence, GAMES[0]))]
    tables: dict[str, list[Row]] = {}
    for done, (label, part) in enumerate(parts):
        if progress:
            progress(done, len(parts), label)
        for table, row in part():
            tables.setdefault(table, []).append(row)
    return dict(sorted(tables.items()))


def summary(tables: dict[str, list[Row]]) -> Row:
    """How closely simulation follows the formulas, and the solvers each other. Differences are relative."""
    gains, rounds = tables["figure-2"] + tables["figure-3"], tables["algorithm-2"]
    saturated = [row["saturated_difference"] for row in rounds if row["saturated_difference"] is not None]
    return {
        "gain_difference": max(abs(row["simulated"] / row["fixed_population_formula"] - 1) for row in gains),
        "gain_difference_poisson": max(abs(row["simulated"] / row["poisson_formula"] - 1) for row in gains),
        "distributed_difference": max(row["high_load_difference"] for row in rounds),
        "saturated_difference": max(saturated, default=None),
        "difference_after_3_rounds": max(row["difference_after_3_rounds"] for row in rounds),
        "rounds_to_agree": max(row["rounds_to_agree"] for row in rounds),
    }


def populated(name: str, users_per_sector: float) -> Scenario:
    """A scenario of Section VI-A with equal populations, to the nearest whole user."""
    scenario = load_scenario(name)
    population = round(users_per_sector * scenario.num_sectors / scenario.num_slices)
    return scenario.replace(slices=[slice_.replace(population=population) for slice_ in scenario.slices])


def with_arrivals(model: LoadModel, factor: float) -> LoadModel:
    """The model with all arrival rates multiplied by a factor."""
    return replace(model, load_matrix=factor * model.load_matrix, delay_matrix=factor * model.delay_matrix)


def table_1() -> Rows:
    users = [(0, 0), (0, 0), (1, 0), (1, 1)]  # the slice and sector of each
    counts = np.zeros((2, 2))
    np.add.at(counts, tuple(np.transpose(users)), 1)
    for user, (v, b) in enumerate(users, 1):
        rates = {rule: user_fractions(counts, [0.5, 0.5], rule)[v, b] for rule in ("ss", "gps", "scpf")}
        yield "table-1", {"user": f"u{user}", "slice": f"slice_{v}", "sector": f"b{b + 1}", **rates}


def geometry(name: str) -> Rows:
    result = analyze(name)
    columns = ("norm", "aggregate_norm", "angle", "heavy_load_gain")
    for v, published in enumerate(_PUBLISHED[name]):
        ours = (result.norm[v], result.aggregate_norm, result.angle[v], result.heavy_load_gain["ss"][v])
        row = {"scenario": name, "slice": f"slice_{v}", **dict(zip(columns, ours, strict=True))}
        yield "table-2", row | {f"paper_{column}": value for column, value in zip(columns, published, strict=True)}


def snapshot(name: str, seed: int) -> Rows:
    simulator = Simulator(populated(name, 4), seed=seed)
    simulator.reset()
    users = simulator.users()
    assert users.position is not None
    for v, (x, y) in zip(users.slice_index, users.position, strict=True):
        yield "figure-1", {"scenario": name, "slice": f"slice_{v}", "x": x, "y": y}


def btd_gains(name: str, users_per_sector: float, seed: int) -> Rows:
    scenario = populated(name, users_per_sector)
    fixed, poisson = analyze(scenario), analyze(scenario, poisson=True)
    population = round(fixed.load[0])
    runs = int(np.clip(SAMPLES // population, *RUNS))
    simulated = simulate_gains(scenario, runs=runs, seed=seed)
    point = {"scenario": name, "users_per_sector": users_per_sector, "population": population, "runs": runs}
    columns = ("slice", "simulated", "simulated_ci", "fixed_population_formula", "poisson_formula")
    for table, rule in zip(("figure-2", "figure-3"), RIVAL_RULES, strict=True):
        by_slice = (
            scenario.agents,
            simulated.gain[rule],
            simulated.gain_ci[rule],
            fixed.gain[rule],
            poisson.gain[rule],
        )
        overall = ("overall", simulated.overall_gain[rule], None, fixed.overall_gain[rule], poisson.overall_gain[rule])
        for values in (*zip(*by_slice, strict=True), overall):
            yield table, point | dict(zip(columns, values, strict=True))


def one_user(name: str, seed: int) -> Rows:
    for load, users_per_sector in TRACES.items():
        series = user_btd(populated(name, users_per_sector), seconds=TRACE_SECONDS, seed=seed)
        for second in range(TRACE_SECONDS):
            point = {"scenario": name, "load": load, "users_per_sector": users_per_sector, "second": second}
            yield "figure-4", point | {rule: series[rule][second] for rule in RULES}


def load_gains(name: str) -> Rows:
    """The paper's high-load game at each arrival rate, with the gain of the exact game beside it."""
    limit = saturated_load_gain(name).gain
    for factor in ARRIVAL_FACTORS:
        model = with_arrivals(load_model(name), factor)
        shared, static = solve_equilibrium(model, "high-load"), static_slicing_optimum(model, "high-load")
        shape, exact, offered = analyze(model, shared.admission), load_gain(model), model.load_matrix.sum(axis=(1, 2))
        for v in range(model.shape[0]):
            row = {"scenario": name, "arrival_factor": factor, "slice": f"slice_{v}", "offered_load": offered[v]}
            row |= {"scpf_load": shared.carried_load[v], "ss_load": static.carried_load[v]}
            row |= {"gain": shared.carried_load[v] / static.carried_load[v], "exact_gain": exact[v]}
            row |= {"saturated_gain": limit[v], "norm": shape.norm[v], "aggregate_norm": shape.aggregate_norm}
            yield "figure-5", row


def convergence(name: str) -> Rows:
    """Algorithm 2 against the other two ways of solving the same game."""
    for factor in ARRIVAL_FACTORS:
        model = with_arrivals(load_model(name), factor)
        goal, distributed = solve_equilibrium(model, "high-load").carried_load, solve_equilibrium(model, "distributed")
        path = [model.carried_load(np.ones(model.shape)), *(round_.carried_load for round_ in distributed.history)]
        errors = np.abs(np.array(path) / goal - 1).max(axis=1)
        try:
            saturated = solve_equilibrium(model, "saturated").carried_load
            difference = np.abs(np.array([goal, distributed.carried_load]) / saturated - 1).max()
        except ValueError:  # Assumption 3 fails
            difference = None
        yield (
            "algorithm-2",
            {
                "arrival_factor": factor,
                "difference_after_3_rounds": errors[:4][-1],
                "rounds_to_agree": int(np.flatnonzero(errors > AGREEMENT).max(initial=-1)) + 1,
                "rounds": distributed.rounds,
                "queries": sum(round_.queries for round_ in distributed.history),
                "fallback_steps": sum(not round_.descended for round_ in distributed.history),
                "high_load_difference": np.abs(distributed.carried_load / goal - 1).max(),
                "saturated_difference": difference,
            },
        )
