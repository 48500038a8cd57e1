"""The help that a row of the benchmark had, in the words of the rankings."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from scpf_baselines.benchmark import REFERENCES, BenchmarkReport

OLD_HOLD = "hold of 0.3.0"
CONTROLLED_RULES = ("threshold", "adaptive")  # each keeps its target with a controller that is not the hold


def help_by_policy(report: BenchmarkReport) -> dict[str, str]:
    """By label, a text such as "hold, difference reward"."""
    return {row["policy"]: ", ".join(_kinds_of_help(row)) or _no_help(row) for row in report.training}


def old_hold_note(report: BenchmarkReport) -> Iterator[str]:
    """A sentence on the rows that were made with the hold of an earlier release, if there are any."""
    if any(row["old_hold"] for row in report.training):
        yield (
            f"Rows with the {OLD_HOLD} were made before version 0.4.0, when the hold could leave a slice closed for "
            "a long time. Made again, they may score otherwise."
        )


def _kinds_of_help(row: Mapping[str, Any]) -> Iterator[str]:
    """Of a line of `BenchmarkReport.training`."""
    if row["old_hold"]:
        yield OLD_HOLD
    elif row["hold"]:
        yield "hold"
    elif row["hold"] is False:
        yield "no hold"
    elif _is_rule(row) and row["policy"].partition(" ")[0] in CONTROLLED_RULES:
        yield "own controller"

    if row["reward"]:
        yield f"{row['reward']} reward"
    if row["starting_rule"]:
        yield "starting rule"
    if row["knows_model"]:
        yield "load model"


def _no_help(row: Mapping[str, Any]) -> str:
    if _is_rule(row):
        return "none"
    return "not stated"


def _is_rule(row: Mapping[str, Any]) -> bool:
    return bool(row["table"].startswith(REFERENCES))
