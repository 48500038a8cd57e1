"""Finding the `VecNormalize` that a model was trained in, and making sure that it is the right one."""

from __future__ import annotations

import math
import os
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np

from scpf_baselines.learned.sb3_files import OpenedModel, open_statistics
from scpf_env.support import Array

OWN_FUNCTION = "score it with evaluate(env, model), in an environment like the one that it was trained in"
PASS_THEM = "pass scpf_baselines.SB3Model(model, vec_normalize=...), with False if there was none"


class Normalizer(Protocol):
    """A `VecNormalize`."""

    def normalize_obs(self, obs: Any) -> Any: ...


GivenStatistics: TypeAlias = Normalizer | str | os.PathLike[str] | Literal[False] | None
AreRaw: TypeAlias = Callable[[Array], bool]
"""Says whether observations are as the environment gave them, unchanged by any wrapper."""


def find_statistics(model: OpenedModel, given: GivenStatistics, are_raw: AreRaw) -> Normalizer | None:
    """Return what normalizes observations as in training, or None if the model was trained on raw ones.

    Raises:
        ValueError: if the model's observations were changed in a way that cannot be repeated.
    """
    if given is False:
        return None
    statistics: Any = given
    if given is None:
        statistics = model.attributes.get("_vec_normalize_env")
    if statistics is None:
        statistics = _search(model, are_raw)
    elif isinstance(statistics, str | os.PathLike):
        statistics = open_statistics(Path(statistics).expanduser())
    if statistics is not None:
        _check_statistics(model, statistics, are_raw)
    return statistics


def _search(model: OpenedModel, are_raw: AreRaw) -> Normalizer | None:
    """Return the statistics of a model that came with none, or None if it needs none."""
    last = model.last_observations
    original = model.last_original_observations

    # See what its last observations say of its training.
    if last is not None:
        if are_raw(last):
            return None
        if original is None or not are_raw(original):
            raise model.error(f"was trained on observations that a wrapper had changed; {OWN_FUNCTION}")
    elif "_last_obs" in model.attributes and original is None:
        return None

    # It was trained in a VecNormalize, or may have been.
    if model.path is not None:
        statistics = _statistics_beside(model, model.path)
        if statistics is not None:
            return statistics
    if last is None and "buffer_size" in model.attributes:
        # Off-policy algorithms keep original observations in any case, so those are no sign of a VecNormalize.
        warnings.warn(
            f"{model.label} was given a new environment, which erased the record of its observations, so it is played "
            f"on raw ones. If it was trained in a VecNormalize, {PASS_THEM}",
            stacklevel=2,
        )
        return None
    raise _missing_statistics(model)


def _missing_statistics(model: OpenedModel) -> ValueError:
    verb = "was"
    if model.last_observations is None:
        verb = "may have been"
    problem = f"{verb} trained in a VecNormalize, whose statistics are not with it"
    if model.path is None:
        return model.error(f"{problem}; {PASS_THEM}")

    message = f"{problem}; save them as {_without_zip(model.path)}_vecnormalize.pkl, or {PASS_THEM}"
    for path in _files_with_general_names(model.path)[:1]:
        message += f". {path} may be from another step or model; to use it, pass vec_normalize={str(path)!r}"
    return model.error(message)


def _statistics_beside(model: OpenedModel, model_path: Path) -> Normalizer | None:
    """Return the statistics in a file that is named after the model, or in one nearby that is shown to be its own."""
    name = _without_zip(model_path).name
    checkpoint_name = re.sub(r"_(\d+_steps)$", r"_vecnormalize_\1", name)  # as CheckpointCallback writes it
    for stem in sorted({f"{name}_vecnormalize", checkpoint_name} - {name}):
        path = model_path.with_name(f"{stem}.pkl")
        if path.is_file():
            statistics = open_statistics(path)
            _check_same_step(model, statistics, path)
            return statistics

    for path in _files_with_general_names(model_path):
        statistics = open_statistics(path)
        if _reproduces_last_observations(model, statistics):
            return statistics
    return None


def _without_zip(model_path: Path) -> Path:
    """Return the name that was given to `model.save`, in which any other suffix is part of the name."""
    if model_path.suffix.lower() == ".zip":
        return model_path.with_suffix("")
    return model_path


def _files_with_general_names(model_path: Path) -> list[Path]:
    """Return the files of statistics near a model. rl_zoo3 keeps its own in a folder that is named after the id."""
    folders = (model_path.parent, _without_zip(model_path), *sorted(model_path.parent.glob("*Vs*")))
    paths = [folder / name for folder in folders for name in ("vecnormalize.pkl", "vec_normalize.pkl")]
    return [path for path in paths if path.is_file()]


def _reproduces_last_observations(model: OpenedModel, statistics: Any) -> bool:
    last = model.last_observations
    raw = np.asarray(vars(statistics).get("old_obs"))
    if last is None or raw.shape != last.shape:
        return False
    return np.allclose(statistics.normalize_obs(raw), last, atol=1e-5)


def _check_same_step(model: OpenedModel, statistics: Any, path: Path) -> None:
    """Refuse statistics that are older than the model, and warn of any others that are not shown to be of its step."""
    if not statistics.norm_obs or _reproduces_last_observations(model, statistics):
        return
    counted = int(statistics.obs_rms.count)
    override = f"to use them anyway, pass scpf_baselines.SB3Model(model, vec_normalize={str(path)!r})"
    if counted < model.timesteps:
        raise model.error(
            f"was saved after {model.timesteps} timesteps, but the statistics in {path} are from an earlier step, "
            f"after {counted} observations; save both at the same step, or {override}"
        )

    # Within a step the model's last observations lag by one, so only the count can be compared. The statistics have
    # also counted the observations of the first reset.
    has_same_count = counted == model.timesteps + model.attributes.get("n_envs", 0)
    if has_same_count and (model.last_observations is None or _was_saved_within_a_step(model)):
        return
    warnings.warn(
        f"the statistics in {path} may be from another step or run than {model.label}, which would change how it "
        f"plays; save both at the same step, or {override}",
        stacklevel=2,
    )


def _was_saved_within_a_step(model: OpenedModel) -> bool:
    """Whether a callback saved it, before the algorithm had brought its record of progress up to date."""
    remaining = 1 - model.timesteps / max(model.attributes.get("_total_timesteps", 0), 1)
    return not math.isclose(remaining, model.attributes.get("_current_progress_remaining", remaining), abs_tol=1e-12)


def _check_statistics(model: OpenedModel, statistics: Any, are_raw: AreRaw) -> None:
    """Refuse statistics that cannot be those that the model was trained in."""
    if not hasattr(type(statistics), "normalize_obs"):
        raise ValueError(f"vec_normalize must be a VecNormalize, its file or False, not {statistics!r:.60}")
    if statistics.observation_space.shape != model.network.observation_space.shape:
        raise model.error("was given statistics of observations of another shape; give those saved with it")
    their_input = vars(statistics).get("old_obs")
    if their_input is not None and not are_raw(their_input):
        raise model.error(f"was trained on observations that another wrapper had changed too; {OWN_FUNCTION}")

    if model.last_observations is not None:
        saw_raw = are_raw(model.last_observations)
        if statistics.norm_obs and saw_raw:
            raise model.error("was trained on raw observations, but comes with a VecNormalize; pass it without")
        if not statistics.norm_obs and not saw_raw:
            raise model.error(f"was trained on observations that its VecNormalize does not make; {OWN_FUNCTION}")
    if statistics.norm_obs and statistics.obs_rms.count < 1 <= model.timesteps:
        raise model.error("comes with a new VecNormalize; load the one that it was trained in")
