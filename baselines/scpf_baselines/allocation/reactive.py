"""The yardstick `reactive`: a hand-written rule that sees only what a sector's agent sees.

Of the scenario it knows the sharing rule, and the levels that a peak rate can have.

In each sector the rule takes five steps:

1. It forecasts each slice's users in the next step.
2. From those, it works out the slice's **requirement**: the fraction of the sector at which its typical user would
   just have the `min_rate`, or the BTD target.
3. It divides the sector so that a little more would lower the objective equally for every slice. A BTD is taken to be
   in proportion to the requirement over the fraction, and the chance of outage to be a logistic curve in the logarithm
   of that. So a slice that could not be helped much, even with a large fraction, gets little.
4. Peak rates come in a few levels, so the outage of a few users really falls in steps. Under static slicing and GPS, a
   slice with few users gets just enough for the nearest step, and the other slices divide the rest.
5. It turns those fractions into the factors that give them under the scenario's sharing rule.

Under static slicing with BTD targets this is the square-root rule, which is the best for a known demand.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from scpf_baselines.allocation.tunable import TunableRule, within_range
from scpf_env import Scenario, load_model
from scpf_env.envs import FACTOR_RANGE, FEW_USERS, allocation_layout
from scpf_env.model import rate_table
from scpf_env.support import Array

ROUNDS = 3  # of moving the fractions towards equal gains; more do not lower the objective
LEAST_LOG_FRACTION = -8.0  # far below what the range of actions can give
LEAST_WEIGHT = 1e-6  # stands for a weight of 0, which has no logarithm
LIKELY_PRESENT = 0.3  # users in the last step, from which a slice is expected to claim its share under GPS
STEP_MARGIN = 0.005  # above the fraction at which outage falls, so that rounding cannot undo the step
LEAST_REST = 0.02  # of a sector, that fitting some slices to their steps must leave for the others


class Corrections(NamedTuple):
    """The rule's parameters, each with a value for every slice. With all at 0 the rule is untuned."""

    memory: Array  # to the weight of the running mean in the forecast
    newcomers: Array  # to the users who are expected in a sector that was empty
    presence: Array  # to the chance that the slice has a user in the sector
    peak_rate: Array  # to how far the users' past peak rates are trusted
    crowding: Array  # to the exponent of the users in the requirement
    requirement: Array  # to its logarithm
    steepness: Array  # to that of the curve of outage
    price: Array  # to the logarithm of the slice's part in the objective
    absence: Array  # to how far a slice that may be absent is discounted
    claim: Array  # to the exponent of the users in the slice's claim under SCPF
    fraction: Array  # to the logarithm of the fraction at which gains are equal
    rounding: Array  # to the users, before they are rounded to find the steps of their outage
    few: Array  # to the most users for whom steps matter
    lean: Array  # to the logarithm of the fraction, before the nearest step is chosen
    reach: Array  # to how far away that step may be


class ReactiveRule(TunableRule):
    """Its parameters, (len(Corrections), V, 1), are shared by all sectors."""

    step_size = 0.015
    spreads = (0.1, 0.05)

    def __init__(self, scenario: Scenario) -> None:
        self.parameters = np.zeros((len(Corrections._fields), scenario.num_slices, 1), np.float32)
        self._sharing = scenario.sharing
        self._layout = allocation_layout(scenario.num_slices)

        # For each slice that caps its outage, the log of the fraction that a lone user needs at each level, (L, B).
        model = load_model(scenario)
        self._log_needs = {}
        for v in np.flatnonzero(model.has_outage_target).tolist():
            limits = np.maximum(rate_table(model, v).limits, 1e-9)  # 0 in a sector that has no users
            self._log_needs[v] = -np.log(limits, dtype=np.float32)

    def act(self, parameters: Array, tables: Array) -> Array:
        tuned = Corrections(*parameters.swapaxes(0, 1))
        columns = np.ascontiguousarray(tables.swapaxes(1, 2))
        seen = {name: columns[:, part] for name, part in self._layout.items()}  # each (n, V, B)

        # Forecast the chance that a slice is present, and its users if it is.
        last = np.exp(seen["users"]) - FEW_USERS
        recent = np.exp(seen["recent_users"]) - FEW_USERS
        expected = np.maximum(last + (0.1 + 0.3 * tuned.memory) * (recent - last), 0)
        expected += 0.05 * np.exp(3 * tuned.newcomers)
        presence = np.tanh(expected * np.exp(2 * tuned.presence))
        log_users = np.log(expected / presence)

        # A few slow users pull the mean of 1/c up, so the typical user needs somewhat less than it suggests.
        log_requirement = seen["need"] + (1 + tuned.crowding) * log_users + tuned.requirement - 0.3
        log_requirement += (1 + tuned.peak_rate) * presence * seen["inverse_rate"]

        # What it adds to the objective if those users are all in outage, or all at the BTD target.
        has_cap = seen["max_outage"] > 0
        log_price = np.log(np.maximum(seen["weight"], LEAST_WEIGHT) / np.where(has_cap, seen["max_outage"], 1))
        log_price = log_price + log_users - seen["mean_users"] + 2 * tuned.price

        # Only static slicing wastes what it gives to a slice that turns out to be absent.
        wastes = float(self._sharing == "ss")
        log_price += (wastes + tuned.absence) * np.log(presence)

        log_fractions = _equalize_gains(log_price, log_requirement, has_cap, steepness=2 * np.exp(tuned.steepness))

        log_fractions += tuned.fraction
        if self._log_needs and self._sharing != "scpf":  # under SCPF the fractions vary too much within a step
            log_fractions = self._fit_to_steps(log_fractions, last, has_cap, tuned)

        # Under SCPF a slice's claim already grows with its part of its users who are here.
        log_factors = log_fractions - np.log(seen["share"])
        if self._sharing == "scpf":
            log_factors -= (1 + tuned.claim) * log_users - seen["mean_users"] - seen["slice_users"]
        return within_range(log_factors / FACTOR_RANGE).swapaxes(1, 2)

    def _fit_to_steps(self, log_shares: Array, users: Array, has_cap: Array, tuned: Corrections) -> Array:
        """Return the logarithms of shares, (n, V, B), at which slices with few users just reach a step of outage."""
        shares = np.exp(log_shares - log_shares.max(axis=1, keepdims=True))
        claims = (users > LIKELY_PRESENT) | (self._sharing == "ss")

        # Find each slice's fraction, which for one that makes no claim is what it would get if it came.
        fractions = shares / ((shares * claims).sum(axis=1, keepdims=True) + shares * ~claims)

        # Find the nearest fraction at which its users just have their minimum rate at one of the levels.
        count = np.maximum(np.round(users + tuned.rounding), 1)
        wanted = np.log(fractions / count) + tuned.lean
        nearest = np.zeros_like(wanted)
        for v, log_needs in self._log_needs.items():
            level = np.abs(wanted[:, v, None] - log_needs).argmin(axis=1)
            nearest[:, v] = np.take_along_axis(log_needs, level, axis=0)
        steps = count * np.exp(nearest + STEP_MARGIN)

        # Some slice must take up the rest: one with a BTD target if there is any, or else the most crowded.
        crowding = np.where(claims & ~has_cap, np.inf, users)
        is_fitted = has_cap & (crowding < crowding.max(axis=1, keepdims=True)) & (steps < 1)
        is_fitted &= (count <= 4 * np.exp(3 * tuned.few)) & (np.abs(nearest - wanted) < 0.5 * np.exp(3 * tuned.reach))
        rest = 1 - (steps * (is_fitted & claims)).sum(axis=1, keepdims=True)
        unfitted = (fractions * (~is_fitted & claims)).sum(axis=1, keepdims=True)
        is_possible = (rest > LEAST_REST) & (unfitted > 0)

        # The shares of the slices that claim then sum to 1. That of another slice would be added to this sum.
        fractions = np.where(is_fitted, steps, fractions)
        with np.errstate(divide="ignore", invalid="ignore"):  # only where it is not possible
            of_claiming = np.where(is_fitted, fractions, fractions * rest / unfitted)
            of_others = fractions / np.maximum(1 - fractions, 1e-6)
            return np.where(is_possible, np.log(np.where(claims, of_claiming, of_others)), log_shares)


def _equalize_gains(log_price: Array, log_requirement: Array, has_cap: Array, steepness: Array) -> Array:
    """Return the logarithms of fractions, (n, V, B), at which all slices gain about equally from a little more."""
    # Far from outage a slice's gain falls as its fraction to this power, so the moves below are Newton's steps.
    exponent = 1 + np.where(has_cap, steepness, 1)

    log_fractions = (log_price + log_requirement) / 2  # the square-root rule
    for _ in range(ROUNDS):
        log_fractions = log_fractions - _log_of_sum(log_fractions)

        # The slope of a user's cost by the logarithm of its shortfall: that of the logistic curve, or of the BTD.
        log_shortfall = log_requirement - log_fractions
        distance = np.abs(steepness * log_shortfall)
        log_logistic_slope = np.log(steepness) - distance - 2 * np.log1p(np.exp(-distance))
        log_slope = np.where(has_cap, log_logistic_slope, log_shortfall)

        # Move each fraction by how far its slice's gain is from the mean gain.
        log_gain = log_price + log_slope - log_fractions
        log_mean_gain = _log_of_sum(log_fractions + log_gain)
        log_fractions = np.maximum(log_fractions + (log_gain - log_mean_gain) / exponent, LEAST_LOG_FRACTION)
    return log_fractions


def _log_of_sum(logarithms: Array) -> Array:
    """Return the logarithm of a sum over the slices, (n, 1, B), from those of its terms, (n, V, B)."""
    largest = logarithms.max(axis=1, keepdims=True)
    return largest + np.log(np.exp(logarithms - largest).sum(axis=1, keepdims=True))
