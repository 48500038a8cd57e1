"""The baseline `adaptive`, and the policies that `marginal` stored in format 2, such as the suite's `other-seed`.

Their answers are fixed, so they keep their own controller, and inputs that later policies do without.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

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
CORRECTED = slice(list(LOCAL).index("near_pressure"), list(LOCAL).index("near_usual_pressure") + 1)


class Calibration(NamedTuple):
    """What training measured on one scenario."""

    price: Array  # (V,), the start of `Price`
    response_time: Array  # (V,), s, of `Price`
    cost: Array  # (P, V): each period's mean cost less the day's, which the price leaves alone
    destinations: Array  # (P, V, 2B, B): the tables of `Destinations`


def count_slots(scenario: Scenario) -> int:
    """One for each slice and, if the day has periods, two more for each slice and period: in it, and how far."""
    return scenario.num_slices * (1 + 2 * scenario.num_periods * (scenario.num_periods > 1))


def correction_inputs(signals: Signals) -> Inputs:
    return Inputs(np.concatenate([signals.local, signals.route]), signals.context, signals.context[:0])


class AdaptivePolicy(MarginalPolicy):
    """A `MarginalPolicy` whose threshold follows a `Price`. With no `Calibration` it plays any network."""

    measured: Any  # a `Calibration`, or None
    _follows_rivals = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"measured": state.get("calibration")} | state)

    def decide(self, rows: Array, memory: Memory) -> Decision:
        known, owner, signals = self.measured, memory.owner, self._read(rows, memory)
        if "price" not in vars(memory):
            start, time = (known.price[owner], known.response_time[owner]) if known else (np.ones(len(owner)), 0)
            vars(memory)["price"] = Price(start, time, self._scenario.ticks_per_step, saves=not known)
        price: Price = vars(memory)["price"]
        threshold = price.update(signals, known.cost[memory.period, owner] if known else 0)
        slots = self._slots(rows, owner, memory.period) if known else signals.context[:0]
        inputs = Inputs(signals.local.copy(), signals.context, slots)
        second = [{k.removeprefix(CORRECTION): v for k, v in w.items() if CORRECTION in k} for w in self.members]
        if second[0]:
            inputs.local[CORRECTED] += self._predict(second, correction_inputs(signals), owner)
        cost, crowding = self._predict(self.members, inputs, owner)[0], CONSTANTS.persistence * signals.inflow
        price.note((cost + crowding).max(axis=1))
        memory.admission = _ramp(1 - cost / threshold[:, None], crowding / threshold[:, None], TEMPERATURE)
        return Decision(memory.admission, signals, inputs, threshold, cost, crowding)

    def _slots(self, rows: Array, owner: Array, period: Array) -> Array:
        slices, periods, each = self._scenario.num_slices, self._scenario.num_periods, np.arange(len(rows))
        slots = np.zeros((count_slots(self._scenario), len(rows)), np.float32)
        slots[owner, each] = 1
        if periods > 1:
            gone = np.arctan2(*rows[:, self._layout["time_of_day"]].T) / (2 * np.pi) * periods
            slots[slices * (1 + period) + owner, each] = 1
            slots[slices * (1 + periods + period) + owner, each] = 2 * ((gone - period + 1e-4) % 1) - 1
        return slots


def _ramp(value: Array, width: Array, temperature: float) -> Array:
    """clip(value / width, 0, 1), which admits users until the last is worth nothing, with its corners rounded."""
    width = np.maximum(width, temperature / 10)
    ends = np.stack([value, value - width]).clip(-1, None) / np.float32(temperature)
    ends -= np.maximum(ends[1] - 20, 0)
    softplus = np.maximum(ends, 0) + np.log1p(np.exp(-np.minimum(np.abs(ends), 30)))
    return ((softplus[0] - softplus[1]) * (temperature / width)).clip(0, 1)


def adaptive(scenario: Scenario) -> AdaptivePolicy:
    return AdaptivePolicy(scenario, range(scenario.num_slices), [rule_weights(rule=RULE)], None)
