"""Check that a clean CSV loads within 10 times `pandas.read_csv`, that the cost of any trace or table of traffic is in
proportion to its rows, and that a refusal is quick.

Run: python -m benchmarks.speed.trace_scaling [--rows 5000000] [--ratio-only | --traffic-only]

It prints CPU times, and needs the `data` extra.
"""

import argparse
import functools
import gc
import gzip
import os
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas

import scpf_env
from scpf_env.importers.files import disk
from scpf_env.importers.settings import TraceMobility
from scpf_env.importers.traces import Coverage, find_centres, place, read_trace

USERS = 1000
CELLS = 400
TRAFFIC_ROWS = 1_000_000
MOST_RATIO = 10  # of `load_scenario` to `pandas.read_csv`, on a million rows
MOST_GROWTH = 1.5  # of the cost per row, from a fifth of the rows to all of them
MOST_REFUSAL = 0.1  # of the time to read the largest table


def write_trace(path: Path, rows: int) -> None:
    """Random walkers, time step by time step, in the format that the file's name says."""
    rng = np.random.default_rng(0)
    xy = rng.uniform(-500, 500, (USERS, 2)) + rng.normal(0, 2, (rows // USERS, USERS, 2)).cumsum(axis=0)
    with path.open("w") as file:
        if path.name == "bonnmotion.movements":
            for walk in xy.swapaxes(0, 1):
                print(*(f"{t} {x:.2f} {y:.2f}" for t, (x, y) in enumerate(walk.tolist())), file=file)
            return
        print({"metres.csv": "time,user,x,y", "gps.csv": "time,user,lat,lon"}.get(path.name, "<fcd-export>"), file=file)
        for t, step in enumerate(xy):
            users = list(enumerate(step.tolist()))
            if path.name == "metres.csv":
                file.writelines(f"{t},{u},{x:.2f},{y:.2f}\n" for u, (x, y) in users)
            elif path.name == "gps.csv":
                now = np.datetime64("2025-05-06T08:00:00.000") + np.timedelta64(t, "s")
                stamps = (now + np.arange(USERS).astype("timedelta64[ms]")).astype(str)
                file.writelines(f"{stamps[u]}Z,{u},{47 + y / 111e3:.6f},{9 + x / 76e3:.6f}\n" for u, (x, y) in users)
            else:
                vehicles = "".join(f'<vehicle id="{u}" x="{x:.2f}" y="{y:.2f}"/>\n' for u, (x, y) in users)
                print(f'<timestep time="{t}">\n{vehicles}</timestep>', file=file)
        if path.name == "sumo.xml":
            print("</fcd-export>", file=file)


def load(path: Path) -> None:
    mobility = TraceMobility(file=str(path))
    coverage = Coverage(200.0 * (np.indices((5, 5)).reshape(2, -1).T - 2), 130.0)
    trace = read_trace(mobility)
    place(trace, find_centres([(None, trace)], coverage)[0], coverage)


def cpu_seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def ratios_to_pandas(path: Path) -> tuple[float, float, float]:
    """The CPU seconds of `pandas.read_csv`, and multiples of them to load a scenario and to get its users' paths."""
    slices = [{"share": 1, "btd_target": 1, "arrival_rate": 1, "mobility": {"model": "trace", "file": path}}]
    rounds = []
    for attempt in range(3):
        os.environ["SCPF_CACHE_DIR"] = f"{path}.cache{attempt}"  # empty, so that the file is parsed
        works = (
            lambda: pandas.read_csv(path),
            lambda: scpf_env.load_scenario({"network": {"kind": "cellular"}, "slices": slices}),
            lambda: load(path),
        )
        rounds.append([cpu_seconds(work) for work in works])
        gc.collect()  # a trace is shared for as long as a scenario holds it
    yardstick, scenario, paths = np.min(rounds, axis=0)
    return yardstick, scenario / yardstick, paths / yardstick


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def measure(path: Path, warm_up: Path) -> tuple[float, float]:
    """CPU seconds and added peak memory from the file to the loops that users follow."""
    load(warm_up)
    before, start = peak_megabytes(), time.process_time()
    load(path)
    return time.process_time() - start, peak_megabytes() - before


def refusal_seconds(path: Path) -> float:
    start = time.process_time()
    try:
        read_trace(TraceMobility(file=str(path)))
    except ValueError as error:
        if "limit" in str(error) or "at most" in str(error):
            return time.process_time() - start
        raise
    raise AssertionError(f"{path} was accepted")


def write_traffic(path: Path, rows: int) -> None:
    """Hourly counters in the form that the file's name says. The wide form has a value where the long has a row."""
    rng = np.random.default_rng(0)
    times = pandas.date_range("2025-01-01", periods=rows // CELLS, freq="h")
    table = pandas.DataFrame(
        {
            "time": times.repeat(CELLS),
            "cell": [f"cell-{cell}" for cell in range(CELLS)] * len(times),
            "users": rng.lognormal(2, 1, len(times) * CELLS).round(2),
        }
    )
    if path.name == "gaps.csv":
        table.loc[rng.random(len(table)) < 0.02, "users"] = np.nan
        table.to_csv(path, index=False, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M")
    elif path.name == "wide.csv":
        table.pivot(index="cell", columns="time", values="users").to_csv(path)
    elif path.suffix == ".parquet":
        table.to_parquet(path)
    else:
        table.to_csv(path, index=False)


def traffic_seconds(path: Path) -> float:
    """The least CPU seconds, of three attempts, to load a scenario on a table of traffic."""
    slice_ = {"share": 1, "btd_target": 1, "mean_sojourn": 30, "reciprocal_capacity": 0.1}
    slice_["traffic"] = {"file": path, "mean_users": 1000}
    scenario = {"network": {"kind": "queueing"}, "slices": [slice_]}
    return min(cpu_seconds(lambda: scpf_env.load_scenario(scenario)) for _ in range(3))


def check_traffic(folder: Path) -> bool:
    """Print what a million rows of traffic cost in each form. Returns whether the targets are met."""
    met = True
    for name in ("long.csv", "gaps.csv", "wide.csv", "long.parquet"):
        path = folder / name
        write_traffic(path, TRAFFIC_ROWS // 5)
        fifth = traffic_seconds(path)
        write_traffic(path, TRAFFIC_ROWS)
        seconds = traffic_seconds(path)
        growth = seconds / (5 * fifth)
        print(f"traffic, {name:14}{seconds:5.2f} s; cost per row grew {growth:.2f}x (at most {MOST_GROWTH})")
        met &= growth <= MOST_GROWTH
        if name == "long.csv":
            yardstick = min(cpu_seconds(functools.partial(pandas.read_csv, path)) for _ in range(3))
            print(f"  {seconds / yardstick:.1f}x pandas (at most {MOST_RATIO})", flush=True)
            met &= seconds <= MOST_RATIO * yardstick
    return met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=5_000_000)
    parser.add_argument("--ratio-only", action="store_true")
    parser.add_argument("--traffic-only", action="store_true")
    arguments = parser.parse_args()
    most = arguments.rows
    met, slowest = True, 0.0
    # Each task gets a new process, since a process's peak memory never falls.
    with (
        tempfile.TemporaryDirectory() as scratch,
        ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool,
    ):
        folder = Path(scratch)
        if not arguments.ratio_only:
            met &= pool.submit(check_traffic, folder).result()
        if arguments.traffic_only:
            return 0 if met else 1

        for name in ("metres.csv", "gps.csv"):
            pool.submit(write_trace, folder / name, 1_000_000).result()
            seconds, scenario, paths = pool.submit(ratios_to_pandas, folder / name).result()
            print(f"{name}: pandas {seconds:.2f} s; load_scenario {scenario:.1f}x (at most {MOST_RATIO}); ", end="")
            print(f"on to users' paths {paths:.1f}x", flush=True)
            met &= scenario <= MOST_RATIO
        if arguments.ratio_only:
            return 0 if met else 1

        (folder / "small").mkdir()
        for name in ("metres.csv", "gps.csv", "sumo.xml", "bonnmotion.movements"):
            write_trace(folder / "small" / name, 5 * USERS)
            per_row = []
            for rows in (most // 5, most):
                pool.submit(write_trace, folder / name, rows).result()
                seconds, megabytes = pool.submit(measure, folder / name, folder / "small" / name).result()
                print(f"{name:22}{rows:>10,} rows {seconds:6.1f} s {megabytes:6.0f} MB", flush=True)
                per_row.append(np.array([seconds, megabytes]) / rows)
            (folder / name).unlink()
            growth, slowest = per_row[1] / per_row[0], max(slowest, seconds)
            print(f"  cost per row grew {growth[0]:.2f}x in time, {growth[1]:.2f}x in memory (at most {MOST_GROWTH})")
            met &= bool((growth <= MOST_GROWTH).all())

        short_rows = b"0,1,2,3\n" * 2**17
        long_rows = (b"0,1,2,3," + b"x" * 1015 + b"\n") * 2**10
        oversized = {
            "too many rows": short_rows * (disk.MAX_ROWS // 2**17 + 2),
            "too many rows, gzipped": gzip.compress(short_rows) * (disk.MAX_ROWS // 2**17 + 2),
            "100 GiB in gzip members": gzip.compress(long_rows * 16) * 6400,
        }
        for name, content in oversized.items():
            (folder / "large.csv").write_bytes(content)
            seconds = refusal_seconds(folder / "large.csv")
            print(f"{name}: refused in {seconds:.2f} s, {seconds / slowest:.3f} of a read (at most {MOST_REFUSAL})")
            met &= seconds <= MOST_REFUSAL * slowest
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
