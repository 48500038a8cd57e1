"""Scores as users pickle them. `python -m tests.stored.results FILE` records them for the installed code."""

import pickle
import sys
from pathlib import Path

import scpf_baselines
import scpf_env

SHORT = {"runs": 4, "steps": 10, "burn_in": 2}


def record(path):
    comparison = scpf_baselines.compare("tiny", ["admit-all"], **SHORT)
    results = {
        "evaluation": comparison.evaluations["nash"],
        "bids": scpf_baselines.evaluate_bids("tiny", "myopic", **SHORT),
        "equilibrium": scpf_baselines.solve_equilibrium("tiny"),
        "model": scpf_env.load_model("tiny"),
    }
    stored = {
        "pickles": {name: pickle.dumps(result) for name, result in (results | {"comparison": comparison}).items()},
        "fields": {name: vars(result) for name, result in results.items()},
        "rows": comparison.rows,
    }
    Path(path).write_bytes(pickle.dumps(stored))


if __name__ == "__main__":
    record(sys.argv[1])
