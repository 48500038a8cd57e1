"""Which source and data files a job reads, and their hashes.

Python reports every file that it opens to an audit hook. Files that only compiled code or another process opens stay
unseen, and so do environment variables.
"""

from __future__ import annotations

import contextlib
import importlib.util
import os
import sys
import threading
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from scpf_baselines.benchmark.records.hashes import ABSENT, Hashes, file_hash
from scpf_baselines.benchmark.records.project import Project

SMALL_BYTES = 100_000  # a run keeps a copy of a file up to this size


class Recorder:
    """Records the files that this process reads from now on. A hook cannot be removed, so it is for a job's process.

    A file is hashed when it is first opened, since it may be edited while a long job runs. If it was written
    between the start of the recording and that moment, it is the job's output, whoever wrote it. That covers what
    compiled code writes, as in `torch.save`, and what other processes write.

    Args:
        outputs: the folders of the job's own runs, which are no input.

    Attributes:
        small_files: by name, the content of those that are worth keeping with a run.
        on_new_file: is called after each file that is added.
    """

    def __init__(self, project: Project, outputs: Iterable[Path] = ()) -> None:
        self.small_files: dict[str, bytes] = {}
        self.on_new_file: Callable[[], None] = lambda: None
        self._project = project
        self._outputs = list(outputs)
        self._read: Hashes = {}
        self._written: set[str] = set()
        self._thread = threading.local()
        self._began = time.time_ns()
        self._process = os.getpid()
        sys.addaudithook(self._hook)

    def hashes(self) -> Hashes:
        """Of the files read so far. Those that the job itself wrote or removed are its work, and no input."""
        found = {}
        for name, content_hash in sorted(self._read.items()):
            path = self._project.path_of(name)
            is_removed = content_hash != ABSENT and not path.exists()
            if os.path.abspath(path) not in self._written and not is_removed:
                found[name] = content_hash
        return found

    def _hook(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event not in ("open", "import", "os.rename") or getattr(self._thread, "is_recording", False):
            return
        if os.getpid() != self._process:  # a fork inherits the hook, but must not write the run's record
            return
        # Recording opens files too, and an error here would fail the learner's own call.
        self._thread.is_recording = True
        try:
            with contextlib.suppress(OSError, ValueError, TypeError):
                self._record(event, arguments)
        finally:
            self._thread.is_recording = False

    def _record(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open":
            file, _, flags = arguments
            is_write = bool(flags & (os.O_WRONLY | os.O_RDWR))
        else:
            # The second argument is the file of a compiled module, or a file's new name.
            file = arguments[1]
            is_write = event == "os.rename"
        if file is None or isinstance(file, int):
            return

        path = Path(os.fsdecode(file))
        if is_write:
            self._written.add(os.path.abspath(path))
        elif path.parent.name == "__pycache__" or (sys.pycache_prefix and path.suffix == ".pyc"):
            # Python opens a module's cache in place of its source.
            if path.suffix == ".pyc":
                self._add(Path(importlib.util.source_from_cache(str(path))))
        else:
            self._add(path)

    def _add(self, path: Path) -> None:
        if any(Path(os.path.abspath(path)).is_relative_to(folder) for folder in self._outputs):
            return
        name = self._project.name_of(path)
        if name is None or name in self._read:
            return

        # Libraries look for files of their own in many places, so one that is absent counts only in the project.
        is_in_project = not os.path.isabs(name)
        if not path.is_file() and (path.exists() or not is_in_project):
            return
        if self._is_new(path):
            return
        self._read[name] = file_hash(path)

        # People share their results, so no copy is kept of a hidden file, which may contain a password.
        if is_in_project and path.is_file() and not path.name.startswith(".") and path.stat().st_size <= SMALL_BYTES:
            self.small_files[name] = path.read_bytes()
        self.on_new_file()

    def _is_new(self, path: Path) -> bool:
        """Whether a file was written since the recording began. A time in the future is only a wrong clock's."""
        return path.is_file() and self._began < path.stat().st_mtime_ns <= time.time_ns()
