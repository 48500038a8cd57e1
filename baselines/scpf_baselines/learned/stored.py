"""Policy files: writing and reading them, and those that ship with the package.

A file has a JSON header and arrays. The weight NAME of its i-th network, or member, is the array "i.NAME".

| Header | Meaning |
|---|---|
| `network` | A key of MARGINAL, PER_SECTOR, or a `TrainedPolicy`'s network |
| `slices` | The indices of the slices that it plays, or None for any |
| `members` | The number of networks: one for all those slices, or one for each |
| `shape` | The slices, sectors and periods that a scenario must have, or None for any |
| `held` | Whether the hold is put around the policy |
| `exploration` | For PER_SECTOR, as in `PerSectorActor` |
"""

from __future__ import annotations

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import safetensors.numpy

from scpf_baselines.learned.forward import Weights
from scpf_baselines.learned.marginal.adaptive import AdaptivePolicy, Calibration
from scpf_baselines.learned.marginal.policy import MarginalPolicy, Measured
from scpf_baselines.learned.per_sector import PerSectorActor
from scpf_baselines.learned.run_files import FORMAT_VERSION, POLICY_FILE, POLICY_FORMAT, Folder, read_arrays
from scpf_baselines.learned.trained import TrainedPolicy
from scpf_env import HoldTarget, ObservationLayout, Policy, Scenario, TeamPolicy, load_scenario
from scpf_env.scenario import ScenarioLike
from scpf_env.support import Array

PRETRAINED = Path(__file__).with_name("pretrained")
GENERALIST = Path(__file__).with_name("generalist")
# By a file's "network", the policy and what it has measured. Other networks are those of a `TrainedPolicy`.
MARGINAL: dict[str, Any] = {"marginal-hold": (MarginalPolicy, Measured), "marginal": (AdaptivePolicy, Calibration)}
PER_SECTOR = "per-sector"  # the "network" of a `PerSectorActor`


class PolicyFile(NamedTuple):
    """The content of a policy file. `others` are the arrays that belong to no member."""

    header: dict[str, Any]
    members: list[Weights]
    others: dict[str, Array]


# Writing


def policy_bytes(policy: TrainedPolicy | MarginalPolicy, scenario: Scenario, *, held: bool = False) -> bytes:
    """Return the content of a policy file. One that is `held` plays under `HoldTarget`."""
    header: dict[str, Any] = {
        "network": _network_of(policy),
        "slices": policy.slices,
        "members": len(policy.members),
        "shape": _shape(scenario),
        "held": held,
    }
    others = {}
    if isinstance(policy, TrainedPolicy):
        others = {"offsets": policy.offsets}
    elif policy.measured:
        others = policy.measured._asdict()
    else:  # it has measured nothing of one network, so it plays any
        header["shape"] = None
        if len(policy.members) == 1 and len(policy.slices) == scenario.num_slices:
            header["slices"] = None
    return _as_bytes(header, policy.members, others)


def per_sector_bytes(
    members: Sequence[Weights], slices: Sequence[int] | None, exploration: str, *, assisted: bool
) -> bytes:
    """Return the content of a policy file with `PerSectorActor`s, which play a network of any size.

    `members` has one network for each of `slices`. If `slices` is None, it has one that plays any slice.
    """
    header = {
        "network": PER_SECTOR,
        "slices": slices,
        "members": len(members),
        "shape": None,
        "held": assisted,
        "exploration": exploration,
    }
    return _as_bytes(header, members, others={})


def _as_bytes(header: dict[str, Any], members: Sequence[Weights], others: dict[str, Array]) -> bytes:
    arrays = dict(others)
    for index, weights in enumerate(members):
        for name, array in weights.items():
            arrays[f"{index}.{name}"] = array
    text = json.dumps({"format": POLICY_FORMAT, "format_version": FORMAT_VERSION} | header)
    return safetensors.numpy.save(arrays, {"scpf": text})


def _network_of(policy: TrainedPolicy | MarginalPolicy) -> str:
    if isinstance(policy, TrainedPolicy):
        return policy.network
    if isinstance(policy, AdaptivePolicy):
        return "marginal"
    return "marginal-hold"


def _shape(scenario: Scenario) -> list[int]:
    return [scenario.num_slices, scenario.num_sectors, scenario.num_periods]


# Reading


def load_policy(folder: Folder, scenario: ScenarioLike) -> dict[str, Policy]:
    """Return the policy of each slice that a run trained, by agent.

    A run on a family, or of PPO or SAC with the network "sector", plays any scenario. Another plays those with as
    many slices, sectors and periods as its own.

    Raises:
        ValueError: if the folder holds no readable policy, or one that cannot play this scenario.
    """
    scenario = load_scenario(scenario)
    file = _read(folder)
    _check_fit(file.header, folder, scenario)
    try:
        _play_once(_policies(file, scenario), scenario)
        policies = _policies(file, scenario)  # new ones, since the first now remember that step
    except (LookupError, TypeError, ValueError):
        raise _damaged(folder) from None
    if not policies:
        raise _damaged(folder)
    return {scenario.agents[v]: policy for v, policy in policies.items()}


def marginal_policy(folder: Folder, scenario: Scenario) -> MarginalPolicy:
    """Return the policy of a run of "marginal", to train further. It may be for a scenario of another shape."""
    file = _read(folder)
    if file.header.get("network") not in MARGINAL:
        raise ValueError(f'init: {str(folder)!r} was trained by PPO or SAC; give a run of the algorithm "marginal"')
    try:
        return _marginal(file, scenario, file.header["slices"] or ())
    except (LookupError, TypeError):
        raise _damaged(folder) from None


def stored_weights(folder: Folder) -> list[Weights]:
    """Return the weights of each of a run's networks."""
    return _read(folder).members


def _read(folder: Folder) -> PolicyFile:
    path = Path(folder).expanduser() / POLICY_FILE
    if not os.path.isfile(path):
        raise ValueError(f"policy: {str(folder)!r} has no {POLICY_FILE}; give a folder that `scpf train` wrote")
    header, arrays = read_arrays(path, POLICY_FORMAT)
    if not all(np.isfinite(array).all() for array in arrays.values()):
        raise _damaged(folder)

    by_member: dict[str, dict[str, Array]] = {}
    for key, array in arrays.items():
        member, _, name = key.rpartition(".")
        by_member.setdefault(member, {})[name] = array
    others = by_member.pop("", {})

    numbers = [str(index) for index in range(len(by_member))]
    if not by_member or by_member.keys() != set(numbers):
        raise _damaged(folder)
    return PolicyFile(header, [by_member[number] for number in numbers], others)


def _check_fit(header: dict[str, Any], folder: Folder, scenario: Scenario) -> None:
    """Refuse a policy that was trained for another shape, or only for slices that the scenario lacks."""
    if header.get("shape", []) not in (None, _shape(scenario)):
        raise ValueError(
            f"policy: {str(folder)!r} was trained with [slices, sectors, periods] = {header.get('shape')}, and this "
            f"scenario has {_shape(scenario)}; use the run's own scenario.toml, or train on a family"
        )
    slices = header.get("slices")
    if isinstance(slices, list) and slices and all(v not in range(scenario.num_slices) for v in slices):
        raise ValueError(
            f"policy: {str(folder)!r} was trained for slice_{slices[0]}, which this scenario lacks; use another"
        )


def _policies(file: PolicyFile, scenario: Scenario) -> dict[int, Policy]:
    """Return by index the policy of each slice that both the file and the scenario have."""
    header = file.header
    slices = header["slices"]
    if slices is None:
        slices = range(scenario.num_slices)

    # Make one policy for all these slices, or one for each.
    policies: list[Policy]
    if header["network"] == PER_SECTOR:
        policies = [_per_sector(header, weights, scenario) for weights in file.members]
    else:
        policy: Policy
        if header["network"] in MARGINAL:
            policy = _marginal(file, scenario, slices)
        else:
            policy = TrainedPolicy(scenario, header["network"], slices, file.members, file.others["offsets"])
        if header.get("held"):
            policy = HoldTarget(scenario, policy)
        policies = [policy]

    if len(policies) == 1:
        policies *= len(slices)
    return {v: policy for v, policy in zip(slices, policies, strict=True) if v < scenario.num_slices}


def _per_sector(header: dict[str, Any], weights: Weights, scenario: Scenario) -> TeamPolicy:
    actor = PerSectorActor(weights, header["exploration"], assisted=header["held"])
    return TeamPolicy(scenario, actor, levels=None, assisted=actor.assisted)


def _marginal(file: PolicyFile, scenario: Scenario, slices: Sequence[int]) -> MarginalPolicy:
    policy_class, measured_class = MARGINAL[file.header["network"]]
    measured = None
    if file.others:
        measured = measured_class(**file.others)
    return policy_class(scenario, slices, file.members, measured)


def _play_once(policies: dict[int, Policy], scenario: Scenario) -> None:
    """Give each policy made-up observations, so that weights that do not fit together fail now and not in a run."""
    layout = ObservationLayout(scenario)
    observations = np.ones((scenario.num_slices, layout.size), np.float32)
    observations[:, layout["identity"]] = np.eye(scenario.num_slices)
    for policy in dict.fromkeys(policies.values()):
        own_slices = [v for v in policies if policies[v] is policy]
        policy(observations[own_slices])


def _damaged(folder: Folder) -> ValueError:
    return ValueError(f"{Path(folder) / POLICY_FILE} is damaged: its weights do not form a policy; copy it again")


# The policies that ship


def pretrained_folder(scenario: ScenarioLike) -> Path:
    """Return the run that ships for a built-in scenario, which may have another name and description."""
    scenario = load_scenario(scenario)
    names = sorted(path.parent.name for path in PRETRAINED.glob(f"*/{POLICY_FILE}"))
    for name in names:
        built_in = load_scenario(name).replace(name=scenario.name, description=scenario.description)
        if built_in == scenario:
            return PRETRAINED / name
    raise ValueError(f"policy: pretrained exists only for {', '.join(names)}, unchanged; use `scpf train` for others")


def pretrained(scenario: Scenario) -> dict[str, Policy]:
    return load_policy(pretrained_folder(scenario), scenario)


def has_pretrained(scenario: Scenario) -> bool:
    try:
        pretrained_folder(scenario)
    except ValueError:
        return False
    return True


def generalist(scenario: Scenario) -> dict[str, Policy]:
    return load_policy(GENERALIST, scenario)
