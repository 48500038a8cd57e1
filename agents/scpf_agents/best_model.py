"""The files in which `ScoreCallback` keeps the best model."""

from __future__ import annotations

import itertools
import time
import warnings
from pathlib import Path

from stable_baselines3.common.base_class import BaseAlgorithm

from scpf_env.envs import VIEW_RECORD

BEST = "best_model"


def save_best(model: BaseAlgorithm, folder: Path) -> None:
    """Make this model the folder's best, with the statistics of its `VecNormalize` if it has one."""
    # Let the file say which slices it learned as, even if no episode has ended yet.
    record = getattr(getattr(model.env, "observation_space", None), VIEW_RECORD, None)
    if record is not None:
        setattr(model, VIEW_RECORD, record | {"time": time.time_ns()})

    # Write under another name first, so that an interruption leaves the last best model whole.
    model_path, statistics_path = _files(folder, "unfinished")
    model.save(model_path)
    statistics = model.get_vec_normalize_env()
    if statistics is None:
        statistics_path.unlink(missing_ok=True)
    else:
        statistics.save(str(statistics_path))
    _rename(folder, "unfinished", BEST)


def set_aside_best(folder: Path) -> None:
    """Give the folder's best model, if it has one, a name that is not in use."""
    best_path = _files(folder, BEST)[0]
    if not best_path.exists():
        return
    names = (f"earlier_{BEST}_{number}" for number in itertools.count(1))
    name = next(name for name in names if not _files(folder, name)[0].exists())
    _rename(folder, BEST, name)
    warnings.warn(
        f"{best_path} was from an earlier training, and may be better than this one's; it is now {name}.zip",
        stacklevel=2,
    )


def _rename(folder: Path, old_name: str, new_name: str) -> None:
    """Rename a model with its statistics. It never inherits those of the model that it replaces."""
    for old, new in zip(_files(folder, old_name), _files(folder, new_name), strict=True):
        if old.exists():
            old.replace(new)
        else:
            new.unlink(missing_ok=True)


def _files(folder: Path, name: str) -> tuple[Path, Path]:
    """Return the paths of a model and of its `VecNormalize`, which `evaluate` finds by this name."""
    return folder / f"{name}.zip", folder / f"{name}_vecnormalize.pkl"
