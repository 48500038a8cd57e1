"""The stored results of the study `benchmarks.studies.services`, and the table of docs/services.md that they give."""

import csv
from pathlib import Path
from typing import Any

import numpy as np

from scpf_baselines.policies import BASELINES
from scpf_cli.benchmark_tables import markdown_table
from scpf_env import load_scenario

RESULTS_FILE = Path(__file__).with_name("services.csv")
PPO = "PPO"
RULES = ("threshold", "adaptive", "nash", "single-probability", "admit-all")
LABELS = ("policy", "seed", "slice_name", "verdict")  # the seed is that of training, and empty for a rule
FIGURES = ("score", "score_ci", "blocking", "outage", "outage_ci", "rate_p5", "rate_p50", "rate_p95")
HEADERS = ("Slice and policy", "Score", "Blocked, %", "Outage, %", "Rate, 5%", "50%", "95%")

Result = dict[str, Any]  # of one policy, seed and slice


def read_results() -> list[Result]:
    """Return the stored results."""
    if not RESULTS_FILE.exists():
        return []
    rows = csv.DictReader(RESULTS_FILE.read_text(encoding="utf-8").splitlines())
    return [row | {figure: float(row[figure]) for figure in FIGURES} for row in rows]


def store_results(results: list[Result]) -> None:
    """Store results in place of any that their policies had."""
    policies = {result["policy"] for result in results}
    kept = [result for result in read_results() if result["policy"] not in policies]
    with RESULTS_FILE.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, [*LABELS, *FIGURES], lineterminator="\n")
        writer.writeheader()
        writer.writerows([*kept, *results])


def lowest_scores(results: list[Result]) -> list[float]:
    """Return the lowest slice's score under each of PPO's seeds."""
    by_seed: dict[Any, list[float]] = {}
    for result in results:
        if result["policy"] == PPO:
            by_seed.setdefault(result["seed"], []).append(result["score"])
    return [min(scores) for scores in by_seed.values()]


def services_table() -> str:
    """Return the table, slice by slice, and a sentence on PPO's lowest score."""
    results = read_results()
    lines = []
    for slice_ in load_scenario("services").slices:
        title = f"**{slice_.name}**, at most {slice_.max_outage:.0%} below {slice_.min_rate:g}"
        lines.append([title, *[""] * (len(HEADERS) - 1)])
        for policy in (PPO, *RULES):
            own = [result for result in results if (result["policy"], result["slice_name"]) == (policy, slice_.name)]
            lines.append([_name(policy), *_cells(own)])

    lowest = lowest_scores(results)
    summary = (
        f"Under PPO, the lowest slice scores {np.mean(lowest):.3f} on average, "
        f"and from {min(lowest):.3f} to {max(lowest):.3f} over the {len(lowest)} seeds."
    )
    return f"{markdown_table(HEADERS, lines)}\n{summary}\n"


def _name(policy: str) -> str:
    if policy == PPO:
        return policy
    if BASELINES[policy].knows_model:
        return f"`{policy}`\\*"
    return f"`{policy}`"


def _cells(results: list[Result]) -> list[str]:
    """Return the means over some results, which differ only in their seed."""
    mean = {figure: np.mean([result[figure] for result in results]) for figure in FIGURES}
    return [
        f"{mean['score']:.3f}±{mean['score_ci']:.3f}",
        f"{100 * mean['blocking']:.1f}",
        f"{100 * mean['outage']:.2f}±{100 * mean['outage_ci']:.2f}",
        *(f"{mean[quantile]:#.3g}" for quantile in ("rate_p5", "rate_p50", "rate_p95")),
    ]
