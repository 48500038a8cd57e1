"""Several policies scored on the same traffic, as rows for a table, JSON or CSV."""

from __future__ import annotations

import csv
import glob
import io
import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import scpf_env
from scpf_baselines.equilibrium import FeedbackCeiling, quick_ceiling
from scpf_baselines.evaluation.aggregates import interquartile_mean
from scpf_baselines.evaluation.notes import warn_of, was_trained_on
from scpf_baselines.evaluation.scores import AS_BOOLEAN, Evaluation, Evaluator
from scpf_baselines.evaluation.seeds import group_seeds
from scpf_baselines.learned import CURVE_FILE, POLICY_FILE, learning_curve
from scpf_baselines.policies import BASELINES, PolicyLike, PolicySpec, assign, baseline_names, parse_policy
from scpf_baselines.rollouts import make_plan
from scpf_env import Scenario, load_scenario
from scpf_env.scenario import ScenarioLike
from scpf_env.support import Array

FORMAT_VERSION = 1
PER_SLICE = (
    *("carried_load", "carried_load_ci", "relative_load", "relative_load_ci", "mean_btd", "mean_btd_ci"),
    *("btd_target", "btd_ratio", "btd_ratio_ci", "blocking", "blocking_ci"),
)
PER_POLICY = ("nash_conv", "nash_conv_ci", "nash_conv_kind")
MORE_PER_SLICE = (
    *("score", "score_ci", "adjusted_btd_ratio", "adjusted_btd_ratio_ci"),
    *("below_min_rate", "below_min_rate_ci", "rate_p5"),
)
RELATIVE = ("relative_load", "relative_load_ci", "score", "score_ci")
# Where a formula could start: at a cell's beginning, or after what some spreadsheets take for the end of a cell.
FORMULA = re.compile(r"(?:^|(?<=[;\t\r\n]))(?=[\s\"]*[=+\-@＝＋－＠])")
SETTINGS = ("reference", "runs", "steps", "burn_in", "seed")


@dataclass(frozen=True, eq=False)
class Comparison:
    """Some policies, evaluated on the same traffic.

    Attributes:
        scenario: the game.
        evaluations: by label, with `nash` first.
        experiments: by a name for each, the labels of runs that differ only in their training seed.
        ceilings: each slice's `feedback_ceiling` against `nash`, or None where it has none that is quick to find.
    """

    scenario: Scenario
    evaluations: dict[str, Evaluation]
    experiments: dict[str, tuple[str, ...]] | None = None
    ceilings: tuple[FeedbackCeiling | None, ...] = ()

    @property
    def rows(self) -> list[dict[str, Any]]:
        """One dict of plain values for each policy and slice; `pandas.DataFrame(rows)` takes them as they are."""
        rows = []
        for label, result in self.evaluations.items():
            for v, (agent, slice_) in enumerate(zip(self.scenario.agents, self.scenario.slices, strict=True)):
                row: dict[str, Any] = {"policy": label, "slice": agent, "slice_name": slice_.name}
                row |= {name: float(getattr(result, name)[v]) for name in PER_SLICE}
                row |= {"verdict": result.verdicts[v], "feasible": AS_BOOLEAN[result.verdicts[v]]}
                row |= {name: getattr(result, name) for name in PER_POLICY}
                measured = {name: float(getattr(result, name)[v]) for name in MORE_PER_SLICE}
                row |= {name: None if math.isnan(value) else value for name, value in measured.items()}
                row |= {"exploitability": result.exploitability, "exploitability_ci": result.exploitability_ci}
                row |= {"deviations": "; ".join(result.deviations), "judged": v in result.judged}
                row |= {"knows_model": result.knows_model[v], "feedback_ceiling": self._ceiling(v)}
                row["notes"] = " ".join(result.notes)
                rows.append(row | dict.fromkeys(RELATIVE if result.reference_load[v] == 0 else ()))
        return rows

    @property
    def experiment_rows(self) -> list[dict[str, Any]]:
        """For each experiment and slice that it trained, the interquartile mean of `score` over its seeds.

        `score_low` and `score_high` are the ends of a 95% interval, with the noise of the seeds and of the traffic.
        """
        rows = []
        for name, labels in (self.experiments or {}).items():
            results = [self.evaluations[label] for label in labels]
            for v in (v for v in results[0].judged if results[0].reference_load[v]):
                draws = np.stack([result.score[v] + result._score_noise(v) for result in results], axis=1)
                value, low, high = interquartile_mean([result.score[v] for result in results], draws)
                row = {"experiment": name, "slice": self.scenario.agents[v], "policies": list(labels)}
                rows.append(row | {"score": value, "score_low": low, "score_high": high})
        return rows

    def _ceiling(self, v: int) -> float | None:
        """In units of the score."""
        ceiling = self.ceilings[v] if self.ceilings else None
        return ceiling.carried_load / ceiling.static_load if ceiling and ceiling.static_load else None

    def to_dict(self) -> dict[str, Any]:
        """What `scpf compare --json` prints."""
        return self._settings() | {"rows": self.rows, "experiments": self.experiment_rows}

    def _settings(self) -> dict[str, Any]:
        head = {"format_version": FORMAT_VERSION, "scpf_version": scpf_env.__version__, "scenario": self.scenario.name}
        first = next(iter(self.evaluations.values()))
        return head | {name: getattr(first, name) for name in SETTINGS}

    def to_csv(self) -> str:
        """The rows as CSV text, each with the settings. Text that a spreadsheet would run gets a leading apostrophe."""
        rows = [row | self._settings() for row in self.rows]
        writer = csv.writer(text := io.StringIO())
        writer.writerow(rows[0])
        writer.writerows(map(_inert, row.values()) for row in rows)
        return text.getvalue()


def _inert(value: Any) -> Any:
    return FORMULA.sub("'", value) if isinstance(value, str) else value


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
) -> Comparison:
    """Evaluate several policies on the same traffic, always beside `nash`.

    Args:
        scenario: anything that `load_scenario` takes.
        policies: a list of policies as `evaluate` takes them, or a dict from a label to one. The name "baselines" in
            a list stands for every built-in policy that suits the scenario, which is the default. A pattern such as
            "runs/s*" stands for the runs that match it.
        runs, steps, burn_in, seed, nash_conv, responses: as in `evaluate`.

    Examples:
        >>> from scpf_baselines import compare
        >>> result = compare("tiny", ["admit-all"], runs=4, steps=50, nash_conv=False)
        >>> list(result.evaluations)
        ['nash', 'admit-all']
    """
    scenario = load_scenario(scenario)
    labelled = label_policies(scenario, policies)
    for policy in reversed(labelled.values()):
        assign(scenario, policy, tune=False)
    evaluator = Evaluator(scenario, make_plan(scenario, runs, steps, burn_in, seed), nash_conv, responses)
    evaluations = {}
    # Users' own policies go first, so that a mistake in one shows at once.
    for number, label in enumerate(sorted(labelled, key=lambda label: label in BASELINES), 1):
        evaluations[label] = evaluator.score(labelled[label], f"Evaluating {label} ({number} of {len(labelled)})")
    ceilings = tuple(quick_ceiling(scenario, v) for v in range(scenario.num_slices))
    warn_of(note for result in evaluations.values() for note in result.notes)
    return Comparison(scenario, {label: evaluations[label] for label in labelled}, group_seeds(labelled), ceilings)


def label_policies(scenario: Scenario, policies: Any) -> dict[str, PolicySpec]:
    """The policies by label, with the reference first. A name or folder that is listed twice counts once."""
    labelled = {"nash": parse_policy("nash")}
    if isinstance(policies, Mapping):
        for label, policy in policies.items():
            if not isinstance(label, str) or label in scenario.agents:
                raise ValueError(
                    f"policies: {label!r} is no label; to give one policy by slice, put its dict in a list"
                )
            if label in BASELINES and parse_policy(policy).name != label:
                raise ValueError(f"policies: the label {label!r} belongs to a built-in policy; choose another")
        return labelled | {label: parse_policy(policy) for label, policy in policies.items()}
    if policies is None or isinstance(policies, str | os.PathLike | PolicySpec) or callable(policies):
        policies = ["baselines" if policies is None else policies]
    if not isinstance(policies, Sequence):
        raise ValueError(f"policies must be a list of policies, or a dict of them by label, not {policies!r:.60}")
    for policy in policies:
        if isinstance(policy, str):
            names = baseline_names(scenario) if policy == "baselines" else _matches(policy)
            labelled |= {name: parse_policy(name) for name in names}
            continue
        label = stem = (spec := parse_policy(policy)).label
        count = 1
        while label in labelled or label in BASELINES:
            label = f"{stem} ({(count := count + 1)})"
        labelled[label] = spec
    return labelled


def is_stored_policy(path: str) -> bool:
    """Whether a path is a run or a saved model, and not some other file that a pattern happens to match."""
    return os.path.isfile(os.path.join(path, POLICY_FILE)) or (path.endswith(".zip") and os.path.isfile(path))


def _matches(text: str) -> list[str]:
    """The runs that a pattern stands for. Other text stands for itself."""
    if not re.search(r"[*?[]", text) or re.search(r"^slice_\d+=|:\w+$", text) or os.path.exists(text):
        return [text]
    if not (found := sorted(filter(is_stored_policy, glob.glob(os.path.expanduser(text))))):
        raise ValueError(f"policy: no run folder matches {text!r}; give folders that `scpf train` wrote")
    return found


def learning_curves(scenario: Scenario, policies: Mapping[str, Any]) -> dict[str, dict[int, dict[str, Array]]]:
    """By label and slice index, the columns of the learning curve of each run that was trained on this scenario."""
    curves: dict[str, dict[int, dict[str, Array]]] = {}
    for label, policy in policies.items():
        for v, agent in enumerate(scenario.agents):
            folder = (part := parse_policy(policy).of(agent)) and part.run_folder(scenario)
            if folder and (folder / CURVE_FILE).is_file() and was_trained_on(scenario, folder):
                columns = learning_curve(folder)
                if (own := columns["slice"] == agent).any():
                    curves.setdefault(label, {})[v] = {name: values[own] for name, values in columns.items()}
    return curves
