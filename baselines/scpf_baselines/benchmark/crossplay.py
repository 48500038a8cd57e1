"""Every policy against every other as its rivals."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import scpf_env
from scpf_baselines.benchmark.report import csv_text
from scpf_baselines.benchmark.rivals import SCRIPTED
from scpf_baselines.evaluation import Evaluation, Evaluator, label_policies
from scpf_baselines.evaluation.notes import warn_of
from scpf_baselines.policies import PolicyLike, PolicySpec, named_slices
from scpf_baselines.rollouts import make_plan
from scpf_env import Scenario, load_scenario
from scpf_env.envs import agent_index
from scpf_env.scenario import ScenarioLike

FORMAT_VERSION = 1
Policies = Mapping[str, PolicyLike] | Sequence[PolicyLike]


@dataclass(frozen=True, eq=False)
class CrossPlay:
    """How one slice fared under each policy, while all the others played each of some rivals.

    Attributes:
        scenario: the game.
        agent: the slice that was scored.
        evaluations: by the policy's label and then by the rivals'. Only the entries of `agent` have a meaning.
    """

    scenario: Scenario
    agent: str
    evaluations: dict[str, dict[str, Evaluation]]

    @property
    def rows(self) -> list[dict[str, Any]]:
        """One dict for each policy and rivals. `score` is None where the best static response carries no one."""
        v, rows = self.scenario.agents.index(self.agent), []
        for policy, results in self.evaluations.items():
            for rivals, result in results.items():
                row: dict[str, Any] = {"policy": policy, "rivals": rivals, "slice": self.agent}
                for name in ("score", "score_ci", "relative_load"):
                    row[name] = float(getattr(result, name)[v]) if result.reference_load[v] else None
                for name in ("carried_load", "reference_load", "adjusted_btd_ratio"):
                    row[name] = float(getattr(result, name)[v])
                rows.append(row | {"knows_model": result.knows_model[v]})
        return rows

    @property
    def worst(self) -> dict[str, float | None]:
        """By policy, its lowest score against any rivals."""
        scored = [row for row in self.rows if row["score"] is not None]
        return {
            policy: min((row["score"] for row in scored if row["policy"] == policy), default=None)
            for policy in self.evaluations
        }

    def to_dict(self) -> dict[str, Any]:
        """What `scpf crossplay --json` prints."""
        return self._settings() | {"rows": self.rows, "worst": self.worst}

    def to_csv(self) -> str:
        """The rows as CSV text, each with the settings."""
        return csv_text([row | self._settings() for row in self.rows])

    def _settings(self) -> dict[str, Any]:
        head = {"format_version": FORMAT_VERSION, "scpf_version": scpf_env.__version__, "scenario": self.scenario.name}
        first = next(result for results in self.evaluations.values() for result in results.values())
        return head | {name: getattr(first, name) for name in ("reference", "runs", "steps", "burn_in", "seed")}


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
    """Score each policy on one slice, relative to that slice's best static response to each of some rivals.

    Args:
        scenario: anything that `load_scenario` takes.
        policies: as in `compare`, and as there `nash` is added.
        rivals: who plays all the other slices, given in the same way; by default the policies themselves. A list may
            also name the benchmark's "flood", "quiet" and "switching". Slices that one leaves out play `nash`.
        agent: the slice that the policies play.
        runs, steps, burn_in, seed: as in `evaluate`.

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
    plan, own = make_plan(scenario, runs, steps, burn_in, seed), label_policies(scenario, policies)
    others = own if rivals is None else _label_rivals(scenario, rivals)
    for label, spec in own.items():
        if agent not in (played := named_slices(scenario, spec)):
            raise ValueError(
                f"policy: {label!r} plays {', '.join(played)}, not {agent}; name one of those as the agent"
            )
    for spec in others.values():
        named_slices(scenario, spec)
    evaluations: dict[str, dict[str, Evaluation]] = {label: {} for label in own}
    for name, spec in others.items():
        judge = Evaluator.against(scenario, plan, agent, spec)
        for label, policy in own.items():
            evaluations[label][name] = judge.score(policy, f"Playing {label} against {name}")
    warn_of(note for results in evaluations.values() for result in results.values() for note in result.notes)
    return CrossPlay(scenario, agent, evaluations)


def _label_rivals(scenario: Scenario, rivals: Policies) -> dict[str, PolicySpec]:
    listed = [rivals] if isinstance(rivals, str) else rivals
    if isinstance(listed, Sequence):
        listed = [SCRIPTED.get(entry, entry) if isinstance(entry, str) else entry for entry in listed]
    return label_policies(scenario, listed)
