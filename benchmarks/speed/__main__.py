"""Check the speed goals, and that nothing is slower than in the last release. Run this on an idle machine.

Each figure is printed beside its goal. The exit status is 1 if a goal is missed, or if a part could not be run. Two
figures depend on the machine and are only reported: the ratio to a bare loop, and the gain of a second thread.
"""

import argparse
import json
import os
import platform
import re
import sys
import time
import traceback
from pathlib import Path

# NumPy and torch read these when they are imported. With more threads, their idle spinning would count as CPU time.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import scpf_env
from benchmarks.releases import MissingReleaseError
from benchmarks.rows import Part, Row, choose_parts
from benchmarks.speed import (
    against_release,
    allocation,
    memory,
    process_cost,
    rates,
    rendering,
    scoring,
    setting_up,
    simulating,
    solving,
    suite_cost,
    timing,
    training,
    views,
)
from tools.publish_speed import MEASURED, read_figures

USUAL_PARTS = (
    against_release.release,
    simulating.simulator,
    simulating.threads,
    views.slice_views,
    views.sector_view,
    views.bidding_view,
    allocation.allocation_views,
    rates.rates,
    training.training,
    scoring.scoring,
    solving.solver,
    solving.outage_solver,
    solving.bid_solver,
    rendering.rendering,
    simulating.family,
    simulating.scaling,
    setting_up.setup,
)
LONG_PARTS = (
    memory.memory,
    solving.outage_day,
    process_cost.job_processes,
    process_cost.first_entry,
    suite_cost.suite,
    simulating.peers,
)


def describe_machine() -> str:
    processor = platform.processor() or platform.machine()
    cpu_info = Path("/proc/cpuinfo")
    if cpu_info.exists() and (found := re.search(r"model name\s*: (.*)", cpu_info.read_text(encoding="utf-8"))):
        processor = found[1]
    return f"{processor}, {os.cpu_count()} cores"


def store(rows: list[Row]) -> None:
    """Add the figures that the manual can show to the file, in place of any earlier ones."""
    figures = {}
    if MEASURED.exists():
        figures = read_figures(MEASURED)
    for row in rows:
        if row.key:
            source = {"version": scpf_env.__version__, "machine": describe_machine()}
            figures[row.key] = {"value": float(row.value), "interval": row.interval, **source}
    MEASURED.parent.mkdir(exist_ok=True)
    MEASURED.write_text(json.dumps(figures, indent=1), encoding="utf-8")


def run_part(name: str, part: Part) -> list[str]:
    """Print and store a part's figures, and return what failed. An error in one part does not stop the others."""
    rows = []
    failures = []
    try:
        for row in part():
            print(f"  {row}", flush=True)
            rows.append(row)
    except MissingReleaseError as error:
        failures.append(f"{name} could not be run: {error}")
    except Exception as error:
        traceback.print_exc()
        failures.append(f"{name} could not be run: {error!r}")

    if not timing.is_trial:
        store(rows)
        failures += [str(row) for row in rows if row.failed]
    return failures


def main() -> int:
    usual = choose_parts(USUAL_PARTS, [])
    long = choose_parts(LONG_PARTS, [])
    parser = argparse.ArgumentParser("python -m benchmarks.speed", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"by default: {', '.join(usual)}")
    parser.add_argument("--long", action="store_true", help=f"run these instead: {', '.join(long)}")
    parser.add_argument("--trial", action="store_true", help="only show that the parts run: judge and store nothing")
    arguments = parser.parse_args()
    timing.is_trial = arguments.trial

    parts = usual
    if arguments.parts:
        parts = choose_parts(USUAL_PARTS + LONG_PARTS, arguments.parts)
    elif arguments.long:
        parts = long

    print(f"{describe_machine()}, Python {platform.python_version()}")
    began = time.perf_counter()
    failures = []
    for name, part in parts.items():
        print(f"{name}, after {time.perf_counter() - began:.0f} s", flush=True)
        failures += run_part(name, part)

    print(f"\nThis took {time.perf_counter() - began:.0f} s.")
    if not arguments.trial:
        print(f"The figures are in {MEASURED}. `python -m tools.publish_speed` puts them in the manual.")
    for failure in failures:
        print(f"FAILED: {failure}")
    return int(bool(failures))


if __name__ == "__main__":
    sys.exit(main())
