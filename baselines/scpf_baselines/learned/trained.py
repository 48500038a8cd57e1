"""The policy that PPO or SAC trains with the network "mlp", in NumPy. Runs of formats 1 to 3 also had another."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from scpf_baselines.learned.forward import Features, Weights, admission, mlp_network, numpy_relu
from scpf_baselines.learned.old_runs import sector_network
from scpf_env import Scenario
from scpf_env.support import Array, FloatArray

NETWORKS = {"mlp": mlp_network, "sector": sector_network}


class TrainedPolicy:
    """The deterministic policy of a run.

    Args:
        scenario: the game.
        network: a key of `NETWORKS`.
        slices: the indices of the slices that it plays.
        members: the weights of one network for all of them, or of one network each.
        offsets: one number for each of them, added to the network's output in every sector.
    """

    def __init__(
        self, scenario: Scenario, network: str, slices: Sequence[int], members: Sequence[Weights], offsets: FloatArray
    ) -> None:
        self.network, self.slices, self.members, self.offsets = network, list(slices), list(members), offsets
        self._features = Features(scenario)

    def __call__(self, observations: Array, /) -> FloatArray:
        layout, observations = self._features.layout, np.asarray(observations)
        if observations.shape[-1:] != (layout.size,):
            raise ValueError(f"observations must have shape (n, {layout.size}), not {observations.shape}")
        rows = observations.reshape(-1, layout.size)
        owner, features = layout.slice_index(rows), self._features(rows)
        logits = np.empty((len(rows), self._features.sectors))
        for v in np.unique(owner).tolist():
            if v not in self.slices:
                raise ValueError(f"this policy was not trained for slice_{v}; give that slice another policy")
            index, own = self.slices.index(v), owner == v
            weights = self.members[index if len(self.members) > 1 else 0]
            logits[own] = NETWORKS[self.network](weights, features[own], numpy_relu) + self.offsets[index]
        return admission(logits).reshape(*observations.shape[:-1], self._features.sectors)
