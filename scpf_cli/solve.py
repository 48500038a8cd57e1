"""`scpf solve`."""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import Annotated

import typer

from scpf_baselines import solve_equilibrium
from scpf_baselines.equilibrium import METHODS
from scpf_cli.output import JsonOption, ScenarioArgument, print_json, print_table, printable, slice_labels, working
from scpf_env import load_model, load_scenario
from scpf_env.support import check_destination


def solve(
    scenario: ScenarioArgument = "paper-game",
    method: Annotated[str, typer.Option(help=f"One of {', '.join(METHODS)}.")] = "exact",
    period: Annotated[int | None, typer.Option(help="A period of the day, from 0; by default the day's mean.")] = None,
    map_file: Annotated[
        Path | None, typer.Option("--map", help="Draw admission and load by sector in this PNG, PDF or SVG file.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Compute the Nash equilibrium."""
    if map_file is not None:
        from scpf_env.rendering.figures import export

        check_destination(map_file, export.MAP_SUFFIXES, "--map")
    with working("Solving"):
        game = load_scenario(scenario)
        model = load_model(game, period)
        eq = solve_equilibrium(model, method)
        if map_file is not None:
            title = f"{method} equilibrium" + ("" if period is None else f" of period {period}")
            export.save_map(game, eq.admission, model.loads(eq.admission), title, map_file)
    if as_json:
        print_json({"format_version": 1, "scenario": scenario, "period": period, **dataclasses.asdict(eq)})
        return
    offered = model.load_matrix.sum(axis=(1, 2))
    print_table(
        ("slice", "offered load", "carried load", "mean BTD", "target", "price"),
        (
            (label, f"{most:.2f}", f"{load:.2f}", f"{btd:.4f}", f"{target:.4f}", f"{price:.3f}")
            for label, most, load, btd, target, price in zip(
                slice_labels(game), offered, eq.carried_load, eq.mean_btd, eq.btd_target, eq.prices, strict=True
            )
        ),
    )
    verdict = f"NashConv {eq.nash_conv:.1e}" if eq.feasible else "infeasible: a target is not met"
    print(f"Method {method}, {eq.rounds} rounds, {verdict}. Load is in users, BTD in s/Mbit.")
    for note in eq.notes:
        print(note)
    if game.num_periods > 1 and period is None:
        print(f"This is for the day's mean traffic; --period 0 to {game.num_periods - 1} solves each period.")
    if map_file is not None:
        print(f"Wrote {printable(map_file)}")
