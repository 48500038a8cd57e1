"""The batch of the bidding game. Its opponents bid, and all slices admit users by one static admission."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, cast

from scpf_env.envs.bids.bidders import Bidders, BiddingLineup
from scpf_env.envs.bids.observations import Observe, check_observe
from scpf_env.envs.bids.simulator import BiddingSimulator
from scpf_env.envs.core.opponents import OpponentsLineup
from scpf_env.envs.core.static_admission import StaticAdmission, StaticAdmissionEpisodes
from scpf_env.rendering.bid_renderer import BidRenderer
from scpf_env.scenario.model import Scenario
from scpf_env.support.arrays import FloatArray


class BiddingEpisodes(StaticAdmissionEpisodes):
    """`scpf_env.bidding_env` describes the arguments."""

    _renderer_class = BidRenderer
    simulator: BiddingSimulator

    def __init__(
        self,
        simulator: BiddingSimulator,
        max_cycles: int,
        render_mode: str | None,
        agents: Sequence[str] | None,
        opponents: Bidders,
        observe: Observe,
        admission: StaticAdmission,
    ) -> None:
        _check_sharing(simulator.scenario)
        self.observe = check_observe(observe)
        super().__init__(simulator, max_cycles, render_mode, admission, agents, opponents)

    def move_on(self, demand: FloatArray, bids: FloatArray) -> None:
        """Simulate one step. The bids, and the demand that they were made for, (E, V, B), are only drawn."""
        for env, renderer in enumerate(cast(list[BidRenderer], self._renderers)):
            renderer.record_bids(demand[env], bids[env])
        self._advance_statically()

    def _line_up(self, opponents: Any, slices: Sequence[int]) -> OpponentsLineup:
        if opponents is None:
            opponents = "scpf"
        return BiddingLineup(self.simulator.family or self.simulator.scenario, opponents, self.observe, slices)

    def _usual_start(self, opponents: OpponentsLineup, scenario: Scenario, default: FloatArray) -> FloatArray:
        _check_sharing(scenario)  # the draws of a family may differ in it
        return super()._usual_start(opponents, scenario, default)


def _check_sharing(scenario: Scenario) -> None:
    if scenario.sharing != "scpf":
        raise ValueError(
            f'sharing: the bidding game needs "scpf", not {scenario.sharing!r}. Only SCPF divides a sector in '
            "proportion to weights that a slice can move between sectors, so under this rule there is nothing to bid"
        )
