"""`scpf analyze`."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import typer

from scpf_baselines import solve_equilibrium, theory
from scpf_baselines.theory import MAX_VARIABLES
from scpf_cli.changes import SetOption, open_scenario
from scpf_cli.output import JsonOption, ScenarioArgument, print_json, print_note, print_table, slice_labels, working
from scpf_cli.solve import PERIOD_HELP
from scpf_env import LoadModel, load_model


def analyze(
    scenario: ScenarioArgument = "paper-game",
    at_equilibrium: Annotated[
        bool,
        typer.Option("--at-equilibrium", help="Let slices play the Nash equilibrium. By default they admit everyone."),
    ] = False,
    poisson: Annotated[
        bool, typer.Option("--poisson", help="Treat a fixed number of users as Poisson, as the paper's formulas do.")
    ] = False,
    carried_load: Annotated[
        bool,
        typer.Option("--carried-load", help="Also compare the users carried under SCPF, SS and a central planner."),
    ] = False,
    period: Annotated[int | None, typer.Option(help=f"{PERIOD_HELP} By default, the day's mean traffic.")] = None,
    changes: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Compare three ways to share the network, by formula.

    Under SCPF, a slice's share follows its users. Static slicing (SS) reserves that share in every sector.
    General processor sharing (GPS) divides a sector among the slices that are present. A gain is the mean delay
    (BTD) under another rule divided by that under SCPF, so a gain above 1 favours SCPF. Numbered equations are those of
    the paper "Statistical Multiplexing and Traffic Shaping Games for Network Slicing".

    Example: scpf analyze paper-3
    """
    with working("Analyzing"):
        game = open_scenario(scenario, changes)
        model = load_model(game, period)
        admission = None
        if at_equilibrium:
            admission = solve_equilibrium(model).admission
        result = theory.analyze(model, admission, poisson=poisson)
        carried = None
        if carried_load:
            carried = _carried_load(dataclasses.replace(model, sharing="scpf"))

    if as_json:
        asked = {"scenario": scenario, "period": period, "at_equilibrium": at_equilibrium, "poisson": poisson}
        print_json(
            {"format_version": 1, **asked, "set": changes or [], **dataclasses.asdict(result), "carried_load": carried}
        )
        return
    labels = slice_labels(game)
    _print_btd(labels, result, "at the equilibrium" if at_equilibrium else "with everyone admitted")
    if carried:
        _print_carried_load(labels, carried)
    if model.population.any() and not poisson:
        print_note("Fixed populations have formulas of their own here; --poisson gives the paper's.")
    if game.num_periods > 1 and period is None:
        print_note(f"This is for the day's mean traffic; --period 0 to {game.num_periods - 1} analyzes each period.")


def _carried_load(model: LoadModel) -> dict[str, Any]:
    """Equations 30 and 31 and the planner are about BTD targets, so they are None if a slice has an outage target."""
    carried: dict[str, Any] = {
        "static_slicing": theory.static_slicing_optimum(model).carried_load,
        "equilibrium": solve_equilibrium(model).carried_load,
        "gain": theory.load_gain(model),
        "saturated": None,
        "planner": None,
    }
    if model.has_outage_target.any():
        return carried
    if not model.population.any():
        carried["saturated"] = dataclasses.asdict(theory.saturated_load_gain(model))
    if math.prod(model.shape) <= MAX_VARIABLES:
        carried["planner"] = dataclasses.asdict(theory.central_plan(model))
    return carried


def _print_btd(labels: Sequence[str], result: theory.Analysis, when: str) -> None:
    columns = {"load": result.load, **{rule.upper(): btd for rule, btd in result.mean_btd.items()}}
    print_note(f"Mean users and mean BTD in s/Mbit, {when} (Theorem 1)")
    print_columns(labels, columns | {"SCPF, Eq. 5": result.asymptotic_btd})
    for rule, gain in result.gain.items():
        print()
        print_note(f"BTD gain over {rule.upper()} (Corollary {1 if rule == 'ss' else 2}), and its limits")
        limits = {"light load": result.light_load_gain[rule], "heavy load": result.heavy_load_gain[rule]}
        print_columns(labels, {"gain": gain, **limits})
        overall = number(result.overall_gain[rule])
        heavy = number(result.heavy_load_overall_gain[rule])
        print_note(f"Overall gain {overall}, and {heavy} under heavy load (Corollary 3).")
    print()
    print_note(f"Load geometry (aggregate norm {number(result.aggregate_norm)}), and normalized BTD (Eq. 11)")
    normalized = {rule.upper(): btd for rule, btd in result.normalized_btd.items()}
    print_columns(labels, {"norm": result.norm, "angle (deg)": result.angle.round(3), **normalized})


def _print_carried_load(labels: Sequence[str], carried: dict[str, Any]) -> None:
    plan = carried["planner"]
    saturated = carried["saturated"]
    columns = {"SS optimum": carried["static_slicing"], "SCPF Nash": carried["equilibrium"], "gain": carried["gain"]}
    if saturated:
        columns |= {"Eq. 30": saturated["gain"], "Eq. 31": saturated["multiplexing"]}
    if plan:
        columns["planner"] = plan["carried_load"]

    print("\nCarried load under admission control, in users")
    print_columns(labels, columns)
    if plan:
        print_note(
            f"The planner carries {plan['gain'] - 1:.2%} more in all, and no slice less ({plan['optimum']} optimum)."
        )
    else:
        print_note(f"The central planner is left out: it takes BTD targets and up to {MAX_VARIABLES} slices × sectors.")


def print_columns(labels: Sequence[str], columns: Mapping[str, Any]) -> None:
    """A table with a row for each slice."""
    cells = ([number(value) for value in column] for column in columns.values())
    print_table(("slice", *columns), zip(labels, *cells, strict=True))


def number(value: float) -> str:
    """At least four significant digits, or a dash for what is undefined."""
    if math.isnan(value):
        return "-"
    if 999.5 <= abs(value) < 1e9:
        return f"{value:.0f}"
    return f"{value:#.4g}"
