"""Write a commented scenario to start from."""

from __future__ import annotations

import os
from pathlib import Path

from scpf_env.importers.sample import sample_files
from scpf_env.support.arrays import suggest

KINDS = ("cellular", "queueing", "own-data")


def write_starter(path: Path, kind: str) -> list[Path]:
    """Write the scenario, and for "own-data" its sample files beside it. Nothing is ever overwritten."""
    if kind not in KINDS:
        raise ValueError(f"unknown kind {kind!r}; {suggest(kind, KINDS)}")
    if path.suffix.lower() != ".toml":
        raise ValueError(f"the scenario's name must end in .toml, as in {str(path / 'scenario.toml')!r}")
    files = {path: (Path(__file__).with_name("templates") / f"{kind}.toml").read_bytes()}
    for name, text in sample_files().items() if kind == "own-data" else ():
        beside = path.with_name(name)
        if not (beside.is_file() and beside.read_bytes() == text.encode()):
            files[beside] = text.encode()
    for file in files:
        if os.path.lexists(file):
            raise ValueError(f"{str(file)!r} already exists; choose another name or folder, or remove it")
    path.parent.mkdir(parents=True, exist_ok=True)
    for file, content in files.items():
        with file.open("xb") as stream:
            stream.write(content)
    return list(files)
