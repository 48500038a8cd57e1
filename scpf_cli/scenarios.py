"""`scpf scenarios`."""

from __future__ import annotations

from scpf_cli.output import JsonOption, print_json, print_table, working
from scpf_env import list_scenarios, load_scenario


def scenarios(as_json: JsonOption = False) -> None:
    """List the built-in scenarios."""
    with working("Loading the scenarios"):
        loaded = {name: load_scenario(name) for name in list_scenarios()}
    columns = ("name", "network", "description", "slices", "sectors")
    rows = [(name, s.network.kind, s.description, s.num_slices, s.num_sectors) for name, s in loaded.items()]
    if as_json:
        print_json({"scenarios": [dict(zip(columns, row, strict=True)) for row in rows]})
    else:
        print_table(columns, rows, text_columns=3)
