"""Scoring one policy in the simulator, on the same traffic as the equilibrium."""

from __future__ import annotations

from dataclasses import dataclass, field, fields

import numpy as np

from scpf_baselines.evaluation.aggregates import traffic_noise, unpaired_noise
from scpf_baselines.evaluation.deviation import Deviations, Findings, Response
from scpf_baselines.evaluation.notes import notes_on, warn_of
from scpf_baselines.evaluation.reference import Reference, equilibrium_reference, response_reference
from scpf_baselines.policies import BASELINES, PolicyLike, PolicySpec, assign, named_slices, parse_policy
from scpf_baselines.rollouts import FEASIBLE, INFEASIBLE, UNDECIDED, Plan, log, make_plan, mean_of, play, ratio_of_sums
from scpf_baselines.rules import nash
from scpf_env import Scenario, load_scenario
from scpf_env.envs import Lineup, Player, agent_index
from scpf_env.scenario import ScenarioLike
from scpf_env.simulation import rate_quantile
from scpf_env.support import FloatArray

AS_BOOLEAN = {FEASIBLE: True, UNDECIDED: None, INFEASIBLE: False}


def _unmeasured() -> FloatArray:
    return np.zeros(0)


@dataclass(frozen=True, eq=False)
class Evaluation:
    """How a policy fared. Arrays have shape (V,), and each `_ci` is half the width of a 95% interval.

    A ratio over nobody is 0: the BTD of a slice with no users, the blocking of one with no arrivals, and the relative
    load and score of one that carries no one under the reference. What was not measured is NaN in an array, and
    otherwise None; so are the newer fields of a result that an earlier release stored.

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
        nash_conv: the same sum over all slices, but for the static response and the responses given only.
        nash_conv_kind: "exact" (among static deviations), "static-lower-bound" or "trained-lower-bound"; or why there
            is none: "infeasible", "unbounded" (a slice carries no one but could) or "skipped".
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

    def __post_init__(self) -> None:
        """Give what was not measured its shape, also in a result that an earlier release stored."""
        slices = len(self.verdicts)
        for entry in fields(self):
            if entry.default_factory is _unmeasured and not len(vars(self).get(entry.name, ())):
                vars(self)[entry.name] = np.full(slices, np.nan)
        vars(self).update(judged=self.judged or tuple(range(slices)), knows_model=self.knows_model or (False,) * slices)

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self.__post_init__()

    def _score_noise(self, v: int) -> FloatArray:
        deviations = self.score_deviations
        return unpaired_noise(self.score_ci[v], v) if deviations is None else traffic_noise(deviations[:, v])

    @property
    def feasible(self) -> bool | None:
        """True if every judged slice is feasible, False if any is infeasible, and otherwise None."""
        verdicts = [self.verdicts[v] for v in self.judged]
        return False if INFEASIBLE in verdicts else None if UNDECIDED in verdicts else True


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
        policy: a name (see `make_policy`), a run folder, "FILE.py:FUNCTION", a `scpf_env.Policy` or `TeamPolicy`,
            an SB3 model or its .zip (opening one runs its pickled code), an admission of shape (V, B) or
            (periods, V, B), or a dict from agent to one of those or a vector. Slices left out play `nash`.
        runs: the number of independent runs; by default 16, or more in a small network.
        steps: the steps counted in each run, rounded up to whole days; by default 30 call durations.
        burn_in: the steps discarded before them; by default 6 call durations.
        seed: picks the traffic, from simulator seeds between 2**60 and 2**61, which training never uses.
        nash_conv: whether to measure NashConv and exploitability, which takes two or three times as long.
        responses: deviations to try besides the built-in ones, given like `policy`, or a list of such. Each slice that
            they name deviates alone.

    Warns:
        UserWarning: with each of the result's `notes`.

    Examples:
        >>> from scpf_baselines import evaluate
        >>> evaluate("tiny", "nash", runs=4, steps=50, nash_conv=False).score.round(3).tolist()
        [1.0, 1.0]
    """
    scenario = load_scenario(scenario)
    assign(scenario, policy := parse_policy(policy), tune=False)
    evaluator = Evaluator(scenario, make_plan(scenario, runs, steps, burn_in, seed), nash_conv, responses)
    result = evaluator.score(policy, "Evaluating")
    warn_of(result.notes)
    return result


class Evaluator:
    """Scores policies on one plan, and plays the reference only once for all of them."""

    def __init__(
        self,
        scenario: Scenario,
        plan: Plan,
        nash_conv: bool = False,
        responses: PolicyLike | list[PolicyLike] | None = None,
    ) -> None:
        self._scenario, self._plan, self._tries_deviations = scenario, plan, nash_conv
        entries = [] if responses is None else responses if isinstance(responses, list) else [responses]
        specs = [parse_policy(entry) for entry in entries]
        self._responses = [(spec, agent) for spec in specs for agent in named_slices(scenario, spec)]
        if self._responses and not nash_conv:
            raise ValueError("responses are tried only for NashConv; drop them, or let it be measured")
        self._rivals: dict[str, Player] = {}
        self._reference: Reference | None = None

    @classmethod
    def against(cls, scenario: Scenario, plan: Plan, agent: str, rivals: PolicyLike) -> Evaluator:
        """An evaluator of `agent` alone, whose reference is its best static response to `rivals`.

        Only that slice is taken from the policies that it scores, and only that slice's score has a meaning.
        """
        evaluator, v = cls(scenario, plan), agent_index(scenario.num_slices, agent)
        evaluator._rivals = {other: player for other, player in assign(scenario, rivals).items() if other != agent}
        evaluator._reference = response_reference(
            scenario, plan, evaluator._rivals, v, "Finding the best static response"
        )
        return evaluator

    def score(self, policy: PolicyLike, label: str = "Evaluating") -> Evaluation:
        scenario, plan, spec = self._scenario, self._plan, parse_policy(policy)
        log.info("%s", label)
        named = {agent: player for agent, player in named_slices(scenario, spec).items() if agent not in self._rivals}
        parts = {agent: part for agent in named if (part := spec.of(agent))}
        built_in = {agent: part for agent, part in parts.items() if part.name}  # these may be tuned to the others
        policies = assign(scenario, {**self._rivals, **named, **built_in})
        start = self._reference.admission if self._reference else nash(scenario).admission
        lineup = Lineup(scenario, policies)
        sums = None if np.array_equal(lineup.static, start) else play(scenario, lineup, plan, start, label)
        self._reference = reference = self._reference or equilibrium_reference(scenario, plan, label)
        sums = sums or reference.sums

        judged = sorted(map(scenario.agents.index, named)) or list(range(scenario.num_slices))
        found = Findings("skipped")
        if self._tries_deviations:
            responses = [self._response(policies, *pair) for pair in self._responses]
            found = Deviations(scenario, policies, plan, reference, sums, label).measure(judged, responses)

        standing, btd, target = reference.standing(sums), sums.btd_ratio, reference.day.btd_target
        load, relative = mean_of(sums.carried_load), ratio_of_sums(sums.carried_load, reference.sums.carried_load)
        blocking = ratio_of_sums(sums.blocked, sums.admitted + sums.blocked)
        below = ratio_of_sums(sums.below_min_rate, sums.carried_load)
        has_min_rate = [slice_.min_rate is not None for slice_ in scenario.slices]
        names = [parts[a].name if a in parts else None if a in self._rivals else "nash" for a in scenario.agents]
        return Evaluation(
            score=standing.score.value,
            score_ci=standing.score.margin(),
            score_deviations=standing.score.deviations,
            carried_load=load.value,
            carried_load_ci=load.margin(),
            reference_load=reference.sums.carried_load.mean(axis=0),
            relative_load=relative.value,
            relative_load_ci=relative.margin(),
            mean_btd=btd.value * target,
            mean_btd_ci=btd.margin() * target,
            btd_target=target.copy(),
            btd_ratio=btd.value,
            btd_ratio_ci=btd.margin(),
            adjusted_btd_ratio=standing.btd.value,
            adjusted_btd_ratio_ci=standing.btd.margin(),
            blocking=blocking.value,
            blocking_ci=blocking.margin(),
            below_min_rate=np.where(has_min_rate, below.value, np.nan),
            below_min_rate_ci=np.where(has_min_rate, below.margin(), np.nan),
            rate_p5=_unmeasured() if sums.rate_counts is None else rate_quantile(sums.rate_counts, 0.05),
            verdicts=standing.verdicts,
            judged=tuple(judged),
            exploitability=found.exploitability.value,
            exploitability_ci=found.exploitability.margin,
            deviations=found.tried,
            nash_conv=found.nash_conv.value,
            nash_conv_ci=found.nash_conv.margin,
            nash_conv_kind=found.kind,
            knows_model=tuple(name is not None and BASELINES[name].knows_model for name in names),
            notes=notes_on(scenario, parts, sums),
            reference=reference.name,
            runs=plan.runs,
            steps=plan.steps,
            burn_in=plan.burn_in,
            seed=plan.seed,
        )

    def _response(self, policies: dict[str, Player], spec: PolicySpec, agent: str) -> Response:
        """The threshold rule is tuned against the others' policies."""
        player = assign(self._scenario, {**policies, agent: spec.of(agent) or spec})[agent]
        return Response(f"response {spec.label}", self._scenario.agents.index(agent), player)
