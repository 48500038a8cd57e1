"""The hold: a controller that keeps a slice on its target, whatever its policy and its rivals do."""

from __future__ import annotations

import math

import numpy as np

from scpf_env.scenario.model import Scenario
from scpf_env.simulation.engine import engine_of
from scpf_env.simulation.observation import MEMORY, ObservationLayout
from scpf_env.support.arrays import Array, FloatArray

MAX_LOGIT = 4.0  # of the admissions 1 and, negated, 0
MAX_OFFSET = 2 * MAX_LOGIT  # enough to turn 0 into 1
MIN_OFFSET = -16.0  # turns 1 into 6 in a million
PROPORTIONAL = 4.0  # offset per unit of error; it damps the loop, in which the load lags by a call's length
INTEGRAL = 0.035  # offset per unit of error and second
LONGEST_STEP = 10  # s; with longer steps both gains fall in proportion, or the loop would swing
MAX_ERROR = 5.0  # so that one unlucky user cannot close a nearly empty slice for long
EMPTY = 0.01  # of the mean load: a slice with less has room, whatever its last users' BTD was
NEARLY_EMPTY = 0.2  # of the mean load: a slice with less has room if its BTD is also below LOW_BTD
LOW_BTD = 0.5  # of the target; with a higher limit, the noise of a few users' BTD would push a slice over its target
FULL_GAIN_TIME = 50.0  # s; a gain that is lowered for a rare outage starts at 1, and falls as this over the time
PRICE_SLOPE = 0.2  # the price falls by this fraction for each unit of the integral

# The logistic curve never reaches 0 or 1, so this much is cut off its ends, and the rest is stretched to fit.
EDGE = 1 / (1 + math.exp(MAX_LOGIT))


class Hold:
    """A PI controller for each of some slices, through one batch of episodes. It reads only their observations.

    Its error is the observation's `recent_btd` less 1, which is 0 on target whether that limits the BTD or the outage.
    Its output is an offset to the logit of every admission, so it decides how many users a slice admits, and leaves
    to the policy where.

    A small `max_outage` may allow less than one user below the rate on average. One such user is then many times the
    cap, and would close the slice. So the gains are multiplied by that allowed number of users, if it is below 1.

    Args:
        scenario: the game.
        speed: a factor on both gains, which may be changed between steps. At 0 from the start, the hold does nothing.
        in_users: whether the integral is kept in users, and divided by the latest mean load. That removes a bias where
            the load swings, but only a slow hold stays steady with it.
        slices: the kernels' `SLICE` records, (V,) or (E, 1, V), if the games are not all of `scenario`.

    Attributes:
        offset: what it adds to the logit of each slice's admission.
    """

    _outage_terms: Array | None = None  # from `_outage_terms`, if some slice has a `max_outage`

    def __init__(
        self, scenario: Scenario, speed: float = 1.0, *, in_users: bool = False, slices: Array | None = None
    ) -> None:
        layout = ObservationLayout(scenario)
        self._users = layout["users"]
        self._btd = layout["recent_btd"].start
        self._seconds = scenario.ticks_per_step
        self._in_users = in_users
        self.speed = speed
        self._identity = layout["identity"]
        if slices is None and any(slice_.max_outage for slice_ in scenario.slices):
            slices = engine_of(scenario).parameters().slices
        if slices is not None and slices["limits_outage"].any():
            self._outage_terms = _outage_terms(slices)

        # These take their shapes from the first observations.
        self._steps = 0
        self._recent_load = np.zeros(())
        self._mean_load = np.zeros(())
        self._integral = np.zeros(())
        self.offset = np.zeros(())

    @property
    def seconds_per_step(self) -> int:
        return self._seconds

    def update(self, observations: Array) -> None:
        """Take in the next observations, (..., O)."""
        load = observations[..., self._users].mean(axis=-1)
        btd_over_target = observations[..., self._btd]
        earlier_mean = self._mean_load
        self._track_load(load)

        # The target is on the mean over users, so a step counts by its load.
        weight = self._recent_load / np.maximum(self._mean_load, 1e-9)
        gain, over_target = self._gain_and_ratio(observations)
        error = weight * (btd_over_target - 1) - _room(weight, over_target)
        error = self.speed * np.minimum(gain * error, MAX_ERROR)

        if self._in_users:
            self._rescale_integral(earlier_mean, is_nearly_empty=weight < NEARLY_EMPTY)
        seconds = min(self._seconds, LONGEST_STEP)
        self._integral = _within_range(self._integral - INTEGRAL * seconds * error)
        proportional = PROPORTIONAL * seconds / self._seconds * error
        self.offset = _within_range(self._integral - proportional)

    def shift(self, admission: Array) -> FloatArray:
        """Return probabilities, (..., B), with the offset added to their logits. An offset of 0 changes nothing."""
        offset = self.offset[..., None]

        # Move the probabilities off the ends, where logits are infinite. A negative offset may leave 0 where it is.
        low = EDGE * (offset > 0)
        span = 1 - EDGE - low
        inside = low + span * admission.clip(0, 1)

        shifted = inside / (np.exp(-offset) - np.expm1(-offset) * inside)  # the odds are multiplied by exp(offset)
        return ((shifted - low) / span).clip(0, 1)

    def price_factor(self) -> FloatArray:
        """Return the factor on each slice's price, which rises as the hold turns users away.

        So a learner gains nothing by working against the hold. The factor follows the integral alone, which is a sum
        of the costs. Price times cost then nearly cancels over an episode, and the return is the load that was carried.
        """
        return np.exp(-PRICE_SLOPE * self._integral)

    def _gain_and_ratio(self, observations: Array) -> tuple[FloatArray | float, Array]:
        """Return each slice's factor on the gains, and its recent BTD or outage over its target."""
        observed = observations[..., self._btd]
        if self._outage_terms is None:
            return 1.0, observed
        exponent, least_gain = ((observations[..., self._identity] * term).sum(axis=-1) for term in self._outage_terms)

        # The policy may start far from its target, so the gain comes down only gradually.
        elapsed = self._steps * min(self._seconds, LONGEST_STEP)
        gain = np.maximum(least_gain, min(FULL_GAIN_TIME / elapsed, 1))
        return gain, np.maximum(1 + exponent * (observed - 1), 0)  # this undoes the scaling of `recent_btd`

    def _track_load(self, load: FloatArray) -> None:
        """Update the recent load, and its mean over the episode."""
        self._steps += 1
        rate = 1.0
        if self._steps > 1:
            rate = 1 - math.exp(-self._seconds / MEMORY)
        self._recent_load = self._recent_load + rate * (load - self._recent_load)
        self._mean_load = self._mean_load + (load - self._mean_load) / self._steps

    def _rescale_integral(self, earlier_mean: FloatArray, is_nearly_empty: Array) -> None:
        """Keep the integral the same in users, now that the mean load has changed."""
        rescaled = self._integral * (earlier_mean + 1e-9) / (self._mean_load + 1e-9)
        # The mean load of a closed slice falls at every step, which must not close it further.
        self._integral = np.where(is_nearly_empty, np.maximum(rescaled, self._integral), rescaled)


def _within_range(offset: FloatArray) -> FloatArray:
    """Clip an offset. On the small arrays of one game, `np.clip` takes several times as long."""
    return np.minimum(np.maximum(offset, MIN_OFFSET), MAX_OFFSET)


def _outage_terms(slices: Array) -> FloatArray:
    """Return the exponent in each slice's `recent_btd`, and its least factor on the gains, along a new first axis."""
    allowed_users = slices["target"] * slices["load_scale"]
    least_gain = np.where(slices["limits_outage"], np.minimum(allowed_users, 1), 1)
    return np.array([slices["exponent"], least_gain])


def _room(weight: FloatArray, over_target: Array) -> FloatArray | float:
    """Return how plainly a slice has room for more users, from 0 to 1. `weight` is its recent load over its mean.

    Steps count by their load, so those of a slice that has been closed count for almost nothing. Without this term
    in the error, such a slice would stay closed. It is 0 for a slice that has at least NEARLY_EMPTY of its mean load.
    """
    if not np.count_nonzero(weight < NEARLY_EMPTY):  # as in nearly every step
        return 0.0
    empty = np.maximum(1 - weight / EMPTY, 0)
    nearly_empty = np.maximum(1 - weight / NEARLY_EMPTY, 0)
    far_below_target = np.maximum(1 - over_target / LOW_BTD, 0)
    return np.maximum(empty, nearly_empty * far_below_target)
