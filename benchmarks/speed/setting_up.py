"""What a first use costs. Each figure is the wall time of a new process, from starting Python to the answer."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import scpf_env
from benchmarks.rows import Row
from benchmarks.speed.simulating import more_sectors
from benchmarks.speed.timing import size

MAKE = "scpf_env.parallel_env(game)"
SOLVE = "scpf_baselines.solve_equilibrium(game)"
BUILD_TABLES = "scpf_env.load_model(game)"


def process_seconds(code: str, scenario: scpf_env.Scenario, cache: str) -> float:
    """Run `code`, in which the scenario is named `game`, with its cache in the given folder."""
    path = str(Path(cache, "scenario.toml"))
    scpf_env.save_scenario(scenario, path)
    program = f"import scpf_env, scpf_baselines; game = scpf_env.load_scenario({path!r}); {code}"
    began = time.perf_counter()
    subprocess.run([sys.executable, "-c", program], env=os.environ | {"SCPF_CACHE_DIR": cache}, check=True)
    return time.perf_counter() - began


def setup() -> Iterator[Row]:
    game = scpf_env.load_scenario("paper-game")
    with tempfile.TemporaryDirectory() as cache:
        first = process_seconds(f"{MAKE}; {SOLVE}", game, cache)
        yield Row("paper-game and its equilibrium, first time (s)", first, at_most=30, key="first_solve")
        later = min(process_seconds(f"{MAKE}; {SOLVE}", game, cache) for _ in range(size(3)))
        yield Row("the same, later (s)", later, at_most=2.5, key="later_solve")
        compiling = process_seconds(f"{MAKE}.reset()", game, cache)
        yield Row("first reset, which compiles the simulator (s)", compiling, key="first_reset")

        # The kernels are cached by now, but neither of these networks has its tables yet.
        small = game.replace(network=game.network.replace(inter_site_distance=201))
        large = more_sectors(game)
        starting = process_seconds("", game, cache)
        small_seconds = process_seconds(BUILD_TABLES, small, cache) - starting
        large_seconds = process_seconds(BUILD_TABLES, large, cache) - starting
        growth = (large_seconds / large.num_sectors) / (small_seconds / small.num_sectors)
        yield Row(f"the tables of {large.num_sectors} sectors (s)", large_seconds, key="large_tables")
        yield Row("ten times the sectors: set-up time per sector", growth, at_most=1.5)
        solving = process_seconds(SOLVE, large, cache)
        yield Row("their equilibrium, given the tables (s)", solving, at_most=30, key="large_solve")
