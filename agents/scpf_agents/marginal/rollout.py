"""Playing the games with a `MarginalPolicy`, and keeping what the regression needs.

Shapes use G games, A learning slices, T steps and B sectors. Row `game * A + i` is the i-th learning slice.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from scpf_agents.checkpoints import NEVER
from scpf_agents.means import Means, Tally
from scpf_baselines.policies import GUESS, Calibration, Decision, Inputs, MarginalPolicy
from scpf_env import ObservationLayout, Scenario
from scpf_env.envs import Episodes
from scpf_env.support import Array, ratio

EPISODE = 384  # steps on one draw of a family. On a single scenario episodes never end
RESPONSE_TIME = 8  # of the integrator, in stays
FADING = 0.85  # per rollout, of the measurements that follow the policy


class Rollout(NamedTuple):
    inputs: Inputs  # with the axes (n, T + 1) in place of n
    rewards: Array  # (n, T, B): users less their BTD over θ targets, by the sector where they were
    luck: Array  # (n, T, B): the users admitted, less their expected number
    crowded: Array  # (n, T, B): how far the others admitted in a step lower a user's marginal value
    alike: Array  # (n, T, T): averages over the steps that lie in the same period
    threshold: Array  # (n,), θ as the rollout began
    target: Array  # (n,)
    stay: Array  # (n,), in steps
    load: Array  # (n,), in users
    blocking: Array  # (n,)


class Collector:
    def __init__(self, episodes: Episodes, steps: int) -> None:
        self._episodes, self._steps, simulator = episodes, steps, episodes.simulator
        self._scenario, self._is_family = simulator.scenario, simulator.family is not None
        self._tally = Tally(1 if self._is_family else self._scenario.num_periods, episodes.slices)
        self.survey = None if self._is_family else Survey(self._scenario)
        self._decision: Decision | None = None

    def collect(self, policy: MarginalPolicy) -> tuple[Rollout, Means]:
        episodes, layout = self._episodes, self._episodes.simulator.observation_layout
        if self._decision is None or (self._is_family and episodes.cycle >= EPISODE):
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
            self._tally.add(period, result)
            if self.survey:
                self.survey.add(period, episodes.slices, rows, decisions[-1].signals.excess)
        first, self._decision = decisions[0], decisions[-1]

        def along_time(name: str) -> Array:
            return np.stack([self._rows(getattr(result, name)) for result in results], axis=1, dtype=np.float32)

        load, admitted, arrivals = map(along_time, ("sector_load", "sector_admitted", "sector_arrivals"))
        alike = np.repeat(self._alike(), len(episodes.slices), axis=0)
        admission = np.stack([decision.admission for decision in decisions[:-1]], axis=1)
        allowed = first.threshold * self._rows(results[0].btd_target).astype(np.float32)
        self._totals = FADING * self._totals + [load.sum(axis=(1, 2)), admitted.sum(axis=(1, 2))]
        stay = self._totals[0] / np.maximum(self._totals[1], 1)  # Little's law
        if self.survey:
            self.survey.settle(self.memory.owner, self.memory.level, stay)
        return Rollout(
            Inputs._make(np.stack(parts, axis=2) for parts in zip(*(each.inputs for each in decisions), strict=True)),
            load - along_time("sector_btd_sum") / allowed[:, None, None],
            admitted - admission * (alike @ arrivals),
            admission * np.stack([decision.width for decision in decisions[:-1]], axis=1),
            alike,
            first.threshold,
            first.signals.target,
            stay.astype(np.float32),
            load.sum(axis=2).mean(axis=1),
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
    """Measures a scenario's `Calibration` from the games played."""

    def __init__(self, scenario: Scenario) -> None:
        self._layout, self._ticks = ObservationLayout(scenario), scenario.ticks_per_step
        shape = (scenario.num_periods, scenario.num_slices)
        self._users = np.zeros((2, *shape, scenario.num_sectors))  # weighted by 1/c, and plain
        self._excess = np.zeros((2, *shape))  # its sum, and the count
        self._slices = np.zeros((3, scenario.num_slices))  # the sums of levels and of stays, and the count

    def add(self, period: Array, slices: list[int], rows: Array, excess: Array) -> None:
        is_now = (period == np.arange(self._excess.shape[1])[:, None]).astype(np.float32)  # (P, G)
        users = rows[:, self._layout["users"]]
        for sums, values in zip(
            self._users, (users * rows[:, self._layout["reciprocal_capacity"]], users), strict=True
        ):
            sums[:, slices] += (is_now @ values.reshape(len(period), -1)).reshape(len(is_now), len(slices), -1)
        self._excess[0][:, slices] += is_now @ excess.reshape(len(period), -1)
        self._excess[1][:, slices] += is_now.sum(axis=1, keepdims=True)

    def settle(self, owner: Array, level: Array, stay: Array) -> None:
        self._excess *= FADING
        self._slices *= FADING**2
        np.add.at(self._slices.T, owner, np.column_stack([level, stay, np.ones(len(owner))]))

    def calibration(self) -> Calibration:
        level, stay = ratio(self._slices[:2], self._slices[2])
        excess, prior = ratio(*self._excess), GUESS / self._ticks
        reciprocal = ((self._users[0] + prior) / (self._users[1] + prior)).astype(np.float32)
        return Calibration(level, RESPONSE_TIME * self._ticks * stay, excess - excess.mean(axis=0), reciprocal)

    def state(self) -> dict[str, Array]:
        return {"users": self._users, "excess": self._excess, "slices": self._slices}
