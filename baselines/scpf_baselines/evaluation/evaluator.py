"""Scoring one policy in the simulator, on the same traffic as the equilibrium."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from scpf_baselines.evaluation.deviation import SKIPPED, DeviationSearch, SearchResult, SuppliedResponse
from scpf_baselines.evaluation.notes import notes_on_agent, notes_on_policies
from scpf_baselines.evaluation.reference import Reference, equilibrium_reference, response_reference
from scpf_baselines.evaluation.scores import Evaluation
from scpf_baselines.policies import BASELINES, PolicyLike, PolicySpec, assign, named_slices, parse_policy
from scpf_baselines.rollouts import (
    AgentProfile,
    Environment,
    Measurements,
    Metrics,
    PolicyProfile,
    Profile,
    RolloutPlan,
    check_metrics,
    is_environment,
    log,
    make_plan,
    mean_of,
    rate_figures,
    ratio_of_sums,
    summarize,
    warn_of,
)
from scpf_baselines.rules import nash
from scpf_env import Scenario, load_scenario
from scpf_env.envs import Player, agent_index
from scpf_env.scenario import ScenarioLike
from scpf_env.support import FloatArray


def evaluate(
    scenario: ScenarioLike | Any,
    policy: PolicyLike,
    *,
    runs: int | None = None,
    steps: int | None = None,
    burn_in: int | None = None,
    seed: int = 0,
    nash_conv: bool = True,
    responses: PolicyLike | list[PolicyLike] | None = None,
    metrics: Metrics | None = None,
) -> Evaluation:
    """Play a policy in independent runs, and score it against the equilibrium on the same traffic.

    There are two ways to call this. `evaluate(scenario, policy)` plays a policy on the simulator's own observations.
    `evaluate(env, agent)` plays an agent in your own environment, through whatever wrappers it has. The slices whose
    agents act there are scored, and the environment's opponents play the others. The evaluation resets `env`, sets its
    seeds and the length of its episodes, and leaves it in need of a reset. So do not give it the environment that you
    are training in.

    The default lengths are multiples of the **turnover time**, which is how long the network takes to forget its state.
    That is a user's mean time in the network, but at least 60 s and at least one step. It is longer if routing or a
    heavy-tailed stay keeps some users for long. A slice with a static policy starts in that policy's steady state, and
    any other slice starts in the steady state of `nash`.

    Args:
        scenario: the game, given as anything that `load_scenario` takes, or as an environment that runs in this
            process. The environment may be a Gymnasium environment or vector environment, a PettingZoo Parallel
            environment, or a Stable-Baselines3 `VecEnv`.
        policy: what to score. With a scenario, it is a name (see `make_policy`), a run folder, "FILE.py:FUNCTION", a
            `scpf_env.Policy` or `TeamPolicy`, an SB3 model or its .zip, or an admission of shape (V, B) or (periods, V,
            B). It may also be a dict that gives some slices one of those or a vector; the other slices then play
            `nash`. Opening a .zip runs the code that is pickled in it. For a folder that has a baseline's name, write
            "./nash". With an environment, it is the agent, which is a model with `predict` or a function from the
            environment's observations to its actions. With PettingZoo, it may also be a dict with one of those for each
            agent.
        runs: the number of independent runs. The default ranges from 16 in a large network to 256 in a small one.
        steps: the number of steps that count in each run, which is rounded up to whole days. The default is 30 turnover
            times.
        burn_in: the number of steps that are played and discarded before those. The default is 6 turnover times. Raise
            it for a policy with a long memory.
        seed: selects the traffic. It is mapped to simulator seeds between 2**60 and 2**61, which training never uses.
        nash_conv: whether to measure how much a slice could gain by switching to another policy, called a deviation.
            This fills in `nash_gap`, `exploitability` and `nash_conv`, and takes two or three times as long.
        responses: deviations to try besides the built-in ones. Give one in the same way as `policy`, or give a list.
            Each slice that a response covers tries it alone, while the others keep their policies.
        metrics: a dict of your own named functions. Each takes a `scpf_env.StepResult` and returns an array whose first
            axis is the environment. The result's `metrics` has the mean of each over the counted steps.

    Warns:
        UserWarning: once for each of the result's `notes`, which say what may make the score misleading. For example, a
            training run is unfinished, an environment's opponents are not `nash`, or many actions lie well outside [0,
            1].

    Examples:
        >>> from scpf_baselines import evaluate
        >>> evaluate("tiny", "nash", runs=4, steps=50, nash_conv=False).score.round(3).tolist()
        [1.0, 1.0]

        >>> import gymnasium, numpy as np
        >>> env = gymnasium.make_vec("scpf_baselines:SliceVsNash-v0", 4, scenario="tiny")
        >>> users = {"users": lambda step: step.carried_load}
        >>> result = evaluate(env, lambda observations: np.full((4, 4), 0.3), runs=4, steps=50, metrics=users)
        >>> result.judged, result.metrics["users"].shape
        ((0,), (2,))
    """
    if is_environment(scenario):
        environment = Environment(scenario, "admission")
        plan = make_plan(environment.scenario, runs, steps, burn_in, seed)
        evaluator = Evaluator(environment.scenario, plan, nash_conv, responses, metrics)
        result = evaluator.score_agent(environment, policy)
    else:
        scenario = load_scenario(scenario)
        spec = parse_policy(policy)
        assign(scenario, spec, tune=False)  # refuses a bad policy before anything is simulated
        plan = make_plan(scenario, runs, steps, burn_in, seed)
        result = Evaluator(scenario, plan, nash_conv, responses, metrics).score(spec)
    warn_of(result.notes)
    return result


class Evaluator:
    """Scores policies on one plan, and plays the reference only once for all of them.

    Args:
        scenario: what is simulated.
        plan: the runs.
        nash_conv, responses, metrics: as in `evaluate`.
    """

    def __init__(
        self,
        scenario: Scenario,
        plan: RolloutPlan,
        nash_conv: bool = False,
        responses: PolicyLike | list[PolicyLike] | None = None,
        metrics: Metrics | None = None,
    ) -> None:
        self._scenario = scenario
        self._plan = plan
        self._tries_deviations = nash_conv
        self._metrics = check_metrics(metrics)
        self._rivals: dict[str, Player] = {}  # by agent, the slices that play the same against every policy
        self._reference: Reference | None = None  # played when it is first needed

        # Each slice that a response names deviates alone.
        if responses is None:
            responses = []
        elif not isinstance(responses, list):
            responses = [responses]
        specs = [parse_policy(response) for response in responses]
        self._responses = [(spec, agent) for spec in specs for agent in named_slices(scenario, spec)]
        if self._responses and not nash_conv:
            raise ValueError("responses are tried only for NashConv; drop them, or let it be measured")

    @classmethod
    def against(cls, scenario: Scenario, plan: RolloutPlan, agent: str, rivals: PolicyLike) -> Evaluator:
        """Return an evaluator of `agent` alone, whose reference is its best static response to `rivals`.

        Only that slice is taken from the policies that it scores, and only that slice's score has a meaning.
        """
        v = agent_index(scenario.num_slices, agent)
        evaluator = cls(scenario, plan)
        evaluator._rivals = {other: player for other, player in assign(scenario, rivals).items() if other != agent}
        evaluator._reference = response_reference(
            scenario, plan, evaluator._rivals, v, "Finding the best static response"
        )
        return evaluator

    def score(self, policy: PolicyLike, label: str = "Evaluating") -> Evaluation:
        """Play a policy, and return how it fared. `label` leads the messages on progress."""
        scenario = self._scenario
        spec = parse_policy(policy)
        log.info("%s", label)

        # Decide who plays each slice. Those that the policy names are judged, and the others play `nash` or are rivals.
        # A built-in policy is passed on by its spec, so that `assign` can tune it to the rest.
        chosen: dict[str, Player | PolicySpec] = dict(self._rivals)
        judged_specs: dict[str, PolicySpec] = {}
        for agent, player in named_slices(scenario, spec).items():
            slice_spec = spec.of(agent)
            if slice_spec is not None and agent not in self._rivals:
                judged_specs[agent] = slice_spec
                chosen[agent] = slice_spec if slice_spec.name else player
        players = assign(scenario, chosen)
        judged = sorted(scenario.agents.index(agent) for agent in judged_specs)
        if not judged:
            judged = list(range(scenario.num_slices))

        profile = PolicyProfile(scenario, players)
        measured, reference = self._play(profile, label)
        search = self._search(profile, players, measured, reference, judged, label)
        knows_model = [self._knows_model(agent, judged_specs) for agent in scenario.agents]
        notes = notes_on_policies(scenario, judged_specs, measured)
        return self._evaluation(measured, reference, search, judged, knows_model, notes)

    def score_agent(self, environment: Environment, agent: Any, label: str = "Evaluating") -> Evaluation:
        """Play an agent in a caller's environment of this scenario, and return how the slices that act fared."""
        profile = AgentProfile(environment, agent)
        judged = sorted(environment.slices)
        log.info("%s", label)

        measured, reference = self._play(profile, label)
        search = self._search(profile, {}, measured, reference, judged, label)
        plays_nash = np.isclose(profile.static, nash(self._scenario).admission).all(axis=(0, 2)).tolist()
        notes = notes_on_agent(environment, plays_nash, measured)
        return self._evaluation(measured, reference, search, judged, plays_nash, notes)

    def _play(self, profile: Profile, label: str) -> tuple[Measurements, Reference]:
        """Return what the profile did in the plan's runs, and the reference on the same runs."""
        if self._reference is None:
            start = nash(self._scenario).admission
        else:
            start = self._reference.admission

        # The profile goes first, so that a mistake in it shows at once. If it is the reference, one play serves.
        measured = None
        if not np.array_equal(profile.static, start):
            measured = profile.play(self._plan, start, label, metrics=self._metrics, count_rates=True)
        if self._reference is None:
            self._reference = equilibrium_reference(self._scenario, self._plan, label, self._metrics)
        if measured is None:
            measured = self._reference.measured
        return measured, self._reference

    def _search(
        self,
        profile: Profile,
        players: Mapping[str, Player],
        measured: Measurements,
        reference: Reference,
        judged: Sequence[int],
        label: str,
    ) -> SearchResult:
        """Try deviations from a profile. A response that is tuned to its rivals meets `players`, or else `nash`."""
        if not self._tries_deviations:
            return SearchResult(SKIPPED)
        responses = []
        for spec, agent in self._responses:
            player = assign(self._scenario, {**players, agent: spec.of(agent) or spec})[agent]
            responses.append(SuppliedResponse(f"response {spec.label}", self._scenario.agents.index(agent), player))
        search = DeviationSearch(self._scenario, profile, self._plan, reference, measured, label)
        return search.run(judged, responses)

    def _knows_model(self, agent: str, judged_specs: Mapping[str, PolicySpec]) -> bool:
        """Return whether a slice played a built-in policy that is given the load model."""
        if agent in self._rivals:
            return False
        name = judged_specs[agent].name if agent in judged_specs else "nash"
        return name is not None and BASELINES[name].knows_model

    def _evaluation(
        self,
        measured: Measurements,
        reference: Reference,
        search: SearchResult,
        judged: Sequence[int],
        knows_model: Sequence[bool],
        notes: Sequence[str],
    ) -> Evaluation:
        """Return the figures that follow from what was played, each with its interval."""
        scenario = self._scenario
        assessment = reference.assess(measured)
        load = mean_of(measured.carried_load)
        relative_load = ratio_of_sums(measured.carried_load, reference.measured.carried_load)
        blocking = ratio_of_sums(measured.blocked, measured.admitted + measured.blocked)
        mean_btd = ratio_of_sums(measured.btd_sum, measured.carried_load)
        outage = ratio_of_sums(measured.below_min_rate, measured.carried_load)
        target_ratio = measured.target_ratio
        adjusted = assessment.target_ratio

        # Some figures exist only for a slice with a BTD target, and others only for one with a `min_rate`.
        def if_btd_target(values: FloatArray) -> FloatArray:
            return np.where(reference.day.has_outage_target, np.nan, values)

        def if_min_rate(values: FloatArray) -> FloatArray:
            return np.where([slice_.min_rate is not None for slice_ in scenario.slices], values, np.nan)

        metrics, metrics_ci = summarize(measured.metrics)
        return Evaluation(
            score=assessment.score.value,
            score_ci=assessment.score.margin(),
            score_deviations=assessment.score.deviations,
            carried_load=load.value,
            carried_load_ci=load.margin(),
            reference_load=reference.measured.carried_load.mean(axis=0),
            relative_load=relative_load.value,
            relative_load_ci=relative_load.margin(),
            target_ratio=target_ratio.value,
            target_ratio_ci=target_ratio.margin(),
            adjusted_target_ratio=adjusted.value,
            adjusted_target_ratio_ci=adjusted.margin(),
            mean_btd=mean_btd.value,
            mean_btd_ci=mean_btd.margin(),
            btd_target=if_btd_target(reference.day.btd_target),
            btd_ratio=if_btd_target(target_ratio.value),
            btd_ratio_ci=if_btd_target(target_ratio.margin()),
            adjusted_btd_ratio=if_btd_target(adjusted.value),
            adjusted_btd_ratio_ci=if_btd_target(adjusted.margin()),
            blocking=blocking.value,
            blocking_ci=blocking.margin(),
            below_min_rate=if_min_rate(outage.value),
            below_min_rate_ci=if_min_rate(outage.margin()),
            **rate_figures([measured.rate_counts]),
            verdicts=assessment.verdicts,
            judged=tuple(judged),
            exploitability=search.exploitability.value,
            exploitability_ci=search.exploitability.margin,
            deviations=search.tried,
            nash_conv=search.nash_conv.value,
            nash_conv_ci=search.nash_conv.margin,
            nash_conv_kind=search.kind,
            nash_gap=search.nash_gap.value,
            nash_gap_ci=search.nash_gap.margin,
            metrics=metrics,
            metrics_ci=metrics_ci,
            knows_model=tuple(knows_model),
            notes=tuple(notes),
            reference=reference.name,
            runs=self._plan.runs,
            steps=self._plan.steps,
            burn_in=self._plan.burn_in,
            seed=self._plan.seed,
        )
