"""Scoring one policy in the simulator, on the same traffic as the equilibrium."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields

import numpy as np

from scpf_baselines.evaluation.aggregates import traffic_noise, unpaired_noise
from scpf_baselines.evaluation.deviation import SKIPPED, DeviationSearch, Response, SearchResult
from scpf_baselines.evaluation.notes import notes_on, warn_of
from scpf_baselines.evaluation.reference import Reference, equilibrium_reference, response_reference
from scpf_baselines.policies import BASELINES, PolicyLike, PolicySpec, assign, named_slices, parse_policy
from scpf_baselines.rollouts import (
    INFEASIBLE,
    UNDECIDED,
    Measurements,
    Plan,
    log,
    make_plan,
    mean_of,
    play,
    ratio_of_sums,
)
from scpf_baselines.rules import nash
from scpf_env import Scenario, load_scenario
from scpf_env.envs import Lineup, Player, agent_index
from scpf_env.scenario import ScenarioLike
from scpf_env.simulation import rate_quantile
from scpf_env.support import FloatArray


def _unmeasured() -> FloatArray:
    """Return a stand-in, which `Evaluation` replaces by a NaN for each slice."""
    return np.zeros(0)


@dataclass(frozen=True, eq=False)
class Evaluation:
    """How a policy fared. Arrays have shape (V,), and each `_ci` is half the width of a 95% interval.

    The intervals are Student's, over the independent runs.

    A ratio over nobody is 0: the BTD of a slice with no users, the blocking of one with no arrivals, and the relative
    load and score of one that carries no one under the reference. What was not measured is NaN in an array, and
    otherwise None.

    Attributes:
        score: the headline figure: load relative to the reference, less a charge for any BTD over the target that
            takes back more than the overshoot bought. The reference scores 1, and unused BTD earns nothing.
        score_deviations: (runs, V), each run's part in the noise of `score`. With these, differences between policies
            that met the same traffic get a paired interval.
        carried_load: mean users.
        reference_load: mean users under the reference policy, on the same traffic.
        relative_load: the first over the second, with no charge.
        mean_btd: s/Mbit, Σ btd_sum / Σ carried_load over all steps and runs.
        btd_target: s/Mbit.
        btd_ratio: `mean_btd` over `btd_target`.
        adjusted_btd_ratio: the best estimate of that, on which the score and the verdict rest. It is exact for a static
            policy with no periods, and otherwise corrected by how far the reference's BTD strayed on the same traffic.
        blocking: the share of arrivals turned away.
        below_min_rate: the share of users whose rate is below the slice's `min_rate`, if it has one.
        rate_p5: Mbit/s, the rate that 5% of the slice's users do not exceed, if any slice has a `min_rate`.
        verdicts: for each slice "feasible", "infeasible", or "undecided" if the runs are too few to tell.
        judged: the indices of the slices that the policy named. `feasible` and `exploitability` are about these.
        exploitability: the sum over the judged slices of the relative load that the best of `deviations` adds. It is
            None if it was skipped, or if a judged slice is infeasible or carries no one although it could.
        deviations: those that were tried: "static", "threshold", and the labels of any responses given.
        nash_conv: the same sum over all slices, but for the static response and the responses given only. As
            a lower bound, it has an interval only if a simulated deviation gained.
        nash_conv_kind: "exact" (among static deviations), "static-lower-bound" or "trained-lower-bound" (with the
            responses given too); or why there is none: "infeasible" (a slice is over its target), "unbounded" (a slice
            carries no one but could) or "skipped".
        knows_model: for each slice, whether it played a built-in policy that is given the load model.
        notes: sentences on what may make the result mislead, such as an unfinished run.
        reference: "nash".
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
    score: FloatArray = field(default_factory=_unmeasured)
    score_ci: FloatArray = field(default_factory=_unmeasured)
    adjusted_btd_ratio: FloatArray = field(default_factory=_unmeasured)
    adjusted_btd_ratio_ci: FloatArray = field(default_factory=_unmeasured)
    below_min_rate: FloatArray = field(default_factory=_unmeasured)
    below_min_rate_ci: FloatArray = field(default_factory=_unmeasured)
    rate_p5: FloatArray = field(default_factory=_unmeasured)
    exploitability: float | None = None
    exploitability_ci: float | None = None
    deviations: tuple[str, ...] = ()
    judged: tuple[int, ...] = ()
    knows_model: tuple[bool, ...] = ()
    notes: tuple[str, ...] = ()
    score_deviations: FloatArray | None = field(default=None, repr=False)

    @property
    def feasible(self) -> bool | None:
        """True if every judged slice is feasible, False if any is infeasible, and otherwise None."""
        verdicts = [self.verdicts[v] for v in self.judged]
        if INFEASIBLE in verdicts:
            return False
        if UNDECIDED in verdicts:
            return None
        return True

    def _score_noise(self, v: int) -> FloatArray:
        """Return draws of the error that the traffic's noise leaves in slice `v`'s score."""
        if self.score_deviations is None:  # an earlier release stored only the interval
            return unpaired_noise(self.score_ci[v], v)
        return traffic_noise(self.score_deviations[:, v])

    def __post_init__(self) -> None:
        """Give the fields that were left out an entry for each slice."""
        num_slices = len(self.verdicts)
        values = vars(self)  # the class is frozen
        for entry in fields(self):
            if entry.default_factory is _unmeasured and len(values.get(entry.name, ())) == 0:
                values[entry.name] = np.full(num_slices, np.nan)
        if not self.judged:
            values["judged"] = tuple(range(num_slices))
        if not self.knows_model:
            values["knows_model"] = (False,) * num_slices

    def __setstate__(self, state: dict[str, object]) -> None:
        """A result that an earlier release pickled lacks the newer fields, which count as not measured."""
        vars(self).update(state)
        self.__post_init__()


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

    Runs are sized by the **turnover time**, in which the network forgets its state. It is a user's mean time in the
    network, and at least 60 s or a step. It is longer where routing or a heavy tail keeps users. Static slices start
    in their own steady state, and the others in that of `nash`.

    Args:
        scenario: anything that `load_scenario` takes.
        policy: a name (see `make_policy`), a run folder, "FILE.py:FUNCTION", a `scpf_env.Policy` or `TeamPolicy`,
            an SB3 model or its .zip (opening one runs its pickled code), an admission of shape (V, B) or
            (periods, V, B), or a dict from agent to one of those or a vector. Slices left out play `nash`. For a folder
            that has a baseline's name, write "./nash".
        runs: the number of independent runs; by default from 16 in a large network to 256 in a small one.
        steps: the steps counted in each run, rounded up to whole days; by default 30 turnover times.
        burn_in: the steps discarded before them; by default 6 turnover times. Raise it for a policy with a long memory.
        seed: picks the traffic, from simulator seeds between 2**60 and 2**61, which training never uses.
        nash_conv: whether to measure NashConv and exploitability, which takes two or three times as long.
        responses: deviations to try besides the built-in ones, given like `policy`, or a list of such. Each slice that
            they name deviates alone.

    Warns:
        UserWarning: with each of the result's `notes`: if a run is unfinished or was trained on another scenario, or if
            5% of a slice's actions lie more than 0.1 outside [0, 1].

    Examples:
        >>> from scpf_baselines import evaluate
        >>> evaluate("tiny", "nash", runs=4, steps=50, nash_conv=False).score.round(3).tolist()
        [1.0, 1.0]
    """
    scenario = load_scenario(scenario)
    spec = parse_policy(policy)
    assign(scenario, spec, tune=False)  # refuses a bad policy before anything is simulated
    plan = make_plan(scenario, runs, steps, burn_in, seed)
    result = Evaluator(scenario, plan, nash_conv, responses).score(spec)
    warn_of(result.notes)
    return result


class Evaluator:
    """Scores policies on one plan, and plays the reference only once for all of them.

    Args:
        scenario: what is simulated.
        plan: the runs.
        nash_conv, responses: as in `evaluate`.
    """

    def __init__(
        self,
        scenario: Scenario,
        plan: Plan,
        nash_conv: bool = False,
        responses: PolicyLike | list[PolicyLike] | None = None,
    ) -> None:
        self._scenario = scenario
        self._plan = plan
        self._tries_deviations = nash_conv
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
    def against(cls, scenario: Scenario, plan: Plan, agent: str, rivals: PolicyLike) -> Evaluator:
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

        # Play them, and then their deviations.
        measured, reference = self._play(players, label)
        if self._tries_deviations:
            responses = [self._response(players, response, agent) for response, agent in self._responses]
            search = DeviationSearch(scenario, players, self._plan, reference, measured, label).run(judged, responses)
        else:
            search = SearchResult(SKIPPED)
        return self._evaluation(measured, reference, search, judged, judged_specs)

    def _play(self, players: Mapping[str, Player], label: str) -> tuple[Measurements, Reference]:
        """Return what the players did in the plan's runs, and the reference on the same runs."""
        lineup = Lineup(self._scenario, players)
        if self._reference is None:
            start = nash(self._scenario).admission
        else:
            start = self._reference.admission

        # The players go first, so that a mistake in one shows at once. If they are the reference, one play serves.
        measured = None
        if not np.array_equal(lineup.static, start):
            measured = play(self._scenario, lineup, self._plan, start, label)
        if self._reference is None:
            self._reference = equilibrium_reference(self._scenario, self._plan, label)
        if measured is None:
            measured = self._reference.measured
        return measured, self._reference

    def _response(self, players: Mapping[str, Player], spec: PolicySpec, agent: str) -> Response:
        """Return `agent`'s deviation to `spec`. If that is the threshold rule, it is tuned against the others."""
        deviating = assign(self._scenario, {**players, agent: spec.of(agent) or spec})
        return Response(f"response {spec.label}", self._scenario.agents.index(agent), deviating[agent])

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
        judged_specs: Mapping[str, PolicySpec],
    ) -> Evaluation:
        """Return the figures that follow from what was played, each with its interval."""
        scenario = self._scenario
        assessment = reference.assess(measured)
        load = mean_of(measured.carried_load)
        relative_load = ratio_of_sums(measured.carried_load, reference.measured.carried_load)
        btd_ratio = measured.btd_ratio
        btd_target = reference.day.btd_target
        blocking = ratio_of_sums(measured.blocked, measured.admitted + measured.blocked)

        # Rates are counted only if some slice has a `min_rate`.
        has_min_rate = [slice_.min_rate is not None for slice_ in scenario.slices]
        below_min_rate = ratio_of_sums(measured.below_min_rate, measured.carried_load)
        if measured.rate_counts is None:
            rate_p5 = _unmeasured()
        else:
            rate_p5 = rate_quantile(measured.rate_counts, 0.05)

        return Evaluation(
            score=assessment.score.value,
            score_ci=assessment.score.margin(),
            score_deviations=assessment.score.deviations,
            carried_load=load.value,
            carried_load_ci=load.margin(),
            reference_load=reference.measured.carried_load.mean(axis=0),
            relative_load=relative_load.value,
            relative_load_ci=relative_load.margin(),
            mean_btd=btd_ratio.value * btd_target,
            mean_btd_ci=btd_ratio.margin() * btd_target,
            btd_target=btd_target.copy(),
            btd_ratio=btd_ratio.value,
            btd_ratio_ci=btd_ratio.margin(),
            adjusted_btd_ratio=assessment.btd.value,
            adjusted_btd_ratio_ci=assessment.btd.margin(),
            blocking=blocking.value,
            blocking_ci=blocking.margin(),
            below_min_rate=np.where(has_min_rate, below_min_rate.value, np.nan),
            below_min_rate_ci=np.where(has_min_rate, below_min_rate.margin(), np.nan),
            rate_p5=rate_p5,
            verdicts=assessment.verdicts,
            judged=tuple(judged),
            exploitability=search.exploitability.value,
            exploitability_ci=search.exploitability.margin,
            deviations=search.tried,
            nash_conv=search.nash_conv.value,
            nash_conv_ci=search.nash_conv.margin,
            nash_conv_kind=search.kind,
            knows_model=tuple(self._knows_model(agent, judged_specs) for agent in scenario.agents),
            notes=notes_on(scenario, judged_specs, measured),
            reference=reference.name,
            runs=self._plan.runs,
            steps=self._plan.steps,
            burn_in=self._plan.burn_in,
            seed=self._plan.seed,
        )
