"""Several policies scored on the same traffic, as rows for a table, JSON or CSV."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

import scpf_env
from scpf_baselines.equilibrium import FeedbackCeiling, quick_ceiling
from scpf_baselines.evaluation.aggregates import interquartile_mean
from scpf_baselines.evaluation.evaluator import Evaluator
from scpf_baselines.evaluation.labels import label_policies
from scpf_baselines.evaluation.scores import Evaluation
from scpf_baselines.evaluation.seeds import group_seeds
from scpf_baselines.policies import BASELINES, PolicyLike, assign
from scpf_baselines.rollouts import FEASIBLE, INFEASIBLE, UNDECIDED, Metrics, is_environment, make_plan, warn_of
from scpf_env import Scenario, load_scenario
from scpf_env.scenario import ScenarioLike

Row: TypeAlias = dict[str, Any]
"""Plain values, by column."""

FORMAT_VERSION = 1

# Columns that are arrays of an `Evaluation`, with an entry for each slice. What was not measured is None in a row.
MEASURED_COLUMNS = (
    "carried_load",
    "carried_load_ci",
    "relative_load",
    "relative_load_ci",
    "mean_btd",
    "mean_btd_ci",
    "btd_target",
    "btd_ratio",
    "btd_ratio_ci",
    "blocking",
    "blocking_ci",
)
# More of those, which follow the verdict and NashConv.
SCORE_COLUMNS = (
    "score",
    "score_ci",
    "adjusted_btd_ratio",
    "adjusted_btd_ratio_ci",
    "below_min_rate",
    "below_min_rate_ci",
    "rate_p5",
)
# And yet more, which follow the other columns.
SERVICE_COLUMNS = (
    "target_ratio",
    "target_ratio_ci",
    "adjusted_target_ratio",
    "adjusted_target_ratio_ci",
    "outage",
    "outage_ci",
    "rate_p50",
    "rate_p95",
)
# Columns that mean nothing for a slice that carries no one under the reference.
RELATIVE_COLUMNS = ("relative_load", "relative_load_ci", "score", "score_ci")
IS_FEASIBLE = {FEASIBLE: True, UNDECIDED: None, INFEASIBLE: False}

# Where a formula could start: at a cell's beginning, or after what some spreadsheets take for the end of a cell.
FORMULA = re.compile(r"(?:^|(?<=[;\t\r\n]))(?=[\s\"]*[=+\-@＝＋－＠])")


@dataclass(frozen=True, eq=False)
class Comparison:
    """The result of `compare`: several policies that were evaluated on the same traffic.

    Attributes:
        scenario: the game that was played.
        evaluations: a dict from each policy's label to its `Evaluation`, with `nash` first.
        experiments: a dict from an experiment's name to the labels of its runs. An experiment is a set of runs that
            differ only in their training seed.
        ceilings: each slice's `feedback_ceiling` against `nash`, or None where that cannot be computed quickly.
    """

    scenario: Scenario
    evaluations: dict[str, Evaluation]
    experiments: dict[str, tuple[str, ...]] | None = None
    ceilings: tuple[FeedbackCeiling | None, ...] = ()

    @property
    def rows(self) -> list[Row]:
        """A dict of plain values for each policy and slice. You can pass the list to `pandas.DataFrame`.

        Each of your own metrics has the columns `metric_NAME` and `metric_NAME_ci`. If a metric has one number for each
        slice, a row has the number of its slice. Otherwise every row has the metric's whole value.
        """
        return [self._row(label, v) for label in self.evaluations for v in range(self.scenario.num_slices)]

    @property
    def experiment_rows(self) -> list[Row]:
        """A row for each experiment and each slice that it trained, with the seeds' interquartile mean `score`.

        `score_low` and `score_high` are the ends of a 95% interval. It includes the noise of both the seeds and the
        traffic.
        """
        rows = []
        for name, labels in (self.experiments or {}).items():
            results = [self.evaluations[label] for label in labels]
            for v in results[0].judged:
                if results[0].reference_load[v] == 0:  # the slice has no score
                    continue
                scores = [result.score[v] for result in results]
                noisy_scores = np.stack([result.score[v] + result._score_noise(v) for result in results], axis=1)
                score, low, high = interquartile_mean(scores, noisy_scores)
                rows.append(
                    {
                        "experiment": name,
                        "slice": self.scenario.agents[v],
                        "policies": list(labels),
                        "score": score,
                        "score_low": low,
                        "score_high": high,
                    }
                )
        return rows

    def to_dict(self) -> dict[str, Any]:
        """Return the data that `scpf compare --json` prints."""
        return self._settings() | {"rows": self.rows, "experiments": self.experiment_rows}

    def to_csv(self) -> str:
        """Return the rows as CSV text. Every row also has the evaluation's settings.

        Text that a spreadsheet would run as a formula gets a leading apostrophe.
        """
        rows = [row | self._settings() for row in self.rows]
        text = io.StringIO()
        writer = csv.writer(text)
        writer.writerow([_escape_formula(name) for name in rows[0]])
        for row in rows:
            writer.writerow([_escape_formula(value) for value in row.values()])
        return text.getvalue()

    def _row(self, label: str, v: int) -> Row:
        """Return the row of one policy and slice. Users' CSV files have the columns in this order."""
        result = self.evaluations[label]
        row: Row = {"policy": label, "slice": self.scenario.agents[v], "slice_name": self.scenario.slices[v].name}
        for name in MEASURED_COLUMNS:
            row[name] = self._part_of_slice(getattr(result, name), v)
        row["verdict"] = result.verdicts[v]
        row["feasible"] = IS_FEASIBLE[result.verdicts[v]]
        row["nash_conv"] = result.nash_conv
        row["nash_conv_ci"] = result.nash_conv_ci
        row["nash_conv_kind"] = result.nash_conv_kind
        for name in SCORE_COLUMNS:
            row[name] = self._part_of_slice(getattr(result, name), v)
        row["exploitability"] = result.exploitability
        row["exploitability_ci"] = result.exploitability_ci
        row["deviations"] = "; ".join(result.deviations)
        row["judged"] = v in result.judged
        row["knows_model"] = result.knows_model[v]
        row["feedback_ceiling"] = self._ceiling(v)
        row["notes"] = " ".join(result.notes)
        row["nash_gap"] = result.nash_gap
        row["nash_gap_ci"] = result.nash_gap_ci
        for name in SERVICE_COLUMNS:
            row[name] = self._part_of_slice(getattr(result, name), v)
        for name in result.metrics:
            row[f"metric_{name}"] = self._part_of_slice(result.metrics[name], v)
            row[f"metric_{name}_ci"] = self._part_of_slice(result.metrics_ci[name], v)

        if result.reference_load[v] == 0:
            for name in RELATIVE_COLUMNS:
                row[name] = None
        return row

    def _part_of_slice(self, figure: Any, v: int) -> Any:
        """Return slice `v`'s entry of a figure, or else all of it, as plain values with None for NaN."""
        values = np.asarray(figure, float)
        if values.shape == (self.scenario.num_slices,):
            values = values[v]
        return np.where(np.isnan(values), None, values).tolist()  # type: ignore[call-overload]

    def _ceiling(self, v: int) -> float | None:
        """Return slice `v`'s feedback ceiling in units of the score, if it has one."""
        if not self.ceilings:
            return None
        ceiling = self.ceilings[v]
        if ceiling is None or ceiling.static_load == 0:
            return None
        return ceiling.carried_load / ceiling.static_load

    def _settings(self) -> Row:
        """Return what all evaluations have in common."""
        first = next(iter(self.evaluations.values()))
        return {
            "format_version": FORMAT_VERSION,
            "scpf_version": scpf_env.__version__,
            "scenario": self.scenario.name,
            "reference": first.reference,
            "runs": first.runs,
            "steps": first.steps,
            "burn_in": first.burn_in,
            "seed": first.seed,
        }


def _escape_formula(value: Any) -> Any:
    if isinstance(value, str):
        return FORMULA.sub("'", value)
    return value


def compare(
    scenario: ScenarioLike = "paper-game",
    policies: Mapping[str, PolicyLike] | Sequence[PolicyLike] | None = None,
    *,
    runs: int | None = None,
    steps: int | None = None,
    burn_in: int | None = None,
    seed: int = 0,
    nash_conv: bool = True,
    responses: PolicyLike | list[PolicyLike] | None = None,
    metrics: Metrics | None = None,
) -> Comparison:
    """Evaluate several policies on the same traffic. The equilibrium, `nash`, is always included.

    Args:
        scenario: the game, given as anything that `load_scenario` takes.
        policies: a list of policies, each as `evaluate` takes it, or a dict from labels to policies. In a list, the
            name "baselines" stands for every built-in policy that suits the scenario, and that is the default. A
            pattern such as "runs/s*" stands for the run folders that match it.
        runs, steps, burn_in, seed, nash_conv, responses, metrics: these are as in `evaluate`.

    Examples:
        >>> from scpf_baselines import compare
        >>> result = compare("tiny", ["admit-all"], runs=4, steps=50, nash_conv=False)
        >>> list(result.evaluations)
        ['nash', 'admit-all']
    """
    if is_environment(scenario):
        raise ValueError(
            "scenario: compare takes a scenario, not an environment. Score each agent with evaluate(env, agent); "
            "with the same seed, all meet the same traffic"
        )
    scenario = load_scenario(scenario)
    specs = label_policies(scenario, policies)

    # Refuse a bad policy before anything is simulated. Users' own tend to come last in the list.
    for spec in reversed(specs.values()):
        assign(scenario, spec, tune=False)

    # Score users' own policies first, so that a mistake in one shows at once.
    plan = make_plan(scenario, runs, steps, burn_in, seed)
    evaluator = Evaluator(scenario, plan, nash_conv, responses, metrics)
    order = sorted(specs, key=lambda label: label in BASELINES)
    results = {}
    for number, label in enumerate(order, start=1):
        results[label] = evaluator.score(specs[label], f"Evaluating {label} ({number} of {len(order)})")

    ceilings = tuple(quick_ceiling(scenario, v) for v in range(scenario.num_slices))
    warn_of(note for result in results.values() for note in result.notes)
    evaluations = {label: results[label] for label in specs}  # in the order in which they were given
    return Comparison(scenario, evaluations, group_seeds(specs), ceilings)
