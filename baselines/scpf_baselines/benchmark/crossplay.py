"""Every policy against every other as its rivals."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import scpf_env
from scpf_baselines.benchmark.results.report import csv_text
from scpf_baselines.benchmark.suite.rivals import SCRIPTED
from scpf_baselines.benchmark.suite.tasks import rivals_on
from scpf_baselines.evaluation import Evaluation, Evaluator, label_policies
from scpf_baselines.policies import PolicyLike, PolicySpec, named_slices
from scpf_baselines.rollouts import make_plan, warn_of
from scpf_env import Scenario, load_scenario
from scpf_env.envs import agent_index
from scpf_env.scenario import ScenarioLike

FORMAT_VERSION = 1
Policies = Mapping[str, PolicyLike] | Sequence[PolicyLike]


@dataclass(frozen=True, eq=False)
class CrossPlay:
    """The result of `cross_play`: how one slice fared under each policy, against each kind of rival.

    Attributes:
        scenario: the game that was played.
        agent: the name of the slice that was scored.
        evaluations: a nested dict, in which `evaluations[policy][rivals]` is the `Evaluation` for that pair of labels.
            In its arrays, only the entries of `agent` have a meaning.
    """

    scenario: Scenario
    agent: str
    evaluations: dict[str, dict[str, Evaluation]]

    @property
    def rows(self) -> list[dict[str, Any]]:
        """A dict for each pair of policy and rivals. `score` is None if the best static response carries no one."""
        index = self.scenario.agents.index(self.agent)
        rows = []
        for policy, by_rivals in self.evaluations.items():
            for rivals, result in by_rivals.items():
                row: dict[str, Any] = {"policy": policy, "rivals": rivals, "slice": self.agent}
                for name in ("score", "score_ci", "relative_load"):
                    row[name] = None
                    if result.reference_load[index]:
                        row[name] = float(getattr(result, name)[index])
                for name in ("carried_load", "reference_load", "adjusted_btd_ratio"):
                    row[name] = float(getattr(result, name)[index])
                if math.isnan(row["adjusted_btd_ratio"]):  # the slice's target is an outage
                    row["adjusted_btd_ratio"] = None
                row["knows_model"] = result.knows_model[index]
                row["adjusted_target_ratio"] = float(result.adjusted_target_ratio[index])
                rows.append(row)
        return rows

    @property
    def worst(self) -> dict[str, float | None]:
        """A dict that gives, for each policy, its lowest score against any of the rivals."""
        scores: dict[str, list[float]] = {policy: [] for policy in self.evaluations}
        for row in self.rows:
            if row["score"] is not None:
                scores[row["policy"]].append(row["score"])
        return {policy: min(own, default=None) for policy, own in scores.items()}

    def to_dict(self) -> dict[str, Any]:
        """Return the data that `scpf crossplay --json` prints."""
        return self._settings() | {"rows": self.rows, "worst": self.worst}

    def to_csv(self) -> str:
        """Return the rows as CSV text. Every row also has the evaluation's settings."""
        return csv_text([row | self._settings() for row in self.rows])

    def _settings(self) -> dict[str, Any]:
        settings = {
            "format_version": FORMAT_VERSION,
            "scpf_version": scpf_env.__version__,
            "scenario": self.scenario.name,
        }
        # All cells were played on one plan.
        any_row = next(iter(self.evaluations.values()))
        any_cell = next(iter(any_row.values()))
        for name in ("reference", "runs", "steps", "burn_in", "seed"):
            settings[name] = getattr(any_cell, name)
        return settings


def cross_play(
    scenario: ScenarioLike,
    policies: Policies,
    rivals: Policies | None = None,
    *,
    agent: str = "slice_0",
    runs: int | None = None,
    steps: int | None = None,
    burn_in: int | None = None,
    seed: int = 0,
) -> CrossPlay:
    """Play each policy on one slice against each kind of rival, and score every pair.

    A score of 1 means that the policy did as well as the slice's best static response to those rivals.

    Args:
        scenario: the game, given as anything that `load_scenario` takes.
        policies: the policies to score, given as in `compare`. `nash` is always added.
        rivals: the policies that take turns to play all the other slices, given in the same way. By default they are
            the `policies` themselves. A list may also name the benchmark's rivals "flood", "quiet" and "switching". If
            a rival policy leaves out a slice, that slice plays `nash`.
        agent: the name of the slice that the policies play.
        runs, steps, burn_in, seed: these are as in `evaluate`.

    Examples:
        >>> from scpf_baselines import cross_play
        >>> table = cross_play("micro", ["admit-all"], ["quiet"], runs=4, steps=50)
        >>> [(row["policy"], row["rivals"]) for row in table.rows]
        [('nash', 'nash'), ('nash', 'quiet'), ('admit-all', 'nash'), ('admit-all', 'quiet')]
    """
    scenario = load_scenario(scenario)
    agent_index(scenario.num_slices, agent)
    if scenario.num_slices < 2:
        raise ValueError("scenario: cross-play needs rivals, and this has one slice; use `compare`")
    plan = make_plan(scenario, runs, steps, burn_in, seed)
    rows = label_policies(scenario, policies)
    columns = rows
    if rivals is not None:
        columns = _label_rivals(scenario, rivals, plan.seed)

    # Check every policy before any is played.
    for label, policy in rows.items():
        played = named_slices(scenario, policy)
        if agent not in played:
            raise ValueError(
                f"policy: {label!r} plays {', '.join(played)}, not {agent}; name one of those as the agent"
            )
    for rival in columns.values():
        named_slices(scenario, rival)

    # Play column by column, so that the best response to each is found once.
    evaluations: dict[str, dict[str, Evaluation]] = {label: {} for label in rows}
    for name, rival in columns.items():
        evaluator = Evaluator.against(scenario, plan, agent, rival)
        for label, policy in rows.items():
            evaluations[label][name] = evaluator.score(policy, f"Playing {label} against {name}")

    notes: list[str] = []
    for by_rivals in evaluations.values():
        for result in by_rivals.values():
            notes.extend(result.notes)
    warn_of(notes)
    return CrossPlay(scenario, agent, evaluations)


def _label_rivals(scenario: Scenario, rivals: Policies, seed: int) -> dict[str, PolicySpec]:
    """The rivals by label. A list may name the suite's scripted rivals."""
    if isinstance(rivals, str):
        rivals = [rivals]
    if not isinstance(rivals, Sequence):
        return label_policies(scenario, rivals)

    listed = []
    for rival in rivals:
        if isinstance(rival, str) and rival in SCRIPTED:
            rival = rivals_on(rival, seed)
        listed.append(rival)
    return label_policies(scenario, listed)
