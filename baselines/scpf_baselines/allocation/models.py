"""Models of Stable-Baselines3 as policies of the allocation game."""

from __future__ import annotations

from typing import Any

import numpy as np
from gymnasium import spaces

from scpf_baselines.learned.sb3_files import OpenedModel
from scpf_baselines.learned.sb3_models import PlayingNetwork, SB3Model
from scpf_env import Scenario
from scpf_env.envs import (
    LOWEST_ACTION,
    ActionKind,
    Allocator,
    allocation_space,
    could_be_allocation_observations,
    table_space,
)

OWN_ENVIRONMENT = "score it with evaluate_allocation(env, model), in an environment like the one that it was trained in"


class ModelAllocator(PlayingNetwork, Allocator):
    """A network's deterministic actions, in the form that it was trained on. A sector's network plays every row."""

    def __init__(self, network: Any, statistics: Any, action: ActionKind) -> None:
        super().__init__(network, statistics, LOWEST_ACTION[action])
        self.action = action


def model_allocator(given: SB3Model, scenario: Scenario) -> ModelAllocator:
    """Return the policy of a model that was trained as a sector's agent, or as the whole provider."""
    model = given._open_for("allocation")
    _check_spaces(model, scenario)
    statistics = given._statistics_for(model.network, could_be_allocation_observations)

    # A wrapper may have rescaled the actions, so their bounds do not tell which form they have.
    record = model.view_record
    if record is None:
        raise model.error(f"does not record whether its actions are factors or fractions; {OWN_ENVIRONMENT}")
    return ModelAllocator(model.network, statistics, record["action"])


def _check_spaces(model: OpenedModel, scenario: Scenario) -> None:
    observations = model.network.observation_space
    actions = model.network.action_space
    row = allocation_space(scenario.num_slices)
    table = table_space(row, scenario.num_sectors)

    if observations.shape == row.shape:
        expected = row
    elif observations.shape == table.shape:
        expected = table
    else:
        raise model.error(
            f"takes observations of shape {observations.shape}, and in this allocation game a sector's have "
            f"{row.shape} and the provider's {table.shape}. No model plays another number of slices, and only one of "
            "sector agents plays another number of sectors"
        )

    if not (np.array_equal(observations.low, expected.low) and np.array_equal(observations.high, expected.high)):
        raise model.error(f"was trained on observations with other bounds than the game's; {OWN_ENVIRONMENT}")
    action_shape = (*expected.shape[:-1], scenario.num_slices)
    if not (isinstance(actions, spaces.Box) and actions.shape == action_shape and actions.is_bounded()):
        raise model.error(f"has actions {actions}, not a bounded number for each slice; {OWN_ENVIRONMENT}")
