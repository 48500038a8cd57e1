"""The policy from which a run starts."""

from __future__ import annotations

import numpy as np

from scpf_agents.marginal.routes import guessed_tables
from scpf_agents.settings import TrainingSettings
from scpf_baselines.learned import CONSTANTS, MarginalPolicy, Measured, Weights, rule_weights
from scpf_env import Scenario


def first_policy(
    scenario: Scenario, settings: TrainingSettings, given: MarginalPolicy | None, *, any_network: bool
) -> MarginalPolicy:
    """The starting rule, or the policy `given`, with arrays of its own for each network that `settings` ask for.

    What `given` has measured is of no use on a network of another shape, so then only its weights are taken.
    """
    slices, rng = settings.slices(scenario), np.random.default_rng(settings.seed)
    starts = [None if given is None else _member(given, v) for v in slices]
    if settings.mode != "independent":
        if any(start is not starts[0] for start in starts):
            raise ValueError('init: that run has a network for each slice; use the mode "independent", or one agent')
        starts = starts[:1]
    tables = guessed_tables(scenario)
    if given and (given.measured is None or (given.measured.destinations.shape == tables.shape and not any_network)):
        members = [{name: array.copy() for name, array in start.items()} for start in starts if start]
        return type(given)(scenario, slices, members, given.measured)

    members = [rule_weights(units=settings.hidden or 0, guesses=any_network) for _ in starts]
    for weights, start in zip(members, starts, strict=True):
        for name in ("local", "context", "bias"):
            weights[name][:] = CONSTANTS.initial_spread * rng.standard_normal(weights[name].shape) * (start is None)
        for name, array in (start or {}).items():
            if weights[name].size:
                weights[name][:, : array.shape[1]] = array
    measured = Measured(tables, np.full(scenario.num_slices, CONSTANTS.threshold_scale))
    return MarginalPolicy(scenario, slices, members, None if any_network else measured)


def _member(policy: MarginalPolicy, v: int) -> Weights:
    if len(policy.members) == 1:
        return policy.members[0]
    if v not in policy.slices:
        raise ValueError(f"init: that run has no network for slice_{v}; train only a slice that it has, with agent")
    return policy.members[policy.slices.index(v)]
