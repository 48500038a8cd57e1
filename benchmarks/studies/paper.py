"""The manual's figures on the paper's theory, and on its reproduction: `python -m benchmarks.studies.paper [PART]...`.

The part `reproduction` does the work of `scpf reproduce`, which takes about two minutes.
"""

import sys
from collections.abc import Iterator

import scpf_baselines
from benchmarks.rows import Row, run_parts
from scpf_baselines import theory
from scpf_baselines.theory.findings import TablesByName
from scpf_baselines.theory.reproduction import CALIBRATED, reproduce, summary


def figure(key: str, value: float) -> Row:
    return Row(key, value, key=key)


def planner() -> Iterator[Row]:
    gain = theory.central_plan("paper-game").gain
    yield Row("paper-game: what a central plan adds to the carried load", gain - 1, key="planner")


def high_load() -> Iterator[Row]:
    """Each slice's true BTD over its target, and its load over that of the exact equilibrium."""
    for scenario in ("paper-game-queueing", "paper-game"):
        exact = scpf_baselines.solve_equilibrium(scenario)
        approximate = scpf_baselines.solve_equilibrium(scenario, "high-load")
        ratios = {
            "BTD": approximate.target_ratio,
            "load": approximate.carried_load / exact.carried_load,
        }
        for quantity, by_slice in ratios.items():
            for v, value in enumerate(by_slice):
                yield figure(f"high-load/{scenario}/{quantity}/{v}", value)


def reproduction() -> Iterator[Row]:
    tables = reproduce()
    yield from findings(tables, "default", prefix="")
    yield from findings(tables, "calibrated", prefix=CALIBRATED)
    norm_errors = [abs(row["norm"] - row["paper_norm"]) for row in tables[f"{CALIBRATED}table-2"]]
    yield figure("reproduction/norm error", max(norm_errors))

    found = summary(tables)
    for name in (
        "gain_difference",
        "calibrated_gain_difference",
        "gain_difference_poisson",
        "difference_after_3_rounds",
    ):
        yield figure(f"reproduction/{name}", found[name])
    yield figure("reproduction/solvers", max(found["distributed_difference"], found["saturated_difference"]))
    *_, second_most, most = sorted(row["rounds_to_agree"] for row in tables["algorithm-2"])
    yield figure("reproduction/rounds/most", most)
    yield figure("reproduction/rounds/second most", second_most)


def findings(tables: TablesByName, setting: str, prefix: str) -> Iterator[Row]:
    """The ends of each finding's range, over slices or loads, in one setting."""

    def column(table: str, name: str, scenario: str, *slices: str) -> list[float]:
        rows = [row for row in tables[prefix + table] if row["scenario"] == scenario]
        return [row[name] for row in rows if not slices or row["slice"] in slices]

    gain = "heavy_load_gain"
    hot_spots, uniform = ("slice_0", "slice_1"), ("slice_2", "slice_3")
    ranges = {
        "gain/1 and 2": column("table-2", gain, "paper-1") + column("table-2", gain, "paper-2"),
        "gain/3": column("table-2", gain, "paper-3"),
        "gain/4, hot spots": column("table-2", gain, "paper-4", *hot_spots),
        "gain/4, uniform": column("table-2", gain, "paper-4", *uniform),
        "angle/3": column("table-2", "angle", "paper-3"),
        "angle/4, hot spots": column("table-2", "angle", "paper-4", *hot_spots),
        "angle/4, uniform": column("table-2", "angle", "paper-4", *uniform),
        "GPS/overall": column("figure-3", "simulated", "paper-4", "overall"),
        "GPS/uniform": column("figure-3", "simulated", "paper-4", "slice_3"),  # the one that `scpf reproduce` prints
    }
    for name, values in ranges.items():
        yield figure(f"reproduction/{setting}/{name}/lowest", min(values))
        yield figure(f"reproduction/{setting}/{name}/highest", max(values))
    yield figure(f"reproduction/{setting}/load gain", max(column("figure-5", "gain", "paper-game")))


if __name__ == "__main__":
    sys.exit(run_parts([planner, high_load, reproduction], sys.argv[1:]))
