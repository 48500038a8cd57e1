"""Which runs are seeds of one experiment."""

from __future__ import annotations

import json
import os
import string
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path

from scpf_baselines.evaluation.notes import SCENARIO_FILE
from scpf_baselines.learned import POLICY_FILE, is_run, read_run
from scpf_baselines.policies import PolicySpec
from scpf_env.support import read_text

INCIDENTAL = ("seed", "threads")  # settings in which the runs of one experiment may differ


def experiment_of(folder: Path) -> dict[str, str]:
    """By name, all in which a run must agree with another to be one more seed of the same experiment."""
    record = read_run(folder)

    # How it was trained, from what and against whom, and how far it got.
    facts = {name: value for name, value in (record.get("settings") or {}).items() if name not in INCIDENTAL}
    for name, value in record.items():
        if name.startswith(("init", "opponents")):
            facts[name] = value
    facts["init"] = record.get("init")
    facts["version"] = (record.get("versions") or {}).get("scpf-env")
    facts["progress"] = record.get("steps")
    if record.get("finished"):
        facts["progress"] = "finished"

    # The files that the run keeps of its scenario and its opponents.
    if (folder / SCENARIO_FILE).is_file():
        facts["scenario"] = zlib.crc32(read_text(folder / SCENARIO_FILE).encode())
    weights = {"opponents' weights": folder / "opponents" / POLICY_FILE}
    if record.get("opponents") == "custom" and "opponents_fingerprint" not in record:
        # They may have been anyone, so the run's own weights keep it apart from every other.
        weights["unrecorded opponents"] = folder / POLICY_FILE
    for name, path in weights.items():
        if path.is_file():
            facts[name] = zlib.crc32(path.read_bytes())
    return {name: str(value) for name, value in facts.items()}


def group_seeds(policies: Mapping[str, PolicySpec]) -> dict[str, tuple[str, ...]]:
    """By a name for each experiment, the labels of two or more runs that differ only in their training seed."""
    experiments: dict[str, dict[object, str]] = {}
    for label, spec in policies.items():
        if spec.folder and is_run(spec.folder) and (spec.folder / SCENARIO_FILE).is_file():
            experiment = json.dumps(experiment_of(spec.folder), sort_keys=True)
            seed = read_run(spec.folder).get("settings", {}).get("seed")
            by_seed = experiments.setdefault(experiment, {})
            by_seed.setdefault(seed, label)  # a second run of one seed adds nothing

    groups: dict[str, tuple[str, ...]] = {}
    for by_seed in experiments.values():
        labels = tuple(by_seed.values())
        if len(labels) < 2:
            continue
        name = _pattern(labels)
        if name in groups or name in policies:
            name = f"{name} ({len(groups) + 1})"
        groups[name] = labels
    return groups


def _pattern(labels: tuple[str, ...]) -> str:
    """`runs/s*` for `runs/s0` and `runs/s1`."""
    start = _shared_start(labels).rstrip(string.digits)
    reversed_rests = [label[len(start) :][::-1] for label in labels]
    reversed_end = _shared_start(reversed_rests).rstrip(string.digits)
    return f"{start}*{reversed_end[::-1]}"


def _shared_start(texts: Sequence[str]) -> str:
    return os.path.commonprefix(list(texts))  # noqa: RUF071
