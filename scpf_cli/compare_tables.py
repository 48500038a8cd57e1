"""The tables of `scpf compare`, which fit 80 columns."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from rich.cells import cell_len

from scpf_baselines import Comparison, Evaluation, solve_day
from scpf_cli.output import console, print_table, printable, slice_labels
from scpf_cli.tables import GAP, wrap

WIDTH, LABEL_WIDTH = 80, 18
KNOWS_MODEL = "*"
RIVAL_VERDICTS = {"feasible": "(within)", "infeasible": "(over)", "undecided": "(unclear)"}
NO_GAIN = {"infeasible": "over a target", "unbounded": "unbounded"}

Row = Mapping[str, Any]


def mark(result: Evaluation) -> str:
    """What follows the label of a policy that is given the load model."""
    return KNOWS_MODEL if any(result.knows_model[v] for v in result.judged) else ""


def cautions(result: Comparison) -> list[str]:
    return [f"Warning, {label}: {note}" for label, each in result.evaluations.items() for note in each.notes]


def print_comparison(result: Comparison) -> None:
    rows, evaluations = result.rows, result.evaluations
    short = _shorten([*evaluations, *(result.experiments or {})])
    name = short | {label: short[label] + mark(each) for label, each in evaluations.items()}

    # Slices go by their names where the main table has room for those. Otherwise a note gives the names.
    headers = ("policy", "slice", "score", "users", "BTD/target", "verdict")
    slice_label = dict(zip(result.scenario.agents, slice_labels(result.scenario), strict=True))
    scores = [(name[row["policy"]], slice_label[row["slice"]], *_figures(row), _verdict(row)) for row in rows]
    names_left_out = []
    if not _fits([headers, *scores]):
        slice_label = {agent: agent for agent in slice_label}
        scores = [(name[row["policy"]], row["slice"], *_figures(row), _verdict(row)) for row in rows]
        names_left_out = _slice_names_note(result)

    _table(headers, scores)
    if any(row["below_min_rate"] is not None for row in rows):
        rates = [
            (name[row["policy"]], slice_label[row["slice"]], _interval(row, "below_min_rate"), _rate(row))
            for row in rows
        ]
        _table(("policy", "slice", "share below min_rate", "5th-percentile Mbit/s"), rates)
    if experiments := result.experiment_rows:
        _table(
            ("experiment", "slice", "seeds", "score (IQM)", "95% interval"),
            [(name[row["experiment"]], slice_label[row["slice"]], *_over_seeds(row)) for row in experiments],
        )
    if evaluations["nash"].nash_conv_kind != "skipped":
        gains = [
            (name[label], _with_margin(each.nash_gap, each.nash_gap_ci), _exploitability(each), _nash_conv(each))
            for label, each in evaluations.items()
        ]
        _table(("policy", "Nash gap", "exploitability", "NashConv"), gains, text_columns=1)
    shortened = [f"{text} is {label}" for label, text in short.items() if text != printable(label)]
    for note in (*names_left_out, *_notes(result, rows), *shortened, *cautions(result)):
        print("\n".join(wrap(printable(note), min(console().width, WIDTH))))


def _table(headers: Sequence[str], rows: Sequence[Sequence[object]], text_columns: int = 2) -> None:
    print_table(headers, rows, text_columns=text_columns, width=WIDTH)
    print()


def _fits(rows: Sequence[Sequence[str]]) -> bool:
    """Whether a table fits the screen with each row on one line."""
    widths = [max(cell_len(printable(cell)) for cell in column) for column in zip(*rows, strict=True)]
    return sum(widths) + GAP * (len(widths) - 1) <= min(console().width, WIDTH)


def _slice_names_note(result: Comparison) -> list[str]:
    """A sentence that gives the slices' names, if any has one."""
    slices = zip(result.scenario.agents, result.scenario.slices, strict=True)
    named = [f"{agent} is {slice_.name}" for agent, slice_ in slices if slice_.name]
    if not named:
        return []
    return [", ".join(named) + "."]


def _notes(result: Comparison, rows: Sequence[Row]) -> Iterator[str]:
    first, slices = result.evaluations["nash"], result.scenario.slices
    yield (
        "Score is load relative to nash on the same traffic, less a charge for BTD over the target. ± is a 95% "
        f"interval from {first.runs} runs of {first.steps} steps after a burn-in of {first.burn_in} "
        f"(seed {first.seed}); a figure without one was not simulated."
    )
    yield f"{KNOWS_MODEL} knows the load model, which a learner does not."
    if tried := dict.fromkeys(name for each in result.evaluations.values() for name in each.deviations):
        yield f"Exploitability sums the load that each slice gains by its best deviation of: {', '.join(tried)}."
        yield "The Nash gap sums the score that each slice gains in that way, and exists for every policy."
    bounded = [row for row in rows[: len(slices)] if row["feedback_ceiling"]]
    if ceilings := [f"{row['feedback_ceiling']:.3f} as {row['slice']}" for row in bounded]:
        yield f"Feedback ceiling: against nash, no policy can score more than {' or '.join(ceilings)}."
    if not all(row["judged"] for row in rows):
        yield "A verdict in brackets is of a slice that the policy did not name, and does not count against it."
    if any(row["feasible"] is None and row["judged"] for row in rows):
        yield "Undecided: too close to the target for these runs to tell; raise --runs."
    yield from solve_day(result.scenario).notes
    if result.experiments:
        yield "IQM is the interquartile mean over training seeds. Its interval covers seeds and traffic."
    if fixed := [f"slice_{v}" for v, slice_ in enumerate(slices) if getattr(slice_, "population", 0)]:
        yield f"Admission has no effect on a fixed population: {', '.join(fixed)}."


def _shorten(labels: Sequence[str]) -> dict[str, str]:
    """Names that fit their column; notes under the tables give the rest."""
    bare = [re.sub(r"^slice_\d+=(?!.*,\s*slice_\d+=)", "", printable(label)) for label in labels]
    short = {}
    for number, (label, text) in enumerate(zip(labels, bare, strict=True), 1):
        if len(printable(label)) <= LABEL_WIDTH:
            short[label] = printable(label)
        elif len(text) <= LABEL_WIDTH and bare.count(text) == 1:
            short[label] = text
        else:
            short[label] = "..." + f"{text} [{number}]"[3 - LABEL_WIDTH :]
    return short


def _figures(row: Row) -> tuple[str, str, str]:
    btd = _interval(row, "adjusted_btd_ratio") if row["carried_load"] else "no users"
    return _interval(row, "score"), _interval(row, "carried_load"), btd


def _interval(row: Row, name: str) -> str:
    return _with_margin(row[name], row[f"{name}_ci"])


def _with_margin(value: float | None, margin: float | None) -> str:
    """Four figures. A margin that would round to nothing is rounded up, and what is known exactly has none."""
    if value is None:
        return "-"
    decimals = max(0, 3 - int(math.log10(max(value, 1))))
    if margin is None or margin < 1e-9:
        return f"{value:.{decimals}f}"
    return f"{value:.{decimals}f}±{max(margin, 10**-decimals):.{decimals}f}"


def _verdict(row: Row) -> str:
    if not row["judged"]:
        return RIVAL_VERDICTS[row["verdict"]]
    return "INFEASIBLE" if row["feasible"] is False else str(row["verdict"])


def _rate(row: Row) -> str:
    return "-" if row["rate_p5"] is None else f"{row['rate_p5']:.3g}"


def _over_seeds(row: Row) -> tuple[int, str, str]:
    return len(row["policies"]), f"{row['score']:.3f}", f"{row['score_low']:.3f} to {row['score_high']:.3f}"


def _exploitability(result: Evaluation) -> str:
    if result.exploitability is None:
        return NO_GAIN.get(result.nash_conv_kind, "unbounded")
    return _with_margin(result.exploitability, result.exploitability_ci) if result.exploitability else "none found"


def _nash_conv(result: Evaluation) -> str:
    if result.nash_conv is None:
        return NO_GAIN[result.nash_conv_kind]
    if result.nash_conv_kind == "exact":
        return f"{result.nash_conv:.3f}, exact (static only)"
    return f"at least {_with_margin(result.nash_conv, result.nash_conv_ci)}" if result.nash_conv else "none found"
