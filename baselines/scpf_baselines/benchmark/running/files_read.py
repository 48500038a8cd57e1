"""Which source and data files a job reads, and their hashes.

Python reports every file that it opens to an audit hook. Files that only compiled code or another process opens stay
unseen, and so do environment variables.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import importlib.util
import os
import sys
import threading
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import platformdirs

from scpf_baselines.benchmark.libraries import OUR_PACKAGES, is_library_file
from scpf_env.support import cache_folder

Hashes: TypeAlias = dict[str, str]
"""By a file's name, as `Project.name_of` gives it, the hash of its content."""

ABSENT = "absent"  # in place of a hash, where a job looked for a file in vain
LEARNERS = "scpf_learners"
# Each of these counts as one file, since any learner may run any part of it.
OUR_CODE = ("scpf_env/*", "scpf_baselines/*", "scpf_agents/*")
SYSTEM_FOLDERS = ("/dev", "/etc", "/lib", "/proc", "/run", "/sys", "/usr/lib", "/usr/share", "/System", "/Library")
METADATA_FOLDERS = (".dist-info", ".egg-info")
SMALL_BYTES = 100_000  # a run keeps a copy of a file up to this size


class Project(NamedTuple):
    """Where a user's code is. Files are named relative to this, so that a copy elsewhere reads the same files.

    Attributes:
        home: the folder from which the code is imported.
        working_folder: that of the command.
        package: the folder of the user's package, or the module's file. It counts even if it is installed.
    """

    home: Path
    working_folder: Path
    package: Path | None = None

    def name_of(self, opened: Path) -> str | None:
        """A file's name, or None if it is no input of the user's, but a library's, the system's or a cache.

        It is "NAME" in `home`, "./NAME" in the working folder, and otherwise the whole path.
        """
        path = Path(os.path.abspath(opened))
        learners = _package_folder(LEARNERS)
        if path.is_relative_to(learners):
            return path.relative_to(learners.parent).as_posix()
        if self.package and path.is_relative_to(self.package):
            return path.relative_to(self.home).as_posix()
        if is_library_file(path) or any(path.is_relative_to(folder) for folder in _our_folders()):
            return None

        # A relative path means another file in another working folder, even if it now lies in `home`.
        if opened.is_absolute() and path.is_relative_to(self.home):
            prefix = ""
            inside = path.relative_to(self.home)
        elif path.is_relative_to(self.working_folder):
            prefix = "./"
            inside = path.relative_to(self.working_folder)
        elif any(path.is_relative_to(folder) for folder in _system_folders()):
            return None
        else:
            prefix = ""
            inside = path

        # Hidden folders, and hidden files in the user's own folder, hold the state of tools such as git.
        if any(part.startswith(".") or part.endswith(METADATA_FOLDERS) for part in inside.parent.parts):
            return None
        if path.name.startswith(".") and path.parent == Path.home():
            return None
        return prefix + inside.as_posix()

    def hash_of(self, name: str) -> str:
        """The hash that the file of this name has now."""
        if name in OUR_CODE:
            return _package_hash(name.removesuffix("/*"))
        return _file_hash(self.path_of(name))

    def path_of(self, name: str) -> Path:
        """Where the file of this name is."""
        if name.startswith("./"):
            return self.working_folder / name
        if name.startswith(f"{LEARNERS}/"):
            return _package_folder(LEARNERS).parent / name
        return self.home / name


class FilesNow:
    """The present hashes of a project's files. Each file is read once, however many runs name it."""

    def __init__(self, project: Project) -> None:
        self._project = project
        self._hashes: Hashes = {}

    def hashes(self, names: Iterable[str]) -> Hashes:
        """Those of some names."""
        names = list(names)
        for name in names:
            if name not in self._hashes:
                self._hashes[name] = self._project.hash_of(name)
        return {name: self._hashes[name] for name in names}


def changed_files(before: Mapping[str, str], now: Mapping[str, str]) -> list[str]:
    """The names that are in both, with different hashes."""
    return sorted(name for name in before if now.get(name, before[name]) != before[name])


class Recorder:
    """Records the files that this process reads from now on. A hook cannot be removed, so it is for a job's process.

    A file is hashed when it is first opened, since it may be edited while a long job runs.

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
        self._process = os.getpid()
        sys.addaudithook(self._hook)

    def hashes(self) -> Hashes:
        """Of the files read so far. Those that the job itself wrote or removed are its work, and no input."""
        found = {}
        for name, file_hash in sorted(self._read.items()):
            path = self._project.path_of(name)
            is_removed = file_hash != ABSENT and not path.exists()
            if os.path.abspath(path) not in self._written and not is_removed:
                found[name] = file_hash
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
        self._read[name] = _file_hash(path)

        # People share their results, so no copy is kept of a hidden file, which may contain a password.
        if is_in_project and path.is_file() and not path.name.startswith(".") and path.stat().st_size <= SMALL_BYTES:
            self.small_files[name] = path.read_bytes()
        self.on_new_file()


def _file_hash(path: Path) -> str:
    if not path.is_file():
        return ABSENT
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:12]


def _package_hash(package: str) -> str:
    """Of the sources and scenarios in one of our packages. The benchmark's own take no part in training."""
    folder = _package_folder(package)
    sha = hashlib.sha256()
    names = [path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.suffix in (".py", ".toml")]
    for name in sorted(names):
        if not name.startswith("benchmark/"):
            sha.update((folder / name).read_bytes().replace(b"\r\n", b"\n"))
    return sha.hexdigest()[:12]


@functools.cache
def _package_folder(package: str) -> Path:
    spec = importlib.util.find_spec(package)
    assert spec is not None and spec.origin is not None
    return Path(spec.origin).parent


@functools.cache
def _our_folders() -> list[Path]:
    return [cache_folder().absolute(), *map(_package_folder, OUR_PACKAGES)]


@functools.cache
def _system_folders() -> list[Path]:
    folders = [*SYSTEM_FOLDERS, os.environ.get("SYSTEMROOT"), sys.prefix, platformdirs.user_cache_dir()]
    return [Path(folder) for folder in folders if folder]
