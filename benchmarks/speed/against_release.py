"""Today's code against the last release, timed side by side. A loss that noise cannot explain is a failure.

Two processes that run the same code differ a little in speed for as long as they live, because of where their memory
happens to lie. More turns do not average that out. So each version runs in several processes, which all take turns, and
the noise is measured from the differences between processes of the same version. `losses.py` has the rule.
"""

import contextlib
import json
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.releases import LAST_RELEASE, ROOT, checked_out, importing_from
from benchmarks.rows import Row
from benchmarks.speed.losses import compare_times
from benchmarks.speed.timing import size

PROCESSES = 4  # of each version
TURNS = 15
FALSE_ALARMS = 0.01  # the chance that noise alone fails any of the workloads
NOISY = 0.15  # a tolerance above this could hide a loss that users would feel
WORKLOADS = Path(__file__).with_name("workloads.py")


class Worker:
    """A process that runs `workloads.py` with the packages of one source tree."""

    def __init__(self, tree: Path, variables: dict[str, str]) -> None:
        self.tree = tree
        self.process = subprocess.Popen(
            [sys.executable, "-P", WORKLOADS],  # -P keeps this folder off the import path
            env=importing_from(tree) | variables,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def wait_until_ready(self) -> list[str]:
        """Return the names of the workloads."""
        greeting = json.loads(self._read())
        if Path(greeting["tree"]) != self.tree:
            raise RuntimeError(f"a process that should time {self.tree} imported {greeting['tree']}")
        return greeting["names"]

    def seconds(self, workload: str) -> float:
        print(workload, file=self.process.stdin, flush=True)
        return float(self._read())

    def close(self) -> None:
        self.process.kill()
        self.process.communicate()

    def _read(self) -> str:
        line = self.process.stdout.readline()
        if not line:
            raise RuntimeError(f"the process that times {self.tree} has stopped, with the error above")
        return line


@contextlib.contextmanager
def started(versions: list[tuple[Path, dict[str, str]]]) -> Iterator[tuple[list[Worker], list[str]]]:
    """Yield a ready worker for each tree and its environment variables, and the names of the workloads."""
    with contextlib.ExitStack() as stack:
        workers = [stack.enter_context(contextlib.closing(Worker(*version))) for version in versions]
        for worker in workers:
            names = worker.wait_until_ready()
        yield workers, names


def time_in_turns(workers: list[Worker], workload: str, rng: np.random.Generator) -> np.ndarray:
    """Return (turns, workers) seconds. The order is drawn anew for each turn, so that no place in it is favoured."""
    seconds = np.empty((size(TURNS, 3), len(workers)))
    for turn in seconds:
        for index in rng.permutation(len(workers)):
            turn[index] = workers[index].seconds(workload)
    return seconds


def compare_trees(released: Path, today: Path) -> Iterator[Row]:
    """Yield the speed of each workload in `today` over its speed in `released`."""
    # The release keeps its cache in its own folder, so that it leaves nothing behind.
    versions = [(released, {"SCPF_CACHE_DIR": str(released / "cache")}), (today, {})]
    with started(versions):
        pass  # these two compile and build tables, so that all the timed processes start alike

    rng = np.random.default_rng(0)
    with started(versions * size(PROCESSES, 2)) as (workers, names):
        for name in names:
            seconds = time_in_turns(workers, name, rng)
            speed, tolerance = compare_times(seconds[:, 0::2], seconds[:, 1::2], FALSE_ALARMS / len(names))
            detail = f"a loss of up to {tolerance:.1%} is tolerated"
            if tolerance > NOISY:
                detail += ", which is too noisy to mean much: run this again on an idle machine"
            yield Row(f"{name} / the last release", speed, at_least=1 - tolerance, detail=detail)


def release() -> Iterator[Row]:
    with checked_out(LAST_RELEASE) as released:
        yield from compare_trees(released, ROOT)
