"""Models of Stable-Baselines3 as policies of the bidding game."""

from __future__ import annotations

from typing import Any

import numpy as np
from gymnasium import spaces

from scpf_baselines.learned.sb3_files import OpenedModel
from scpf_baselines.learned.sb3_models import PlayingNetwork, SB3Model, recorded_slices
from scpf_baselines.learned.sb3_statistics import OWN_FUNCTION
from scpf_env import Family, Policy, Scenario
from scpf_env.envs import Bidder, Observe, bid_space, could_be_bid_observations


class ModelBidder(PlayingNetwork, Bidder):
    """A network's deterministic bids, from the kind of observations that it was trained on."""

    def __init__(self, network: Any, statistics: Any, observe: Observe) -> None:
        super().__init__(network, statistics, lowest=-1)
        self.observe = observe


def model_bidders(given: SB3Model, scenario: Scenario | Family, *, any_slice: bool) -> dict[str, Policy]:
    """Return a model's policy for each slice that it was trained as, or with `any_slice` for all."""
    model = given._open_for("bidding")
    network = model.network_for(scenario.num_sectors)
    observe = _recognize_observe(model, network, scenario)
    statistics = given._statistics_for(network, could_be_bid_observations)
    policy = ModelBidder(network, statistics, observe)
    if any_slice:
        return dict.fromkeys(scenario.agents, policy)
    return {scenario.agents[v]: policy for v in recorded_slices(model, scenario.num_slices)}


def _recognize_observe(model: OpenedModel, network: Any, scenario: Scenario | Family) -> Observe:
    """Return the `observe` whose spaces are the network's, or raise a ValueError if there is none."""
    observations = network.observation_space
    actions = network.action_space
    own_space = bid_space("own", scenario.num_slices, scenario.num_sectors)
    all_space = bid_space("all", scenario.num_slices, scenario.num_sectors)

    observe: Observe
    if observations.shape == own_space.shape:
        observe = "own"
        expected = own_space
    elif observations.shape == all_space.shape:
        observe = "all"
        expected = all_space
    else:
        raise model.error(
            f"takes observations of shape {observations.shape}, and in this bidding game they have {all_space.shape}, "
            f'or {own_space.shape} with observe="own". Only a PerSectorPolicy plays another number of sectors, and '
            'only a model with observe="own" another number of slices'
        )

    if not (np.array_equal(observations.low, expected.low) and np.array_equal(observations.high, expected.high)):
        raise model.error(f"was trained on observations with other bounds than the bidding game's; {OWN_FUNCTION}")
    if not (isinstance(actions, spaces.Box) and actions.shape == (scenario.num_sectors,) and actions.is_bounded()):
        raise model.error(f"has actions {actions}, not a bounded number for each sector; {OWN_FUNCTION}")
    return observe
