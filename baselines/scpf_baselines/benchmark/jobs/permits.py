"""How a command tells its jobs to stop, even those on other machines: by removing files from a folder that all see."""

from __future__ import annotations

import contextlib
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

START_FILE = "may-start"


class Permit(NamedTuple):
    """Jobs may run while `folder` exists, and new ones may start while it holds `START_FILE`."""

    folder: Path

    def may_start(self) -> bool:
        return (self.folder / START_FILE).exists()

    def may_go_on(self) -> bool:
        return self.folder.exists()

    def start_no_more(self) -> None:
        """Keep further jobs from starting. Those in progress go on."""
        (self.folder / START_FILE).unlink(missing_ok=True)


@contextlib.contextmanager
def permit_in(parent: Path | None) -> Iterator[Permit]:
    """Yield a permit that ends with the block. It is kept in `parent`, or else in this machine's temporary folder."""
    with tempfile.TemporaryDirectory(prefix=".scpf-jobs-", dir=parent, ignore_cleanup_errors=True) as folder:
        Path(folder, START_FILE).touch()
        yield Permit(Path(folder))
