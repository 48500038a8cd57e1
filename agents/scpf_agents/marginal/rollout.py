"""Playing the games with a `MarginalPolicy`, and keeping what the regression needs.

Shapes use G games, A learning slices, T steps and B sectors. Row `game * A + i` is the i-th learning slice.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from scpf_agents.checkpoints import NEVER
from scpf_agents.means import Means, Tally
from scpf_baselines.learned import Calibration, Decision, Inputs, MarginalPolicy
from scpf_env import Scenario
from scpf_env.envs import Episodes
from scpf_env.support import Array, ratio

RESPONSE_TIME = 5  # of the price, in stays
GLANCE = 48  # steps between the decisions that are kept whole
FADING = 0.995  # per step, of the measurements that follow the policy


class Rollout(NamedTuple):
    inputs: Inputs  # with the axes (n, T + 1) in place of n
    rewards: Array  # (n, T, B): users less their BTD over θ targets, by the sector where they were
    luck: Array  # (n, T, B): the users admitted, less their expected number
    crowded: Array  # (n, T, B): how far the others admitted in a step lower a user's marginal value
    alike: Array  # (n, T, T): averages over the steps that lie in the same period
    threshold: Array  # (n,), θ as the rollout began
    target: Array  # (n,)
    stay: Array  # (n,), in steps
    blocking: Array  # (n,)


class Collector:
    def __init__(self, episodes: Episodes, steps: int) -> None:
        self._episodes, self._steps, simulator = episodes, steps, episodes.simulator
        self._scenario, self._is_family = simulator.scenario, simulator.family is not None
        self._tally = Tally(1 if self._is_family else self._scenario.num_periods, episodes.slices)
        self.survey = None if self._is_family else Survey(self._scenario)
        self._decision: Decision | None = None
        self.glances: list[Decision] = []  # of the episode, in a family

    def restart(self) -> None:
        """Let the next rollout begin new episodes."""
        self._decision, self.glances = None, []

    def collect(self, policy: MarginalPolicy) -> tuple[Rollout, Means]:
        episodes, layout = self._episodes, self._episodes.simulator.observation_layout
        if self._decision is None:
            rows = self._rows(episodes.reset().observations)
            policy.reset()
            self.memory = policy.memory(rows)
            self._decision, self._totals = policy.decide(rows, self.memory), np.zeros((2, len(rows)))
        decisions, results = [self._decision], []
        for _ in range(self._steps):
            games = episodes.last.observations[:, 0]
            period = np.zeros(len(games), int) if self._is_family else layout.period(games)
            result = episodes.step(decisions[-1].admission.reshape(len(games), len(episodes.slices), -1))
            rows = self._rows(result.observations)
            decisions.append(policy.decide(rows, self.memory))
            results.append(result)
            if self._is_family and episodes.cycle % GLANCE == 0:
                self.glances.append(decisions[-1])
            self._tally.add(period, result)
            if self.survey:
                self.survey.add(period, episodes.slices, decisions[-1].signals.cost)
        first, self._decision = decisions[0], decisions[-1]

        def along_time(name: str) -> Array:
            return np.stack([self._rows(getattr(result, name)) for result in results], axis=1, dtype=np.float32)

        load, admitted, arrivals = map(along_time, ("sector_load", "sector_admitted", "sector_arrivals"))
        alike = np.repeat(self._alike(), len(episodes.slices), axis=0)
        admission = np.stack([decision.admission for decision in decisions[:-1]], axis=1)
        allowed = first.threshold * self._rows(results[0].btd_target).astype(np.float32)
        self._totals = FADING**self._steps * self._totals + [load.sum(axis=(1, 2)), admitted.sum(axis=(1, 2))]
        stay = self._totals[0] / np.maximum(self._totals[1], 1)  # Little's law
        if self.survey:
            self.survey.settle(self.memory.owner, self.memory.price.value, stay, FADING**self._steps)
        return Rollout(
            Inputs._make(np.stack(parts, axis=2) for parts in zip(*(each.inputs for each in decisions), strict=True)),
            load - along_time("sector_btd_sum") / allowed[:, None, None],
            admitted - admission * (alike @ arrivals),
            admission * np.stack([decision.width for decision in decisions[:-1]], axis=1),
            alike,
            first.threshold,
            first.signals.target,
            stay.astype(np.float32),
            1 - admitted.sum(axis=(1, 2)) / np.maximum(arrivals.sum(axis=(1, 2)), 1),
        ), self._tally.take()

    def _alike(self) -> Array:
        """(G, T, T), for the rollout just played."""
        simulator = self._episodes.simulator
        began = simulator.time[:, None] + self._scenario.ticks_per_step * np.arange(-self._steps, 0)
        period = began // np.array([[draw.period_duration or NEVER] for draw in simulator.scenarios])
        same = (period[:, None] == period[..., None]).astype(np.float32)
        return same / same.sum(axis=2, keepdims=True)

    def _rows(self, array: Array) -> Array:
        return self._episodes.own(array).reshape(-1, *array.shape[2:])


class Survey:
    """Measures the rest of a scenario's `Calibration`, beside what the scouts find, from the games played."""

    def __init__(self, scenario: Scenario) -> None:
        self._ticks = scenario.ticks_per_step
        self._cost = np.zeros((2, scenario.num_periods, scenario.num_slices))  # its sum, and the count
        self._slices = np.zeros((3, scenario.num_slices))  # the sums of prices less 1 and of stays, and the count

    def add(self, period: Array, slices: list[int], cost: Array) -> None:
        is_now = (period == np.arange(self._cost.shape[1])[:, None]).astype(np.float32)  # (P, G)
        self._cost[0][:, slices] += is_now @ cost.reshape(len(period), -1)
        self._cost[1][:, slices] += is_now.sum(axis=1, keepdims=True)

    def settle(self, owner: Array, price: Array, stay: Array, fading: float) -> None:
        self._cost *= fading
        self._slices *= fading**2
        np.add.at(self._slices.T, owner, np.column_stack([price - 1, stay, np.ones(len(owner))]))

    def calibration(self, destinations: Array) -> Calibration:
        rise, stay = ratio(self._slices[:2], self._slices[2])
        cost = ratio(*self._cost)
        response_time = RESPONSE_TIME * self._ticks * stay
        return Calibration(1 + rise, response_time, cost - cost.mean(axis=0), destinations)

    def state(self) -> dict[str, Array]:
        return {"cost": self._cost, "slices": self._slices}
