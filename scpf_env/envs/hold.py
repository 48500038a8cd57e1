"""Holding a slice's BTD target in closed loop, whatever its policy and its rivals do."""

from __future__ import annotations

import math

import numpy as np
from gymnasium import spaces

from scpf_env.envs.policy import Player, Policy, StaticPolicy
from scpf_env.kernels.sectors import log_scale
from scpf_env.scenario.io import ScenarioLike, load_scenario
from scpf_env.scenario.model import Scenario
from scpf_env.simulation.observation import MEMORY, ObservationLayout
from scpf_env.support.arrays import Array, FloatArray, check_bool, check_finite, check_shape

MAX_LOGIT = 4.0  # of the admissions 1 and, negated, 0
MAX_OFFSET = 2 * MAX_LOGIT  # enough to turn 0 into 1
MIN_OFFSET = -16.0  # turns 1 into 6 in a million
PROPORTIONAL = 4.0  # offset per unit of error; it damps the loop, in which the load lags by a call's length
INTEGRAL = 0.035  # offset per unit of error and second
LONGEST_STEP = 10  # s; with longer steps both gains fall in proportion, or the loop would swing
MAX_ERROR = 5.0  # so that one unlucky user cannot close a nearly empty slice for long
EMPTY = 0.01  # of the mean load: a slice with less has room, whatever its last users' BTD was
PRICE_SLOPE = 0.2  # the price falls by this fraction for each unit of offset

_EDGE = 1 / (1 + math.exp(MAX_LOGIT))


class Hold:
    """A PI controller for each of some slices, through one batch of episodes. It reads only their observations.

    Args:
        scenario: the game.
        speed: a factor on both gains, which may be changed between steps.
        in_users: whether the integral is kept in users, and divided by the latest mean load. That removes a bias where
            the load swings, but only a slow hold stays steady with it.

    Attributes:
        offset: what it adds to the logit of each slice's admission.
    """

    def __init__(self, scenario: Scenario, speed: float = 1.0, *, in_users: bool = False) -> None:
        layout = ObservationLayout(scenario)
        self._users, self._btd = layout["users"], layout["recent_btd"].start
        self._seconds, self.speed, self._in_users, self._steps = scenario.ticks_per_step, speed, in_users, 0
        self.offset = self._integral = self._recent_load = self._mean_load = np.zeros(())

    def update(self, observations: Array) -> None:
        """Take in the next observations, (..., O)."""
        load, btd = observations[..., self._users].mean(axis=-1), observations[..., self._btd]
        self._steps += 1
        fresh = 1 - math.exp(-self._seconds / MEMORY) if self._steps > 1 else 1
        self._recent_load = self._recent_load + fresh * (load - self._recent_load)
        before, self._mean_load = self._mean_load, self._mean_load + (load - self._mean_load) / self._steps
        if self._in_users:
            self._integral = self._integral * (before + 1e-9) / (self._mean_load + 1e-9)
        # The target is on the mean over users, so a step counts by its load.
        weight = self._recent_load / np.maximum(self._mean_load, 1e-9)
        error = self.speed * np.minimum(weight * (btd - 1) - np.maximum(1 - weight / EMPTY, 0), MAX_ERROR)
        seconds = min(self._seconds, LONGEST_STEP)
        self._integral = np.clip(self._integral - INTEGRAL * seconds * error, MIN_OFFSET, MAX_OFFSET)
        self.offset = np.clip(self._integral - PROPORTIONAL * seconds / self._seconds * error, MIN_OFFSET, MAX_OFFSET)

    def shift(self, admission: Array) -> FloatArray:
        """Probabilities, (..., B), with the offset added to their logits. An offset of 0 leaves them as they are.

        The logistic curve is stretched a little, so that 1 has a finite logit, and so has 0 if the offset is positive.
        """
        offset = self.offset[..., None]
        low = _EDGE * (offset > 0)
        span = 1 - _EDGE - low
        chosen = low + span * admission.clip(0, 1)
        shifted = chosen / (np.exp(-offset) - np.expm1(-offset) * chosen)  # its odds are multiplied by exp(offset)
        return ((shifted - low) / span).clip(0, 1)

    def observe(self, observations: Array) -> Array:
        """Take in the next observations, and return them as an assisted slice sees them, (..., O + 1)."""
        self.update(observations)
        seen = np.zeros((*observations.shape[:-1], observations.shape[-1] + 1), np.float32)
        seen[..., :-1] = observations
        return compress(seen, self.offset)

    def act(self, actions: Array) -> FloatArray:
        """The admission for an assisted slice's actions, (..., B), which are logits scaled to run from −1 to 1."""
        return self.shift((1 / (1 + np.exp(-MAX_LOGIT * actions.clip(-1, 1))) - _EDGE) / (1 - 2 * _EDGE))

    def btd_weight(self, prices: FloatArray) -> FloatArray:
        """What the reward takes off for each unit of btd_sum / btd_target, where it gives 1 + `prices` for a user.

        Without a hold that is `prices`. Here the price rises as the hold turns users away, so that a learner gains
        nothing by working against it, and the reward is scaled so that a user's worth stays the same.
        """
        held = prices * np.exp(-PRICE_SLOPE * self.offset)
        return held * (1 + prices) / (1 + held)


def compress(observations: Array, offset: Array) -> Array:
    """In place, turn each feature x into 2 sign(x) log(1 + |x|) − 1, and the last into half the hold's offset."""
    log_scale(observations.reshape(-1))
    observations[..., -1] = offset / 2
    return observations


def expand(observations: Array) -> Array:
    """The features that `compress` was given, without the offset."""
    logs = (observations[..., :-1] + 1) / 2
    return np.sign(logs) * np.expm1(np.abs(logs))


def assisted_space(features: spaces.Box) -> spaces.Box:
    """The space of what `compress` makes of some features. Its bounds are whole, and so the same on every machine."""
    low, high = (2 * np.sign(end) * np.log1p(np.abs(end)) - 1 for end in (features.low, features.high))
    return spaces.Box(*np.array([[*np.floor(low), MIN_OFFSET / 2], [*np.ceil(high), MAX_OFFSET / 2]], np.float32))


class HoldTarget:
    """Any policy, made to meet its slice's BTD target. It is itself a policy, and reads only observations.

    It adds an offset to the logit of every admission. The offset falls while the recent BTD is above the target, and
    rises while it is below. So the BTD settles on the target, or the slice ends up admitting everyone if it has room
    for them all. Each row of the observations has its own offset, which starts at 0: call `reset` as episodes start,
    as `evaluate` and the environments do.

    Args:
        scenario: the game.
        policy: a `Policy`, or a static admission of shape (V, B) or (B,).
        assisted: whether `policy` was trained on a Gymnasium id with `assisted=True`. It then gets the observations
            that it had there, and returns the same kind of actions.

    Examples:
        >>> import numpy as np, scpf_baselines, scpf_env
        >>> held = scpf_env.HoldTarget("tiny", np.ones(4))  # alone, admitting everyone would break both targets
        >>> scpf_baselines.evaluate("tiny", held, nash_conv=False).btd_ratio.round(1)
        array([1., 1.])
    """

    def __init__(self, scenario: ScenarioLike, policy: Player, *, assisted: bool = False) -> None:
        self._scenario = scenario = load_scenario(scenario)
        if isinstance(policy, str) or (not callable(policy) and np.ndim(policy) == 0):
            raise ValueError(
                f"policy must be a callable or an array of admissions, not {policy!r:.60}; "
                "for a name, a file or a model, pass scpf_baselines.make_policy(policy, scenario)"
            )
        self.assisted = check_bool(assisted, "assisted")
        if not callable(policy):
            if assisted:
                raise ValueError("assisted is for a policy that reads observations; leave it out for an array")
            every = np.tile(policy, (scenario.num_slices, 1)) if np.ndim(policy) == 1 else policy
            policy = StaticPolicy(scenario, every)
        self.policy: Policy = policy
        self._layout = ObservationLayout(scenario)
        self._holds: dict[bytes, Hold] = {}

    def reset(self, seeds: Array | None = None) -> None:
        """Start new episodes, here and in the wrapped policy."""
        self._holds = {}
        if callable(reset := getattr(self.policy, "reset", None)):
            reset(seeds)

    def __call__(self, observations: Array, /) -> FloatArray:
        leading = np.shape(observations)[:-1]
        rows = check_shape(observations, (*leading, self._layout.size), "observations").reshape(-1, self._layout.size)
        # A caller may ask for all slices at once or for one after another, so each list of slices has its own state.
        if (slices := self._layout.slice_index(rows).tobytes()) not in self._holds:
            self._holds[slices] = Hold(self._scenario)
        hold = self._holds[slices]
        if self.assisted:
            rows = hold.observe(rows)
        else:
            hold.update(rows)
        chosen = check_finite(
            self.policy(rows), (len(rows), self._scenario.num_sectors), "the action of the held policy"
        )
        return (hold.act(chosen) if self.assisted else hold.shift(chosen)).reshape(*leading, -1)
