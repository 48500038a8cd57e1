"""Playing the admission game. A profile is a player for every slice."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from scpf_baselines.rollouts.drivers import AgentDriver, LineupDriver, simulator_for
from scpf_baselines.rollouts.environments import Environment
from scpf_baselines.rollouts.episodes import RolloutPlan
from scpf_baselines.rollouts.loop import Deviation, Driver, play_runs
from scpf_baselines.rollouts.measurements import AdmissionMeter, Measurements, join_measurements
from scpf_baselines.rollouts.metrics import Metrics
from scpf_env import Scenario
from scpf_env.envs import Encoding, Episodes, Lineup, Player, SliceEncoding
from scpf_env.support import FloatArray


def play(
    scenario: Scenario,
    lineup: Lineup,
    plan: RolloutPlan,
    start: FloatArray | None = None,
    label: str = "",
    *,
    metrics: Metrics | None = None,
    count_rates: bool = False,
) -> Measurements:
    """Play the plan's runs side by side, and return the means over their counted steps.

    Args:
        scenario: what is simulated.
        lineup: who plays each slice.
        plan: the runs.
        start: an admission, (periods, V, B), in whose steady state the slices begin; by default the simulator's.
            Static slices begin in their own.
        label: leads the messages on progress. With none, there are none.
        metrics: the caller's own functions of a step, which are measured too.
        count_rates: whether to measure the distribution of users' rates.
    """
    simulator = simulator_for(scenario, plan.runs)
    if start is None:
        start = simulator.default_admission
    driver = LineupDriver(SliceEncoding(Episodes(simulator, plan.length, None)), lineup)
    return _measure(driver, plan, lineup.start(start), label, metrics, count_rates, None)


class Profile(Protocol):
    """Players for all slices, who can be played again with one of them replaced.

    Attributes:
        static: (periods, V, B), the admission of the slices that are known to be static, and NaN for the rest.
    """

    static: FloatArray

    def play(
        self,
        plan: RolloutPlan,
        start: FloatArray,
        label: str,
        *,
        metrics: Metrics | None = None,
        count_rates: bool = False,
        deviation: Deviation | None = None,
    ) -> Measurements:
        """Play the plan's runs. `play` and `play_runs` describe the arguments."""


class PolicyProfile:
    """Policies, by agent, that play on the simulator's own observations."""

    def __init__(self, scenario: Scenario, players: Mapping[str, Player]) -> None:
        self._scenario = scenario
        self._players = players
        self.static = Lineup(scenario, players).static

    def play(
        self,
        plan: RolloutPlan,
        start: FloatArray,
        label: str,
        *,
        metrics: Metrics | None = None,
        count_rates: bool = False,
        deviation: Deviation | None = None,
    ) -> Measurements:
        players = dict(self._players)
        if deviation is not None:
            players[f"slice_{deviation.v}"] = deviation.player
        lineup = Lineup(self._scenario, players)
        return play(self._scenario, lineup, plan, start, label, metrics=metrics, count_rates=count_rates)


class AgentProfile:
    """A caller's agent in the caller's environment, with that environment's opponents."""

    def __init__(self, environment: Environment, agent: Any) -> None:
        self._driver = AgentDriver(environment, agent)
        self.static = environment.encodings[0].episodes.static_opponents.clip(0, 1)

    def play(
        self,
        plan: RolloutPlan,
        start: FloatArray,
        label: str,
        *,
        metrics: Metrics | None = None,
        count_rates: bool = False,
        deviation: Deviation | None = None,
    ) -> Measurements:
        measured = _measure(self._driver, plan, start, label, metrics, count_rates, deviation)
        if deviation is None:
            # Batches may have different opponents, and a wrapper may change them. Keep only what was really played.
            was_played = np.isclose(measured.admission, self.static).all(axis=(0, 2))  # (V,)
            self.static = np.where(was_played[:, None], self.static, np.nan)
        return measured


def _measure(
    driver: Driver,
    plan: RolloutPlan,
    start: FloatArray,
    label: str,
    metrics: Metrics | None,
    count_rates: bool,
    deviation: Deviation | None,
) -> Measurements:
    def new_meter(encoding: Encoding, runs: int) -> AdmissionMeter:
        return AdmissionMeter(encoding.episodes.simulator, runs, metrics or {})

    batches = play_runs(driver, plan, new_meter, start=start, deviation=deviation, count_rates=count_rates, label=label)
    return join_measurements(batches)
