"""Follow the manual as a reader would: run its shell and Python blocks in order, in one folder.

Usage: python -m tools.manual [--quick] [PAGE]...

With no pages it runs the README, and then those of the site's menu. They run as printed, in the working folder.
With --quick they run in a temporary folder, with small budgets.
"""

import contextlib
import importlib
import io
import os
import re
import runpy
import shlex
import subprocess
import sys
import tempfile
import time
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

from scpf_cli.main import main as scpf

ROOT = Path(__file__).resolve().parents[1]
DOCS, README = ROOT / "docs", ROOT / "README.md"
FROM_THE_CLONE = ("benchmarks", "examples", "learners")

# The only commands that are passed over, and why.
NOT_RUN = {
    r"git clone |cd scpf-env$|pip install |python -m venv |source ": "installs, as tests/integrations does",
    r"make ": "installs, and may run this very test",
    r"python -m (benchmarks|tools)\.": "is a long measurement, or rewrites the manual",
    r"python examples/cleanrl_": "has a training loop whose budget cannot be cut; tests/integrations runs it",
    r"python examples/rllib_": "needs Ray; tests/integrations runs it",
}
# Bash expands a block's loops and patterns, but hands these programs' words to us, and waits until they have run.
# That saves starting Python for each command, and lets the budgets be cut.
SHELL = """set -eu
exec 3>&1 4<&0 >&2 </dev/null
hand_over() { printf '%s\\0' "$@" >&3; echo >&3; read -r <&4; }
for program in scpf python pip make git source cd; do eval "$program() { hand_over $program \\"\\$@\\"; }"; done
"""


def pages() -> list[Path]:
    """The README, and then the pages in the order of the site's menu."""

    def names(entry: Any) -> list[str]:
        if isinstance(entry, str):
            return [entry]
        return [name for part in (entry.values() if isinstance(entry, dict) else entry) for name in names(part)]

    menu = tomllib.loads((ROOT / "zensical.toml").read_text(encoding="utf-8"))["project"]["nav"]
    return [README, *(DOCS / name for name in names(menu))]


def fenced(page: Path) -> list[tuple[str, str]]:
    """Each block's language and text."""
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def blocks(page: Path, language: str) -> list[str]:
    return [text for kind, text in fenced(page) if kind == language]


def run(page: Path) -> Iterator[str]:
    """Run a page in the working folder, and yield each command or block's first line once it has run.

    Python blocks share their names. A block that starts with `# NAME.py` or `# NAME.toml` is only saved as that file.
    """
    names = {"__name__": "manual"}
    for number, (language, text) in enumerate(fenced(page), 1):
        if file := re.match(r"# (\w+\.(?:py|toml))\n", text):
            Path(file[1]).write_text(text, encoding="utf-8")
            sys.modules.pop(Path(file[1]).stem, None)
            importlib.invalidate_caches()
        elif language == "sh":
            yield from _run_shell(text)
        elif language == "python":
            exec(compile(text, f"{page.name}, block {number}", "exec"), names)
            yield f"Python block {number}"


def _run_shell(script: str) -> Iterator[str]:
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "encoding": "utf-8"}
    with subprocess.Popen(["bash", "-c", SHELL + script], **pipes) as shell:
        assert shell.stdout
        for line in shell.stdout:
            words = line.split("\0")[:-1]
            command = shlex.join(words)
            if not any(re.match(pattern, command) for pattern in NOT_RUN):
                if status := _run_program(*words):
                    raise RuntimeError(f"`{command}` ended with status {status}")
                yield command
            print(file=shell.stdin, flush=True)
    if shell.returncode:
        raise RuntimeError(f"this block ended with status {shell.returncode}:\n{script}")


def _run_program(program: str, *arguments: str) -> object:
    """The exit status."""
    if program == "scpf":
        return scpf(arguments)
    if program != "python" or not arguments[0].endswith(".py"):
        raise RuntimeError(f"`{program} {shlex.join(arguments)}` can be neither run nor found in NOT_RUN")
    path = [os.path.dirname(os.path.abspath(arguments[0])), *sys.path]
    with mock.patch.multiple(sys, argv=list(arguments), path=path):
        try:
            runpy.run_path(arguments[0], run_name="__main__")
        except SystemExit as stop:
            return stop.code
    return 0


def follow(chosen: list[Path]) -> None:
    """Run the pages in the working folder, and report what each step took."""
    for name in FROM_THE_CLONE:
        if not os.path.lexists(name):
            os.symlink(ROOT / name, name)
    sys.path.insert(0, os.getcwd())
    for page in chosen:
        began = time.process_time()
        for step in run(page):
            print(f"{time.process_time() - began:5.1f} s of CPU  {page.name}: {step}", file=sys.__stdout__, flush=True)
            began = time.process_time()


if __name__ == "__main__":
    named = [README if name == README.name else DOCS / name for name in sys.argv[1:] if name != "--quick"]
    with contextlib.ExitStack() as stack:
        if "--quick" in sys.argv:
            from tools.small_budgets import cut_budgets

            cut_budgets()
            stack.enter_context(contextlib.chdir(stack.enter_context(tempfile.TemporaryDirectory())))
            stack.enter_context(contextlib.redirect_stdout(io.StringIO()))
        follow(named or pages())
