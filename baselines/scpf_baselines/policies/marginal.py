"""Policies that admit a user while its predicted cost is below a threshold, which they adapt to hold their target.

A network, the same in every sector, predicts from `signals` what a new user will add to the slice's sum of BTDs over
its stay, in targets. The threshold θ is 1 + 1/price, so 1 − cost/θ is the user's *marginal value*. An integrator moves
log θ against the observed excess of BTD, which brings the long-run excess to 0 whatever the network predicts.

Shapes use n rows, B sectors, V slices and P periods.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from scpf_baselines.policies.forward import Activation, Weights, numpy_relu
from scpf_baselines.policies.signals import USUAL, Reader, Signals
from scpf_env import ObservationLayout, Scenario
from scpf_env.support import Array, FloatArray

LEVELS = (-2.0, 3.0)  # the bounds of log(θ / its value in the saturated regime)
QUICKEST, SLOWEST = 100.0, 1000.0  # s, the integrator's response time: half the episode's age, within these
QUICKEST_IF_CALIBRATED = 300.0
FEW_USERS = 12  # below this load BTD is noisy, and the integrator slows down in proportion
CROWDING = 0.6  # the part of the pressure that users admitted together add which they meet over their stay
TEMPERATURE = 0.005  # of the marginal value: rounds the corners of the admission's ramp


class Calibration(NamedTuple):
    """What training measured on one scenario."""

    level: Array  # (V,), the integrator's start
    response_time: Array  # (V,), s, in place of SLOWEST if it is longer
    excess: Array  # (P, V): each period's mean excess less the day's, which the integrator leaves alone
    reciprocal: Array  # (P, V, B): each sector's mean 1/c over the slice's


class Inputs(NamedTuple):
    local: Any  # (F, n, B)
    context: Any  # (C, n)
    slots: Any  # (S, n): which slice and period a row is of; S is 0 in a policy for any network


def network(weights: Weights, inputs: Inputs, relu: Activation) -> Any:
    """(outputs, n, B): a linear part, one hidden layer, and a table by slot and sector. It runs on NumPy or torch."""
    features, rows, sectors = inputs.local.shape
    local, units = inputs.local.reshape(features, rows * sectors), len(weights["local"])
    bias = weights["context"] @ inputs.context + weights["slot"] @ inputs.slots + weights["bias"]
    hidden = relu((weights["local"] @ local).reshape(units, rows, sectors) + bias[..., None])
    outputs = weights["output"] @ hidden.reshape(units, rows * sectors) + weights["linear"] @ local
    level = weights["level"] @ inputs.context + weights["slot_level"] @ inputs.slots + weights["constant"]
    outputs = outputs.reshape(-1, rows, sectors) + level[..., None]
    return outputs + inputs.slots.T @ weights["table"] if len(inputs.slots) else outputs


def shapes(features: int, context: int, slots: int, sectors: int, units: int, outputs: int) -> dict[str, list[int]]:
    """Of the weights of `network`."""
    hidden = {"local": [units, features], "context": [units, context], "slot": [units, slots], "bias": [units, 1]}
    direct = {"output": units, "linear": features, "level": context, "slot_level": slots, "constant": 1}
    return hidden | {name: [outputs, size] for name, size in direct.items()} | {"table": [outputs, slots, sectors]}


def count_slots(scenario: Scenario) -> int:
    """One for each slice and, if the day has periods, two more for each slice and period: in it, and how far."""
    return scenario.num_slices * (1 + 2 * scenario.num_periods * (scenario.num_periods > 1))


class Decision(NamedTuple):
    admission: Array  # (n, B)
    signals: Signals
    inputs: Inputs
    threshold: Array  # (n,), θ
    width: Array  # (n, B): how far the marginal value falls if all of a step's arrivals are admitted


class Memory:
    """What a policy keeps through one batch of episodes, whose rows belong to the slices `owner`."""

    def __init__(self, scenario: Scenario, owner: Array, calibration: Calibration | None) -> None:
        self.reader, self.owner = Reader(scenario), owner
        self.level = np.zeros(len(owner)) if calibration is None else calibration.level[owner].astype(float)
        self.period = np.zeros(len(owner), int)
        self.headroom = np.full(len(owner), np.inf)  # log(the highest cost of late / θ)


class MarginalPolicy:
    """Plays some slices of a scenario. It remembers each episode, so call `reset` as episodes start.

    Args:
        scenario: the game.
        slices: the indices of the slices that it plays.
        members: the weights of one network for all of them, or of one network each.
        calibration: None for a policy that plays any network.
    """

    temperature = TEMPERATURE

    def __init__(
        self, scenario: Scenario, slices: Sequence[int], members: Sequence[Weights], calibration: Calibration | None
    ) -> None:
        self.slices, self.members, self.calibration = list(slices), list(members), calibration
        self._scenario, self._layout = scenario, ObservationLayout(scenario)
        self._memories: dict[bytes, Memory] = {}

    def reset(self, seeds: Array | None = None) -> None:
        self._memories = {}

    def __call__(self, observations: Array, /) -> FloatArray:
        observations, size = np.asarray(observations), self._layout.size
        if observations.shape[-1:] != (size,):
            raise ValueError(f"observations must have shape (n, {size}), not {observations.shape}")
        rows = observations.reshape(-1, size)
        return self.decide(rows, self.memory(rows)).admission.astype(float).reshape(*observations.shape[:-1], -1)

    def memory(self, rows: Array) -> Memory:
        """Callers may ask for all slices at once, or for one after another, so each list of owners has its own."""
        owner = self._layout.slice_index(rows)
        if (key := owner.tobytes()) not in self._memories:
            if strangers := set(owner.tolist()) - set(self.slices):
                raise ValueError(f"this policy was not trained for slice_{min(strangers)}; give that slice another")
            self._memories[key] = Memory(self._scenario, owner, self.calibration)
        return self._memories[key]

    def decide(self, rows: Array, memory: Memory) -> Decision:
        known, owner = self.calibration, memory.owner
        if known is None:
            signals, slots = memory.reader(rows), np.zeros((0, len(rows)), np.float32)
            self._integrate(memory, signals, signals.excess, QUICKEST, SLOWEST)
        else:
            period = self._layout.period(rows)
            memory.reader.restart(period != memory.period)
            memory.period = period
            signals, slots = memory.reader(rows, known.reciprocal[period, owner]), self._slots(rows, owner, period)
            excess, slowest = signals.excess - known.excess[period, owner], known.response_time[owner]
            self._integrate(memory, signals, excess, QUICKEST_IF_CALIBRATED, np.maximum(slowest, SLOWEST))
        threshold = ((2 - 1 / np.maximum(signals.target, 1)) * np.exp(memory.level)).astype(np.float32)
        inputs = Inputs(signals.local, signals.context, slots)
        cost, width = self._cost(inputs, owner), signals.inflow * (CROWDING / threshold[:, None])
        highest = np.log(np.maximum((cost / threshold[:, None] + width).max(axis=1), 1e-3)) + 0.1
        memory.headroom = np.maximum(highest, np.minimum(memory.headroom, 1) - self._scenario.ticks_per_step / USUAL)
        admission = _ramp(1 - cost / threshold[:, None], width, self.temperature)
        return Decision(admission, signals, inputs, threshold, width)

    def _integrate(
        self, memory: Memory, signals: Signals, excess: Array, quickest: float, slowest: Array | float
    ) -> None:
        """θ does not rise beyond the costs of late. It would change nothing, and be slow to come back."""
        ticks = self._scenario.ticks_per_step
        seconds = np.maximum(np.clip(memory.reader.seconds / 2, quickest, slowest), 4 * ticks)
        step = -np.minimum(excess, 5) * np.minimum(signals.load_scale / FEW_USERS, 1) * ticks / seconds
        step = np.minimum(step, np.maximum(memory.headroom, 0))
        memory.level, memory.headroom = (memory.level + step).clip(*LEVELS), memory.headroom - step

    def _slots(self, rows: Array, owner: Array, period: Array) -> Array:
        slices, periods, each = self._scenario.num_slices, self._scenario.num_periods, np.arange(len(rows))
        slots = np.zeros((count_slots(self._scenario), len(rows)), np.float32)
        slots[owner, each] = 1
        if periods > 1:
            gone = np.arctan2(*rows[:, self._layout["time_of_day"]].T) / (2 * np.pi) * periods
            slots[slices * (1 + period) + owner, each] = 1
            slots[slices * (1 + periods + period) + owner, each] = 2 * ((gone - period + 1e-4) % 1) - 1
        return slots

    def _cost(self, inputs: Inputs, owner: Array) -> Array:
        if len(self.members) == 1:
            return network(self.members[0], inputs, numpy_relu)[0]
        cost = np.empty(inputs.local.shape[1:], np.float32)
        for v, weights in zip(self.slices, self.members, strict=True):
            if (own := owner == v).any():
                cost[own] = network(weights, Inputs._make(part[:, own] for part in inputs), numpy_relu)[0]
        return cost


def _ramp(value: Array, width: Array, temperature: float) -> Array:
    """clip(value / width, 0, 1), which admits users until the last is worth nothing, with its corners rounded."""
    width = np.maximum(width, temperature / 10)
    ends = np.stack([value, value - width]).clip(-1, None) / np.float32(temperature)
    ends -= np.maximum(ends[1] - 20, 0)
    softplus = np.maximum(ends, 0) + np.log1p(np.exp(-np.minimum(np.abs(ends), 30)))
    return ((softplus[0] - softplus[1]) * (temperature / width)).clip(0, 1)
