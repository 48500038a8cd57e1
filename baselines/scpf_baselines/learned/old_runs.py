"""The network "sector" of run formats 1 to 3. No new run has it: it is kept so that stored runs keep their answers.

`scpf_agents.sb3.old_runs` resumes those runs, with these same functions on torch tensors. Shapes are as in `forward`.
"""

from __future__ import annotations

from typing import Any

from scpf_baselines.learned.forward import Activation, F, Weights


def split(features: Any, sectors: int) -> tuple[Any, Any]:
    """Return the sectors' features, (n, B, F), and the context, (n, C)."""
    local = features[:, : sectors * F].reshape(-1, sectors, F)
    context = features[:, sectors * F :]
    return local, context


def sector_hidden(weights: Weights, local: Any, context: Any, relu: Activation) -> Any:
    """Return (n, B, H): one layer, with the same weights in every sector."""
    return relu(local @ weights["local"] + (context @ weights["context"])[:, None])


def sector_network(weights: Weights, features: Any, relu: Activation) -> Any:
    """Return (n, B): a bias for each slice, period and sector, plus one small network that all sectors share."""
    slots, sectors = weights["table"].shape
    local, context = split(features, sectors)
    bias = context[:, :slots] @ (weights["table"] + weights["level"])
    return sector_hidden(weights, local, context, relu) @ weights["output"] + bias
