"""The `scpf` command: its subcommands, and how it fails."""

from __future__ import annotations

import importlib
import os
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

import scpf_env

# Each is the function of that name in the module of that name.
COMMANDS = ("scenarios", "init", "check", "solve", "analyze", "dimension", "train", "compare", "render", "reproduce")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"scpf-env {scpf_env.__version__}")
        raise typer.Exit


def _scpf(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Network slicing games: solve them, train on them, and score policies against the Nash equilibrium."""


def build_app() -> typer.Typer:
    app = typer.Typer(callback=_scpf, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    for name in COMMANDS:
        app.command(name)(getattr(importlib.import_module(f"scpf_cli.{name}"), name))
    return app


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status. Bad input is one line on standard error."""
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    try:
        return build_app()(arguments, prog_name="scpf", standalone_mode=False) or 0
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (KeyboardInterrupt, typer.Abort):
        return 130
    except Exception as error:
        if hasattr(error, "format_message"):  # the parser's own errors
            return _fail(error.format_message(), 2)
        if isinstance(error, ValueError | OSError | ImportError) or type(error) is RuntimeError:
            return _fail(str(error), 1)
        raise


def _fail(message: str, status: int) -> int:
    print("scpf: error:", " ".join(message.split()), file=sys.stderr)
    return status
