"""How soon `marginal` reaches a good score, beside the first release: `python -m benchmarks.studies.time_to_score`.

Each version trains with doubling budgets, until a run has a mean score of GOAL. The exit status is 1 unless today's
code takes at most half as long.
"""

import itertools
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import scpf_baselines
from benchmarks.releases import ROOT, checked_out, importing_from
from benchmarks.rows import Row, run_parts

SCENARIO = "paper-game"
GOAL = 0.99
FIRST_RELEASE = "9a72bb6"
TRAIN = "import sys, scpf_agents; print(scpf_agents.train(sys.argv[1], sys.argv[2], steps=int(sys.argv[3])).seconds)"


def train_with(tree: Path, run: Path, steps: int) -> float:
    """Train a default run with the code in `tree`, in a process of its own, and return its seconds."""
    command = [sys.executable, "-c", TRAIN, SCENARIO, str(run), str(steps)]
    return float(subprocess.run(command, cwd=tree, env=importing_from(tree), capture_output=True, check=True).stdout)


def seconds_to_goal(name: str, tree: Path) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        for doublings in itertools.count():
            steps = 2048 * 2**doublings
            run = Path(folder, str(steps))
            seconds = train_with(tree, run, steps)
            score = scpf_baselines.evaluate(SCENARIO, run, nash_conv=False).score.mean()
            if score >= GOAL:
                break
    return Row(f"Seconds to a score of {GOAL}, {name}", seconds, detail=f"{steps:,} steps score {score:.3f}")


def time_to_score() -> Iterator[Row]:
    with checked_out(FIRST_RELEASE) as released:
        before = seconds_to_goal(FIRST_RELEASE, released)
    yield before
    now = seconds_to_goal("now", ROOT)
    yield now
    yield Row(f"That time over {FIRST_RELEASE}'s", now.value / before.value, at_most=0.5)


if __name__ == "__main__":
    sys.exit(run_parts([time_to_score], sys.argv[1:]))
