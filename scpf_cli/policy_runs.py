"""What `scpf bids` and `scpf allocate` share: their options, their patterns of files, and the form of their results."""

from __future__ import annotations

import dataclasses
import glob
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from scpf_baselines.learned import is_model_file
from scpf_cli.compare import BURN_IN_HELP, STEPS_HELP
from scpf_cli.output import print_json, slice_labels
from scpf_env import Scenario

StepsOption = Annotated[int | None, typer.Option(help=STEPS_HELP)]
BurnInOption = Annotated[int | None, typer.Option(help=BURN_IN_HELP)]
SeedOption = Annotated[int, typer.Option(help="The seed of the traffic. No seed replays a training episode.")]
FigureOption = Annotated[Path | None, typer.Option(help="Plot the results in this .png, .svg or .pdf file.")]

Result = TypeVar("Result")


def expand_patterns(policies: Sequence[str]) -> list[str]:
    """Return the policies, with each pattern of .zip files replaced by those that it matches."""
    expanded = []
    for policy in policies:
        matches = []
        if not os.path.exists(policy):
            matches = [path for path in glob.glob(os.path.expanduser(policy)) if is_model_file(path)]
        expanded += sorted(matches) or [policy]
    return expanded


def print_results_as_json(settings: Mapping[str, Any], scenario: Scenario, results: Mapping[str, Any]) -> None:
    """Print the command's settings, and each policy's result by its label. Fields that `repr` hides are left out."""
    by_policy = {}
    for label, result in results.items():
        names = [field.name for field in dataclasses.fields(result) if field.repr]
        by_policy[label] = {name: getattr(result, name) for name in names}
    print_json({"format_version": 1, **settings, "slices": list(scenario.agents), "policies": by_policy})


def rows_by_slice(
    scenario: Scenario,
    results: Mapping[str, Result],
    of_slice: Callable[[Result, int], Sequence[str]],
    of_policy: Callable[[Result], Sequence[str]] = lambda result: (),
) -> list[list[str]]:
    """Return a table's row for each policy and slice. A policy's label and its own cells are in its first row only."""
    rows = []
    for label, result in results.items():
        whole = of_policy(result)
        for v, name in enumerate(slice_labels(scenario)):
            if v == 0:
                rows.append([label, name, *of_slice(result, v), *whole])
            else:
                rows.append(["", name, *of_slice(result, v), *[""] * len(whole)])
    return rows
