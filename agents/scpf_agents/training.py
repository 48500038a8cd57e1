"""`train`: from settings to a finished run folder."""

from __future__ import annotations

import importlib.metadata
import os
import platform
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from scpf_agents.opponents import CUSTOM, choose_opponents, stored_opponents
from scpf_agents.run_folder import Checkpoint, Record, RunFolder
from scpf_agents.session import TrainingSession, TrainingStatus
from scpf_agents.settings import TrainingSettings
from scpf_baselines.benchmark import action_fingerprint, fingerprint_of
from scpf_baselines.learned import (
    POLICY_FILE,
    RUN_FILE,
    SCENARIO_FILE,
    Folder,
    MarginalPolicy,
    marginal_policy,
    read_run,
)
from scpf_baselines.policies import BASELINES, PolicyLike, parse_policy
from scpf_env import Family, Scenario, load_scenario
from scpf_env.scenario import FamilyLike, ScenarioLike, load_scenario_or_family

PACKAGES = ("scpf-env", "stable-baselines3", "torch", "numpy", "numba", "gymnasium")  # whose versions a run records
MAY_CHANGE = ("steps", "minutes", "threads")  # when a run is resumed


def train(
    scenario: ScenarioLike | FamilyLike | None = None,
    out: Folder | None = None,
    *,
    opponents: PolicyLike | None = None,
    init: str | Folder | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Callable[[TrainingStatus], None] | None = None,
    **settings: Any,
) -> TrainingStatus:
    """Train the slices' admission policies, and save them in a run folder.

    Args:
        scenario: the scenario or the family to train on. The default is `paper-game`, or that of the run being resumed.
            A policy that is trained on a family can play any network.
        out: the run folder. The default is `runs/SCENARIO-seedSEED`.
        opponents: who plays the other slices in the mode "single", given as anything that `evaluate` takes as a policy.
            By default they play the equilibrium. The run stores its opponents only if they are a name or another run,
            so give any others again when you resume.
        init: a policy to fine-tune, which is "generalist", "pretrained" or a run of the algorithm "marginal". Training
            starts from exactly that policy. If the policy cannot play this game, only its weights are used.
        resume: whether to continue the run in `out`, if there is one. Settings that you leave out are read from that
            run. Only the budget and `threads` may differ from it.
        overwrite: whether to replace the run in `out`.
        progress: a function that is called with a `TrainingStatus` after every rollout.
        **settings: any of the settings that `TrainingSettings` lists.

    Returns:
        The status of the run at its end.

    Raises:
        ValueError: if a setting is invalid, or if `out` is in use or holds other work. Nothing is then changed.

    Examples:
        >>> import scpf_agents
        >>> status = scpf_agents.train("tiny", "runs/example", steps=2048)  # far too few steps, but quick
        >>> status.steps, status.agents
        (2048, ['slice_0', 'slice_1'])
    """
    if resume and overwrite:
        raise ValueError("resume and overwrite exclude each other; give one")
    if scenario is not None:
        scenario = load_scenario_or_family(scenario)
    if out is None:
        out = _default_out(scenario or load_scenario(), settings.get("seed", 0))
    folder = RunFolder(out)

    # Go on from a stored run.
    if resume and folder.is_started():
        with folder.locked():
            return _resume(folder, scenario, settings, opponents, init).run(progress)
    if resume and scenario is None:
        raise ValueError(f"out: there is no run to resume in {str(folder.path)!r}; check the path")

    # Otherwise start a new one. All input is checked before the folder is touched.
    scenario = scenario or load_scenario()
    first_policy = None
    if init is not None:
        first_policy = _policy_to_fine_tune(scenario, init)
    chosen = _new_settings(scenario, settings, first_policy)
    folder.check_free(overwrite=overwrite or resume)
    rivals = choose_opponents(scenario, chosen, opponents)
    if settings.get("shared_credit") is not None and (chosen.algorithm, chosen.network) != ("ppo", "mlp"):
        warnings.warn('shared_credit has no effect here: only "ppo" with the network "mlp" uses it', stacklevel=2)

    record = _new_record(scenario, rivals.label, init)
    if first_policy is not None:  # a name or a path does not say which weights it stood for
        record["init_fingerprint"] = fingerprint_of([first_policy.members, first_policy.measured])
    if rivals.label == CUSTOM and opponents is not None and isinstance(scenario, Scenario):
        record["opponents_fingerprint"] = action_fingerprint(opponents, scenario)

    with folder.locked():
        # Check again, since another process may have been quicker to take the lock.
        folder.check_free(overwrite=overwrite or (resume and not folder.is_started()))
        session = TrainingSession(folder, record, scenario, chosen, rivals.players, Checkpoint.empty(), first_policy)
        folder.start(session.record(), scenario, rivals.policy_file)
        return session.run(progress)


# New runs


def _default_out(scenario: Scenario | Family, seed: object) -> Path:
    """Return runs/SCENARIO-seedSEED, with a hyphen for each character that may not suit a file's name."""
    name = scenario.name or "scenario"
    return Path("runs", re.sub(r"[^\w-]", "-", f"{name[:60]}-seed{seed}"))


def _policy_to_fine_tune(scenario: Scenario | Family, init: Folder) -> MarginalPolicy:
    if isinstance(scenario, Family):
        scenario = scenario.draw(0)
    folder: Folder | None = init
    if isinstance(init, str) and init in BASELINES:
        folder = parse_policy(init).run_folder(scenario)
    if not isinstance(folder, str | os.PathLike):
        raise ValueError(f'init must be "generalist", "pretrained" or a run folder, not {init!r:.60}')
    return marginal_policy(folder, scenario)


def _new_settings(
    scenario: Scenario | Family, given: dict[str, Any], first_policy: MarginalPolicy | None
) -> TrainingSettings:
    """Return the checked settings of a new run. One that fine-tunes a policy takes the size of its network."""
    if first_policy is None:
        return TrainingSettings.for_scenario(scenario, given)
    hidden = len(first_policy.members[0]["local"])
    settings = TrainingSettings.for_scenario(scenario, {"algorithm": "marginal", "hidden": hidden} | given)
    if settings.algorithm != "marginal" or settings.hidden != hidden:
        raise ValueError('init: fine-tuning keeps the algorithm "marginal" and the size of the network; leave them out')
    return settings


def _new_record(scenario: Scenario | Family, opponents: str | None, init: Folder | None) -> Record:
    versions = {"python": platform.python_version()}
    for name in PACKAGES:
        versions[name] = importlib.metadata.version(name)
    if init is not None:
        init = os.fspath(init)
    return {"scenario": scenario.name, "opponents": opponents, "versions": versions, "resumed_at": [], "init": init}


# Stored runs


def _resume(
    folder: RunFolder,
    given_scenario: Scenario | Family | None,
    given_settings: dict[str, Any],
    given_opponents: PolicyLike | None,
    given_init: Folder | None,
) -> TrainingSession:
    """Return a session that goes on from the run in `folder`, after checking that all that was given agrees with it."""
    record = read_run(folder.path)
    scenario = load_scenario_or_family(folder.path / SCENARIO_FILE)
    if not isinstance(record.get("settings"), dict) or not {"scenario", "opponents", "resumed_at"} <= record.keys():
        raise ValueError(f"{folder.path / RUN_FILE} is damaged: it lacks the run's settings; copy it again")
    if given_scenario is not None and given_scenario != scenario:
        raise ValueError(f"scenario: the run in {str(folder.path)!r} has another; leave it out to resume that run")
    settings = _resumed_settings(folder, scenario, record["settings"], given_settings)
    opponents = stored_opponents(folder, scenario, record, given_opponents)
    if given_init is not None and os.fspath(given_init) != record.get("init"):
        raise ValueError("init: the run was started from another policy; leave it out to resume")
    checkpoint = folder.read_checkpoint()

    # "marginal" goes on from its own policy, or from `init` if it was killed before it wrote one.
    first_policy = None
    if settings.algorithm == "marginal" and (folder.path / POLICY_FILE).exists():
        first_policy = _policy_to_fine_tune(scenario, folder.path)
    elif record.get("init"):
        first_policy = _policy_to_fine_tune(scenario, record["init"])
    return TrainingSession(folder, record, scenario, settings, opponents, checkpoint, first_policy)


def _resumed_settings(
    folder: RunFolder, scenario: Scenario | Family, stored: dict[str, Any], given: dict[str, Any]
) -> TrainingSettings:
    """Return the stored settings with those `given`, which may differ only in MAY_CHANGE."""
    before = TrainingSettings.for_scenario(scenario, stored)
    if given.get("steps") or given.get("minutes"):  # a new budget replaces both parts of the old one
        stored = stored | {"steps": None, "minutes": None}
    settings = TrainingSettings.for_scenario(scenario, stored | given)

    for name, value in before:
        if name not in MAY_CHANGE and getattr(settings, name) != value:
            raise ValueError(f"{name}: the run was started with {value!r}; leave it out to resume, or use a new folder")

    has_new_budget = settings.steps != before.steps or settings.minutes != before.minutes
    if has_new_budget:
        checkpoint = folder.read_checkpoint()
        if settings.progress(checkpoint.steps, checkpoint.seconds) == 1:
            spent = f"{checkpoint.steps} steps and {checkpoint.seconds / 60:.3g} minutes"
            raise ValueError(f"steps or minutes: the run has already spent {spent}; give more, or leave the budget out")
    return settings
