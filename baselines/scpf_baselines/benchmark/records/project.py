"""Which files are the inputs of a user's code, and what a record calls them."""

from __future__ import annotations

import functools
import importlib.util
import os
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import platformdirs

from scpf_baselines.benchmark.libraries import OUR_PACKAGES, is_library_file
from scpf_env.support import cache_folder

LEARNERS = "scpf_learners"
SYSTEM_FOLDERS = ("/dev", "/etc", "/lib", "/proc", "/run", "/sys", "/usr/lib", "/usr/share", "/System", "/Library")
TEMPORARY_FOLDERS = ("/tmp", "/var/tmp")
METADATA_FOLDERS = (".dist-info", ".egg-info")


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
        learners = package_folder(LEARNERS)
        if path.is_relative_to(learners):
            return path.relative_to(learners.parent).as_posix()
        if self.package and path.is_relative_to(self.package):
            return path.relative_to(self.home).as_posix()
        if is_library_file(path) or any(path.is_relative_to(folder) for folder in _our_folders()):
            return None
        if self._is_scratch(path):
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

    def _is_scratch(self, path: Path) -> bool:
        """Whether a file is in a temporary folder or a cache. A project that is itself kept in one still has inputs."""
        own_folders = [folder for folder in (self.home, self.working_folder) if path.is_relative_to(folder)]
        for scratch in _scratch_folders():
            if path.is_relative_to(scratch) and not any(folder.is_relative_to(scratch) for folder in own_folders):
                return True
        return False

    def path_of(self, name: str) -> Path:
        """Where the file of this name is."""
        if name.startswith("./"):
            return self.working_folder / name
        if name.startswith(f"{LEARNERS}/"):
            return package_folder(LEARNERS).parent / name
        return self.home / name


@functools.cache
def package_folder(package: str) -> Path:
    spec = importlib.util.find_spec(package)
    assert spec is not None and spec.origin is not None
    return Path(spec.origin).parent


@functools.cache
def _our_folders() -> list[Path]:
    return [cache_folder().absolute(), *map(package_folder, OUR_PACKAGES)]


@functools.cache
def _system_folders() -> list[Path]:
    folders = [*SYSTEM_FOLDERS, os.environ.get("SYSTEMROOT"), sys.prefix]
    return [Path(folder) for folder in folders if folder]


@functools.cache
def _scratch_folders() -> set[Path]:
    """The temporary folders, the user's cache, and caches that variables such as TORCHINDUCTOR_CACHE_DIR name."""
    names = [*TEMPORARY_FOLDERS, tempfile.gettempdir(), platformdirs.user_cache_dir()]
    names += [value for variable, value in os.environ.items() if variable.endswith("_CACHE_DIR") and value]
    return {Path(name).absolute() for name in names} | {Path(name).resolve() for name in names}
