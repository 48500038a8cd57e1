"""The batch of the bidding game. Its opponents bid, and all slices admit users by one static admission."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from scpf_env.envs.bids.bidders import Bidders, BiddingLineup
from scpf_env.envs.bids.observations import Observe, check_observe
from scpf_env.envs.bids.simulator import BiddingSimulator
from scpf_env.envs.core.episodes import Episodes, Options
from scpf_env.envs.core.opponents import DrawnLineup, OpponentsLineup
from scpf_env.envs.core.policy import StaticPolicy
from scpf_env.rendering.bid_renderer import BidRenderer
from scpf_env.scenario.model import Scenario
from scpf_env.simulation.admission import per_period
from scpf_env.simulation.results import StepResult
from scpf_env.simulation.simulator import Seed, Simulator
from scpf_env.support.arrays import FloatArray, frozen

StaticAdmission: TypeAlias = ArrayLike | StaticPolicy | None
"""(V, B) or (periods, V, B). None stands for the default admission."""


class BiddingEpisodes(Episodes):
    """`scpf_env.bidding_env` describes the arguments.

    Attributes:
        shares: (E, V), in the current episodes.
    """

    _renderer_class = BidRenderer
    simulator: BiddingSimulator
    shares: FloatArray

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
        self.admission = _check_admission(simulator, admission)
        super().__init__(simulator, max_cycles, render_mode, agents, opponents)

    def reset(self, seed: Seed = None, options: Options = None) -> StepResult:
        result = super().reset(seed, options)
        simulator = self.simulator
        scenarios = simulator.scenarios
        self.shares = np.array([[slice_.share for slice_ in scenario.slices] for scenario in scenarios])

        # Note each game's admission for every period of its day.
        defaults = simulator.default_admission
        if simulator.family is None:
            defaults = [defaults] * simulator.num_envs
        self._admitting = DrawnLineup(simulator, None, [])
        for scenario, default in zip(scenarios, defaults, strict=True):
            self._admitting.draw(scenario, self._static_admission(scenario, default))
        self._admitting.reset(simulator.episode_seeds)
        return result

    def move_on(self, demand: FloatArray, bids: FloatArray) -> None:
        """Simulate one step. The bids, and the demand that they were made for, (E, V, B), are only drawn."""
        for env, renderer in enumerate(cast(list[BidRenderer], self._renderers)):
            renderer.record_bids(demand[env], bids[env])
        self._advance(self._admitting.act(self.last.observations))

    def _line_up(self, opponents: Any, slices: Sequence[int]) -> OpponentsLineup:
        if opponents is None:
            opponents = "scpf"
        return BiddingLineup(self.simulator.family or self.simulator.scenario, opponents, self.observe, slices)

    def _usual_start(self, opponents: OpponentsLineup, scenario: Scenario, default: FloatArray) -> FloatArray:
        _check_sharing(scenario)  # the draws of a family may differ in it
        return self._static_admission(scenario, default)

    def _static_admission(self, scenario: Scenario, default: FloatArray) -> FloatArray:
        """Return (periods, V, B)."""
        if self.admission is None:
            return default
        return per_period(scenario, self.admission)


def _check_sharing(scenario: Scenario) -> None:
    if scenario.sharing != "scpf":
        raise ValueError(
            f'sharing: the bidding game needs "scpf", not {scenario.sharing!r}. Only SCPF divides a sector in '
            "proportion to weights that a slice can move between sectors, so under this rule there is nothing to bid"
        )


def _check_admission(simulator: Simulator, admission: StaticAdmission) -> FloatArray | None:
    """Return a read-only copy of shape (V, B), or (periods, V, B) if it has several periods."""
    if admission is None:
        return None
    if isinstance(admission, StaticPolicy):
        admission = admission.admission
    if callable(admission) or isinstance(admission, str):
        raise ValueError(
            f"admission must be static, an array of shape (V, B) or (periods, V, B), not {admission!r:.60}; "
            "for the equilibrium's, pass scpf_baselines.make_policy('nash', scenario).admission"
        )
    by_period = frozen(per_period(simulator.scenario, admission).clip(0, 1))
    if (by_period == by_period[0]).all():
        return by_period[0]
    if simulator.family is not None:
        raise ValueError("admission: the draws of a family have days of their own; give one of shape (V, B)")
    return by_period
