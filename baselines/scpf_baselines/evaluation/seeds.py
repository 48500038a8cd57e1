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
    facts = {name: value for name, value in (record.get("settings") or {}).items() if name not in INCIDENTAL}
    facts |= {name: value for name, value in record.items() if name.startswith(("init", "opponents"))}
    facts |= {"init": record.get("init"), "version": (record.get("versions") or {}).get("scpf-env")}
    facts["progress"] = "finished" if record.get("finished") else record.get("steps")
    files = {"scenario": folder / SCENARIO_FILE, "opponents' weights": folder / "opponents" / POLICY_FILE}
    if record.get("opponents") == "custom" and "opponents_fingerprint" not in record:  # they may have been anyone
        files["unrecorded opponents"] = folder / POLICY_FILE
    for name, path in files.items():
        if path.is_file():
            facts[name] = zlib.crc32(read_text(path).encode() if name == "scenario" else path.read_bytes())
    return {name: str(value) for name, value in facts.items()}


def group_seeds(policies: Mapping[str, PolicySpec]) -> dict[str, tuple[str, ...]]:
    """By a name for each experiment, the labels of two or more runs that differ only in their training seed."""
    experiments: dict[str, dict[object, str]] = {}
    for label, spec in policies.items():
        if spec.folder and is_run(spec.folder) and (spec.folder / SCENARIO_FILE).is_file():
            key, seed = (
                json.dumps(experiment_of(spec.folder), sort_keys=True),
                read_run(spec.folder).get("settings", {}).get("seed"),
            )
            experiments.setdefault(key, {}).setdefault(seed, label)
    groups: dict[str, tuple[str, ...]] = {}
    for labels in (tuple(by_seed.values()) for by_seed in experiments.values() if len(by_seed) > 1):
        name = _pattern(labels)
        groups[name if name not in groups and name not in policies else f"{name} ({len(groups) + 1})"] = labels
    return groups


def _pattern(labels: tuple[str, ...]) -> str:
    """`runs/s*` for `runs/s0` and `runs/s1`."""
    start = _shared_start(labels).rstrip(string.digits)
    end = _shared_start([label[len(start) :][::-1] for label in labels]).rstrip(string.digits)
    return f"{start}*{end[::-1]}"


def _shared_start(texts: Sequence[str]) -> str:
    return os.path.commonprefix(list(texts))  # noqa: RUF071
