"""What scoring a fixed policy on the whole suite costs, beside the release that had no `solo` and no private objects.

It takes that release from git, and times both in turn on each track, in CPU time. "class" is `adaptive` given as a
user's class, so that each slice gets an object of its own.
"""

import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks.releases import ROOT, checked_out, importing_from
from benchmarks.rows import Row
from benchmarks.speed.timing import size

RELEASE = "ca10ac7"
TRACKS = ("known", "cities", "rivals")
TIMED = """
import sys, time
from scpf_baselines import evaluate, make_policy, run_benchmark
from scpf_baselines.benchmark import select_tasks

class Mine:
    def __init__(self, scenario):
        self.rule = make_policy("adaptive", scenario)
        self.reset = self.rule.reset
    def __call__(self, rows):
        return self.rule(rows)

for task in select_tasks(sys.argv[2]):  # compiling and drawing maps are done once on a machine
    evaluate(task.scenario(), "admit-all", runs=2, steps=1, burn_in=0, nash_conv=False)
began = time.process_time()
run_benchmark(Mine if sys.argv[1] == "class" else sys.argv[1], sys.argv[2]).summary
print(time.process_time() - began)
"""


def seconds(tree: Path, policy: str, track: str) -> float:
    command = [sys.executable, "-c", TIMED, policy, track]
    return float(subprocess.run(command, cwd=tree, env=importing_from(tree), check=True, stdout=subprocess.PIPE).stdout)


def suite() -> Iterator[Row]:
    with checked_out(RELEASE) as released:
        for policy in ("adaptive", "threshold", "class")[: size(3)]:
            before = 0.0
            now = 0.0
            for track in TRACKS[: size(len(TRACKS))]:
                before += seconds(released, policy, track)
                now += seconds(ROOT, policy, track)
            yield Row(f"scoring {policy} on the suite (s)", now, key=f"suite_{policy}")
            yield Row(f"that time / {RELEASE}'s", now / before, at_most=2)
