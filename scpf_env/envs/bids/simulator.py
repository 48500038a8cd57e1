"""The simulator of the bidding game, whose list of users follows the bids."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from scpf_env.envs.bids.actions import weights_from_actions
from scpf_env.simulation.results import StepResult, Users
from scpf_env.simulation.simulator import Simulator
from scpf_env.support.arrays import FloatArray, ratio


class BiddingSimulator(Simulator):
    """It only moves the users. The encoding shares the sectors among them, and notes here what the slices chose.

    Attributes:
        latest_actions: (E, V, B), or None before an episode's first step.
    """

    latest_actions: FloatArray | None = None

    def reset(self, *args: Any, **kwargs: Any) -> StepResult:
        start = super().reset(*args, **kwargs)
        self.latest_actions = None
        return start

    def users(self, env: int = 0) -> Users:
        """Return those whom the next bids are for, with the BTDs that they get if all slices repeat their actions.

        Before an episode's first step the actions are taken to be 0, which is SCPF.
        """
        everyone = super().users(env)
        stays = ~np.asarray(everyone.leaving)
        users = dataclasses.replace(
            everyone, **{name: values[stays] for name, values in vars(everyone).items() if values is not None}
        )

        present = np.zeros(self._shape[1:])
        place = (users.slice_index, users.sector)
        np.add.at(present, place, 1.0)
        weights = present
        if self.latest_actions is not None:
            weights = weights_from_actions(self.latest_actions[env], present)
        shares = np.array([[slice_.share] for slice_ in self.scenarios[env].slices])
        bids = shares * ratio(weights, weights.sum(axis=1, keepdims=True))
        fractions = ratio(bids, bids.sum(axis=0) * present)
        return dataclasses.replace(users, btd=1 / (np.asarray(users.peak_rate) * fractions[place]))
