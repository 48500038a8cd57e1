"""The baseline `adaptive`, and the policies that `marginal` stored in format 2, such as the suite's `other-seed`.

Their answers are fixed, so they keep their own controller, and inputs that later policies do without.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from scpf_baselines.learned.forward import Weights
from scpf_baselines.learned.marginal.constants import CONSTANTS
from scpf_baselines.learned.marginal.network import Inputs
from scpf_baselines.learned.marginal.policy import STARTING_RULE, Decision, MarginalPolicy, Memory, rule_weights
from scpf_baselines.learned.marginal.price import Price
from scpf_baselines.learned.marginal.signals import LOCAL, Signals
from scpf_env import Scenario
from scpf_env.support import Array

# Tuned on training draws of `cities`.
RULE = STARTING_RULE | {
    "near_pressure": 0.4,
    "near_usual_pressure": 0.45,
    "pressure": 0.1,
    "rivals": 0.2,
    "usual_rivals": 0.2,
    "reciprocal": 0.45,
}
TEMPERATURE = 0.002  # in thresholds: rounds the corners of the admission's ramp
CORRECTION = "guide_"  # begins the names of the weights of a second network, which corrects the guessed inputs
# The inputs that it corrects: the two near pressures.
CORRECTED = slice(list(LOCAL).index("near_pressure"), list(LOCAL).index("near_usual_pressure") + 1)


class Calibration(NamedTuple):
    """What training measured on one scenario."""

    price: Array  # (V,), the start of `Price`
    response_time: Array  # (V,), s, of `Price`
    cost: Array  # (P, V): each period's mean cost less the day's, which the price leaves alone
    destinations: Array  # (P, V, 2B, B): the tables of `Destinations`


def count_slots(scenario: Scenario) -> int:
    """Return the number of inputs that say which slice and period a row is of; see `AdaptivePolicy._slots`."""
    if scenario.num_periods == 1:
        return scenario.num_slices
    return scenario.num_slices * (1 + 2 * scenario.num_periods)


def correction_inputs(signals: Signals) -> Inputs:
    """Return the inputs of the second network."""
    return Inputs(np.concatenate([signals.local, signals.route]), signals.context, slots=signals.context[:0])


class AdaptivePolicy(MarginalPolicy):
    """A `MarginalPolicy` whose threshold follows a `Price`. With no `Calibration` it plays any network."""

    measured: Any  # a `Calibration`, or None
    _follows_rivals = False

    def decide(self, rows: Array, memory: Memory) -> Decision:
        calibration = self.measured
        owner = memory.owner
        signals = self._read(rows, memory)

        # Move the price, which gives the threshold.
        if memory.price is None:
            memory.price = self._first_price(owner)
        if calibration is None:
            threshold = memory.price.update(signals)
            slots = signals.context[:0]
        else:
            threshold = memory.price.update(signals, expected=calibration.cost[memory.period, owner])
            slots = self._slots(rows, owner, memory.period)

        # Predict what a new user would cost, after the second network, if there is one, has corrected the inputs.
        inputs = Inputs(signals.local.copy(), signals.context, slots)
        corrections = [_correction_weights(weights) for weights in self.members]
        if corrections[0]:
            inputs.local[CORRECTED] += self._predict(corrections, correction_inputs(signals), owner)
        cost = self._predict(self.members, inputs, owner)[0]
        crowding = CONSTANTS.persistence * signals.inflow
        memory.price.remember_cost((cost + crowding).max(axis=1))

        # Admit users until the last is worth nothing, in units of the threshold.
        first_user_value = 1 - cost / threshold[:, None]
        memory.admission = _ramp(first_user_value, crowding / threshold[:, None], TEMPERATURE)
        return Decision(memory.admission, signals, inputs, threshold, cost, crowding)

    def _first_price(self, owner: Array) -> Price:
        ticks = self._scenario.ticks_per_step
        if self.measured is None:
            return Price(np.ones(len(owner)), 0, ticks, saves=True, max_outage=self._max_outage(owner))
        return Price(self.measured.price[owner], self.measured.response_time[owner], ticks, saves=False)

    def _max_outage(self, owner: Array) -> Array | None:
        caps = np.array([slice_.max_outage or 0 for slice_ in self._scenario.slices])
        if not caps.any():
            return None
        return caps[owner]

    def _slots(self, rows: Array, owner: Array, period: Array) -> Array:
        """Return (slots, n): the slice, one-hot. With periods, also the slice and period, and how far that has gone."""
        num_slices = self._scenario.num_slices
        num_periods = self._scenario.num_periods
        columns = np.arange(len(rows))
        slots = np.zeros((count_slots(self._scenario), len(rows)), np.float32)
        slots[owner, columns] = 1
        if num_periods > 1:
            sine, cosine = rows[:, self._layout["time_of_day"]].T
            periods_gone = np.arctan2(sine, cosine) / (2 * np.pi) * num_periods
            part_gone = (periods_gone - period + 1e-4) % 1  # a period's very start must not round to its end
            slots[num_slices * (1 + period) + owner, columns] = 1
            slots[num_slices * (1 + num_periods + period) + owner, columns] = 2 * part_gone - 1
        return slots

    def __setstate__(self, state: dict[str, Any]) -> None:
        """In pickles of format 2, `measured` is called `calibration`."""
        vars(self).update({"measured": state.get("calibration")} | state)


def _correction_weights(weights: Weights) -> Weights:
    """Return the second network's weights, which are empty if there is none."""
    return {name.removeprefix(CORRECTION): array for name, array in weights.items() if CORRECTION in name}


def _ramp(value: Array, width: Array, temperature: float) -> Array:
    """Return clip(value / width, 0, 1), with its corners rounded over about `temperature`.

    That is (relu(value) − relu(value − width)) / width, with a softplus for each relu.
    """
    width = np.maximum(width, temperature / 10)
    ends = np.stack([value, value - width]).clip(-1, None) / np.float32(temperature)
    ends -= np.maximum(ends[1] - 20, 0)  # far above 0 only their difference counts, which float32 would lose
    softplus = np.maximum(ends, 0) + np.log1p(np.exp(-np.minimum(np.abs(ends), 30)))
    return ((softplus[0] - softplus[1]) * (temperature / width)).clip(0, 1)


def adaptive(scenario: Scenario) -> AdaptivePolicy:
    """Return the baseline `adaptive`, which plays RULE for all slices."""
    return AdaptivePolicy(scenario, range(scenario.num_slices), [rule_weights(rule=RULE)], measured=None)
