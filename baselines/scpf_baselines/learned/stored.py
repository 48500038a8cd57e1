"""Policy files: writing and reading them, and those that ship with the package."""

from __future__ import annotations

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, cast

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


def _shape(scenario: Scenario) -> list[int]:
    return [scenario.num_slices, scenario.num_sectors, scenario.num_periods]


def policy_bytes(policy: TrainedPolicy | MarginalPolicy, scenario: Scenario, *, held: bool = False) -> bytes:
    """The content of a policy file. One that is `held` plays under `HoldTarget`.

    A policy for any network has no `shape`, and if it plays all slices no `slices`.
    """
    header: dict[str, Any] = {"format": POLICY_FORMAT, "format_version": FORMAT_VERSION}
    header["network"] = "marginal" if isinstance(policy, AdaptivePolicy) else "marginal-hold"
    header |= {"slices": policy.slices, "members": len(policy.members), "shape": _shape(scenario), "held": held}
    arrays = {f"{i}.{name}": array for i, weights in enumerate(policy.members) for name, array in weights.items()}
    if isinstance(policy, TrainedPolicy):
        header["network"], arrays["offsets"] = policy.network, policy.offsets
    elif policy.measured:
        arrays |= policy.measured._asdict()
    else:
        plays_all = len(policy.members) == 1 and len(policy.slices) == scenario.num_slices
        header |= {"shape": None, "slices": None if plays_all else policy.slices}
    return safetensors.numpy.save(arrays, {"scpf": json.dumps(header)})


def per_sector_bytes(
    members: Sequence[Weights], slices: Sequence[int] | None, exploration: str, *, assisted: bool
) -> bytes:
    """Return the content of a policy file with `PerSectorActor`s, which play a network of any size.

    `members` has one network for each of `slices`. If `slices` is None, it has one that plays any slice.
    """
    header = {
        "format": POLICY_FORMAT,
        "format_version": FORMAT_VERSION,
        "network": PER_SECTOR,
        "slices": slices,
        "members": len(members),
        "shape": None,
        "held": assisted,
        "exploration": exploration,
    }
    arrays = {f"{i}.{name}": array for i, weights in enumerate(members) for name, array in weights.items()}
    return safetensors.numpy.save(arrays, {"scpf": json.dumps(header)})


def _per_sector_policies(scenario: Scenario, header: dict[str, Any], members: list[Weights]) -> dict[int, Policy]:
    """Return a policy for each slice of the file, by index."""
    assisted = header["held"]
    policies: list[Policy] = []
    for weights in members:
        actor = PerSectorActor(weights, header["exploration"], assisted=assisted)
        policies.append(TeamPolicy(scenario, actor, levels=None, assisted=assisted))
    if header["slices"] is None:
        return dict.fromkeys(range(scenario.num_slices), policies[0])
    return dict(zip(header["slices"], policies, strict=True))


def _read(folder: Folder) -> tuple[dict[str, Any], list[Weights], dict[str, Array]]:
    """A policy file's header, the weights of each member, and its other arrays."""
    path = Path(folder).expanduser() / POLICY_FILE
    if not os.path.isfile(path):
        raise ValueError(f"policy: {str(folder)!r} has no {POLICY_FILE}; give a folder that `scpf train` wrote")
    header, arrays = read_arrays(path, POLICY_FORMAT)
    members: dict[str, dict[str, Array]] = {}
    for key, array in arrays.items():
        member, _, name = key.rpartition(".")
        members.setdefault(member, {})[name] = array
    others, numbers = members.pop("", {}), [str(index) for index in range(len(members))]
    if members.keys() != set(numbers) or not members or not all(np.isfinite(a).all() for a in arrays.values()):
        raise _damaged(folder)
    return header, [members[number] for number in numbers], others


def _policy(
    scenario: Scenario, kind: str, slices: Sequence[int], members: list[Weights], others: dict[str, Array]
) -> TrainedPolicy | MarginalPolicy:
    if kind in MARGINAL:
        policy, measured = MARGINAL[kind]
        return policy(scenario, slices, members, measured(**others) if others else None)
    return TrainedPolicy(scenario, kind, slices, members, others["offsets"])


def _damaged(folder: Folder) -> ValueError:
    return ValueError(f"{Path(folder) / POLICY_FILE} is damaged: its weights do not form a policy; copy it again")


def load_policy(folder: Folder, scenario: ScenarioLike) -> dict[str, Policy]:
    """The policy of each slice that a run trained, by agent.

    A run on a family, or of PPO or SAC with the network "sector", plays any scenario. Another plays those with as
    many slices, sectors and periods as its own.

    Raises:
        ValueError: if the folder holds no readable policy, or one for a scenario of another shape.
    """
    scenario, (header, members, others) = load_scenario(scenario), _read(folder)
    if header.get("shape", []) not in (None, _shape(scenario)):
        raise ValueError(
            f"policy: {str(folder)!r} was trained with [slices, sectors, periods] = {header.get('shape')}, and this "
            f"scenario has {_shape(scenario)}; use the run's own scenario.toml, or train on a family"
        )
    trained = header.get("slices")
    if isinstance(trained, list) and trained and all(v not in range(scenario.num_slices) for v in trained):
        raise ValueError(
            f"policy: {str(folder)!r} was trained for slice_{trained[0]}, which this scenario lacks; use another"
        )
    layout = ObservationLayout(scenario)
    trial = np.ones((scenario.num_slices, layout.size), np.float32)
    trial[:, layout["identity"]] = np.eye(scenario.num_slices)
    try:
        slices = range(scenario.num_slices) if header["slices"] is None else header["slices"]
        played = [v for v in slices if v < scenario.num_slices]
        if header["network"] == PER_SECTOR:
            for tried in _per_sector_policies(scenario, header, members).values():
                tried(trial)
            by_slice = _per_sector_policies(scenario, header, members)
            if played:
                return {scenario.agents[v]: by_slice[v] for v in played}
        policy = _policy(scenario, header["network"], slices, members, others)
        _policy(scenario, header["network"], slices, members, others)(trial[played])
        if played:
            player = HoldTarget(scenario, policy) if header.get("held") else policy
            return {scenario.agents[v]: player for v in played}
    except (LookupError, TypeError, ValueError):
        pass
    raise _damaged(folder)


def marginal_policy(folder: Folder, scenario: Scenario) -> MarginalPolicy:
    """The policy of a run of the algorithm "marginal", to train further. It may be for a scenario of another shape."""
    header, members, others = _read(folder)
    if header.get("network") not in MARGINAL:
        raise ValueError(f'init: {str(folder)!r} was trained by PPO or SAC; give a run of the algorithm "marginal"')
    try:
        return cast(MarginalPolicy, _policy(scenario, header["network"], header["slices"] or (), members, others))
    except (LookupError, TypeError):
        raise _damaged(folder) from None


def stored_weights(folder: Folder) -> list[Weights]:
    """A run's networks."""
    return _read(folder)[1]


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


def generalist(scenario: Scenario) -> dict[str, Policy]:
    return load_policy(GENERALIST, scenario)
