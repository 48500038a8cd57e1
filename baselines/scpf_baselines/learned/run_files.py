"""Reading what training wrote. This needs neither torch nor pickle: a policy is arrays and a JSON header."""

from __future__ import annotations

import csv
import io
import json
import os
from pathlib import Path
from typing import Any

import numpy as np
from safetensors import SafetensorError, safe_open

from scpf_env.support import Array, read_text

# 2 added the algorithm "marginal" and families, 3 policies under the hold, and 4 the network of `PerSectorPolicy`.
FORMAT_VERSION = 4
RUN_FORMAT = "scpf-run"
POLICY_FORMAT = "scpf-policy"

RUN_FILE = "run.json"
POLICY_FILE = "policy.safetensors"
CURVE_FILE = "curve.csv"
SCENARIO_FILE = "scenario.toml"

CURVE_COLUMNS = (
    "steps",
    "seconds",
    "slice",
    "carried_load",
    "btd_over_target",
    "blocking",
    "reward",
    "price",
    "exploring",
)
CURVE_TYPES = {"steps": int, "exploring": int, "slice": str}  # the other columns are floats

Folder = str | os.PathLike[str]


def read_arrays(path: Path, kind: str) -> tuple[dict[str, Any], dict[str, Array]]:
    """Return the header and the arrays of one of a run's safetensors files, whose "format" must be `kind`."""
    try:
        with safe_open(path, "np") as file:
            header = json.loads(file.metadata()["scpf"])
            arrays = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
    except (SafetensorError, KeyError, TypeError, ValueError):
        raise ValueError(f"{path} is damaged, or `scpf train` did not write it; copy it again") from None
    return _check_header(header, path, kind), arrays


def read_run(folder: Folder) -> dict[str, Any]:
    """Return the content of a run's run.json."""
    path = Path(folder).expanduser() / RUN_FILE
    if not os.path.isfile(path):
        raise ValueError(f"{str(folder)!r} has no {RUN_FILE}; give a folder that `scpf train` wrote")
    try:
        header = json.loads(read_text(path))
    except ValueError:
        header = None
    return _check_header(header, path, RUN_FORMAT)


def _check_header(header: Any, path: Path, kind: str) -> dict[str, Any]:
    """Return the header, if it is of this kind and of a version that this release reads."""
    if not isinstance(header, dict) or header.get("format") != kind:
        raise ValueError(f"{path} is damaged, or `scpf train` did not write it; copy it again, or use another folder")
    if header.get("format_version") not in range(1, FORMAT_VERSION + 1):
        raise ValueError(f"{path}: this release cannot read format_version {header.get('format_version')!r}; upgrade")
    return header


def is_run(path: Folder) -> bool:
    """Return whether a folder has a run.json."""
    return os.path.isfile(Path(path).expanduser() / RUN_FILE)


def learning_curve(folder: Folder) -> dict[str, Array]:
    """Return the columns of a run's curve.csv, by name. It has one row for each learning slice at each point."""
    path = Path(folder).expanduser() / CURVE_FILE
    if not os.path.isfile(path):
        raise ValueError(f"{str(folder)!r} has no {CURVE_FILE}; give a folder that `scpf train` wrote")
    text = read_text(path)

    # A spreadsheet may have saved it with semicolons between cells, and with decimal commas.
    delimiter = ","
    first_line = text.partition("\n")[0]
    if ";" in first_line:
        delimiter = ";"

    columns: dict[str, Array] = {}
    try:
        rows = list(csv.DictReader(io.StringIO(text), delimiter=delimiter, restval=""))
        for name in CURVE_COLUMNS:
            cells = [row[name].replace(",", ".") for row in rows]
            columns[name] = np.array(cells, str).astype(CURVE_TYPES.get(name, float))
    except (KeyError, ValueError, csv.Error):
        raise ValueError(f"{path} is damaged: it must have the columns {', '.join(CURVE_COLUMNS)}") from None
    return columns
