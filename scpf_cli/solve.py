"""`scpf solve`."""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import Annotated

import typer

from scpf_baselines import Equilibrium, solve_day, solve_equilibrium
from scpf_baselines.equilibrium import METHODS
from scpf_cli.changes import SetOption, open_scenario
from scpf_cli.output import (
    JsonOption,
    ScenarioArgument,
    print_json,
    print_note,
    print_table,
    printable,
    slice_labels,
    working,
)
from scpf_env import LoadModel, Scenario, load_model
from scpf_env.support import Array, FloatArray, check_destination

METHOD_HELP = f"One of {', '.join(METHODS)}. All but exact are the paper's approximations, which can miss a target."
PERIOD_HELP = "If the traffic changes over the day, take only this period of it. The first is 0."


def solve(
    scenario: ScenarioArgument = "paper-game",
    method: Annotated[str, typer.Option(help=METHOD_HELP)] = "exact",
    period: Annotated[int | None, typer.Option(help=PERIOD_HELP)] = None,
    map_file: Annotated[
        Path | None, typer.Option("--map", help="Draw admission and users by sector in this .png, .svg or .pdf file.")
    ] = None,
    changes: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Compute the Nash equilibrium, against which policies are scored.

    At the equilibrium, no slice can carry more users within its target, a delay (BTD) or an outage, by changing its own
    admission probabilities. The table gives each slice's mean users if it admitted everyone (offered load) and at the
    equilibrium (carried load). Its price is the Lagrange multiplier of its target.

    Example: scpf solve tiny
    """
    if map_file is not None:
        from scpf_env.rendering.figures import export

        check_destination(map_file, export.MAP_SUFFIXES, "--map")
    with working("Solving"):
        game = open_scenario(scenario, changes)
        model = load_model(game, period)
        eq = solve_equilibrium(model, method)

        # With periods, `eq` is for the day's mean traffic. The game of the whole day is then solved beside it.
        is_day_mean = game.num_periods > 1 and period is None
        day = None
        if is_day_mean and method == "exact":
            day = solve_day(game)

        if map_file is not None:
            title = f"{method} equilibrium"
            if period is not None:
                title += f" of period {period}"
            elif is_day_mean:
                title += " of the day's mean traffic"
            export.save_map(game, eq.admission, model.loads(eq.admission), title, map_file)
    if as_json:
        asked = {"scenario": scenario, "set": changes or [], "period": period}
        print_json({"format_version": 1, **asked, **dataclasses.asdict(eq), "day": day and dataclasses.asdict(day)})
        return
    if day:
        print_note("The day's game, in which a target binds the mean over all periods (the policy nash)")
        _print(game, model, day)
        print()
    if is_day_mean:
        print_note("The day's mean traffic, as if it lasted all day (the policy day-mean)")
    _print(game, model, eq)
    print("Load is in users, BTD in s/Mbit.")
    if model.min_rate.any():
        print("Outage is the fraction of a slice's users who are below its min_rate.")
    if is_day_mean:
        print_note(f"--period 0 to {game.num_periods - 1} solves each period as a game of its own.")
    if map_file is not None:
        print(f"Wrote {printable(map_file)}")


def _print(game: Scenario, model: LoadModel, eq: Equilibrium) -> None:
    offered = model.load_matrix.sum(axis=(1, 2))
    columns = {
        "offered load": _cells(offered, ".2f"),
        "carried load": _cells(eq.carried_load, ".2f"),
        "mean BTD": _cells(eq.mean_btd, ".4f"),
        "target": _cells(eq.btd_target, ".4f", applies=~model.has_outage_target),
        "outage": _cells(eq.outage, ".3g", applies=model.min_rate > 0),
        "max outage": _cells(model.max_outage, ".3g", applies=model.has_outage_target),
        "price": _cells(eq.prices, ".3f"),
    }
    columns = {heading: cells for heading, cells in columns.items() if set(cells) != {"-"}}
    print_table(("slice", *columns), zip(slice_labels(game), *columns.values(), strict=True))
    verdict = f"NashConv {eq.nash_conv:.1e}" if eq.feasible else "infeasible: a target is not met"
    for note in (f"Method {eq.method}, {eq.rounds} rounds, {verdict}.", *eq.notes):
        print_note(note)


def _cells(values: FloatArray, form: str, applies: Array | None = None) -> list[str]:
    """A column with a number for each slice, and a dash for a slice to which it does not apply."""
    return [format(value, form) if applies is None or applies[v] else "-" for v, value in enumerate(values)]
