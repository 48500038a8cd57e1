"""The README's PPO and the rules on the scenario `services`: `python -m benchmarks.studies.services [ppo] [rules]`.

Each part replaces its own rows in tools/services.csv, from which `tools.publish` makes the table of docs/services.md.
All policies get a default evaluation, on the same traffic. The exit status is 1 if PPO misses its target.
"""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch

import scpf_baselines
from benchmarks.rows import Row, run_parts
from benchmarks.studies.slice_ppo import train
from tools.services_table import FIGURES, PPO, RULES, Result, lowest_scores, store_results

SCENARIO = "services"
SEEDS = (0, 1000, 2000, 3000, 4000)  # far apart, since game i of a batch plays the traffic of seed + i
STEPS = 100_000
TARGET = 0.97  # of the lowest slice's score, as the mean over the seeds
GOAL = 1.0


def measure(name: str, policy: Any, seed: int | None = None) -> list[Result]:
    """Evaluate a policy, and return a result for each slice."""
    results = []
    for row in scpf_baselines.compare(SCENARIO, {name: policy}, nash_conv=False).rows:
        if row["policy"] == name:
            labels = {"policy": name, "seed": seed, "slice_name": row["slice_name"], "verdict": row["verdict"]}
            results.append(labels | {figure: float(f"{row[figure]:.7g}") for figure in FIGURES})
    return results


def ppo() -> Iterator[Row]:
    torch.set_num_threads(1)
    results = []
    for seed in SEEDS:
        model, seconds = train(SCENARIO, STEPS, seed)
        results += measure(PPO, model, seed)
        yield Row(f"  seed {seed}", lowest_scores(results)[-1], detail=f"{seconds:.0f} s of CPU")
    store_results(results)
    yield Row("PPO's lowest score", float(np.mean(lowest_scores(results))), TARGET, detail=f"the goal is {GOAL:.2f}")


def rules() -> Iterator[Row]:
    for name in RULES:
        results = measure(name, name)
        store_results(results)
        verdicts = ", ".join(result["verdict"] for result in results)
        yield Row(f"{name}'s lowest score", min(result["score"] for result in results), detail=verdicts)


if __name__ == "__main__":
    sys.exit(run_parts([ppo, rules], sys.argv[1:]))
