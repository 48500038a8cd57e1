"""The options and the closing table that all the examples share."""

import argparse

import scpf_baselines


def options(description: str, steps: int) -> argparse.ArgumentParser:
    """Return a parser with --scenario, --steps and --seed, to which an example may add options of its own."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--scenario", default="tiny", help="a built-in name or a file (default: %(default)s)")
    parser.add_argument("--steps", type=int, default=steps, help=f"steps of the game to train on (default: {steps})")
    parser.add_argument("--seed", type=int, default=0)
    return parser


def report(scenario, untrained, trained) -> None:
    """Score both policies, and as a baseline `single-probability` in their place. Slices left out play `nash`.

    `score` is the load over the equilibrium's, less a charge for any BTD over the target.
    """
    if isinstance(trained, dict):  # only some slices learned, so the baseline plays just those
        baseline = dict.fromkeys(trained, "single-probability")
    else:
        baseline = "single-probability"
    policies = {"baseline": baseline, "untrained": untrained, "trained": trained}
    comparison = scpf_baselines.compare(scenario, policies, nash_conv=False)

    # Print a row for each policy and slice, with 95% intervals.
    print(f"\n{'policy':10} {'slice':9} {'load / nash':>13} {'BTD / target':>14} {'score':>7}  verdict")
    for label, result in comparison.evaluations.items():
        for v, agent in enumerate(comparison.scenario.agents):
            load = f"{result.relative_load[v]:.3f}+-{result.relative_load_ci[v]:.3f}"
            btd = f"{result.btd_ratio[v]:.3f}+-{result.btd_ratio_ci[v]:.3f}"
            print(f"{label:10} {agent:9} {load:>13} {btd:>14} {result.score[v]:7.3f}  {result.verdicts[v]}")
