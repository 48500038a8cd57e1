"""The policy of `marginal`: admit a user while its predicted cost is below a threshold.

A neural network, the same in every sector, predicts from `Signals` what a new user will add to the slice's sum of BTDs,
averaged over its stay, in units of the BTD target. That cost depends on where the user will go. A policy for one
scenario has measured that, and one for any scenario guesses it. The hold moves the threshold. docs/marginal.md has the
equations, whose symbols are used here.

A row is the observation of one slice in one game, and its `owner` is that slice's index. Shapes use n rows, B sectors,
V slices and P periods.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scpf_baselines.learned.forward import Weights, numpy_relu
from scpf_baselines.learned.marginal.constants import CONSTANTS
from scpf_baselines.learned.marginal.flows import Destinations
from scpf_baselines.learned.marginal.network import Inputs, network, shapes
from scpf_baselines.learned.marginal.price import Price
from scpf_baselines.learned.marginal.signals import CONTEXT, LOCAL, ROUTE, Reader, Signals
from scpf_env import ObservationLayout, Scenario
from scpf_env.envs import MAX_OFFSET, MIN_OFFSET, Hold
from scpf_env.support import Array, FloatArray

# Learning starts from this: a new user meets about half of the present congestion where it goes, and half of the usual.
STARTING_RULE = {
    "near_pressure": 0.5,
    "near_usual_pressure": 0.5,
    "spillover": 0.35,
    "usual_spillover": 0.65,
    "lone_user": -0.4,
}


def rule_weights(
    slots: int = 0, sectors: int = 0, units: int = 0, rule: dict[str, float] = STARTING_RULE, *, guesses: bool = False
) -> dict[str, Array]:
    """Return the weights of a network of any size whose output is `rule`, a weighted sum of inputs.

    Args:
        slots, sectors: the size of its table, which only the policies of format 2 have.
        units: of its hidden layer, whose weights are all 0.
        rule: by the name of an input, its weight.
        guesses: whether it guesses destinations, and so also has the inputs of ROUTE.
    """
    local = LOCAL
    if guesses:
        local = LOCAL | ROUTE
    sizes = shapes(len(local), len(CONTEXT), slots, sectors, units, outputs=1)
    weights = {name: np.zeros(shape, np.float32) for name, shape in sizes.items()}
    for name, typical_values in (("linear", local), ("level", CONTEXT)):
        weights[name][0] = [rule.get(signal, 0) for signal in typical_values]
        # The network gets its inputs less their typical values, so the constant adds those back.
        weights["constant"] += weights[name][0] @ list(typical_values.values())
    return weights


class Measured(NamedTuple):
    """What training measured on one scenario."""

    destinations: Array  # (P, V, 2B, B): the tables of `Destinations`
    threshold_scale: Array  # (V,): each slice's first threshold, over that of the default price


class Decision(NamedTuple):
    """One step's admission, with what led to it. Training learns from the rest."""

    admission: Array  # (n, B)
    signals: Signals
    inputs: Inputs
    threshold: Array  # (n,), θ
    cost: Array  # (n, B), predicted for a user who is admitted alone
    crowding: Array  # (n, B): how far that rises if all of a step's arrivals are admitted


class Memory:
    """What a policy keeps through one batch of episodes, whose rows belong to the slices `owner`."""

    destinations: Destinations | None = None  # of the present periods, if the policy has measured them
    price: Price | None = None  # `AdaptivePolicy` uses this in place of the hold

    def __init__(self, scenario: Scenario, owner: Array, *, follows_rivals: bool = False) -> None:
        self.owner = owner
        self.reader = Reader(scenario, follows_rivals=follows_rivals)
        self.hold = Hold(scenario, in_users=True)
        self.period = np.zeros(len(owner), int)  # at the last step
        self.admission = np.full((len(owner), scenario.num_sectors), 0.5, np.float32)  # likewise


class MarginalPolicy:
    """Plays some slices of a scenario. It remembers each episode, so call `reset` as episodes start.

    Args:
        scenario: what it plays.
        slices: the indices of the slices that it plays.
        members: the weights of one network for all of them, or of one network each.
        measured: None for a policy that plays any scenario.
    """

    _follows_rivals = True  # see `Reader`

    def __init__(
        self, scenario: Scenario, slices: Sequence[int], members: Sequence[Weights], measured: Measured | None
    ) -> None:
        self.slices = list(slices)
        self.members = list(members)
        self.measured = measured
        self._scenario = scenario
        self._layout = ObservationLayout(scenario)
        self._memories: dict[bytes, Memory] = {}

    def reset(self, seeds: Array | None = None) -> None:
        """Forget the episodes so far."""
        self._memories = {}

    def __call__(self, observations: Array, /) -> FloatArray:
        """Return the admission, (..., B), for the next observations, (..., O)."""
        observations = np.asarray(observations)
        size = self._layout.size
        if observations.shape[-1:] != (size,):
            raise ValueError(f"observations must have shape (n, {size}), not {observations.shape}")
        rows = observations.reshape(-1, size)
        decision = self.decide(rows, self.memory(rows))
        return decision.admission.astype(float).reshape(*observations.shape[:-1], -1)

    def memory(self, rows: Array) -> Memory:
        """Return the memory of the episodes that these observations, (n, O), belong to.

        Callers may ask for all slices at once, or for one after another, so each list of slices has its own.
        """
        owner = self._layout.slice_index(rows)
        key = owner.tobytes()
        if key not in self._memories:
            untrained = set(owner.tolist()) - set(self.slices)
            if untrained:
                raise ValueError(f"this policy was not trained for slice_{min(untrained)}; give that slice another")
            self._memories[key] = Memory(self._scenario, owner, follows_rivals=self._follows_rivals)
        return self._memories[key]

    def decide(self, rows: Array, memory: Memory) -> Decision:
        """Return the decision for the next observations, (n, O), and advance `memory` by that step."""
        # Predict what a new user would cost in each sector.
        signals = self._read(rows, memory)
        if self.measured is None:
            local = np.concatenate([signals.local, signals.route])
        else:
            local = signals.local
        inputs = Inputs(local, signals.context, slots=signals.context[:0])
        cost = np.maximum(self._predict(self.members, inputs, memory.owner)[0], CONSTANTS.min_cost)
        crowding = CONSTANTS.persistence * signals.inflow

        # Admit the part of each sector's arrivals at which the last one costs just the threshold.
        threshold = self._threshold(rows, memory, signals.target)
        admission = ((threshold[:, None] - cost) / (crowding + 1e-6)).clip(0, 1)
        memory.admission = admission
        return Decision(admission, signals, inputs, threshold, cost, crowding)

    def _read(self, rows: Array, memory: Memory) -> Signals:
        """Return the signals of these observations, by the measured destinations of their periods, if any."""
        if self.measured is not None:
            period = self._layout.period(rows)
            period_changed = period != memory.period
            memory.period = period
            memory.reader.averages.restart(period_changed)

            tables = self.measured.destinations  # training replaces them after each rollout
            if period_changed.any() or memory.destinations is None or memory.destinations.tables is not tables:
                memory.destinations = Destinations(tables, period, memory.owner)
        return memory.reader(rows, memory.admission, memory.destinations)

    def _threshold(self, rows: Array, memory: Memory, target: Array) -> Array:
        """Advance the hold by these observations, and return each row's threshold, (n,)."""
        if self.measured is None:
            # The first threshold is a guess, so the hold moves faster while the episode is young.
            scale: Array | float = CONSTANTS.threshold_scale
            speedup = CONSTANTS.settling_time / memory.reader.averages.overall_span
            speedup = min(max(speedup, 1), CONSTANTS.first_speedup)
        else:
            scale = self.measured.threshold_scale[memory.owner]
            speedup = 1
        hold = memory.hold
        hold.speed = CONSTANTS.hold_speed * speedup
        hold.update(rows)

        # Over the range of the hold's offset, this factor runs from 0 to infinity.
        factor = (1 - hold.offset / MIN_OFFSET) / (1 - hold.offset / MAX_OFFSET + 1e-6)
        return (scale * default_threshold(target) * factor).astype(np.float32)

    def _predict(self, members: Sequence[Weights], inputs: Inputs, owner: Array) -> Array:
        """Return the outputs, (outputs, n, B), of the one network, or of each row's slice's own."""
        if len(members) == 1:
            return network(members[0], inputs, numpy_relu)
        num_outputs = len(members[0]["output"])
        outputs = np.empty((num_outputs, *inputs.local.shape[1:]), np.float32)
        for v, weights in zip(self.slices, members, strict=True):
            rows = owner == v
            if rows.any():
                slice_inputs = Inputs(inputs.local[:, rows], inputs.context[:, rows], inputs.slots[:, rows])
                outputs[:, rows] = network(weights, slice_inputs, numpy_relu)
        return outputs


def default_threshold(target: Array) -> Array:
    """Return 1 + 1/price at the default price, d̃/(d̃ − 1), for a normalized `target` d̃."""
    return 2 - 1 / np.maximum(target, 1)
