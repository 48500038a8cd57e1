"""The policy from which a run starts."""

from __future__ import annotations

import numpy as np

from scpf_agents.marginal.routes import guessed_tables
from scpf_agents.settings import TrainingSettings
from scpf_baselines.learned import CONSTANTS, MarginalPolicy, Measured, Weights, rule_weights
from scpf_env import Scenario
from scpf_env.support import Array


def first_policy(
    scenario: Scenario, settings: TrainingSettings, given: MarginalPolicy | None, *, any_network: bool
) -> MarginalPolicy:
    """Return the starting rule, or the policy `given`, with arrays of its own for each network that `settings` ask for.

    What `given` has measured is of no use on a network of another shape, so then only its weights are taken. A policy
    for `any_network` measures nothing.
    """
    slices = settings.slices(scenario)
    tables = guessed_tables(scenario)
    rng = np.random.default_rng(settings.seed)
    num_networks = len(slices) if settings.mode == "independent" else 1

    if given is None:
        members = [_starting_rule(settings, rng, any_network=any_network) for _ in range(num_networks)]
    else:
        starts = [_network_of(given, v) for v in slices]
        if settings.mode != "independent" and any(start is not starts[0] for start in starts):
            raise ValueError('init: that run has a network for each slice; use the mode "independent", or one agent')
        starts = starts[:num_networks]

        # Go on from the whole policy if it suits this training, and otherwise from its weights.
        if given.measured is None or (given.measured.destinations.shape == tables.shape and not any_network):
            members = [{name: array.copy() for name, array in start.items()} for start in starts]
            return type(given)(scenario, slices, members, given.measured)
        members = [_transferred(start, settings, any_network=any_network) for start in starts]

    if any_network:
        return MarginalPolicy(scenario, slices, members, measured=None)
    threshold_scale = np.full(scenario.num_slices, CONSTANTS.threshold_scale)
    return MarginalPolicy(scenario, slices, members, Measured(tables, threshold_scale))


def _starting_rule(settings: TrainingSettings, rng: np.random.Generator, *, any_network: bool) -> dict[str, Array]:
    """Return the starting rule's weights, with a random hidden layer that adds nothing to the output as yet."""
    weights = rule_weights(units=settings.hidden or 0, guesses=any_network)
    for name in ("local", "context", "bias"):
        weights[name][:] = CONSTANTS.initial_spread * rng.standard_normal(weights[name].shape)
    return weights


def _transferred(start: Weights, settings: TrainingSettings, *, any_network: bool) -> dict[str, Array]:
    """Return the weights `start` in a new network. Inputs that only the new one has get the weight 0."""
    weights = rule_weights(units=settings.hidden or 0, guesses=any_network)
    for name, array in start.items():
        if weights[name].size > 0:
            weights[name][:, : array.shape[1]] = array
    return weights


def _network_of(policy: MarginalPolicy, v: int) -> Weights:
    """Return the weights with which a policy plays slice `v`."""
    if len(policy.members) == 1:
        return policy.members[0]
    if v not in policy.slices:
        raise ValueError(f"init: that run has no network for slice_{v}; train only a slice that it has, with agent")
    return policy.members[policy.slices.index(v)]
