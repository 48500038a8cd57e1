"""`scpf compare`."""

from __future__ import annotations

import contextlib
import io
import math
import sys
import textwrap
from pathlib import Path
from typing import Annotated, Any

import typer

import scpf_baselines
from scpf_baselines import Comparison, Evaluation
from scpf_baselines.evaluation import label_policies
from scpf_baselines.policies import PolicyLike
from scpf_cli.output import POLICY_HELP, JsonOption, ScenarioArgument, print_json, print_table, printable, working
from scpf_env import load_scenario
from scpf_env.support import check_destination, write_whole

FIGURE_SUFFIXES = (".png", ".svg", ".pdf")
MORE_POLICIES = "Repeat for more. The default, baselines, is every built-in policy that suits the scenario."
WIDTH, LABEL_WIDTH = 100, 20
NO_NASH_CONV = {
    "infeasible": "none: over a target",
    "unbounded": "unbounded: a slice carries no one",
    "not-defined": "none under GPS",
    "skipped": "not measured",
}


def compare(
    scenario: ScenarioArgument = "paper-game",
    policy: Annotated[list[str] | None, typer.Option(help=f"{POLICY_HELP} {MORE_POLICIES}")] = None,
    runs: Annotated[int | None, typer.Option(help="Independent runs; by default 16 or more.")] = None,
    steps: Annotated[int | None, typer.Option(help="Steps counted in each run; by default 30 calls.")] = None,
    burn_in: Annotated[int | None, typer.Option(help="Steps discarded first; by default 6 calls.")] = None,
    seed: Annotated[int, typer.Option(help="Picks the traffic, which training never sees.")] = 0,
    nash_conv: Annotated[bool, typer.Option(help="Measure NashConv.")] = True,
    response: Annotated[
        list[str] | None, typer.Option(help="A trained deviation to try for NashConv, written like --policy.")
    ] = None,
    csv: Annotated[Path | None, typer.Option(help="Write the rows to this CSV file.")] = None,
    figure: Annotated[Path | None, typer.Option(help="Draw to this .png, .svg or .pdf file.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Score policies against the Nash equilibrium, with 95% intervals."""
    _check_output("--csv", csv, (".csv",))
    _check_output("--figure", figure, FIGURE_SUFFIXES)
    # What a user's policy prints must not mix with the results.
    with working("Comparing"), contextlib.redirect_stdout(sys.stderr):
        game = load_scenario(scenario)
        policies, responses = label_policies(game, policy), list[PolicyLike](response or [])
        result = scpf_baselines.compare(
            game, policies, runs=runs, steps=steps, burn_in=burn_in, seed=seed, nash_conv=nash_conv, responses=responses
        )
    if as_json:
        print_json(result.to_dict() | {"scenario": scenario})
    else:
        _print(result)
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


def _print(result: Comparison) -> None:
    first = next(iter(result.evaluations.values()))
    short = {label: _shorten(label, number) for number, label in enumerate(result.evaluations, 1)}
    print_table(
        ("policy", "slice", "carried load", "relative load", "BTD/target", "blocking", "verdict"),
        (
            (
                short[row["policy"]],
                row["slice"],
                _interval(row, "carried_load", max(0, 3 - int(math.log10(max(first.carried_load.max(), 1))))),
                _interval(row, "relative_load"),
                _interval(row, "btd_ratio") if row["carried_load"] else "no users",
                _interval(row, "blocking"),
                "INFEASIBLE" if row["feasible"] is False else row["verdict"],
            )
            for row in result.rows
        ),
        text_columns=2,
    )
    print()
    summaries = ((short[label], _nash_conv(evaluation)) for label, evaluation in result.evaluations.items())
    print_table(("policy", "NashConv"), summaries, text_columns=2)
    print()
    notes = [
        f"Load is in users, and relative to {first.reference} on the same traffic. ± is a 95% interval from "
        f"{first.runs} runs of {first.steps} steps after a burn-in of {first.burn_in} (seed {first.seed})."
    ]
    if result.scenario.num_periods == 1:
        notes.append("The verdict on a static policy comes from Theorem 1, so noise does not enter it.")
    if first.reference != "nash":
        notes.append(f"GPS has no equilibrium, so {first.reference} is the reference.")
    if any(row["feasible"] is None for row in result.rows):
        notes.append("Undecided: too close to the target for these runs to tell; raise --runs.")
    if fixed := [f"slice_{v}" for v, slice_ in enumerate(result.scenario.slices) if getattr(slice_, "population", 0)]:
        notes.append(f"Admission has no effect on a fixed population: {', '.join(fixed)}.")
    notes += [f"{name} is {printable(label)}" for label, name in short.items() if name != printable(label)]
    print("\n".join(textwrap.fill(note, WIDTH) for note in notes))


def _shorten(label: str, number: int) -> str:
    """A label that fits its column; a note under the table gives the rest."""
    label, mark = printable(label), f"[{number}] ..."
    return label if len(label) <= LABEL_WIDTH else mark + label[len(mark) - LABEL_WIDTH :]


def _interval(row: dict[str, Any], name: str, decimals: int = 3) -> str:
    if (value := row[name]) is None:
        return "-"
    decimals = max(0, min(decimals, 3 - int(math.log10(max(value, 1))))) if name != "carried_load" else decimals
    return f"{value:.{decimals}f}±{row[f'{name}_ci']:.{decimals}f}"


def _nash_conv(result: Evaluation) -> str:
    if result.nash_conv is None:
        return NO_NASH_CONV[result.nash_conv_kind]
    if result.nash_conv_kind == "exact":
        return f"{result.nash_conv:.3f}, exact among static deviations"
    source = "static best responses" if result.nash_conv_kind == "static-lower-bound" else "the responses given"
    margin = "" if result.nash_conv_ci is None else f"±{result.nash_conv_ci:.3f}"
    return f"{result.nash_conv:.3f}{margin}, a lower bound from {source}"
