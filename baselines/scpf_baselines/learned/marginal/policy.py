"""Policies that admit a user while its predicted cost is below a threshold, which they adapt to hold their target.

A network, the same in every sector, predicts from `signals` what a new user will add to the slice's sum of BTDs over
its stay, in targets. With the threshold θ of `Price`, 1 − cost/θ is the user's *marginal value*. The cost depends on
where the user will go. A policy for one scenario has measured that. One for any network guesses it, and may have a
second network, its *guide*, to correct the guess.

Shapes use n rows, B sectors, V slices and P periods.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scpf_baselines.learned.forward import Weights, numpy_relu
from scpf_baselines.learned.marginal.flows import Destinations
from scpf_baselines.learned.marginal.network import Inputs, network
from scpf_baselines.learned.marginal.price import Price
from scpf_baselines.learned.marginal.signals import NEAR, Reader, Signals
from scpf_env import ObservationLayout, Scenario
from scpf_env.support import Array, FloatArray

CROWDING = 0.45  # the part of the pressure that users admitted together add which they meet over their stay
TEMPERATURE = 0.002  # of the marginal value: rounds the corners of the admission's ramp
GUIDE = "guide_"  # begins the names of a member's weights that belong to its guide


class Calibration(NamedTuple):
    """What training measured on one scenario."""

    price: Array  # (V,), the start of `Price`
    response_time: Array  # (V,), s, of `Price`
    cost: Array  # (P, V): each period's mean cost less the day's, which the price leaves alone
    destinations: Array  # (P, V, 2B, B): the tables of `Destinations`


def count_slots(scenario: Scenario) -> int:
    """One for each slice and, if the day has periods, two more for each slice and period: in it, and how far."""
    return scenario.num_slices * (1 + 2 * scenario.num_periods * (scenario.num_periods > 1))


def guide_inputs(signals: Signals) -> Inputs:
    return Inputs(np.concatenate([signals.local, signals.clues]), signals.context, signals.context[:0])


class Decision(NamedTuple):
    admission: Array  # (n, B)
    signals: Signals
    inputs: Inputs
    threshold: Array  # (n,), θ
    value: Array  # (n, B): the marginal value
    width: Array  # (n, B): how far the marginal value falls if all of a step's arrivals are admitted


class Memory:
    """What a policy keeps through one batch of episodes, whose rows belong to the slices `owner`."""

    def __init__(self, scenario: Scenario, owner: Array, calibration: Calibration | None) -> None:
        self.reader, self.owner = Reader(scenario), owner
        self.period = np.zeros(len(owner), int)
        self.admission = np.full((len(owner), scenario.num_sectors), 0.5, np.float32)
        if calibration is None:
            self.price = Price(np.ones(len(owner)), 0, scenario.ticks_per_step, saves=True)
        else:
            start, response_time = calibration.price[owner], calibration.response_time[owner]
            self.price = Price(start, response_time, scenario.ticks_per_step, saves=False)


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
        guides = ({k.removeprefix(GUIDE): v for k, v in each.items() if k.startswith(GUIDE)} for each in members)
        self._guides = [guide for guide in guides if guide]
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
            signals = memory.reader(rows, memory.admission)
            threshold, slots = memory.price.update(signals), signals.context[:0]
        else:
            period = self._layout.period(rows)
            memory.reader.averages.restart(period != memory.period)
            memory.period = period
            signals = memory.reader(rows, memory.admission, Destinations(known.destinations, period, owner))
            threshold, slots = memory.price.update(signals, known.cost[period, owner]), self._slots(rows, owner, period)
        inputs = Inputs(signals.local, signals.context, slots)
        if self._guides:
            inputs = inputs._replace(local=signals.local.copy())  # the guide learns from the uncorrected signals
            inputs.local[NEAR] += self._predict(self._guides, guide_inputs(signals), owner)
        cost, crowding = self._predict(self.members, inputs, owner)[0], CROWDING * signals.inflow
        memory.price.note((cost + crowding).max(axis=1))
        value, width = 1 - cost / threshold[:, None], crowding / threshold[:, None]
        memory.admission = _ramp(value, width, self.temperature)
        return Decision(memory.admission, signals, inputs, threshold, value, width)

    def _slots(self, rows: Array, owner: Array, period: Array) -> Array:
        slices, periods, each = self._scenario.num_slices, self._scenario.num_periods, np.arange(len(rows))
        slots = np.zeros((count_slots(self._scenario), len(rows)), np.float32)
        slots[owner, each] = 1
        if periods > 1:
            gone = np.arctan2(*rows[:, self._layout["time_of_day"]].T) / (2 * np.pi) * periods
            slots[slices * (1 + period) + owner, each] = 1
            slots[slices * (1 + periods + period) + owner, each] = 2 * ((gone - period + 1e-4) % 1) - 1
        return slots

    def _predict(self, members: Sequence[Weights], inputs: Inputs, owner: Array) -> Array:
        if len(members) == 1:
            return network(members[0], inputs, numpy_relu)
        outputs = np.empty((len(members[0]["output"]), *inputs.local.shape[1:]), np.float32)
        for v, weights in zip(self.slices, members, strict=True):
            if (own := owner == v).any():
                outputs[:, own] = network(weights, Inputs._make(part[:, own] for part in inputs), numpy_relu)
        return outputs


def _ramp(value: Array, width: Array, temperature: float) -> Array:
    """clip(value / width, 0, 1), which admits users until the last is worth nothing, with its corners rounded."""
    width = np.maximum(width, temperature / 10)
    ends = np.stack([value, value - width]).clip(-1, None) / np.float32(temperature)
    ends -= np.maximum(ends[1] - 20, 0)
    softplus = np.maximum(ends, 0) + np.log1p(np.exp(-np.minimum(np.abs(ends), 30)))
    return ((softplus[0] - softplus[1]) * (temperature / width)).clip(0, 1)
