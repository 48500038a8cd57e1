"""Policies for the bidding game: the built-in ones, and who plays which slice.

A policy is a callable from n slices' tables, (n, B, F), to their actions, (n, B). As in the admission game, one with a
method `reset(seeds)` is told when episodes start.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from scpf_env.envs.bids.actions import actions_from_bids
from scpf_env.envs.bids.observations import OWN_COLUMNS, Observe, read_all, read_last_rival_bids, read_own
from scpf_env.envs.core.games import Bidder, refuse_other_game
from scpf_env.envs.core.policy import Lineup, Policy, agent_index
from scpf_env.model.bids import solve_bids
from scpf_env.scenario.family import Family
from scpf_env.scenario.model import Scenario
from scpf_env.support.arrays import Array, FloatArray

Bidders: TypeAlias = str | Policy | Mapping[str, str | Policy]
"""A built-in name or a policy: one for all slices, or one for each agent."""


class NashBidder(Bidder):
    """Bids its part of the equilibrium for the users who are present, as nearly as the range of actions allows."""

    observe = "all"

    def __call__(self, tables: Array, /) -> FloatArray:
        users, _ = read_own(tables)
        demand, shares = read_all(tables)
        bids = solve_bids(demand, shares, tolerance=1e-7)  # observations are no more exact than this
        return actions_from_bids(bids[..., 0, :], users)


class ScpfBidder(Bidder):
    """Splits its share equally among its users, as the network would."""

    observe = "own"

    def __call__(self, tables: Array, /) -> FloatArray:
        return np.zeros(tables.shape[:-1])


class MyopicBidder(Bidder):
    """Plays the best response to its rivals' bids of the last step.

    A rival may since have entered a sector in which it bid nothing, and a bid of next to nothing would then cost
    dearly. So the rivals are taken to bid, in every sector, at least the part `floor` of their mean bid.
    """

    observe = "own"

    def __init__(self, floor: float = 0.75) -> None:
        self.floor = floor

    def __call__(self, tables: Array, /) -> FloatArray:
        users, demand = read_own(tables)
        last_bids = read_last_rival_bids(tables)
        mean_bid = last_bids.mean(axis=-1, keepdims=True)
        mean_bid[mean_bid == 0] = 1  # with no rival so far, all sectors look alike
        expected_bids = np.maximum(last_bids, self.floor * mean_bid)
        return actions_from_bids(np.sqrt(demand * expected_bids), users)


BIDDERS: dict[str, Policy] = {"nash": NashBidder(), "scpf": ScpfBidder(), "myopic": MyopicBidder()}


class BiddingLineup(Lineup):
    """Who bids for each of some slices. Give `act` the tables of `observe="all"`.

    Args:
        scenario, slices: as in `Lineup`.
        bidders: the players.
        observe: what a policy sees, unless it is a `Bidder`, which says so itself.
    """

    def __init__(
        self, scenario: Scenario | Family, bidders: Bidders, observe: Observe, slices: Sequence[int] | None = None
    ) -> None:
        self._observe = observe
        super().__init__(scenario, bidders, slices)

    def _rows_for(self, policy: Policy, observations: Array) -> Array:
        rows = super()._rows_for(policy, observations)
        observe: str = self._observe
        if isinstance(policy, Bidder):
            observe = policy.observe
        if observe == "own":
            return rows[..., : len(OWN_COLUMNS)].copy()
        return rows

    def _by_agent(self, scenario: Scenario | Family, policies: Any) -> Mapping[str, Policy]:
        if not isinstance(policies, Mapping):
            return dict.fromkeys(scenario.agents, check_bidder(policies, "opponents"))
        for agent in policies:
            agent_index(scenario.num_slices, agent)
        return {agent: check_bidder(policy, f"the policy of {agent}") for agent, policy in policies.items()}


def check_bidder(bidder: Any, name: str) -> Policy:
    """Return the policy for a built-in name or a callable, or raise a ValueError about `name`."""
    if isinstance(bidder, str) and bidder in BIDDERS:
        return BIDDERS[bidder]
    if not callable(bidder) or hasattr(bidder, "predict"):
        raise ValueError(
            f"{name} must be a callable or one of {', '.join(BIDDERS)}, not {bidder!r:.60}; "
            "for a model or a file, pass scpf_baselines.make_bidders(policy, scenario)"
        )
    refuse_other_game(bidder, "bidding", name)
    return bidder
