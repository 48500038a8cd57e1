"""Run the Python blocks of a page of the manual, in the working folder: `python -m benchmarks.manual tutorial.md`."""

import contextlib
import os
import re
import sys
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1] / "docs"


def blocks(page: Path, language: str) -> list[str]:
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def run(page: Path) -> None:
    """The blocks share their names. One that starts with `# NAME.py` is saved as that file, for others to import."""
    names, folder = {"__name__": "manual"}, os.getcwd()
    with contextlib.ExitStack() as cleanup:
        sys.path.insert(0, folder)
        cleanup.callback(sys.path.remove, folder)
        for number, block in enumerate(blocks(page, "python"), 1):
            if module := re.match(r"# (\w+)\.py\n", block):
                Path(f"{module[1]}.py").write_text(block, encoding="utf-8")
                cleanup.callback(sys.modules.pop, module[1], None)
            else:
                exec(compile(block, f"{page.name}, block {number}", "exec"), names)


if __name__ == "__main__":
    run(DOCS / sys.argv[1])
