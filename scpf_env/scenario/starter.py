"""Write a scenario to start from. Nothing is ever overwritten."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path

from scpf_env.importers.made_up_town import town_files, traffic_files
from scpf_env.scenario.family import Family
from scpf_env.scenario.io import load_scenario_or_family, save_scenario
from scpf_env.scenario.model import Scenario
from scpf_env.support.arrays import suggest

KINDS = ("cellular", "queueing", "own-data", "traffic")
_SAMPLES = {"own-data": town_files, "traffic": traffic_files}  # the made-up data that a kind comes with
_HERE = Path(__file__).parent


def write_starter(path: Path, start: str | Scenario | Family) -> list[Path]:
    """Write the commented example of one of `KINDS`, or a copy of a scenario or family. Return the new files."""
    if path.suffix.lower() != ".toml":
        raise ValueError(f"the scenario's name must end in .toml, as in {str(path / 'scenario.toml')!r}")
    return _write_example(path, start) if isinstance(start, str) else _write_copy(path, start)


def _write_example(path: Path, kind: str) -> list[Path]:
    """Some examples come with sample files beside them."""
    if kind not in KINDS:
        raise ValueError(f"unknown kind {kind!r}; {suggest(kind, KINDS)}")
    files = {path: (_HERE / "templates" / f"{kind}.toml").read_bytes()}
    samples = _SAMPLES[kind]() if kind in _SAMPLES else {}
    for name, text in samples.items():
        beside = path.with_name(name)
        if not (beside.is_file() and beside.read_bytes() == text.encode()):
            files[beside] = text.encode()
    _make_room(files)
    for file, content in files.items():
        with file.open("xb") as stream:
            stream.write(content)
    return list(files)


def _write_copy(path: Path, source: Scenario | Family) -> list[Path]:
    """An unchanged built-in is copied with its layout and comments."""
    _make_room([path])
    for builtin in (_HERE / "builtin").rglob("*.toml"):
        if builtin.stem == source.name and load_scenario_or_family(builtin.stem) == source:
            path.write_bytes(builtin.read_bytes())
            return [path]
    save_scenario(source, path)
    return [path]


def _make_room(files: Iterable[Path]) -> None:
    for file in files:
        if os.path.lexists(file):
            raise ValueError(f"{str(file)!r} already exists; choose another name or folder, or remove it")
        file.parent.mkdir(parents=True, exist_ok=True)
