"""What the provider sees: a table with a row for each sector. `scpf_env.allocation_env` describes its columns.

No column depends on the provider's actions, or on the number of sectors.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from gymnasium import spaces

from scpf_env.envs.core.layouts import Layout, lay_out
from scpf_env.model.loads import LoadModel
from scpf_env.simulation.observation import MEMORY
from scpf_env.simulation.results import StepResult
from scpf_env.support.arrays import Array, FloatArray

# Each part of a row has a column for every slice. The logarithms come first.
LOGARITHMS = ("users", "recent_users", "inverse_rate", "slice_users", "mean_users", "need")
PARTS = (*LOGARITHMS, "share", "max_outage", "weight")
PART = {name: index for index, name in enumerate(PARTS)}

FEW_USERS = 0.1  # added to every number of users, so that an empty sector has a logarithm
BOUND = 100.0  # of the logarithms, and of the weights


class SliceFacts(NamedTuple):
    """What is constant through an episode. Each array is (V,) for one game, or (E, V) for a batch.

    Attributes:
        mean_load: L, the mean users over the day, under the static admission.
        target: the slice's `max_outage` if it has one, and otherwise its BTD target.
        inverse_rate: its users' mean 1/c, in s/Mbit.
        need: the part of a sector that a user with that 1/c needs, to have `min_rate` or the BTD target.
        share: its share.
        max_outage: 0 if its target is a BTD.
    """

    mean_load: FloatArray
    target: FloatArray
    inverse_rate: FloatArray
    need: FloatArray
    share: FloatArray
    max_outage: FloatArray

    @classmethod
    def of(cls, models: Sequence[LoadModel], admission: FloatArray) -> SliceFacts:
        """Return those of one game, from the load model of each period and an admission, (periods, V, B)."""
        loads = [model.carried_load(own) for model, own in zip(models, admission, strict=True)]
        model = models[0]  # all else is the same in every period
        needed_rate = np.where(model.has_outage_target, model.min_rate, 1 / model.btd_target)
        return cls(
            mean_load=np.mean(loads, axis=0),
            target=model.target,
            inverse_rate=model.reciprocal_capacity,
            need=needed_rate * model.reciprocal_capacity,
            share=model.shares,
            max_outage=model.max_outage,
        )


def allocation_layout(slices: int) -> Layout:
    """Return the layout of one sector's row."""
    return lay_out(dict.fromkeys(PARTS, slices))


def allocation_space(slices: int) -> spaces.Box:
    """Return a new space of one sector's row."""
    low = np.zeros((len(PARTS), slices), np.float32)
    high = np.full((len(PARTS), slices), BOUND, np.float32)
    low[: len(LOGARITHMS)] = -BOUND
    high[[PART["share"], PART["max_outage"]]] = 1
    return spaces.Box(low.ravel(), high.ravel())


def could_be_allocation_observations(rows: Array) -> bool:
    """Return whether no wrapper seems to have changed these rows: their shares sum to 1."""
    shares = rows.reshape(-1, len(PARTS), rows.shape[-1] // len(PARTS))[:, PART["share"]]
    return bool(np.allclose(shares.sum(axis=1), 1, atol=1e-5))


class AllocationObserver:
    """Makes the tables of one batch of episodes, which begin with the step `start`."""

    def __init__(self, facts: SliceFacts, start: StepResult, ticks_per_step: int) -> None:
        games, slices, sectors = start.sector_load.shape
        self._facts = facts
        self._freshness = np.float32(1 - math.exp(-ticks_per_step / MEMORY))  # a step's weight in the running mean
        self._recent_users = (start.sector_load + FEW_USERS).astype(np.float32)
        self._per_inverse_rate = (1 / facts.inverse_rate[..., None]).astype(np.float32)

        # Here the sectors are on the last axis, along which NumPy is quickest. Fill the parts that never change.
        self._parts = np.empty((games, len(PARTS), slices, sectors), np.float32)
        self._set("mean_users", np.log(facts.mean_load / sectors + FEW_USERS))
        self._set("need", np.log(facts.need).clip(-BOUND, BOUND))
        self._set("share", facts.share)
        self._set("max_outage", facts.max_outage)
        self.update(start)

    def set_weights(self, weights: FloatArray) -> None:
        """Show these weights, (V,), from now on."""
        self._set("weight", np.minimum(weights, BOUND))

    def update(self, result: StepResult) -> None:
        """Take in the latest step."""
        users = result.sector_load.astype(np.float32)
        users += FEW_USERS
        self._recent_users += self._freshness * (users - self._recent_users)

        # The few users who are added have the slice's mean 1/c, so that is what an empty sector shows.
        inverse_rate = result.sector_reciprocal_sum.astype(np.float32)
        inverse_rate *= self._per_inverse_rate
        inverse_rate += FEW_USERS
        inverse_rate /= users

        self._parts[:, PART["users"]] = np.log(users)
        self._parts[:, PART["recent_users"]] = np.log(self._recent_users)
        self._parts[:, PART["inverse_rate"]] = np.log(inverse_rate)
        self._set("slice_users", np.log((result.carried_load + FEW_USERS) / (self._facts.mean_load + FEW_USERS)))

    def tables(self) -> Array:
        """Return a new array of what the provider sees now, (E, B, F)."""
        games, _, _, sectors = self._parts.shape
        return self._parts.reshape(games, -1, sectors).swapaxes(1, 2).copy()

    def _set(self, part: str, values: FloatArray) -> None:
        """Give a part the same values, (V,) or (E, V), in all sectors."""
        self._parts[:, PART[part]] = values[..., None]
