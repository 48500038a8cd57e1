"""Scoring a policy of the bidding game against exact best responses, and against the equilibrium."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from scpf_baselines.bidding.players import make_bidders
from scpf_baselines.policies import PolicyLike, make_policy
from scpf_baselines.rollouts import Estimate, Plan, make_plan, ratio_of_sums
from scpf_env import Scenario, Simulator, StaticPolicy, load_scenario
from scpf_env.envs import BiddingEpisodes, BiddingLineup, BidEncoding, Observe, StaticAdmission, check_observe
from scpf_env.model import play_bids, solve_bids
from scpf_env.scenario import ScenarioLike
from scpf_env.support import FloatArray

DEFAULT_RUNS = 16


@dataclass(frozen=True, eq=False)
class BidEvaluation:
    """How a bidding policy fared. Arrays have shape (V,), and each `_ci` is half the width of a 95% interval.

    Every step's figures are exact, so the intervals are only about which users happened to be present. A slice that
    never had a user has 0 throughout.

    Attributes:
        regret: the part of a slice's BTD sum that best responses to its rivals' bids would have saved.
        btd_ratio: its BTD sum over that at the equilibrium, for the same users. It can be below 1 if rivals bid badly.
        mean_btd: s/Mbit, over all its users and steps.
        nash_conv: the sum of the regrets, which is 0 only at an equilibrium.
        runs, steps, burn_in, seed: what was simulated.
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


def evaluate_bids(
    scenario: ScenarioLike,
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

    Args:
        scenario: anything that `load_scenario` takes.
        policy: "nash", "scpf", "myopic", a callable, a model or its .zip, or anything else that `make_bidders` takes.
        observe: what a callable of your own sees. Models and built-in policies get what they need.
        admission: as in `scpf_env.bidding_env`, or the name of a static policy of the admission game, such as "nash".
        runs: the number of independent runs; by default 16.
        steps, burn_in, seed: as in `evaluate`. With one seed, all policies meet the same users.

    Examples:
        >>> from scpf_baselines import evaluate_bids
        >>> evaluate_bids("tiny", "nash", runs=4, steps=50).regret.round(3).tolist()
        [0.0, 0.0]
    """
    scenario = load_scenario(scenario)
    if runs is None:
        runs = DEFAULT_RUNS
    plan = make_plan(scenario, runs, steps, burn_in, seed)
    lineup = BiddingLineup(scenario, make_bidders(policy, scenario), check_observe(observe))
    if isinstance(admission, str):
        admission = _named_admission(scenario, admission)
    sums = _play(scenario, lineup, admission, plan)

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
    )


def _play(scenario: Scenario, lineup: BiddingLineup, admission: StaticAdmission, plan: Plan) -> dict[str, FloatArray]:
    """Return each run's sums of the infos over its counted steps, and `equilibrium_btd_sum`. All are (runs, V)."""
    simulator = Simulator(scenario, plan.runs, plan.first_seed)
    total_steps = plan.burn_in + plan.steps
    episodes = BiddingEpisodes(simulator, total_steps, None, None, "scpf", "all", admission)
    game = BidEncoding(episodes)
    tables = game.reset(None, None)
    lineup.reset(simulator.episode_seeds)

    sums = {key: np.zeros(episodes.shares.shape) for key in (*game.info_arrays(), "equilibrium_btd_sum")}
    for step in range(total_steps):
        demand = game.demand  # of the users who are now bid for
        tables, _ = game.step(lineup.act(tables))
        if step < plan.burn_in:
            continue
        for key, values in game.info_arrays().items():
            sums[key] += values
        equilibrium = solve_bids(demand, episodes.shares, tolerance=1e-8)
        sums["equilibrium_btd_sum"] += play_bids(demand, equilibrium, episodes.shares).btd_sum
    return sums


def _named_admission(scenario: Scenario, name: str) -> StaticPolicy:
    try:
        policy = make_policy(name, scenario)
    except ValueError as error:
        raise ValueError(f"admission: {error}") from None
    if not isinstance(policy, StaticPolicy):
        raise ValueError(f"admission must be static, such as nash or admit-all, and {name!r} is not")
    return policy
