"""`scpf compare`."""

from __future__ import annotations

import contextlib
import io
import os
import sys
import warnings
from pathlib import Path
from typing import Annotated

import typer

import scpf_baselines
from scpf_baselines.evaluation import ScoreWarning, is_stored_policy, label_policies
from scpf_baselines.policies import PolicyLike
from scpf_cli.changes import SetOption, open_scenario
from scpf_cli.compare_tables import cautions, print_comparison
from scpf_cli.output import POLICY_HELP, JsonOption, ScenarioArgument, print_json, printable, working
from scpf_env.support import check_destination, write_whole

FIGURE_SUFFIXES = (".png", ".svg", ".pdf")
MORE_POLICIES = (
    "Slices left out play nash, the equilibrium. Repeat for more policies, or give a pattern such as runs/seed*. "
    "By default, all built-in policies that suit the scenario are scored."
)
RUNS_HELP = "How many independent episodes to play. More give narrower intervals. The default is from 16 to 256."
STEPS_HELP = "The steps scored in each episode. By default they last 30 times as long as a user's mean stay."
BURN_IN_HELP = "The steps played before scoring starts. By default they last 6 times as long as a user's mean stay."
NASH_CONV_HELP = (
    "Also measure what slices could gain by changing their policy alone (the Nash gap, exploitability and NashConv). "
    "This is slower."
)
RESPONSE_HELP = "One more policy for a slice to try changing to, written like --policy. Repeat for more."


def compare(
    scenario: ScenarioArgument = "paper-game",
    more: Annotated[
        list[str] | None,
        typer.Argument(metavar="run", help="More run folders. A shell puts them here when it expands --policy runs/*."),
    ] = None,
    policy: Annotated[list[str] | None, typer.Option(help=f"{POLICY_HELP} {MORE_POLICIES}")] = None,
    runs: Annotated[int | None, typer.Option(help=RUNS_HELP)] = None,
    steps: Annotated[int | None, typer.Option(help=STEPS_HELP)] = None,
    burn_in: Annotated[int | None, typer.Option(help=BURN_IN_HELP)] = None,
    seed: Annotated[int, typer.Option(help="The seed of the traffic. No seed replays a training episode.")] = 0,
    nash_conv: Annotated[bool, typer.Option(help=NASH_CONV_HELP)] = True,
    response: Annotated[list[str] | None, typer.Option(help=RESPONSE_HELP)] = None,
    csv: Annotated[Path | None, typer.Option(help="Write a row for each policy and slice to this CSV file.")] = None,
    figure: Annotated[Path | None, typer.Option(help="Plot scores and rates in this .png, .svg or .pdf file.")] = None,
    changes: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Score policies against the Nash equilibrium, with 95% intervals.

    A slice's score is its mean number of users divided by its number at the equilibrium, minus a charge for exceeding
    its target. The target is a mean delay (BTD) or an outage. A second table gives each slice's blocking, its outage
    and its users' rates. All policies meet the same traffic.

    Example: scpf compare tiny --policy threshold --policy random
    """
    _check_output("--csv", csv, (".csv",))
    _check_output("--figure", figure, FIGURE_SUFFIXES)
    scenario, policy = _sort_arguments([scenario, *(more or [])], policy or [], response or [])
    # What a user's policy prints must not mix with the results.
    with working("Comparing"), contextlib.redirect_stdout(sys.stderr), warnings.catch_warnings():
        warnings.simplefilter("ignore", ScoreWarning)  # they are printed below
        game = open_scenario(scenario, changes)
        policies = label_policies(game, policy or None)
        responses = list[PolicyLike](response or [])
        result = scpf_baselines.compare(
            game, policies, runs=runs, steps=steps, burn_in=burn_in, seed=seed, nash_conv=nash_conv, responses=responses
        )
    if as_json:
        print_json(result.to_dict() | {"scenario": scenario, "set": changes or []})
        for caution in cautions(result):
            print(printable(caution), file=sys.stderr)
    else:
        print_comparison(result)
    if csv:
        write_whole(csv, io.BytesIO(result.to_csv().encode("utf-8", "backslashreplace")))
        print(f"Wrote {printable(csv)}", file=sys.stderr)
    if figure:
        from scpf_cli.compare_figure import save_figure

        save_figure(result, policies, figure)
        print(f"Wrote {printable(figure)}", file=sys.stderr)


def _check_output(flag: str, path: Path | None, suffixes: tuple[str, ...]) -> None:
    """Fail before the simulation rather than after it."""
    if path is not None:
        check_destination(path, suffixes, flag)


def _sort_arguments(arguments: list[str], policies: list[str], responses: list[str]) -> tuple[str, list[str]]:
    """The scenario and the policies. A shell turns `--policy runs/s*` into one policy and some loose arguments.

    If those are all that was given, the scenario is that of the first.
    """
    folders = {Path(policy).parent for policy in policies if os.path.exists(policy)}
    matched = [entry for entry in arguments if Path(entry).parent in folders and is_stored_policy(entry)]
    scenario, *rest = [entry for entry in arguments if entry not in matched] or matched[:1]
    if rest:
        raise ValueError(
            f"unexpected argument {rest[0]!r} beside the scenario {scenario!r}; "
            "put --policy before each policy, and quotes around a pattern"
        )
    if len(arguments) > 1 and any(Path(response).parent in folders for response in filter(is_stored_policy, responses)):
        raise ValueError(f"{matched[0]!r} could be a policy or a response; put --policy or --response before each run")
    return scenario, [*policies, *matched]
