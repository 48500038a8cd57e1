"""The tables of `scpf compare`, which fit 80 columns."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from rich.cells import cell_len

from scpf_baselines import Comparison, Evaluation, solve_day
from scpf_baselines.rollouts import QUANTILES
from scpf_cli.output import console, print_table, printable, slice_labels
from scpf_cli.tables import GAP, wrap
from scpf_env import Scenario

WIDTH = 80
LABEL_WIDTH = 18
KNOWS_MODEL = "*"
RIVAL_VERDICTS = {"feasible": "(within)", "infeasible": "(over)", "undecided": "(unclear)"}
RATIO_HEADERS = {"BTD": "BTD/target", "outage": "outage/cap", "BTD or outage": "target ratio"}
NO_GAIN = {"infeasible": "over a target", "unbounded": "unbounded"}

Row = Mapping[str, Any]


def mark(result: Evaluation) -> str:
    """What follows the label of a policy that is given the load model."""
    if any(result.knows_model[v] for v in result.judged):
        return KNOWS_MODEL
    return ""


def measure_name(scenario: Scenario) -> str:
    """What the slices' targets limit."""
    has_cap = [slice_.max_outage is not None for slice_ in scenario.slices]
    if all(has_cap):
        return "outage"
    if any(has_cap):
        return "BTD or outage"
    return "BTD"


def cautions(result: Comparison) -> list[str]:
    return [f"Warning, {label}: {note}" for label, each in result.evaluations.items() for note in each.notes]


def print_comparison(result: Comparison) -> None:
    rows = result.rows
    evaluations = result.evaluations
    short = _shorten([*evaluations, *(result.experiments or {})])
    name = short | {label: short[label] + mark(each) for label, each in evaluations.items()}

    # The slices get the fullest labels for which the two main tables have room.
    for slice_label in _choices_of_labels(result.scenario):
        labels = [(name[row["policy"]], slice_label[row["slice"]]) for row in rows]
        tables = [_score_table(result.scenario, rows, labels), _service_table(rows, labels)]
        if all(_fits(table) for table in tables):
            break
    names_left_out = []
    if list(slice_label.values()) != slice_labels(result.scenario):
        names_left_out = _slice_names_note(result)

    for headers, *lines in tables:
        _table(headers, lines)
    experiments = result.experiment_rows
    if experiments:
        _table(
            ("experiment", "slice", "seeds", "score (IQM)", "95% interval"),
            [(name[row["experiment"]], slice_label[row["slice"]], *_over_seeds(row)) for row in experiments],
        )
    if evaluations["nash"].nash_conv_kind != "skipped":
        gains = [
            (name[label], with_margin(each.nash_gap, each.nash_gap_ci), _exploitability(each), _nash_conv(each))
            for label, each in evaluations.items()
        ]
        _table(("policy", "Nash gap", "exploitability", "NashConv"), gains, text_columns=1)
    shortened = [f"{text} is {label}" for label, text in short.items() if text != printable(label)]
    for note in (*names_left_out, *_notes(result, rows), *shortened, *cautions(result)):
        print("\n".join(wrap(printable(note), min(console().width, WIDTH))))


def _choices_of_labels(scenario: Scenario) -> Iterator[dict[str, str]]:
    """By agent, labels for the slices: with both the agent and the name, with only the name, and only the agent."""
    agents = scenario.agents
    yield dict(zip(agents, slice_labels(scenario), strict=True))
    names = [slice_.name or agent for agent, slice_ in zip(agents, scenario.slices, strict=True)]
    if len(set(names)) == len(names):
        yield dict(zip(agents, names, strict=True))
    yield dict(zip(agents, agents, strict=True))


def _score_table(scenario: Scenario, rows: Sequence[Row], labels: Sequence[tuple[str, str]]) -> list[Sequence[str]]:
    """The headers, and then a line for each row."""
    ratio = RATIO_HEADERS[measure_name(scenario)]
    lines = [(*label, *_figures(row), _verdict(row)) for label, row in zip(labels, rows, strict=True)]
    return [("policy", "slice", "score", "users", ratio, "verdict"), *lines]


def _service_table(rows: Sequence[Row], labels: Sequence[tuple[str, str]]) -> list[Sequence[str]]:
    """The headers, and then for each row the blocking, the outage if any slice has one, and the rates."""
    has_outage = any(row["outage"] is not None for row in rows)
    headers = ["policy", "slice", "blocked %"]
    if has_outage:
        headers.append("outage %")
    table: list[Sequence[str]] = [[*headers, "rate 5%", "50%", "95%"]]

    for label, row in zip(labels, rows, strict=True):
        line = [*label, percentage(row["blocking"], row["blocking_ci"], decimals=1)]
        if has_outage:
            line.append(percentage(row["outage"], row["outage_ci"], decimals=2))
        table.append([*line, *(rate_text(row[column]) for column in QUANTILES)])
    return table


def percentage(share: float | None, margin: float | None, decimals: int) -> str:
    """A share in percent, with its margin. A small share gets the decimals that two figures need."""
    if share is None or margin is None:
        return "-"
    if share > 0:
        decimals = min(max(decimals, 1 - math.floor(math.log10(100 * share))), 4)
    if margin < 1e-9:
        return f"{100 * share:.{decimals}f}"
    return f"{100 * share:.{decimals}f}±{max(100 * margin, 10**-decimals):.{decimals}f}"


def rate_text(rate: float | None) -> str:
    """A rate to three figures, which is as exact as its bin."""
    if rate is None:
        return "-"
    decimals = max(2 - math.floor(math.log10(rate)), 0)
    return f"{rate:.{decimals}f}"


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
    first = result.evaluations["nash"]
    slices = result.scenario.slices
    yield (
        f"Score is load relative to nash on the same traffic, less a charge for {measure_name(result.scenario)} over "
        f"the target. ± is a 95% interval from {first.runs} runs of {first.steps} steps after a burn-in of "
        f"{first.burn_in} (seed {first.seed}); a figure without one was not simulated."
    )
    yield "The rates, in Mbit/s, are those that 5%, 50% and 95% of a slice's users do not exceed."
    if any(row["outage"] is not None for row in rows):
        yield "Outage is the share of a slice's users who were below its min_rate in these runs."
    yield f"{KNOWS_MODEL} knows the load model, which a learner does not."
    tried = dict.fromkeys(name for each in result.evaluations.values() for name in each.deviations)
    if tried:
        yield f"Exploitability sums the load that each slice gains by its best deviation of: {', '.join(tried)}."
        yield "The Nash gap sums the score that each slice gains in that way, and exists for every policy."
    bounded = [row for row in rows[: len(slices)] if row["feedback_ceiling"]]
    ceilings = [f"{row['feedback_ceiling']:.3f} as {row['slice']}" for row in bounded]
    if ceilings:
        yield f"Feedback ceiling: against nash, no policy can score more than {' or '.join(ceilings)}."
    if not all(row["judged"] for row in rows):
        yield "A verdict in brackets is of a slice that the policy did not name, and does not count against it."
    if any(row["feasible"] is None and row["judged"] for row in rows):
        yield "Undecided: too close to the target for these runs to tell; raise --runs."
    yield from solve_day(result.scenario).notes
    if result.experiments:
        yield "IQM is the interquartile mean over training seeds. Its interval covers seeds and traffic."
    fixed = [f"slice_{v}" for v, slice_ in enumerate(slices) if getattr(slice_, "population", 0)]
    if fixed:
        yield f"Admission has no effect on a fixed population: {', '.join(fixed)}."


def _shorten(labels: Sequence[str]) -> dict[str, str]:
    """Names that fit their column; notes under the tables give the rest."""
    # A policy that is given to one slice may drop its "slice_0=".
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
    target_ratio = _interval(row, "adjusted_target_ratio") if row["carried_load"] else "no users"
    return _interval(row, "score"), _interval(row, "carried_load"), target_ratio


def _interval(row: Row, name: str) -> str:
    return with_margin(row[name], row[f"{name}_ci"])


def with_margin(value: float | None, margin: float | None) -> str:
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
    if row["feasible"] is False:
        return "INFEASIBLE"
    return str(row["verdict"])


def _over_seeds(row: Row) -> tuple[int, str, str]:
    return len(row["policies"]), f"{row['score']:.3f}", f"{row['score_low']:.3f} to {row['score_high']:.3f}"


def _exploitability(result: Evaluation) -> str:
    if result.exploitability is None:
        return NO_GAIN.get(result.nash_conv_kind, "unbounded")
    if not result.exploitability:
        return "none found"
    return with_margin(result.exploitability, result.exploitability_ci)


def _nash_conv(result: Evaluation) -> str:
    if result.nash_conv is None:
        return NO_GAIN[result.nash_conv_kind]
    if result.nash_conv_kind == "exact":
        return f"{result.nash_conv:.3f}, exact (static only)"
    if not result.nash_conv:
        return "none found"
    return f"at least {with_margin(result.nash_conv, result.nash_conv_ci)}"
