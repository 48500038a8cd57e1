"""Scoring a policy of the allocation game by the provider's objective."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from scpf_baselines.allocation.players import make_allocator
from scpf_baselines.policies import static_admission
from scpf_baselines.rollouts import (
    AgentDriver,
    Environment,
    Estimate,
    MetricMeter,
    Metrics,
    RateMeter,
    RolloutPlan,
    RunMeans,
    certain,
    check_metrics,
    is_environment,
    join_means,
    make_plan,
    mean_of,
    play_runs,
    rate_figures,
    ratio_of_sums,
    summarize,
    warn_of,
)
from scpf_env import LoadModel, StepResult, load_model, load_scenario
from scpf_env.envs import (
    ActionKind,
    AllocationEncoding,
    Allocator,
    Encoding,
    ProviderVectorEnv,
    StaticAdmission,
    check_action_kind,
)
from scpf_env.scenario import ScenarioLike
from scpf_env.simulation import RATES
from scpf_env.support import Array, FloatArray, ratio

DEFAULT_RUNS = 32


@dataclass(frozen=True, eq=False)
class AllocationEvaluation:
    """The result of `evaluate_allocation`.

    Arrays have shape (V,) unless stated. An attribute that ends in `_ci` is half the width of a 95% interval. A slice
    that never had a user has 0 for its ratio, its BTD and its outage, and NaN for its rates.

    Attributes:
        objective: the mean over the slices of `weights` times `target_ratio`. Lower is better.
        objective_deviations: each run's contribution to the noise of `objective`, of shape (runs,). If two policies met
            the same traffic, the difference of their deviations gives a paired interval.
        lower_bound: a value below which no policy can bring the objective on this traffic, even if it knew each step's
            users beforehand. It is known only under static slicing with BTD targets, and is otherwise None.
        weights: each slice's weight in the objective.
        target_ratio: each slice's outage or mean BTD divided by its target. The target is met if this is at most 1.
        carried_load: each slice's mean number of users, which no policy changes.
        mean_btd: each slice's BTD in s/Mbit, averaged over all its users and steps.
        outage: the fraction of each slice's users who were below its `min_rate`, or NaN if it has none.
        rate_p5, rate_p50, rate_p95: the 5th, 50th and 95th percentiles of the rates of each slice's users, in Mbit/s.
        rate_distribution: the fraction of each slice's users who had each of the `rates`, of shape (V, bins).
        metrics: a dict with the mean of each of your own `metrics`.
        runs, steps, burn_in, seed: the settings that the evaluation used.
        notes: sentences about anything that may make the result misleading.
    """

    objective: float
    objective_ci: float
    objective_deviations: FloatArray = field(repr=False)
    lower_bound: float | None
    lower_bound_ci: float | None
    weights: FloatArray
    target_ratio: FloatArray
    target_ratio_ci: FloatArray
    carried_load: FloatArray
    carried_load_ci: FloatArray
    mean_btd: FloatArray
    mean_btd_ci: FloatArray
    outage: FloatArray
    outage_ci: FloatArray
    rate_p5: FloatArray
    rate_p50: FloatArray
    rate_p95: FloatArray
    rate_distribution: FloatArray = field(repr=False)
    metrics: dict[str, Any]
    metrics_ci: dict[str, Any]
    runs: int
    steps: int
    burn_in: int
    seed: int
    notes: tuple[str, ...] = ()

    @property
    def rates(self) -> FloatArray:
        """The rate in Mbit/s at the centre of each bin of `rate_distribution`."""
        return RATES


def evaluate_allocation(
    scenario: ScenarioLike | Any,
    policy: Any,
    *,
    action: ActionKind = "factors",
    weights: ArrayLike | None = None,
    admission: StaticAdmission | str = None,
    metrics: Metrics | None = None,
    runs: int | None = None,
    steps: int | None = None,
    burn_in: int | None = None,
    seed: int = 0,
) -> AllocationEvaluation:
    """Play a policy of the allocation game in independent runs, and measure the objective and each slice's service.

    As with `evaluate`, you may instead give your own environment and an agent that acts in it. The environment then
    decides what the agent sees, what its actions mean, whom the slices admit, and the weights.

    Args:
        scenario: the game, given as anything that `load_scenario` takes, or as an environment of the allocation game.
        policy: the policy to score. It is "fixed", "best-static", "reactive", a callable, a model or its .zip, or
            anything else that `make_allocator` takes. If you gave an environment, it is the agent that acts there.
        action: the form of the actions that a callable of your own returns. Models and built-in policies use their own.
        weights: each slice's weight in the objective, as in `scpf_env.allocation_env`. The policy observes them too.
        admission: whom the slices admit, as in `scpf_env.allocation_env`. It may also be the name of a static policy of
            the admission game, such as "nash".
        metrics: a dict of your own functions of a `StepResult`, as in `evaluate`.
        runs: the number of independent runs; by default 32.
        steps, burn_in, seed: these are as in `evaluate`. With one seed, all policies and all sharing rules meet the
            same users.

    Examples:
        >>> from scpf_baselines import evaluate_allocation
        >>> result = evaluate_allocation("tiny", "fixed", runs=8, steps=100)
        >>> round(result.objective, 1), result.target_ratio.shape
        (1.0, (2,))
    """
    metrics = check_metrics(metrics)
    if runs is None:
        runs = DEFAULT_RUNS

    if is_environment(scenario):
        if action != "factors" or weights is not None or admission is not None:
            raise ValueError("action, weights and admission are the environment's own; set them where you make it")
        environment = Environment(scenario, "allocation")
        plan = make_plan(environment.scenario, runs, steps, burn_in, seed)
        _check_form_of_actions(environment, policy)
    else:
        scenario = load_scenario(scenario)
        plan = make_plan(scenario, runs, steps, burn_in, seed)
        action = check_action_kind(action)
        admission = static_admission(scenario, admission)
        policy = make_allocator(policy, scenario, weights=weights, admission=admission)
        if isinstance(policy, Allocator):
            action = policy.action  # type: ignore[assignment]
        env = ProviderVectorEnv(plan.runs, scenario, action=action, weights=weights, admission=admission)
        environment = Environment(env, "allocation")

    model = load_model(environment.scenario)
    weights = _weights_of(environment)
    readings = play_runs(
        AgentDriver(environment, policy),
        plan,
        lambda encoding, runs: AllocationMeter(encoding, runs, model, metrics),
        count_rates=True,
    )
    notes = environment.notes()
    if not np.array_equal(_weights_of(environment), weights):
        notes.append("The environment's weights changed during the runs. The objective has those from before them.")
    warn_of(notes)
    return _evaluation(readings, model, weights, plan, notes)


class Reading(NamedTuple):
    """What an `AllocationMeter` measured in one batch."""

    means: RunMeans
    metrics: RunMeans
    rate_counts: FloatArray


class AllocationMeter:
    """Measures the first `runs` games of a batch."""

    def __init__(self, encoding: Encoding, runs: int, model: LoadModel, metrics: Metrics) -> None:
        assert isinstance(encoding, AllocationEncoding)
        self._episodes = encoding.episodes
        measured = {
            "carried_load": lambda step: step.carried_load,
            "measure": lambda step: step.measure,
            "btd_sum": lambda step: step.btd_sum,
            "below_min_rate": lambda step: step.below_min_rate,
        }
        if model.sharing == "ss" and not model.has_outage_target.any():
            measured["root_products"] = self._root_products
        self._means = MetricMeter(measured, runs)
        self._metrics = MetricMeter(metrics, runs)
        self._rates = RateMeter(len(model.shares), runs)

    def add(self, admission: Array, result: StepResult, is_counted: bool) -> None:
        for meter in (self._means, self._metrics, self._rates):
            meter.add(admission, result, is_counted)

    def finish(self) -> Reading:
        return Reading(self._means.finish(), self._metrics.finish(), self._rates.finish())

    def _root_products(self, step: StepResult) -> FloatArray:
        """Return (E, V, V): for each pair of slices, the sum over the sectors of the root of their demands' product.

        Under static slicing a slice's BTD sum in a sector is its demand over its fraction, which gives the demand.
        """
        split = self._episodes.split
        assert split is not None
        roots = np.sqrt(step.sector_btd_sum * split / split.sum(axis=1, keepdims=True))
        return roots @ roots.swapaxes(1, 2)


def _evaluation(
    readings: Sequence[Reading], model: LoadModel, weights: FloatArray, plan: RolloutPlan, notes: list[str]
) -> AllocationEvaluation:
    """Return the figures that follow from what the meters measured."""
    means = join_means([reading.means for reading in readings])
    load = mean_of(means["carried_load"])
    target_ratio = ratio_of_sums(means["measure"] / model.target, means["carried_load"])
    per_ratio = weights / len(weights)
    objective = Estimate(target_ratio.value @ per_ratio, target_ratio.deviations @ per_ratio)
    mean_btd = ratio_of_sums(means["btd_sum"], means["carried_load"])
    outage = ratio_of_sums(means["below_min_rate"], means["carried_load"])
    metrics, metrics_ci = summarize(join_means([reading.metrics for reading in readings]))

    lower_bound = lower_bound_ci = None
    if "root_products" in means:
        price = certain(per_ratio / model.target, plan.runs).over(load)
        bound = _lower_bound(price, mean_of(means["root_products"]))
        lower_bound = float(bound.value)
        lower_bound_ci = float(bound.margin())

    return AllocationEvaluation(
        objective=float(objective.value),
        objective_ci=float(objective.margin()),
        objective_deviations=objective.deviations,
        lower_bound=lower_bound,
        lower_bound_ci=lower_bound_ci,
        weights=weights,
        target_ratio=target_ratio.value,
        target_ratio_ci=target_ratio.margin(),
        carried_load=load.value,
        carried_load_ci=load.margin(),
        mean_btd=mean_btd.value,
        mean_btd_ci=mean_btd.margin(),
        outage=np.where(model.min_rate > 0, outage.value, np.nan),
        outage_ci=np.where(model.min_rate > 0, outage.margin(), np.nan),
        **rate_figures([reading.rate_counts for reading in readings]),
        metrics=metrics,
        metrics_ci=metrics_ci,
        runs=plan.runs,
        steps=plan.steps,
        burn_in=plan.burn_in,
        seed=plan.seed,
        notes=tuple(notes),
    )


def _lower_bound(price: Estimate, root_products: Estimate) -> Estimate:
    """Return the objective if every sector were split at its best in every step.

    With a price p on each slice's BTD sum and the demands K, a sector's least cost is the square of Σ √(p K). Written
    out, that is a sum over pairs of slices. So the prices can be applied afterwards, with the loads as measured.
    """
    roots = np.sqrt(price.value)
    root_deviations = ratio(price.deviations, 2 * roots)
    deviations = root_products.deviations @ roots @ roots + 2 * root_deviations @ root_products.value @ roots
    return Estimate(roots @ root_products.value @ roots, deviations)


def _weights_of(environment: Environment) -> FloatArray:
    first, *others = (encoding.weights for encoding in _encodings_of(environment))
    if not all(np.array_equal(weights, first) for weights in others):
        raise ValueError("env holds environments that differ in their weights; give them all the same")
    return first


def _check_form_of_actions(environment: Environment, agent: Any) -> None:
    """Refuse one of this project's policies where its actions would mean something else."""
    for encoding in _encodings_of(environment):
        if isinstance(agent, Allocator) and agent.action != encoding.action:
            raise ValueError(
                f"agent: this policy gives {agent.action}, and the environment takes {encoding.action}; "
                f'make the environment with action="{agent.action}"'
            )


def _encodings_of(environment: Environment) -> list[AllocationEncoding]:
    return [encoding for encoding in environment.encodings if isinstance(encoding, AllocationEncoding)]
