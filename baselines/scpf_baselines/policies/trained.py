"""The policy of a run folder, in NumPy."""

from __future__ import annotations

import json
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import safetensors.numpy

from scpf_baselines.policies.forward import NETWORKS, Features, Weights, admission
from scpf_baselines.policies.run_files import FORMAT_VERSION, POLICY_FILE, POLICY_FORMAT, Folder, read_arrays
from scpf_env import Policy, Scenario, load_scenario
from scpf_env.scenario import ScenarioLike
from scpf_env.support import Array, FloatArray

PRETRAINED = Path(__file__).with_name("pretrained")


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
        self._features, self._shape = Features(scenario), _shape(scenario)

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
            logits[own] = NETWORKS[self.network](weights, features[own], _relu) + self.offsets[index]
        return admission(logits).reshape(*observations.shape[:-1], self._features.sectors)

    def to_bytes(self) -> bytes:
        """The content of a policy file."""
        header = {"format": POLICY_FORMAT, "format_version": FORMAT_VERSION, "network": self.network}
        header |= {"slices": self.slices, "members": len(self.members), "shape": self._shape}
        arrays = {f"{i}.{name}": array for i, weights in enumerate(self.members) for name, array in weights.items()}
        return safetensors.numpy.save(arrays | {"offsets": self.offsets}, {"scpf": json.dumps(header)})


def _relu(values: Array) -> Array:
    return np.maximum(values, 0)


def _shape(scenario: Scenario) -> list[int]:
    return [scenario.num_slices, scenario.num_sectors, scenario.num_periods]


def load_policy(folder: Folder, scenario: ScenarioLike) -> dict[str, Policy]:
    """The policy of each slice that a run trained, by agent.

    `scenario` may differ from the run's own, if it has as many slices, sectors and periods.

    Raises:
        ValueError: if the folder holds no readable policy, or one for a scenario of another shape.
    """
    scenario, path = load_scenario(scenario), Path(folder).expanduser() / POLICY_FILE
    if not os.path.isfile(path):
        raise ValueError(f"policy: {str(folder)!r} has no {POLICY_FILE}; give a folder that `scpf train` wrote")
    header, arrays = read_arrays(path, POLICY_FORMAT)
    if header.get("shape") != _shape(scenario):
        raise ValueError(
            f"policy: {str(folder)!r} was trained with [slices, sectors, periods] = {header.get('shape')}, and this "
            f"scenario has {_shape(scenario)}; use the run's own scenario.toml"
        )
    try:
        members: list[dict[str, Array]] = [{} for _ in range(min(header["members"], scenario.num_slices))]
        for key in arrays.keys() - {"offsets"}:
            member, name = key.split(".")
            members[int(member)][name] = arrays[key]
        policy = TrainedPolicy(scenario, header["network"], header["slices"], members, arrays["offsets"])
        layout = Features(scenario).layout
        trial = np.zeros((scenario.num_slices, layout.size), np.float32)
        trial[:, layout["identity"]] = np.eye(scenario.num_slices)
        if policy.slices and all(np.isfinite(array).all() for array in arrays.values()):
            policy(trial[policy.slices])
            return {scenario.agents[v]: policy for v in policy.slices}
    except (LookupError, TypeError, ValueError):
        pass
    raise ValueError(f"{path} is damaged: its weights do not form a policy; copy it again")


def pretrained_folder(scenario: ScenarioLike) -> Path:
    """The run that ships for a built-in scenario."""
    scenario, names = load_scenario(scenario), sorted(path.parent.name for path in PRETRAINED.glob(f"*/{POLICY_FILE}"))
    for name in names:
        if load_scenario(name).replace(name=scenario.name, description=scenario.description) == scenario:
            return PRETRAINED / name
    raise ValueError(f"policy: pretrained exists only for {', '.join(names)}, unchanged; use `scpf train` for others")


def pretrained(scenario: Scenario) -> dict[str, Policy]:
    return load_policy(pretrained_folder(scenario), scenario)


def has_pretrained(scenario: Scenario) -> bool:
    try:
        return bool(pretrained_folder(scenario))
    except ValueError:
        return False
