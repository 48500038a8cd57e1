"""The data of the paper's Tables I and II and Figures 1–5, from this project's simulator and solvers.

docs/reproduction.md shows the results, and says how each is sampled.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from scpf_baselines.equilibrium import solve_equilibrium
from scpf_baselines.theory import analyze, load_gain, saturated_load_gain, simulate_gains, static_slicing_optimum
from scpf_baselines.theory.calibration import FITS, calibrated
from scpf_baselines.theory.findings import TABLE_2, Geometry, Row, TablesByName, findings
from scpf_baselines.theory.gains import RIVAL_RULES, RULES
from scpf_baselines.theory.simulated import user_btd
from scpf_env import LoadModel, Scenario, Simulator, load_model, load_scenario, user_fractions
from scpf_env.support import check_int

SCENARIOS = ("paper-1", "paper-2", "paper-3", "paper-4")
USERS_PER_SECTOR = (0.5, 1, 2, 4, 8, 16, 32)  # over all slices
SAMPLES = 600_000  # users of each slice drawn for one point of Figures 2 and 3, in 2000 to 10,000 runs
RUNS = (2000, 10_000)
TRACES = {"light": 1, "heavy": 16}  # users per sector in Figure 4
TRACED = ("paper-1", "paper-3")  # the text names one, and the caption the other
TRACE_SECONDS = 600
GAME = "paper-game"
QUEUEING = "paper-game-queueing"
# The table `algorithm-2` solves QUEUEING with its arrival rates multiplied by each of these.
ARRIVAL_FACTORS = (0.03, 0.1, 0.15, 0.175, 0.2, 0.225, 0.25, 0.3, 0.35, 0.4, 0.5, 0.7, 1, 1.5, 2, 3, 5, 10, 30, 100)
AGREEMENT = 1e-3  # on carried loads
CALIBRATED = "calibrated-"  # leads the names of that setting's tables

Rows = Iterator[tuple[str, Row]]  # each with the name of its table
Part = tuple[str, Callable[[], Rows]]  # with its label


def reproduce(seed: int = 0, progress: Callable[[int, int, str], None] | None = None) -> dict[str, list[Row]]:
    """The rows of every table and figure, by name. `progress` is told the parts done, their number, and the next."""
    seed = check_int(seed, "seed", 0)

    # Each part has the prefix of its tables' names, a label for the progress bar, and the function that makes its rows.
    parts = [("", *part) for part in _parts(load_scenario, seed)]
    parts += [(CALIBRATED, *part) for part in _parts(calibrated, seed)]
    parts += [
        ("", "Table I", table_1),
        ("", f"Figure 5, {QUEUEING}", partial(load_gains, QUEUEING, load_scenario(QUEUEING))),
        ("", "Algorithm 2", partial(convergence, QUEUEING)),
    ]
    tables: dict[str, list[Row]] = {}
    for done, (prefix, label, part) in enumerate(parts):
        if progress:
            progress(done, len(parts), label)
        for table, row in part():
            tables.setdefault(prefix + table, []).append(row)

    # Set the paper's values beside ours, in both settings.
    plain = findings(tables)
    fitted = findings(_calibrated_part(tables))
    tables["findings"] = [
        {"finding": finding, "paper": published, "default": default, "calibrated": other}
        for (finding, published, default), (*_, other) in zip(plain, fitted, strict=True)
    ]
    return dict(sorted(tables.items()))


def calibrated_scenarios() -> list[Scenario]:
    return [calibrated(name) for name in FITS]


def _calibrated_part(tables: TablesByName) -> TablesByName:
    return {name.removeprefix(CALIBRATED): rows for name, rows in tables.items() if name.startswith(CALIBRATED)}


def _parts(load: Callable[[str], Scenario], seed: int) -> Iterator[Part]:
    """What is made in both settings."""
    for name in SCENARIOS:
        scenario = load(name)
        yield f"Table II, {scenario.name}", partial(geometry, name, scenario)
        yield f"Figure 1, {scenario.name}", partial(snapshot, name, scenario, seed)
        for users in USERS_PER_SECTOR:
            yield f"Figures 2 and 3, {scenario.name}", partial(btd_gains, name, scenario, users, seed)
        if name in TRACED:
            yield f"Figure 4, {scenario.name}", partial(one_user, name, scenario, seed)
    yield f"Figure 5, {load(GAME).name}", partial(load_gains, GAME, load(GAME))


def summary(tables: TablesByName) -> Row:
    """How closely simulation follows the formulas, and the solvers each other. Differences are relative."""
    gains, fitted = (part["figure-2"] + part["figure-3"] for part in (tables, _calibrated_part(tables)))
    rounds = tables["algorithm-2"]
    saturated = [row["saturated_difference"] for row in rounds if row["saturated_difference"] is not None]
    return {
        "gain_difference": _largest_difference(gains, "fixed_population_formula"),
        "calibrated_gain_difference": _largest_difference(fitted, "fixed_population_formula"),
        "gain_difference_poisson": _largest_difference(gains, "poisson_formula"),
        "distributed_difference": max(row["high_load_difference"] for row in rounds),
        "saturated_difference": max(saturated, default=None),
        "difference_after_3_rounds": max(row["difference_after_3_rounds"] for row in rounds),
        "rounds_to_agree": max(row["rounds_to_agree"] for row in rounds),
    }


def _largest_difference(gains: list[Row], formula: str) -> float:
    return max(abs(row["simulated"] / row[formula] - 1) for row in gains)


def populated(scenario: Scenario, users_per_sector: float) -> Scenario:
    """A scenario of Section VI-A with equal populations, to the nearest whole user."""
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


def geometry(name: str, scenario: Scenario) -> Rows:
    result = analyze(scenario)
    columns = Geometry._fields
    for v, published in enumerate(TABLE_2[name]):
        ours = (result.norm[v], result.aggregate_norm, result.angle[v], result.heavy_load_gain["ss"][v])
        row = {"scenario": name, "slice": f"slice_{v}", **dict(zip(columns, ours, strict=True))}
        yield "table-2", row | {f"paper_{column}": value for column, value in zip(columns, published, strict=True)}


def snapshot(name: str, scenario: Scenario, seed: int) -> Rows:
    simulator = Simulator(populated(scenario, 4), seed=seed)
    simulator.reset()
    users = simulator.users()
    assert users.position is not None
    for v, (x, y) in zip(users.slice_index, users.position, strict=True):
        yield "figure-1", {"scenario": name, "slice": f"slice_{v}", "x": x, "y": y}


def btd_gains(name: str, scenario: Scenario, users_per_sector: float, seed: int) -> Rows:
    scenario = populated(scenario, users_per_sector)
    fixed = analyze(scenario)
    poisson = analyze(scenario, poisson=True)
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


def one_user(name: str, scenario: Scenario, seed: int) -> Rows:
    for load, users_per_sector in TRACES.items():
        series = user_btd(populated(scenario, users_per_sector), seconds=TRACE_SECONDS, seed=seed)
        for second in range(TRACE_SECONDS):
            point = {"scenario": name, "load": load, "users_per_sector": users_per_sector, "second": second}
            yield "figure-4", point | {rule: series[rule][second] for rule in RULES}


def load_gains(name: str, scenario: Scenario) -> Rows:
    """The paper's high-load game at each arrival rate, with the gain of the exact game beside it."""
    limit = saturated_load_gain(scenario).gain
    for factor in ARRIVAL_FACTORS:
        model = with_arrivals(load_model(scenario), factor)
        shared = solve_equilibrium(model, "high-load")
        static = static_slicing_optimum(model, "high-load")
        shape = analyze(model, shared.admission)
        exact = load_gain(model)
        offered = model.load_matrix.sum(axis=(1, 2))
        for v in range(model.shape[0]):
            row = {
                "scenario": name,
                "arrival_factor": factor,
                "slice": f"slice_{v}",
                "offered_load": offered[v],
                "scpf_load": shared.carried_load[v],
                "ss_load": static.carried_load[v],
                "gain": shared.carried_load[v] / static.carried_load[v],
                "exact_gain": exact[v],
                "saturated_gain": limit[v],
                "norm": shape.norm[v],
                "aggregate_norm": shape.aggregate_norm,
            }
            yield "figure-5", row


def convergence(name: str) -> Rows:
    """Algorithm 2 against the other two ways of solving the same game."""
    for factor in ARRIVAL_FACTORS:
        model = with_arrivals(load_model(name), factor)
        goal = solve_equilibrium(model, "high-load").carried_load
        distributed = solve_equilibrium(model, "distributed")

        # How far the loads are from the goal at the start, and after each round.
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
