"""Policies that admit users by their predicted marginal cost: `adaptive`, and those of the default learner."""

from scpf_baselines.learned.marginal.network import Inputs, network, shapes
from scpf_baselines.learned.marginal.policy import (
    GUIDE,
    Calibration,
    Decision,
    MarginalPolicy,
    count_slots,
    guide_inputs,
)
from scpf_baselines.learned.marginal.signals import CLUES, CONTEXT, LOCAL, NEAR

__all__ = [
    "CLUES",
    "CONTEXT",
    "GUIDE",
    "LOCAL",
    "NEAR",
    "Calibration",
    "Decision",
    "Inputs",
    "MarginalPolicy",
    "count_slots",
    "guide_inputs",
    "network",
    "shapes",
]
