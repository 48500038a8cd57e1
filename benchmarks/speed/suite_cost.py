"""What scoring a fixed policy on the whole suite costs, beside the release that had no `solo` and no private objects.

Usage: python -m benchmarks.speed.suite_cost [POLICY]...

It takes that release from git, and times both in turn on each track, in CPU time. "class" is `adaptive` given as a
user's class, so that each slice gets an object of its own.
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.rows import Row, run_parts

ROOT, RELEASE = Path(__file__).parents[2], "ca10ac7"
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


def seconds(root: Path, policy: str, track: str) -> float:
    paths = os.pathsep.join(str(root / name) for name in ("", "baselines", "agents", "learners"))
    command, environment = [sys.executable, "-c", TIMED, policy, track], os.environ | {"PYTHONPATH": paths}
    return float(subprocess.run(command, cwd=root, env=environment, check=True, stdout=subprocess.PIPE).stdout)


def costs(policies: list[str]) -> Iterator[Row]:
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, check=True, capture_output=True).stdout
    with tempfile.TemporaryDirectory() as released, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(released, filter="data")
        for policy in policies:
            pairs = [
                [seconds(root, policy, t) for root in (Path(released), ROOT)] for t in ("known", "cities", "rivals")
            ]
            before, now = map(sum, zip(*pairs, strict=True))
            yield Row(
                f"{policy} on the suite, over {RELEASE}", now / before, at_most=2, detail=f"{now:.0f} s, {before:.0f} s"
            )


if __name__ == "__main__":
    sys.exit(run_parts([costs], [], sys.argv[1:] or ["adaptive", "threshold", "class"]))
