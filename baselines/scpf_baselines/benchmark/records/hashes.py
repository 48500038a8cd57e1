"""The hashes by which a record knows whether a file has changed."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TypeAlias

from scpf_baselines.benchmark.records.project import Project, package_folder

Hashes: TypeAlias = dict[str, str]
"""By a file's name, as `Project.name_of` gives it, the hash of its content."""

ABSENT = "absent"  # in place of a hash, where a job looked for a file in vain
# Each of these counts as one file, since any learner may run any part of it.
OUR_CODE = ("scpf_env/*", "scpf_baselines/*", "scpf_agents/*")
SNIFFED_BYTES = 8000  # as in git, a file is a text if these first bytes include no zero
BLOCK_BYTES = 2**20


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
                self._hashes[name] = self._hash_of(name)
        return {name: self._hashes[name] for name in names}

    def _hash_of(self, name: str) -> str:
        if name in OUR_CODE:
            return _package_hash(name.removesuffix("/*"))
        return file_hash(self._project.path_of(name))


def changed_files(before: Mapping[str, str], now: Mapping[str, str]) -> list[str]:
    """The names that are in both, with different hashes."""
    return sorted(name for name in before if now.get(name, before[name]) != before[name])


def file_hash(path: Path) -> str:
    """The hash of a file's content. A text has the same one with Windows' line ends as with Unix's."""
    if not path.is_file():
        return ABSENT
    with path.open("rb") as file:
        is_text = b"\0" not in file.read(SNIFFED_BYTES)
        file.seek(0)
        if not is_text:
            return hashlib.file_digest(file, "sha256").hexdigest()[:12]

        sha = hashlib.sha256()
        while block := file.read(BLOCK_BYTES):
            if block.endswith(b"\r"):  # keep a line end in one piece
                block += file.readline()
            sha.update(block.replace(b"\r\n", b"\n"))
        return sha.hexdigest()[:12]


def _package_hash(package: str) -> str:
    """Of the sources and scenarios in one of our packages. The benchmark's own take no part in training."""
    folder = package_folder(package)
    sha = hashlib.sha256()
    names = [path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.suffix in (".py", ".toml")]
    for name in sorted(names):
        if not name.startswith("benchmark/"):
            sha.update((folder / name).read_bytes().replace(b"\r\n", b"\n"))
    return sha.hexdigest()[:12]
