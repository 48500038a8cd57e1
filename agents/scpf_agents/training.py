"""`train`: from settings to a finished run folder."""

from __future__ import annotations

import importlib.metadata
import os
import platform
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from scpf_agents.run_folder import OPPONENTS, RunFolder
from scpf_agents.session import Session, TrainingStatus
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
from scpf_baselines.policies import BASELINES, PolicyLike, assign, parse_policy
from scpf_baselines.rules import nash, period_nash
from scpf_env import Family, Scenario, load_scenario
from scpf_env.envs import OpponentFactory
from scpf_env.scenario import FamilyLike, ScenarioLike, load_scenario_or_family

PACKAGES = ("scpf-env", "stable-baselines3", "torch", "numpy", "numba", "gymnasium")
MAY_CHANGE = ("steps", "minutes", "threads")  # when a run is resumed
CUSTOM = "custom"  # how opponents are recorded if they are neither a name nor a run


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
    """Train the slices' admission policies, and write a run folder.

    Args:
        scenario: a scenario or a family; by default `paper-game`, or that of the run being resumed. A policy that is
            trained on a family plays any network.
        out: the run folder; by default `runs/SCENARIO-seedSEED`.
        opponents: in the mode "single", who plays the other slices: anything that `evaluate` takes as a policy. By
            default the equilibrium. Only a name or a run is stored; give anything else again to resume.
        init: "generalist", "pretrained" or a run of the algorithm "marginal", whose policy to fine-tune. Training
            starts from exactly that policy, or from its weights if it cannot play this game.
        resume: go on from the run in `out`, if there is one. What is not given is read from it, and only the budget
            and `threads` may differ.
        overwrite: replace the run in `out`.
        progress: called after every rollout.
        **settings: see `TrainingSettings`.

    Raises:
        ValueError: for bad settings, or an `out` that is in use or holds other work. Nothing is then changed.

    Examples:
        >>> import scpf_agents
        >>> status = scpf_agents.train("tiny", "runs/example", steps=2048)  # far too few steps, but quick
        >>> status.steps, status.agents
        (2048, ['slice_0', 'slice_1'])
    """
    if resume and overwrite:
        raise ValueError("resume and overwrite exclude each other; give one")
    game = None if scenario is None else load_scenario_or_family(scenario)
    folder = RunFolder(_default_out(game, settings) if out is None else out)
    if resume and folder.is_started():
        with folder.locked():
            game, chosen, record = _stored(folder, game, settings)
            players = _stored_opponents(folder, game, record, opponents)
            if init is not None and os.fspath(init) != record.get("init"):
                raise ValueError("init: the run was started from another policy; leave it out to resume")
            checkpoint = folder.read_checkpoint()
            has_policy = chosen.algorithm == "marginal" and (folder.path / POLICY_FILE).exists()
            source = folder.path if has_policy else record.get("init")
            start = _start(game, source) if source else None
            return Session(folder, record, game, chosen, players, checkpoint, start).run(progress)
    if resume and game is None:
        raise ValueError(f"out: there is no run to resume in {str(folder.path)!r}; check the path")

    game = game or load_scenario()
    start = None if init is None else _start(game, init)
    inherited = {"hidden": len(start.members[0]["local"])} if start else {}
    chosen = TrainingSettings.for_scenario(game, inherited | settings)
    if start and (chosen.algorithm, chosen.hidden) != ("marginal", inherited["hidden"]):
        raise ValueError('init: fine-tuning keeps the algorithm "marginal" and the size of the network; leave them out')
    folder.check_free(overwrite=overwrite or resume)
    label, players, copy = _opponents(game, chosen, opponents)
    if settings.get("shared_credit") is not None and (chosen.algorithm, chosen.network) != ("ppo", "mlp"):
        warnings.warn('shared_credit has no effect here: only "ppo" with the network "mlp" uses it', stacklevel=2)
    record = {"scenario": game.name, "opponents": label, "versions": _versions(), "resumed_at": []}
    record["init"] = None if init is None else os.fspath(init)
    if start:  # a name or a path does not say which weights it stood for
        record["init_fingerprint"] = fingerprint_of([start.members, start.measured])
    if label == CUSTOM and opponents is not None and isinstance(game, Scenario):
        record["opponents_fingerprint"] = action_fingerprint(opponents, game)
    with folder.locked():
        folder.check_free(overwrite=overwrite or (resume and not folder.is_started()))  # another may have been quicker
        session = Session(folder, record, game, chosen, players, (0, 0.0, {}), start)
        folder.start(session.record(), game, copy)
        return session.run(progress)


def _default_out(scenario: Scenario | Family | None, settings: dict[str, Any]) -> Path:
    name = (scenario or load_scenario()).name or "scenario"
    plain = "".join(c if c.isalnum() or c in "-_" else "-" for c in f"{name[:60]}-seed{settings.get('seed', 0)}")
    return Path("runs", plain)


def _start(game: Scenario | Family, init: Folder) -> MarginalPolicy:
    """The policy to fine-tune."""
    scenario = game.draw(0) if isinstance(game, Family) else game
    is_name = isinstance(init, str) and init in BASELINES
    folder = parse_policy(init).run_folder(scenario) if is_name else init
    if not isinstance(folder, str | os.PathLike):
        raise ValueError(f'init must be "generalist", "pretrained" or a run folder, not {init!r:.60}')
    return marginal_policy(folder, scenario)


def _versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: importlib.metadata.version(name) for name in PACKAGES}


def _stored(
    folder: RunFolder, scenario: Scenario | Family | None, given: dict[str, Any]
) -> tuple[Scenario | Family, TrainingSettings, dict[str, Any]]:
    """The scenario, settings and record of a run to resume, after checking that what was given agrees with them."""
    record, own = read_run(folder.path), load_scenario_or_family(folder.path / SCENARIO_FILE)
    if not isinstance(record.get("settings"), dict) or not {"scenario", "opponents", "resumed_at"} <= record.keys():
        raise ValueError(f"{folder.path / RUN_FILE} is damaged: it lacks the run's settings; copy it again")
    if scenario is not None and scenario != own:
        raise ValueError(f"scenario: the run in {str(folder.path)!r} has another; leave it out to resume that run")
    budget = {"steps": None, "minutes": None} if given.get("steps") or given.get("minutes") else {}
    before = TrainingSettings.for_scenario(own, record["settings"])
    settings = TrainingSettings.for_scenario(own, record["settings"] | budget | given)
    for name, value in before:
        if name not in MAY_CHANGE and getattr(settings, name) != value:
            raise ValueError(f"{name}: the run was started with {value!r}; leave it out to resume, or use a new folder")
    if (settings.steps, settings.minutes) != (before.steps, before.minutes):
        steps, seconds, _ = folder.read_checkpoint()
        if settings.progress(steps, seconds) == 1:
            spent = f"{steps} steps and {seconds / 60:.3g} minutes"
            raise ValueError(f"steps or minutes: the run has already spent {spent}; give more, or leave the budget out")
    return own, settings, record


def _opponents(
    scenario: Scenario | Family, settings: TrainingSettings, opponents: Any
) -> tuple[str | None, Any, bytes | None]:
    """How to record the opponents, their policies, and the file to keep if they come from another run."""
    if settings.mode != "single":
        if opponents is not None:
            raise ValueError(f"opponents: in the mode {settings.mode!r} all slices learn; name one agent to train")
        return None, None, None
    if isinstance(scenario, Family):
        return "nash", _equilibria(opponents), None
    spec = parse_policy("nash" if opponents is None else opponents)
    players = assign(scenario, spec)
    if source := spec.run_folder(scenario):
        return OPPONENTS, players, (source / POLICY_FILE).read_bytes()
    return spec.name or CUSTOM, players, None


def _equilibria(given: PolicyLike | None) -> OpponentFactory:
    if given is not None and parse_policy(given).name != "nash":
        raise ValueError("opponents: in a family the others play each draw's equilibrium; leave them out")
    return OpponentFactory(nash)


def _stored_opponents(folder: RunFolder, scenario: Scenario | Family, record: dict[str, Any], given: Any) -> Any:
    label = record["opponents"]
    if label is None:
        if given is not None:
            raise ValueError("opponents: all slices of the run learn; leave them out to resume")
        return None
    if isinstance(scenario, Family):
        return _equilibria(given)
    if label not in (OPPONENTS, *BASELINES):  # never text from the folder that would run code
        if given is None:
            raise ValueError("opponents: the run's own could not be stored; pass them again to resume")
        return assign(scenario, given)
    if given is not None:
        spec = parse_policy(given)
        source, copy = spec.run_folder(scenario), folder.path / OPPONENTS / POLICY_FILE
        if source and label == OPPONENTS:
            same = (source / POLICY_FILE).read_bytes() == copy.read_bytes()
        else:
            same = spec.name == label
        if not same:
            raise ValueError("opponents: the run was started with others; leave them out to resume")
    if label == "nash" and record["format_version"] == 1:  # which then meant each period's own equilibrium
        return period_nash(scenario)
    return assign(scenario, folder.path / OPPONENTS if label == OPPONENTS else label)
