"""Where `marginal`'s score on the task `low-latency` comes from: `python -m tools.marginal_parts`.

Each variant trains with the protocol's five seeds and its full budget, which takes about ten minutes of CPU in all. The
results go to marginal_parts.json.gz, from which `tools.publish` makes the manual's table.
"""

import gzip
import tempfile
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

import scpf_agents
from scpf_baselines import run_benchmark
from scpf_baselines.benchmark import TASKS, TRAINING_SEEDS
from scpf_baselines.benchmark.results.folders import read_results
from scpf_baselines.benchmark.results.result import Result

RESULTS_FILE = Path(__file__).with_name("marginal_parts.json.gz")
RESULTS = TypeAdapter(list[Result])
TASK = TASKS["low-latency"]
STARTING_RULE = "starting rule"
# By label, the settings of `scpf_agents.train`. A learning rate must be positive, and this one moves no weight.
VARIANTS: dict[str, dict[str, Any]] = {
    "no gradient steps": {"learning_rate": 1e-12},
    "no consideration": {"consideration": 0},
    "marginal": {},
}


def measure(scratch: Path) -> list[Result]:
    """Train every variant, and score it beside the starting rule and `adaptive`."""
    game = TASK.game
    runs: dict[str, list[Path]] = {label: [] for label in VARIANTS}
    for label, settings in VARIANTS.items():
        for seed in TRAINING_SEEDS:
            folder = scratch / f"{label} {seed}"
            scpf_agents.train(game.name, folder, steps=game.budget, seed=seed, **settings)
            runs[label].append(folder)

    # A run's first snapshot is taken before any training, and plays alike for every seed.
    untrained = runs["marginal"][0] / "snapshots" / "0000000000"
    policies = {STARTING_RULE: untrained, "adaptive": "adaptive", **runs}
    run_benchmark(policies, TASK.name, out=scratch / "results")

    # The provenance and the notes name the scratch folder.
    results = read_results([scratch / "results"])
    return [result.model_copy(update={"provenance": {}, "notes": ()}) for result in results]


def read_parts() -> dict[str, list[Result]]:
    """The stored results, by label."""
    by_label: dict[str, list[Result]] = {}
    for result in RESULTS.validate_json(gzip.decompress(RESULTS_FILE.read_bytes())):
        by_label.setdefault(result.policy, []).append(result)
    return by_label


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch_folder:
        measured = measure(Path(scratch_folder))
    RESULTS_FILE.write_bytes(gzip.compress(RESULTS.dump_json(measured), mtime=0))
