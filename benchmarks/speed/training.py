"""How fast training is: `python -m benchmarks.speed.training [PART...]`, in a clone, on an idle machine."""

from __future__ import annotations

import io
import itertools
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import scpf_agents
import scpf_baselines
import scpf_env
from benchmarks.rows import Row, run_parts

SCENARIO = "paper-game"
GOAL = 0.99  # a mean score
RELEASE = "9a72bb6"  # the first
DEFAULTS = scpf_agents.TrainingSettings()
ROOT = Path(__file__).parents[2]
TRAIN = "import sys, scpf_agents; print(scpf_agents.train(sys.argv[1], sys.argv[2], steps=int(sys.argv[3])).seconds)"


def rate(folder: Path) -> Iterator[Row]:
    """Steps per processor second of a default run, over those of simulating as many games. The two take turns."""
    simulator = scpf_env.Simulator(SCENARIO, DEFAULTS.games, seed=0)
    equilibrium = scpf_baselines.solve_equilibrium(SCENARIO).admission
    admission = np.tile(equilibrium, (DEFAULTS.games, 1, 1))
    simulator.reset(admission=equilibrium)
    starts = []  # of each turn of the bare simulator
    ends = []

    def simulate(status: scpf_agents.TrainingStatus) -> None:
        starts.append(time.process_time())
        for _ in range(DEFAULTS.rollout_steps):
            simulator.step(admission)
        ends.append(time.process_time())

    scpf_agents.train(SCENARIO, folder / "rate", steps=100_000, progress=simulate)

    # Training runs between those turns. The first turn of each is left out, since it includes setting up.
    bare = np.subtract(ends[1:], starts[1:]).sum()
    training = np.subtract(starts[1:], ends[:-1]).sum()
    steps = DEFAULTS.games * DEFAULTS.rollout_steps * (len(starts) - 1)
    yield Row("Training over the bare simulator", bare / training, 0.4, detail=f"{steps / training:,.0f} steps/s")


def time_to_goal(folder: Path) -> Iterator[Row]:
    """The first of doubling budgets whose run has a mean score of GOAL, for this code and for the first release."""
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, check=True, capture_output=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder / RELEASE, filter="data")

    seconds = {}
    for name, root in ((RELEASE, folder / RELEASE), ("now", ROOT)):
        for doublings in itertools.count():
            steps = 2048 * 2**doublings
            run = folder / f"{name}-{steps}"
            seconds[name] = _train_with(root, run, steps)
            score = scpf_baselines.evaluate(SCENARIO, run, nash_conv=False).score.mean()
            if score >= GOAL:
                break
        yield Row(f"Seconds to a score of {GOAL}, {name}", seconds[name], detail=f"{steps:,} steps score {score:.3f}")
    yield Row(f"That time over {RELEASE}'s", seconds["now"] / seconds[RELEASE], at_most=0.5)


def _train_with(root: Path, run: Path, steps: int) -> float:
    """Train a default run with the source tree at `root`, in a process of its own, and return its seconds."""
    path = os.pathsep.join(str(root / part) for part in ("", "baselines", "agents"))
    command = [sys.executable, "-c", TRAIN, SCENARIO, str(run), str(steps)]
    done = subprocess.run(command, cwd=root, env=os.environ | {"PYTHONPATH": path}, capture_output=True, check=True)
    return float(done.stdout)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(run_parts([rate, time_to_goal], sys.argv[1:], Path(scratch)))
