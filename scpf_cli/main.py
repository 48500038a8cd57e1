"""The `scpf` command: its subcommands, and how it fails.

Only the standard library is imported at the top, so that `main` is already running when the slow imports start.
"""

from __future__ import annotations

import contextlib
import os
import re
import signal
import sys
import traceback
import warnings
from collections.abc import Iterator, Sequence
from types import FrameType, TracebackType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import typer

INTERRUPTED = 130
_PACKAGES = ("scpf_env", "scpf_baselines", "scpf_agents", "scpf_cli")


def build_app() -> typer.Typer:
    from scpf_cli.commands import app

    return app


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status.

    Bad input is one line on standard error. An error in the user's own code comes with its traceback.
    """
    is_program = arguments is None
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    try:
        with _leave_on_interrupt() if is_program else contextlib.nullcontext():
            app = build_app()
        with _plain_warnings():
            return app(arguments, prog_name="scpf", standalone_mode=False) or 0
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (KeyboardInterrupt, Exception) as error:
        if _follows_interrupt(error):
            return INTERRUPTED
        users_frames = _from_users_code(error.__traceback__, arguments)
        if users_frames:
            traceback.print_exception(type(error), error, users_frames)
            return 1
        if hasattr(error, "format_message"):  # the parser's own errors
            return _fail(error.format_message(), 2)
        if isinstance(error, ValueError | OSError | ImportError) or type(error) is RuntimeError:
            return _fail(str(error), 1)
        raise


@contextlib.contextmanager
def _leave_on_interrupt() -> Iterator[None]:
    """Exit at once on Ctrl-C. Libraries that are being imported can swallow a KeyboardInterrupt, or print it."""
    handler = signal.getsignal(signal.SIGINT)
    if handler is signal.default_int_handler:
        signal.signal(signal.SIGINT, lambda *_: os._exit(INTERRUPTED))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


@contextlib.contextmanager
def _plain_warnings() -> Iterator[None]:
    """Print a warning that is meant for users as one line, without the place in the source that raised it."""
    usual = warnings.formatwarning

    def plain(message: Warning | str, category: type[Warning], *rest: Any, **named: Any) -> str:
        if issubclass(category, UserWarning):
            return f"scpf: warning: {' '.join(str(message).split())}\n"
        return usual(message, category, *rest, **named)

    warnings.formatwarning = plain
    try:
        yield
    finally:
        warnings.formatwarning = usual


def _follows_interrupt(error: BaseException | None) -> bool:
    """Compiled code turns a KeyboardInterrupt into errors of other kinds. A failure to save is still reported."""
    while error is not None and not isinstance(error, KeyboardInterrupt | OSError):
        error = error.__context__
    return isinstance(error, KeyboardInterrupt)


def _from_users_code(entry: TracebackType | None, arguments: Sequence[str]) -> TracebackType | None:
    """The part of a traceback that starts in the user's own code, if any."""
    named = set(re.findall(r"(?:^|[\s=])(\w+)[\w.]*:\w", " ".join(arguments)))  # the packages of MODULE:FUNCTION
    while entry is not None and not _is_users(entry.tb_frame, named):
        entry = entry.tb_next
    return entry


def _is_users(frame: FrameType, named: set[str]) -> bool:
    """Whether a frame is in the user's own code. An installed package counts only if it is among those `named`."""
    package = str(frame.f_globals.get("__name__")).partition(".")[0]
    file = frame.f_code.co_filename
    if package in _PACKAGES or package in sys.stdlib_module_names or not os.path.isfile(file):
        return False
    return package in named or not re.search(r"\b(site|dist)-packages\b", file)


def _fail(message: str, status: int) -> int:
    print("scpf: error:", " ".join(message.split()), file=sys.stderr)
    return status
