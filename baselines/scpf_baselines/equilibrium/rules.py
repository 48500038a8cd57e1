"""The sharing rules as one slice meets them: the table through which the solvers and the scores know a rule.

Under every rule, Theorem 1 gives a slice with Poisson loads ρ, which add up to T, the slowdown

    stretch_b · (1 + ρ_b) + (T + 1) · coupling_b

in sector b. Both factors follow from its share and from `rivals`, the other slices' mean claim on the sector.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scpf_env import LoadModel
from scpf_env.support import FloatArray, suggest

Share = float | FloatArray


class Rule(NamedTuple):
    """Users, loads and claims have shape (..., V, B)."""

    claim: Callable[[FloatArray], FloatArray]  # from the users present, each slice's claim per unit of its share
    rivals: Callable[[LoadModel, FloatArray], FloatArray]  # from mean loads under static admission
    stretch: Callable[[FloatArray, Share], FloatArray]  # from `rivals` and the slice's share
    coupling: Callable[[FloatArray, Share], FloatArray]
    is_weighted: bool = False  # whether a slice spreads one share over all its users, so that it has a coupling
    is_isolated: bool = False  # whether rivals have no effect at all
    has_high_load_form: bool = True  # whether the paper's approximate methods apply


def _active_shares(model: LoadModel, loads: FloatArray) -> FloatArray:
    """The mean sum of the shares of the other slices that have a user in each sector."""
    return model.slowdown(loads) / dataclasses.replace(model, sharing="ss").slowdown(loads) - model.shares[:, None]


RULES = {
    "scpf": Rule(
        claim=lambda users: users / np.maximum(users.sum(axis=-1, keepdims=True), 1),
        rivals=LoadModel.rival_weight,
        stretch=lambda rivals, share: np.ones_like(rivals),
        coupling=lambda rivals, share: rivals / share,
        is_weighted=True,
    ),
    "gps": Rule(
        claim=lambda users: np.minimum(users, 1),
        rivals=_active_shares,
        stretch=lambda rivals, share: 1 + rivals / share,
        coupling=lambda rivals, share: np.zeros_like(rivals),
        has_high_load_form=False,
    ),
    "ss": Rule(
        claim=np.zeros_like,
        rivals=lambda model, loads: np.zeros_like(loads),
        stretch=lambda rivals, share: np.ones_like(rivals) / share,
        coupling=lambda rivals, share: np.zeros_like(rivals),
        is_isolated=True,
    ),
}


def rule_of(model: LoadModel) -> Rule:
    if model.sharing not in RULES:
        raise ValueError(f"sharing: the solver does not know {model.sharing!r}; {suggest(model.sharing, RULES)}")
    return RULES[model.sharing]
