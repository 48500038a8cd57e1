"""Reproduce the tables of docs/benchmark.md: train three seeds of each experiment, and score them on fresh traffic.

    python benchmarks/learning.py [EXPERIMENT ...] [--out results/learning]

Runs that are already in the folder are kept, and unfinished ones are resumed. The exit status is 1 if a goal is missed.
"""

import argparse
import sys
from pathlib import Path
from typing import Any, NamedTuple

import scpf_agents
import scpf_baselines
from scpf_baselines import Evaluation

SEEDS = (0, 1, 2)
STEPS = 300_000
RUNS = 128


class Experiment(NamedTuple):
    scenario: str
    settings: dict[str, Any]
    goal: tuple[float, float] | None = None  # the least load over the equilibrium's, and the most BTD over target


EXPERIMENTS = {
    "paper-game": Experiment("paper-game", {}, (0.97, 1.02)),
    "campus-one": Experiment("campus", {"agent": "slice_0"}, (1.03, 1.01)),
    "campus": Experiment("campus", {}),
    "rush-hour": Experiment("rush-hour", {}, (0.97, 1.02)),
    "paper-game-independent": Experiment("paper-game", {"mode": "independent"}, (0.97, 1.02)),
    "campus-one-mlp": Experiment("campus", {"agent": "slice_0", "network": "mlp"}),
    "paper-game-full-credit": Experiment("paper-game", {"shared_credit": 1.0}),
    "campus-one-full-credit": Experiment("campus", {"agent": "slice_0", "shared_credit": 1.0}),
}


def run(name: str, out: Path) -> bool:
    """Print one experiment's table, and return whether every seed met its goal."""
    scenario, settings, goal = EXPERIMENTS[name]
    policies: dict[str, Any] = {}
    for seed in SEEDS:
        print(f"{name}: training seed {seed}", file=sys.stderr)
        folder = out / f"{name}-seed{seed}"
        scpf_agents.train(scenario, folder, resume=True, seed=seed, steps=STEPS, **settings)
        policies[f"PPO, seed {seed}"] = folder
    agent = settings.get("agent")
    policies["threshold rule"] = {agent: "threshold"} if agent else "threshold"
    print(f"{name}: evaluating", file=sys.stderr)
    comparison = scpf_baselines.compare(scenario, policies, runs=RUNS, nash_conv=False)
    (out / f"{name}.csv").write_text(comparison.to_csv(), encoding="utf-8", newline="")

    slices = [v for v, each in enumerate(comparison.scenario.agents) if agent in (None, each)]
    print(f"\n{name}\n\n| Policy | Load over the equilibrium's | BTD over target | Verdict |\n|---|---|---|---|")
    all_met = True
    for label, result in comparison.evaluations.items():
        verdict = ", ".join(sorted({result.verdicts[v] for v in slices}))
        if goal and label.startswith("PPO"):
            met = all(meets(result, v, *goal) for v in slices)
            verdict, all_met = f"{verdict}; goal {'met' if met else 'missed'}", all_met and met
        load = figures(result.relative_load[slices], result.relative_load_ci[slices])
        print(f"| {label} | {load} | {figures(result.btd_ratio[slices], result.btd_ratio_ci[slices])} | {verdict} |")
    return all_met


def meets(result: Evaluation, v: int, load: float, btd: float) -> bool:
    return result.relative_load[v] >= load and result.btd_ratio[v] <= btd and result.verdicts[v] == "feasible"


def figures(values: Any, margins: Any) -> str:
    """One value for each slice, and the widest of their 95% margins."""
    return " / ".join(f"{value:.3f}" for value in values) + (f" ± {margins.max():.3f}" if margins.any() else "")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("experiments", nargs="*", help=f"any of {', '.join(EXPERIMENTS)}; by default all")
    parser.add_argument("--out", type=Path, default=Path("results/learning"))
    arguments = parser.parse_args()
    for name in set(arguments.experiments) - set(EXPERIMENTS):
        parser.error(f"unknown experiment {name!r}; choose from {', '.join(EXPERIMENTS)}")
    met = [run(name, arguments.out) for name in arguments.experiments or EXPERIMENTS]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
