"""How fast the learner `marginal` trains."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import scpf_agents
import scpf_baselines
import scpf_env
from benchmarks.rows import Row
from benchmarks.speed.timing import size

SCENARIO = "paper-game"
DEFAULTS = scpf_agents.TrainingSettings()


def training() -> Iterator[Row]:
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

    with tempfile.TemporaryDirectory() as folder:
        scpf_agents.train(SCENARIO, Path(folder, "run"), steps=size(100_000, 10_000), progress=simulate)

    # Training runs between those turns. The first turn of each is left out, since it includes setting up.
    bare = np.subtract(ends[1:], starts[1:]).sum()
    learning = np.subtract(starts[1:], ends[:-1]).sum()
    steps = DEFAULTS.games * DEFAULTS.rollout_steps * (len(starts) - 1)
    yield Row("training marginal, steps a second", steps / learning, key="training_steps")
    yield Row("training marginal / batch", bare / learning, at_least=0.4, key="training")
