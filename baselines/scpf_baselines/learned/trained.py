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
        self.network = network
        self.slices = list(slices)
        self.members = list(members)
        self.offsets = offsets
        self._features = Features(scenario)

    def __call__(self, observations: Array, /) -> FloatArray:
        """Return the admission, (..., B), for observations, (..., O)."""
        layout = self._features.layout
        sectors = self._features.sectors
        observations = np.asarray(observations)
        if observations.shape[-1:] != (layout.size,):
            raise ValueError(f"observations must have shape (n, {layout.size}), not {observations.shape}")

        rows = observations.reshape(-1, layout.size)
        slice_of_row = layout.slice_index(rows)
        features = self._features(rows)
        outputs = np.empty((len(rows), sectors))
        for v in np.unique(slice_of_row).tolist():
            is_own = slice_of_row == v
            outputs[is_own] = self._outputs(v, features[is_own])
        return admission(outputs).reshape(*observations.shape[:-1], sectors)

    def _outputs(self, v: int, features: Array) -> Array:
        """Return the outputs of slice v's network, with its offset."""
        if v not in self.slices:
            raise ValueError(f"this policy was not trained for slice_{v}; give that slice another policy")
        index = self.slices.index(v)
        weights = self.members[0]
        if len(self.members) > 1:
            weights = self.members[index]
        return NETWORKS[self.network](weights, features, numpy_relu) + self.offsets[index]
