"""What all commands share: common arguments, tables, JSON and signs of progress.

Results go to standard output and progress to standard error. Text is never read as markup.
"""

from __future__ import annotations

import contextlib
import json
import logging
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Annotated, Any

import numpy as np
import typer
from rich.console import Console, Group
from rich.progress_bar import ProgressBar
from rich.status import Status
from rich.text import Text

from scpf_baselines.policies import BASELINES
from scpf_cli.tables import Column, lay_out, wrap
from scpf_env import Scenario

NOTE_WIDTH = 100
BAR_WIDTH = 60
ScenarioArgument = Annotated[
    str,
    typer.Argument(help="The game: a name from `scpf scenarios`, a TOML or JSON file, or a folder from `scpf train`."),
]
POLICY_HELP = (
    f"A built-in policy ({', '.join(BASELINES)}), a folder from `scpf train`, your own FILE.py:FUNCTION or "
    "MODULE:FUNCTION, or a Stable-Baselines3 .zip. Opening a .zip runs the code pickled in it. To give each slice its "
    "own, write slice_0=POLICY,slice_1=POLICY."
)
JsonOption = Annotated[bool, typer.Option("--json", help="Print the result as JSON, and nothing else.")]


def console(*, stderr: bool = False) -> Console:
    """Output that is not a terminal is never squeezed or wrapped."""
    plain = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not plain.is_terminal:
        plain.width = 1000
    return plain


def printable(text: object) -> str:
    """Users' text with control characters made visible, so that it cannot steer the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def slice_labels(scenario: Scenario) -> list[str]:
    """`slice_0`, or `slice_0 (its name)`."""
    return [f"{a} ({s.name})" if s.name else a for a, s in zip(scenario.agents, scenario.slices, strict=True)]


def print_table(
    headers: Sequence[str], rows: Iterable[Sequence[object]], *, text_columns: int = 1, width: int | None = None
) -> None:
    """The first `text_columns` are set left, and the rest right. It fits the terminal, and `width` if one is given."""
    cells = [[printable(cell) for cell in row] for row in rows]
    columns = [Column(printable(name), [row[i] for row in cells], i < text_columns) for i, name in enumerate(headers)]
    screen = console()
    lines = "\n".join(lay_out(columns, min(screen.width, width or screen.width)))
    if not screen.encoding.startswith("utf"):
        lines = lines.replace("─", "-")
    print(lines)


def print_note(text: str) -> None:
    """A paragraph, broken between words so that the terminal does not break it within a number."""
    print("\n".join(wrap(printable(text), min(console().width, NOTE_WIDTH))))


def print_json(data: Any) -> None:
    """Strict JSON: arrays become lists, and NaN and infinity become null."""
    print(json.dumps(_plain(data), indent=2, allow_nan=False))


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


@contextlib.contextmanager
def working(message: str) -> Iterator[None]:
    """Show a spinner, and what the library logs of slow work. Without a terminal, that goes out as lines."""
    screen = console(stderr=True)
    status = screen.status(Text(message))
    handler = _StatusHandler(screen, status)
    log = logging.getLogger("scpf_env")
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        with status if screen.is_terminal else contextlib.nullcontext():
            yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


class _StatusHandler(logging.Handler):
    """Shows the latest log record beside a spinner. Warnings stay on the screen.

    A record with the attribute `fraction_done` becomes a progress bar, which stays under later ones until it is full.
    """

    def __init__(self, screen: Console, status: Status) -> None:
        super().__init__()
        self._screen = screen
        self._status = status
        self._progress: Group | None = None

    def emit(self, record: logging.LogRecord) -> None:
        text = Text(printable(record.getMessage()))
        fraction = getattr(record, "fraction_done", None)
        if not self._screen.is_terminal or record.levelno >= logging.WARNING:
            self._screen.print(text)
        elif fraction is not None:
            progress = Group(text, ProgressBar(total=1, completed=fraction, width=BAR_WIDTH))
            self._status.update(progress)
            self._progress = progress if fraction < 1 else None
        elif self._progress:
            self._status.update(Group(text, self._progress))
        else:
            self._status.update(text)
