"""`scpf allocate`."""

from __future__ import annotations

import contextlib
import math
import sys
from collections.abc import Mapping
from typing import Annotated, cast

import typer

from scpf_baselines.allocation import AllocationEvaluation, evaluate_allocation
from scpf_baselines.policies import YARDSTICKS, open_policy
from scpf_cli.changes import SetOption, open_scenario
from scpf_cli.compare import FIGURE_SUFFIXES
from scpf_cli.compare_tables import percentage, rate_text, with_margin
from scpf_cli.output import JsonOption, ScenarioArgument, print_note, print_table, printable, working
from scpf_cli.policy_runs import (
    BurnInOption,
    FigureOption,
    SeedOption,
    StepsOption,
    expand_patterns,
    print_results_as_json,
    rows_by_slice,
)
from scpf_env import Scenario
from scpf_env.envs import ActionKind
from scpf_env.support import check_destination

POLICY_HELP = (
    f"A built-in policy ({', '.join(YARDSTICKS)}), your own FILE.py:FUNCTION or MODULE:FUNCTION, or a "
    "Stable-Baselines3 .zip that was trained on this game. Opening a .zip runs the code pickled in it. Repeat for "
    "more, or give a quoted pattern such as 'models/*.zip'. By default, all built-in policies are scored."
)
ACTION_HELP = "What a function of your own returns: factors or fractions. A model acts as it was trained to."
WEIGHTS_HELP = "Each slice's weight in the objective, such as 1,2,1. By default all are 1."
ADMISSION_HELP = (
    "How slices admit users: one probability, such as 1 for everyone, or a static policy, such as nash. By default, "
    "each uses the largest single probability that meets its target under SCPF."
)


def allocate(
    scenario: ScenarioArgument = "services",
    policy: Annotated[list[str] | None, typer.Option(help=POLICY_HELP)] = None,
    action: Annotated[str, typer.Option(help=ACTION_HELP)] = "factors",
    weights: Annotated[str | None, typer.Option(help=WEIGHTS_HELP)] = None,
    admission: Annotated[str | None, typer.Option(help=ADMISSION_HELP)] = None,
    runs: Annotated[int | None, typer.Option(help="How many independent episodes to play. By default 32.")] = None,
    steps: StepsOption = None,
    burn_in: BurnInOption = None,
    seed: SeedOption = 0,
    figure: FigureOption = None,
    changes: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Score policies of the allocation game, in which the provider divides each sector among the slices.

    The objective is the mean over the slices of their outage or mean delay (BTD) over its target, and lower is better.
    All policies meet the same users. To change the sharing rule, add --set sharing=ss or --set sharing=gps.

    Example: scpf allocate services --policy fixed --policy reactive
    """
    if figure is not None:
        check_destination(figure, FIGURE_SUFFIXES, "--figure")
    slice_weights = _parse_weights(weights)

    # What a user's policy prints must not mix with the results.
    with working("Allocating"), contextlib.redirect_stdout(sys.stderr):
        loaded = open_scenario(scenario, changes)
        # Every policy is found before the first is played.
        labels = expand_patterns(policy or YARDSTICKS)
        players = {label: open_policy(label, loaded, "allocation") for label in labels}
        results = {}
        for label, player in players.items():
            results[label] = evaluate_allocation(
                loaded,
                player,
                action=cast(ActionKind, action),
                weights=slice_weights,
                admission=_number_or_name(admission),
                runs=runs,
                steps=steps,
                burn_in=burn_in,
                seed=seed,
            )

    if as_json:
        settings = {"scenario": scenario, "set": changes or [], "action": action, "admission": admission}
        print_results_as_json(settings, loaded, results)
    else:
        _print_results(loaded, results)
    if figure is not None:
        from scpf_cli.allocate_figure import save_figure

        save_figure(loaded, results, figure)
        print(f"Wrote {printable(figure)}", file=sys.stderr)


def _parse_weights(text: str | None) -> list[float] | None:
    if text is None:
        return None
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise ValueError(f"--weights must be a number for each slice, as in 1,2,1, not {text!r}") from None


def _number_or_name(text: str | None) -> float | str | None:
    if text is None:
        return None
    try:
        return float(text)
    except ValueError:
        return text


def _ratio_cells(result: AllocationEvaluation, v: int) -> list[str]:
    if result.carried_load[v] == 0:
        return ["no users"]
    return [with_margin(result.target_ratio[v], result.target_ratio_ci[v])]


def _service_cells(result: AllocationEvaluation, v: int) -> list[str]:
    if math.isnan(result.rate_p50[v]):
        return ["-"] * 4
    outage = "-"
    if not math.isnan(result.outage[v]):
        outage = percentage(result.outage[v], result.outage_ci[v], decimals=2)
    return [outage, *(rate_text(rates[v]) for rates in (result.rate_p5, result.rate_p50, result.rate_p95))]


def _print_results(scenario: Scenario, results: Mapping[str, AllocationEvaluation]) -> None:
    rows = rows_by_slice(
        scenario, results, _ratio_cells, lambda result: [with_margin(result.objective, result.objective_ci)]
    )
    print_table(["policy", "slice", "target ratio", "objective"], rows, text_columns=2)
    print()
    rows = rows_by_slice(scenario, results, _service_cells)
    print_table(["policy", "slice", "outage %", "rate 5%", "50%", "95%"], rows, text_columns=2)
    print()

    first = next(iter(results.values()))
    mean = "mean"
    if (first.weights != 1).any():
        mean = f"mean, with the weights {', '.join(f'{weight:g}' for weight in first.weights)},"
    print_note(
        "A slice meets its target if its ratio, which is its outage or mean BTD over that target, is at most 1. The "
        f"objective is the {mean} of those ratios. Rates are in Mbit/s. Each ± is a 95% interval, from {first.runs} "
        f"runs of {first.steps} steps."
    )
    if first.lower_bound is not None:
        bound = with_margin(first.lower_bound, first.lower_bound_ci)
        print_note(f"No policy can have an objective below {bound}, even if it knows each step's users beforehand.")
