"""How fast training is: `python -m benchmarks.training [PART...]`, in a clone, on a machine that does nothing else."""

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

GAME, GOAL, RELEASE = "paper-game", 0.99, "9a72bb6"
ROLLOUT = scpf_agents.TrainingSettings().rollout_steps
ROOT = Path(__file__).parents[1]
TRAIN = "import sys, scpf_agents; print(scpf_agents.train(sys.argv[1], sys.argv[2], steps=int(sys.argv[3])).seconds)"


def rate(folder: Path) -> Iterator[Row]:
    """Steps per processor second of a default run, over those of simulating as many games. The two take turns."""
    simulator = scpf_env.Simulator(GAME, 64, seed=0)
    admission = np.tile(scpf_baselines.solve_equilibrium(GAME).admission, (64, 1, 1))
    simulator.reset(admission=admission[0])
    times = []  # as each rollout ends, and after as many bare steps

    def simulate(status: scpf_agents.TrainingStatus) -> None:
        times.append(time.process_time())
        for _ in range(ROLLOUT):
            simulator.step(admission)
        times.append(time.process_time())

    scpf_agents.train(GAME, folder / "rate", steps=100_000, progress=simulate)
    bare, training = np.diff(times)[1:].reshape(-1, 2).sum(axis=0)[::-1]
    speed = 64 * ROLLOUT * (len(times) // 2 - 1) / training
    yield Row("Training over the bare simulator", bare / training, 0.4, detail=f"{speed:,.0f} steps/s")


def time_to_goal(folder: Path) -> Iterator[Row]:
    """The first of doubling budgets whose run has a mean score of GOAL, for this code and for the first release."""
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, check=True, capture_output=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder / RELEASE, filter="data")
    seconds = []
    for name, root in ((RELEASE, folder / RELEASE), ("now", ROOT)):
        path = os.pathsep.join(str(root / part) for part in ("", "baselines", "agents"))
        for steps in (2048 * 2**power for power in itertools.count()):
            run = folder / f"{name}-{steps}"
            command = [sys.executable, "-c", TRAIN, GAME, str(run), str(steps)]
            done = subprocess.run(
                command, cwd=root, env=os.environ | {"PYTHONPATH": path}, capture_output=True, check=True
            )
            if (score := scpf_baselines.evaluate(GAME, run, nash_conv=False).score.mean()) >= GOAL:
                break
        seconds.append(float(done.stdout))
        yield Row(f"Seconds to a score of {GOAL}, {name}", seconds[-1], detail=f"{steps:,} steps score {score:.3f}")
    yield Row(f"That time over {RELEASE}'s", seconds[1] / seconds[0], at_most=0.5)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(run_parts([rate, time_to_goal], sys.argv[1:], Path(scratch)))
