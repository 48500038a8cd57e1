"""Scoring a policy of the bidding game against exact best responses, and against the equilibrium."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from scpf_baselines.bidding.players import make_bidders
from scpf_baselines.policies import PolicyLike, static_admission
from scpf_baselines.rollouts import (
    AgentDriver,
    Driver,
    Environment,
    Estimate,
    LineupDriver,
    MetricMeter,
    RolloutPlan,
    RunMeans,
    is_environment,
    join_means,
    make_plan,
    play_runs,
    ratio_of_sums,
    warn_of,
)
from scpf_env import StepResult, load_scenario
from scpf_env.envs import (
    BIDDERS,
    BiddingEpisodes,
    BiddingLineup,
    BiddingSimulator,
    BidEncoding,
    Encoding,
    Observe,
    StaticAdmission,
    check_bidder,
    check_observe,
)
from scpf_env.model import play_bids, solve_bids
from scpf_env.scenario import ScenarioLike
from scpf_env.support import FloatArray

DEFAULT_RUNS = 16


@dataclass(frozen=True, eq=False)
class BidEvaluation:
    """The result of `evaluate_bids`.

    Arrays have shape (V,). An attribute that ends in `_ci` is half the width of a 95% interval. Each step's figures are
    computed exactly, so the only noise is in which users happened to be present. A slice that never had a user has 0
    throughout.

    Attributes:
        regret: the fraction of a slice's BTD sum that it would have saved by best responses to its rivals' bids.
        btd_ratio: a slice's BTD sum divided by its BTD sum at the equilibrium, for the same users. It can be below 1 if
            the rivals bid badly.
        mean_btd: each slice's BTD in s/Mbit, averaged over all its users and steps.
        nash_conv: the sum of the regrets, which is 0 only at an equilibrium.
        runs, steps, burn_in, seed: the settings that the evaluation used.
        notes: sentences about anything that may make the result misleading.
    """

    regret: FloatArray
    regret_ci: FloatArray
    btd_ratio: FloatArray
    btd_ratio_ci: FloatArray
    mean_btd: FloatArray
    mean_btd_ci: FloatArray
    nash_conv: float
    nash_conv_ci: float
    runs: int
    steps: int
    burn_in: int
    seed: int
    notes: tuple[str, ...] = ()


def evaluate_bids(
    scenario: ScenarioLike | Any,
    policy: PolicyLike,
    *,
    observe: Observe = "all",
    admission: StaticAdmission | str = None,
    runs: int | None = None,
    steps: int | None = None,
    burn_in: int | None = None,
    seed: int = 0,
) -> BidEvaluation:
    """Play a policy of the bidding game in independent runs, and measure how far it is from the equilibrium.

    As with `evaluate`, you may instead give your own environment and an agent that acts in it. The environment then
    decides what the agent sees, whom the slices admit, and who the opponents are.

    Args:
        scenario: the game, given as anything that `load_scenario` takes, or as an environment of the bidding game.
        policy: the policy to score. It is "nash", "scpf", "myopic", a callable, a model or its .zip, or anything else
            that `make_bidders` takes. If you gave an environment, it is the agent that acts there.
        observe: which observations a callable of your own gets, as in `scpf_env.bidding_env`. Models and built-in
            policies get the ones that they need.
        admission: whom the slices admit, as in `scpf_env.bidding_env`. It may also be the name of a static policy of
            the admission game, such as "nash".
        runs: the number of independent runs; by default 16.
        steps, burn_in, seed: these are as in `evaluate`. With one seed, all policies meet the same users.

    Examples:
        >>> from scpf_baselines import evaluate_bids
        >>> evaluate_bids("tiny", "nash", runs=4, steps=50).regret.round(3).tolist()
        [0.0, 0.0]
    """
    if runs is None:
        runs = DEFAULT_RUNS
    driver: Driver
    notes = []
    if is_environment(scenario):
        if admission is not None or observe != "all":
            raise ValueError("admission and observe are the environment's own; set them where you make it")
        environment = Environment(scenario, "bidding")
        plan = make_plan(environment.scenario, runs, steps, burn_in, seed)
        driver = AgentDriver(environment, policy)
        notes = _notes_on_opponents(environment) + environment.notes()
    else:
        scenario = load_scenario(scenario)
        plan = make_plan(scenario, runs, steps, burn_in, seed)
        lineup = BiddingLineup(scenario, make_bidders(policy, scenario), check_observe(observe))
        simulator = BiddingSimulator(scenario, plan.runs)
        static = static_admission(scenario, admission)
        episodes = BiddingEpisodes(simulator, plan.length, None, None, "scpf", "all", static)
        driver = LineupDriver(BidEncoding(episodes), lineup)

    sums = join_means(play_runs(driver, plan, BidMeter))
    warn_of(notes)
    return _evaluation(sums, plan, notes)


def _evaluation(sums: RunMeans, plan: RolloutPlan, notes: list[str]) -> BidEvaluation:
    """Return the figures that follow from what a `BidMeter` measured."""
    # Rounding can put a best response a hair above bids that are just as good.
    avoidable = np.maximum(sums["btd_sum"] - sums["best_response_btd_sum"], 0)
    regret = ratio_of_sums(avoidable, sums["btd_sum"])
    nash_conv = Estimate(regret.value.sum(), regret.deviations.sum(axis=1))
    btd_ratio = ratio_of_sums(sums["btd_sum"], sums["equilibrium_btd_sum"])
    mean_btd = ratio_of_sums(sums["btd_sum"], sums["users"])
    return BidEvaluation(
        regret=regret.value,
        regret_ci=regret.margin(),
        btd_ratio=btd_ratio.value,
        btd_ratio_ci=btd_ratio.margin(),
        mean_btd=mean_btd.value,
        mean_btd_ci=mean_btd.margin(),
        nash_conv=float(nash_conv.value),
        nash_conv_ci=float(nash_conv.margin()),
        runs=plan.runs,
        steps=plan.steps,
        burn_in=plan.burn_in,
        seed=plan.seed,
        notes=tuple(notes),
    )


class BidMeter(MetricMeter):
    """Averages all slices' infos, and `equilibrium_btd_sum`: what the same users would suffer at the equilibrium."""

    def __init__(self, encoding: Encoding, runs: int) -> None:
        assert isinstance(encoding, BidEncoding)
        self._encoding = encoding
        metrics = {key: partial(self._total, key) for key in ("users", "btd_sum", "best_response_btd_sum")}
        super().__init__({**metrics, "equilibrium_btd_sum": self._equilibrium_btd_sum}, runs)

    def _total(self, key: str, result: StepResult) -> FloatArray:
        return self._encoding.totals()[key]

    def _equilibrium_btd_sum(self, result: StepResult) -> FloatArray:
        demand = self._encoding.demand  # still that of the users who were bid for
        shares = self._encoding.episodes.shares
        return play_bids(demand, solve_bids(demand, shares, tolerance=1e-8), shares).btd_sum


def _notes_on_opponents(environment: Environment) -> list[str]:
    others = [agent for v, agent in enumerate(environment.scenario.agents) if v not in environment.slices]
    not_nash = []
    for agent in others:
        if not all(_plays_nash(encoding.episodes.opponents, agent) for encoding in environment.encodings):
            not_nash.append(agent)
    if not not_nash:
        return []
    return [
        f"The environment's opponents, {', '.join(not_nash)}, do not play nash, and their regrets count in nash_conv. "
        'To meet the equilibrium, pass opponents="nash".'
    ]


def _plays_nash(opponents: Any, agent: str) -> bool:
    if isinstance(opponents, Mapping):
        opponents = opponents[agent]
    return opponents is not None and isinstance(check_bidder(opponents, agent), type(BIDDERS["nash"]))
