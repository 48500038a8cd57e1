"""Scoring one policy in the simulator, on the same traffic as the equilibrium."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from scpf_baselines.evaluation.deviation import NashConv, Played, measure_nash_conv
from scpf_baselines.policies import (
    PolicyLike,
    PolicySpec,
    assign,
    named_slices,
    parse_policy,
    reference_name,
    reference_policy,
)
from scpf_baselines.rollouts import (
    FEASIBLE,
    INFEASIBLE,
    UNDECIDED,
    Plan,
    Sums,
    log,
    make_plan,
    mean_of,
    play,
    ratio_of_sums,
    verdicts,
)
from scpf_env import Scenario, load_model, load_scenario
from scpf_env.envs import Lineup
from scpf_env.scenario import ScenarioLike
from scpf_env.support import FloatArray

ROUNDING = 1e-6  # an equilibrium rounded to float32 still meets its targets
AS_BOOLEAN = {FEASIBLE: True, UNDECIDED: None, INFEASIBLE: False}


@dataclass(frozen=True, eq=False)
class Evaluation:
    """How a policy fared. Arrays have shape (V,), and each `_ci` is half the width of a 95% interval.

    A ratio over nobody is 0: the BTD of a slice with no users, the blocking of one with no arrivals, and the relative
    load of one that carries no one under the reference.

    Attributes:
        carried_load: mean users.
        reference_load: mean users under the reference policy, on the same traffic.
        relative_load: the first over the second.
        mean_btd: s/Mbit, Σ btd_sum / Σ carried_load over all steps and runs.
        btd_target: s/Mbit.
        btd_ratio: `mean_btd` over `btd_target`.
        blocking: the share of arrivals turned away.
        verdicts: for each slice "feasible", "infeasible", or "undecided" if the runs are too few to tell.
        nash_conv: the sum of the relative loads that slices could add by deviating alone, or None.
        nash_conv_kind: "exact" (among static deviations), "static-lower-bound" or "trained-lower-bound"; or why there
            is none: "infeasible", "unbounded" (a slice carries no one but could), "not-defined" (GPS) or "skipped".
        reference: "nash", or "single-probability" under GPS.
        runs, steps, burn_in, seed: what was simulated.
    """

    carried_load: FloatArray
    carried_load_ci: FloatArray
    reference_load: FloatArray
    relative_load: FloatArray
    relative_load_ci: FloatArray
    mean_btd: FloatArray
    mean_btd_ci: FloatArray
    btd_target: FloatArray
    btd_ratio: FloatArray
    btd_ratio_ci: FloatArray
    blocking: FloatArray
    blocking_ci: FloatArray
    verdicts: tuple[str, ...]
    nash_conv: float | None
    nash_conv_ci: float | None
    nash_conv_kind: str
    reference: str
    runs: int
    steps: int
    burn_in: int
    seed: int

    @property
    def feasible(self) -> bool | None:
        """True if every slice is feasible, False if any is infeasible, and otherwise None."""
        return False if INFEASIBLE in self.verdicts else None if UNDECIDED in self.verdicts else True


def evaluate(
    scenario: ScenarioLike,
    policy: PolicyLike,
    *,
    runs: int | None = None,
    steps: int | None = None,
    burn_in: int | None = None,
    seed: int = 0,
    nash_conv: bool = True,
    responses: PolicyLike | list[PolicyLike] | None = None,
) -> Evaluation:
    """Play a policy in independent runs, and score it against the equilibrium on the same traffic.

    Args:
        scenario: anything that `load_scenario` takes.
        policy: a name (see `make_policy`), a run folder, "FILE.py:FUNCTION", a `scpf_env.Policy`,
            an admission of shape (V, B) or
            (periods, V, B), or a dict from agent to a name, folder, policy or vector. Slices left out play `nash`.
        runs: the number of independent runs; by default 16, or more in a small network.
        steps: the steps counted in each run, rounded up to whole days; by default 30 call durations.
        burn_in: the steps discarded before them; by default 6 call durations.
        seed: picks the traffic, from simulator seeds between 2**60 and 2**61, which training never uses.
        nash_conv: whether to measure NashConv, which can take one more simulation for each slice.
        responses: deviations to try for NashConv besides the static best response, given like `policy`, or a list of
            such. Each slice that they name deviates alone.
    """
    scenario = load_scenario(scenario)
    assign(scenario, policy := parse_policy(policy), tune=False)
    judge = Judge(scenario, make_plan(scenario, runs, steps, burn_in, seed), nash_conv, responses)
    return judge.score(policy, "Evaluating")


class Judge:
    """Scores policies on one plan, and plays the reference only once for all of them."""

    def __init__(
        self, scenario: Scenario, plan: Plan, nash_conv: bool, responses: PolicyLike | list[PolicyLike] | None
    ) -> None:
        self._scenario, self._plan, self._wants_nash_conv = scenario, plan, nash_conv
        self._responses: list[tuple[str, PolicySpec | None]] = []
        for entry in [] if responses is None else responses if isinstance(responses, list) else [responses]:
            spec = parse_policy(entry)
            self._responses += [(agent, spec.of(agent)) for agent in named_slices(scenario, spec)]
        if self._responses and not nash_conv:
            raise ValueError("responses are tried only for NashConv; drop them, or let it be measured")
        self._reference = reference_policy(scenario)
        self._reference_sums: Sums | None = None

    def score(self, policy: PolicyLike, label: str) -> Evaluation:
        scenario, plan, start = self._scenario, self._plan, self._reference.admission
        log.info("%s", label)
        policies = assign(scenario, policy)
        lineup, model = Lineup(scenario, policies), load_model(scenario)
        sums = None if np.array_equal(lineup.static, start) else play(scenario, lineup, plan, start, label)
        if self._reference_sums is None:
            self._reference_sums = play(scenario, Lineup(scenario, self._reference), plan, start, label)
        sums, reference_load = sums or self._reference_sums, self._reference_sums.carried_load

        verdict = verdicts(btd := sums.btd_ratio)
        if scenario.num_periods == 1 and not np.isnan(lineup.static).any():
            is_met = model.mean_btd(lineup.static[0]) <= model.btd_target * (1 + ROUNDING)
            verdict = tuple(FEASIBLE if met else INFEASIBLE for met in is_met)
        found = NashConv("skipped")
        if self._wants_nash_conv:
            played = Played(scenario, policies, plan, start, sums, label)
            found = measure_nash_conv(played, verdict, [self._against(policies, *pair) for pair in self._responses])

        load, relative = mean_of(sums.carried_load), ratio_of_sums(sums.carried_load, reference_load)
        blocking = ratio_of_sums(sums.blocked, sums.admitted + sums.blocked)
        return Evaluation(
            carried_load=load.value,
            carried_load_ci=load.margin(),
            reference_load=reference_load.mean(axis=0),
            relative_load=relative.value,
            relative_load_ci=relative.margin(),
            mean_btd=btd.value * model.btd_target,
            mean_btd_ci=btd.margin() * model.btd_target,
            btd_target=model.btd_target.copy(),
            btd_ratio=btd.value,
            btd_ratio_ci=btd.margin(),
            blocking=blocking.value,
            blocking_ci=blocking.margin(),
            verdicts=verdict,
            nash_conv=found.value,
            nash_conv_ci=found.margin,
            nash_conv_kind=found.kind,
            reference=reference_name(scenario),
            runs=plan.runs,
            steps=plan.steps,
            burn_in=plan.burn_in,
            seed=plan.seed,
        )

    def _against(self, policies: Mapping[str, Any], agent: str, response: Any) -> tuple[str, Any]:
        """A response as a callable or a vector; the threshold rule is tuned against the others' policies."""
        return agent, assign(self._scenario, {**policies, agent: response})[agent]
