"""The table of subcommands."""

from __future__ import annotations

import importlib
import inspect
from typing import Annotated

import typer

import scpf_env

# Each is the function of that name in the module of that name.
COMMANDS = (
    "scenarios",
    "init",
    "check",
    "solve",
    "analyze",
    "dimension",
    "train",
    "compare",
    "crossplay",
    "benchmark",
    "bids",
    "allocate",
    "render",
    "reproduce",
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"scpf-env {scpf_env.__version__}")
        raise typer.Exit


def _scpf(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Train and score policies for tenants who share a mobile network.

    Each tenant, or slice, chooses where to admit new users. It wants to carry as many as it can while it meets
    its target. A target limits either the users' mean bit transmission delay (BTD), which is 1 / rate, or their outage,
    which is the fraction of them below a minimum rate. A scenario holds the settings of one such game. A policy scores
    1 if it carries as many users as at the Nash equilibrium.

    To start, try `scpf compare tiny --policy threshold`. `scpf COMMAND -h` lists a command's options.
    """


app = typer.Typer(
    callback=_scpf,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _name in COMMANDS:
    _command = getattr(importlib.import_module(f"scpf_cli.{_name}"), _name)
    # Without a short_help of its own, a description is cut off where the line ends.
    app.command(_name, short_help=inspect.cleandoc(_command.__doc__ or "").partition("\n\n")[0])(_command)
