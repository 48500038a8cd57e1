"""`scpf init`."""

from __future__ import annotations

import shlex
from pathlib import Path
from typing import Annotated

import typer

from scpf_cli.changes import SetOption, open_scenario_or_family
from scpf_cli.output import JsonOption, print_json, printable
from scpf_env import Scenario
from scpf_env.scenario import Family, sample_scenario, write_starter

KIND_HELP = (
    "Which example to write: cellular (users on a map; the default), queueing (no map), own-data (with sample sites "
    "and a trace) or traffic (with a sample table of traffic by cell and hour)."
)
FROM_HELP = "Copy this scenario instead of an example. Give a name from `scpf scenarios`, a file or a run folder."


def init(
    path: Annotated[Path, typer.Argument(help="The TOML file to create.")] = Path("scenario.toml"),
    kind: Annotated[str | None, typer.Option(help=KIND_HELP)] = None,
    as_json: JsonOption = False,
    source: Annotated[str | None, typer.Option("--from", metavar="NAME", help=FROM_HELP)] = None,
    draw: Annotated[
        int | None,
        typer.Option(min=0, metavar="SEED", help="With --from FAMILY, write the test scenario that this seed draws."),
    ] = None,
    changes: SetOption = None,
) -> None:
    """Write a scenario to start from: a commented example, or a copy of another."""
    if source is None and (changes or draw is not None):
        raise ValueError("--set and --draw act on a copy; add --from, as in --from paper-game")
    if source is not None and kind is not None:
        raise ValueError("--kind and --from contradict each other; give one of them")

    start: str | Scenario | Family = kind or "cellular"
    if source is not None:
        start = open_scenario_or_family(source, changes)
    if draw is not None:
        if not isinstance(start, Family):
            raise ValueError(f"--draw needs a family, such as cities, and {source!r} is one scenario")
        start = sample_scenario(start, draw)
    written = [str(file) for file in write_starter(path, start)]
    if as_json:
        print_json({"format_version": 1, "files": written})
        return
    print(f"Wrote {printable(', '.join(written))}")
    print(f"Next: scpf {'train' if isinstance(start, Family) else 'check'} {printable(shlex.quote(str(path)))}")
