"""`scpf init`."""

from __future__ import annotations

import shlex
from pathlib import Path
from typing import Annotated

import typer

from scpf_cli.output import JsonOption, print_json, printable
from scpf_env.scenario import write_starter

KIND_HELP = "cellular, queueing, or own-data, which comes with a sample trace and site table."


def init(
    path: Annotated[Path, typer.Argument(help="The TOML file to create.")] = Path("scenario.toml"),
    kind: Annotated[str, typer.Option(help=KIND_HELP)] = "cellular",
    as_json: JsonOption = False,
) -> None:
    """Write a commented scenario to start from."""
    written = [str(file) for file in write_starter(path, kind)]
    if as_json:
        print_json({"format_version": 1, "files": written})
        return
    print(f"Wrote {printable(', '.join(written))}")
    print(f"Next: scpf check {printable(shlex.quote(str(path)))}")
