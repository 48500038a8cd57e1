"""`scpf check`."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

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
from scpf_env import Scenario
from scpf_env.model import survey
from scpf_env.scenario import DataWarning
from scpf_env.support import check_destination

MOST_CELLS = 12  # whose names are printed
# The table of slices: for each heading, the key of its fact and the format of its numbers.
COLUMNS = {
    "share": ("share", ".3g"),
    "offered load": ("offered_load", ".1f"),
    "mean BTD": ("mean_btd", ".4g"),
    "target": ("btd_target", ".4g"),
    "min rate": ("min_rate", ".4g"),
    "outage": ("outage", ".3g"),
    "max outage": ("max_outage", ".3g"),
}


def check(
    scenario: ScenarioArgument,
    figure: Annotated[
        Path | None, typer.Option(help="The picture's file: PNG, PDF or SVG. By default it is NAME-check.png.")
    ] = None,
    draw: Annotated[bool, typer.Option(help="Whether to draw the picture.")] = True,
    changes: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Check a scenario and its data files, and draw its sites, coverage and load, by sector and over the day.

    It reports what was read from each file, warns of doubtful data, and gives each slice's load with everyone admitted.
    --json adds each sector's position and load.

    Example: scpf check campus
    """
    if figure and not draw:
        raise ValueError("--figure and --no-draw contradict each other; give one of them")
    if draw:
        from scpf_cli.check_figure import save_check
        from scpf_env.rendering.figures import export

        figure = figure or Path(f"{Path(scenario).stem}-check.png")
        check_destination(figure, export.MAP_SUFFIXES, "--figure")
    with working("Checking"), warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # they are among the notes
        game = open_scenario(scenario, changes)
        facts = survey(game)
        if figure:
            save_check(game, facts, game.name or Path(scenario).name, figure)
    if as_json:
        print_json(
            {"format_version": 1, "scenario": scenario, "set": changes or [], **facts, "figure": figure and str(figure)}
        )
        return
    _print(scenario, game, facts)
    if figure:
        print(f"Wrote {printable(figure)}")


def _print(name: str, game: Scenario, facts: dict[str, Any]) -> None:
    unvisited = f" ({facts['unvisited_sectors']} never visited)" if facts["unvisited_sectors"] else ""
    print_note(f"{name} is valid: {facts['network']} network, {facts['sectors']} sectors{unvisited}.")

    layout = facts["layout"]
    if layout and layout["file"]:
        print(f"\nSites: {printable(layout['file'])}")
        size = f"{layout['width']:,.0f} m by {layout['height']:,.0f} m"
        _list([f"{layout['sites']} sites in {size}, each covering {layout['coverage_radius']:g} m", *layout["remarks"]])
    for trace in facts["traces"]:
        _print_trace(trace)
    _print_traffic(facts)
    print()
    _print_slices(game, facts)
    for note in facts["notes"]:
        if note.startswith("Warning"):  # on one line, so that a setting can be copied from it
            print(printable(note))
        else:
            print_note(note)


def _print_trace(trace: dict[str, Any]) -> None:
    recorded = trace["recorded_seconds"]

    def part(kind: str) -> str:
        return f"{trace[f'{kind}_seconds'] / recorded:.1%}"

    print(f"\nTrace of {', '.join(trace['slices'])}: {printable(trace['file'])}")
    lines = [
        f"{trace['users']:,} users in {trace['rows']:,} rows "
        f"({trace['incomplete_rows']:,} incomplete, {trace['repeated_rows']:,} repeating a time)",
        f"{part('used')} of {recorded / 3600:,.2f} recorded hours used, in {trace['pieces']:,} pieces",
        f"left out: {part('outside')} outside coverage, {part('gap')} in gaps, {part('jump')} in jumps",
    ]
    _list([*lines, *trace["remarks"]])


def _print_slices(game: Scenario, facts: dict[str, Any]) -> None:
    """Print a table with a row for each slice. A column that applies to no slice is left out."""
    columns = {}
    for heading, (key, form) in COLUMNS.items():
        values = [slice_[key] for slice_ in facts["slices"]]
        if any(value is not None for value in values):
            columns[heading] = ["-" if value is None else format(value, form) for value in values]
    print_table(("slice", *columns), zip(slice_labels(game), *columns.values(), strict=True))

    day = ", for the day's mean traffic" if facts["periods"] > 1 else ""
    print_note(f"Load is in users. BTD is their delay in s/Mbit. Both are with everyone admitted{day}.")
    if "outage" in columns:
        print_note("So is outage, the fraction of the users who are below the min rate, which is in Mbit/s.")


def _print_traffic(facts: dict[str, Any]) -> None:
    for table in facts["traffic"]:
        print(f"\nTraffic of {table['slice']}: {printable(table['file'])}")
        _list(table["remarks"])
    if facts["cells"] or facts["times"]:
        print()
    if facts["cells"]:
        more = ", ... (--json lists all)" if len(facts["cells"]) > MOST_CELLS else ""
        print_note(f"The sectors are, from 0: {', '.join(facts['cells'][:MOST_CELLS])}{more}.")
    if facts["times"]:
        print_note(
            f"The day has {facts['periods']} periods of {facts['interval'] // 60} min, "
            f"each simulated for {facts['period_duration']} s (period_duration)."
        )


def _list(lines: list[str]) -> None:
    for line in lines:
        print(f"  {printable(line)}")
