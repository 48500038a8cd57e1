"""The policy that PPO or SAC trains with the network "sector", in NumPy."""

from __future__ import annotations

import numpy as np

from scpf_baselines.learned.forward import Weights, mlp_network, numpy_relu
from scpf_env.envs import MAX_LOGIT
from scpf_env.support import Array

EXPLORATIONS = ("bernoulli", "gaussian", "squashed")


class PerSectorActor:
    """A slice's deterministic actions, from one small network that is applied to every sector's row.

    It is the `team` of a `scpf_env.TeamPolicy` with `levels=None`. No weight depends on the number of sectors.

    Args:
        weights: of `mlp_network`, with one output.
        exploration: in training, which says what that output is. For "bernoulli" it is the logit of admitting, for
            "gaussian" the action, and for SAC's "squashed" the action before a tanh.
        assisted: whether it was trained on the assisted view.
    """

    def __init__(self, weights: Weights, exploration: str, *, assisted: bool) -> None:
        if exploration not in EXPLORATIONS:
            raise ValueError(f"exploration must be one of {', '.join(EXPLORATIONS)}, not {exploration!r}")
        self.weights = weights
        self.exploration = exploration
        self.assisted = assisted

    def __call__(self, tables: Array, /) -> Array:
        """From observations, (n, B, F), return (n, B): actions from −1 to 1 if assisted, and else probabilities."""
        outputs = mlp_network(self.weights, tables, numpy_relu)[..., 0]

        # First find the action in `SliceVecEnv`, which runs from −1 to 1 with or without assistance.
        if self.exploration == "squashed":
            actions = np.tanh(outputs)
        elif self.exploration == "gaussian":
            actions = np.clip(outputs, -1, 1)
        elif self.assisted:
            actions = np.clip(outputs / MAX_LOGIT, -1, 1)
        else:
            actions = np.tanh(outputs / 2)  # which is 2 · sigmoid − 1

        if self.assisted:
            return actions
        return 0.5 + 0.5 * actions
