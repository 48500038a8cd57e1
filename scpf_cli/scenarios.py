"""`scpf scenarios`."""

from __future__ import annotations

from typing import Any

from scpf_cli.output import JsonOption, print_json, print_table
from scpf_env import Scenario, list_scenarios, load_scenario
from scpf_env.scenario import Family, list_families, load_family

WIDTH = 80


def scenarios(as_json: JsonOption = False) -> None:
    """List the built-in scenarios and families.

    A scenario is one game. A family draws a new scenario for every episode.
    """
    games = [load_scenario(name) for name in list_scenarios()]
    rows = [_facts(game) | {"network": game.network.kind} for game in games]
    families = [_facts(load_family(name)) for name in list_families()]
    if as_json:
        print_json({"format_version": 1, "scenarios": rows, "families": families})
        return
    for kind in dict.fromkeys(row["network"] for row in rows):
        _print(kind, [row for row in rows if row["network"] == kind])
        print()
    _print("family", families)


def _facts(game: Scenario | Family) -> dict[str, Any]:
    return {"name": game.name, "description": game.description, "slices": game.num_slices, "sectors": game.num_sectors}


def _print(heading: str, rows: list[dict[str, Any]]) -> None:
    cells = ((row["name"], row["description"], row["slices"], row["sectors"]) for row in rows)
    print_table((heading, "description", "slices", "sectors"), cells, text_columns=2, width=WIDTH)
