"""`scpf crossplay`."""

from __future__ import annotations

import contextlib
import sys
import warnings
from pathlib import Path
from typing import Annotated

import typer

from scpf_baselines.benchmark import CrossPlay, cross_play
from scpf_baselines.evaluation import ScoreWarning
from scpf_cli.benchmark import write_text
from scpf_cli.benchmark_tables import WIDTH
from scpf_cli.changes import SetOption, open_scenario
from scpf_cli.compare import RUNS_HELP
from scpf_cli.compare_tables import KNOWS_MODEL
from scpf_cli.output import (
    POLICY_HELP,
    JsonOption,
    ScenarioArgument,
    print_json,
    print_note,
    print_table,
    printable,
    working,
)
from scpf_cli.policy_runs import BurnInOption, SeedOption, StepsOption
from scpf_env.support import check_destination

MORE_POLICIES = "Repeat for more policies, or give a quoted pattern such as 'runs/s*'. The default is threshold."
RIVALS_HELP = (
    "A policy for all the other slices, written like --policy, or one of the benchmark's rivals: flood, quiet or "
    "switching. Repeat for more. By default the policies play against each other."
)


def crossplay(
    scenario: ScenarioArgument = "underdog",
    policy: Annotated[list[str] | None, typer.Option(help=f"{POLICY_HELP} {MORE_POLICIES}")] = None,
    rivals: Annotated[list[str] | None, typer.Option(help=RIVALS_HELP)] = None,
    agent: Annotated[str, typer.Option(help="The slice that the policies play.")] = "slice_0",
    runs: Annotated[int | None, typer.Option(help=RUNS_HELP)] = None,
    steps: StepsOption = None,
    burn_in: BurnInOption = None,
    seed: SeedOption = 0,
    csv: Annotated[Path | None, typer.Option(help="Write the rows to this CSV file.")] = None,
    changes: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Score policies on one slice, against several kinds of rivals.

    The table has a row for each policy and a column for each kind of rival. A score of 1 means that the policy did as
    well as the best fixed admission probabilities against those rivals.

    Example: scpf crossplay tiny --policy threshold --rivals flood --rivals quiet
    """
    if csv:
        check_destination(csv, (".csv",), "--csv")
    with working("Playing"), contextlib.redirect_stdout(sys.stderr), warnings.catch_warnings():
        warnings.simplefilter("ignore", ScoreWarning)  # they are printed below
        opened = open_scenario(scenario, changes)
        policies = policy or ["threshold"]
        table = cross_play(
            opened, policies, rivals or None, agent=agent, runs=runs, steps=steps, burn_in=burn_in, seed=seed
        )

    if as_json:
        print_json(table.to_dict() | {"scenario": scenario, "set": changes or []})
    else:
        _print(table)
    results = (result for against in table.evaluations.values() for result in against.values())
    for note in dict.fromkeys(note for result in results for note in result.notes):
        print(printable(note), file=sys.stderr)
    if csv:
        write_text(csv, table.to_csv())


def _print(table: CrossPlay) -> None:
    rows = table.rows
    lines = []
    for policy, worst in table.worst.items():
        own = [row for row in rows if row["policy"] == policy]
        name = policy
        if own[0]["knows_model"]:
            name += KNOWS_MODEL
        lines.append([name, *(_cell(row["score"]) for row in own), _cell(worst)])
    print_table([f"{table.agent} against", *table.evaluations["nash"], "worst"], lines, width=WIDTH)

    margin = max(row["score_ci"] or 0 for row in rows)
    print_note(f"The best static response to a column's rivals scores 1. The widest 95% interval is ±{margin:.3f}.")
    print_note(f"{KNOWS_MODEL} knows the load model, which a learner does not.")


def _cell(score: float | None) -> str:
    if score is None:
        return "n/a"
    return f"{score:.3f}"
