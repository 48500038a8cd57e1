"""Models of Stable-Baselines3 and sb3-contrib as policies. Those libraries are imported only to open a file."""

from __future__ import annotations

import copy
import functools
import inspect
import os
import pickle
import re
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Literal, Protocol

import numpy as np
from gymnasium import spaces

from scpf_env import HoldTarget, ObservationLayout, Policy, Scenario, TeamPolicy
from scpf_env.envs import SECTOR_LAYOUT, assisted_space, expand, sector_space
from scpf_env.support import Array

OWN_FUNCTION = "score it with a function of your own that does the same as its wrappers did, around model.predict"


class Predictor(Protocol):
    """A model, or its `policy`."""

    def predict(self, *args: Any, **kwargs: Any) -> Any: ...


class Normalizer(Protocol):
    """A `VecNormalize`."""

    def normalize_obs(self, obs: Any) -> Any: ...


def is_sb3(thing: object) -> bool:
    """Whether this is a model, its `policy`, or the method `predict` of either."""
    thing = _owner(thing)
    from_sb3 = any(base.__module__.startswith("stable_baselines3.") for base in type(thing).__mro__)
    return from_sb3 and hasattr(type(thing), "predict")


class SB3Model:
    """A model of Stable-Baselines3 or sb3-contrib, for wherever a policy is named.

    A model or a .zip can also be given as it is; this class is for saying where its statistics are. The model acts
    deterministically, and keeps its recurrent state through an episode. The bounds of its actions stand for admitting
    no one and everyone. Unless it is given to a slice by name, it plays the slices that it was last trained as. One
    with `Discrete` actions on the observations of `sector_env` or `SectorVecEnv` plays every agent of a team, on a
    network of any size. Its observation space shows whether it was trained with `assisted=True`, and so it is played.

    A model records its last observation. If that shows a change which cannot be repeated here, the model is refused.

    Args:
        model: a model, or the path of its .zip. **Opening a .zip or a .pkl runs the code that is pickled in it.**
        vec_normalize: the `VecNormalize` that it was trained in, or the path of its .pkl, or False if it was trained
            on raw observations. By default it is the model's own, or for NAME.zip the file NAME_vecnormalize.pkl or
            the one that `CheckpointCallback` wrote with it. The files vecnormalize.pkl and vec_normalize.pkl, beside
            it, in the folder NAME or in rl_zoo3's folder for the id, count only if they were saved at the same step.

    Examples:
        >>> import scpf_agents, scpf_baselines, stable_baselines3
        >>> stable_baselines3.PPO("MlpPolicy", scpf_agents.SectorVecEnv("tiny", 1)).save("untrained.zip")
        >>> model = scpf_baselines.SB3Model("untrained.zip", vec_normalize=False)
        >>> scpf_baselines.evaluate("tiny", model, runs=2, steps=9, nash_conv=False).score.shape
        (2,)
    """

    def __init__(
        self,
        model: Predictor | str | os.PathLike[str],
        vec_normalize: Normalizer | str | os.PathLike[str] | Literal[False] | None = None,
    ) -> None:
        self._path = Path(model).expanduser() if isinstance(model, str | os.PathLike) else None
        if self._path is None and not is_sb3(model):
            raise ValueError(f"model must be a Stable-Baselines3 model or the path of its .zip, not {model!r:.60}")
        self._model, self._vec_normalize = _owner(model), vec_normalize
        self.label = type(self._model).__name__ if self._path is None else str(model)

    def players(self, scenario: Scenario, *, any_slice: bool = False) -> dict[str, Policy]:
        """Its policy for each slice that it was trained as, or with `any_slice` for all."""
        network, record = self._loaded
        layout, actions = ObservationLayout(scenario), network.action_space
        is_team = isinstance(actions, spaces.Discrete)
        views = (sector_space(), sector_space(True)) if is_team else (layout.space(), assisted_space(layout.space()))
        assisted = self._check_spaces(scenario, views)
        are_raw = functools.partial(_are_raw, parts=SECTOR_LAYOUT if is_team else layout, assisted=assisted)
        playing: Policy = _Playing(network, self._statistics(are_raw), lowest=-1 if assisted else 0)
        if is_team:
            return dict.fromkeys(scenario.agents, TeamPolicy(scenario, playing, int(actions.n), assisted=assisted))
        seen = (record.get(key) for key in ("_last_obs", "_last_original_obs"))
        raw = next((rows for rows in seen if rows is not None and are_raw(rows)), None)
        slices = range(scenario.num_slices) if any_slice or raw is None else np.unique(layout.slice_index(raw))
        playing = HoldTarget(scenario, playing, assisted=True) if assisted else playing
        return {scenario.agents[v]: playing for v in slices}

    @functools.cached_property
    def _loaded(self) -> tuple[Any, dict[str, Any]]:
        """The network, and the model's attributes."""
        if self._path is not None:
            return _open_model(self._path)
        return getattr(self._model, "policy", self._model), vars(self._model)

    def _check_spaces(self, scenario: Scenario, views: tuple[spaces.Box, spaces.Box]) -> bool:
        """Whether it was trained on the second of the plain and the assisted view."""
        observations, actions = self._loaded[0].observation_space, self._loaded[0].action_space
        expected = views[assisted := observations.shape == views[1].shape]
        if observations.shape != expected.shape:
            raise self._error(
                f"takes observations of shape {observations.shape}, and for its actions they have {expected.shape} "
                f"here, or {views[1].shape} with assisted=True; "
                f"use the scenario that it was trained on, or {OWN_FUNCTION}"
            )
        if not all(np.array_equal(getattr(observations, end), getattr(expected, end)) for end in ("low", "high")):
            raise self._error(f"was trained on observations with other bounds than the game's; {OWN_FUNCTION}")
        is_box = isinstance(actions, spaces.Box) and actions.shape == (scenario.num_sectors,) and actions.is_bounded()
        if not is_box and not (isinstance(actions, spaces.Discrete) and actions.start == 0):
            raise self._error(f"has actions {actions}, not a bounded number for each sector; {OWN_FUNCTION}")
        return assisted

    def _statistics(self, are_raw: Callable[[Array], bool]) -> Normalizer | None:
        """What normalizes observations as in training, or None if they were raw."""
        given, record = self._vec_normalize, self._loaded[1]
        if given is False:
            return None
        last, original = record.get("_last_obs"), record.get("_last_original_obs")
        is_raw = ("_last_obs" in record and original is None) if last is None else are_raw(last)
        found: Any = record.get("_vec_normalize_env") if given is None else given
        if found is None and is_raw:
            return None
        if found is None and last is not None and (original is None or not are_raw(original)):
            raise self._error(f"was trained on observations that a wrapper had changed; {OWN_FUNCTION}")
        if found is None and self._path is not None:
            found = _statistics_beside(self._path, last)
        if found is None:
            save = "" if self._path is None else f"save them as {self._path.with_suffix('')}_vecnormalize.pkl, or "
            near = next(iter(_general_names(self._path)), None) if self._path else None
            raise self._error(
                f"{'may have been' if last is None else 'was'} trained in a VecNormalize, whose statistics are not "
                f"with it; {save}pass scpf_baselines.SB3Model(model, vec_normalize=...), with False if there was none"
                + (
                    f". {near} may be from another step or model; to use it, pass vec_normalize={str(near)!r}"
                    if near
                    else ""
                )
            )
        found = _open_statistics(Path(found).expanduser()) if isinstance(found, str | os.PathLike) else found
        self._check_statistics(found, are_raw, is_raw=is_raw and last is not None)
        return found

    def _check_statistics(self, statistics: Any, are_raw: Callable[[Array], bool], *, is_raw: bool) -> None:
        if not hasattr(type(statistics), "normalize_obs"):
            raise ValueError(f"vec_normalize must be a VecNormalize, its file or False, not {statistics!r:.60}")
        network, record = self._loaded
        if statistics.observation_space.shape != network.observation_space.shape:
            raise self._error("was given statistics of observations of another shape; give those saved with it")
        if (raw := vars(statistics).get("old_obs")) is not None and not are_raw(raw):
            raise self._error(f"was trained on observations that another wrapper had changed too; {OWN_FUNCTION}")
        if statistics.norm_obs and is_raw:
            raise self._error("was trained on raw observations, but comes with a VecNormalize; pass it without")
        if not statistics.norm_obs and not is_raw and record.get("_last_obs") is not None:
            raise self._error(f"was trained on observations that its VecNormalize does not make; {OWN_FUNCTION}")
        if statistics.norm_obs and statistics.obs_rms.count < 1 <= record.get("num_timesteps", 0):
            raise self._error("comes with a new VecNormalize; load the one that it was trained in")

    def _error(self, problem: str) -> ValueError:
        return ValueError(f"policy: {self.label} {problem}")


class _Playing:
    """A network at play: numbers from `lowest` to 1 for rows of slices' observations, or levels for teams'."""

    _lowest = 0

    def __init__(self, network: Any, statistics: Normalizer | None, lowest: int) -> None:
        self._network, self._statistics, self._lowest = network, statistics, lowest
        self._state: tuple[Array, ...] | None = None

    def reset(self, seeds: Array) -> None:
        self._state = None

    def __call__(self, observations: Array, /) -> Array:
        observations, space = np.asarray(observations), self._network.action_space
        rows = observations.reshape(-1, observations.shape[-1])
        rows = rows if self._statistics is None else self._statistics.normalize_obs(rows)
        actions, self._state = self._network.predict(rows, state=self._state, deterministic=True)
        actions = actions.reshape(*observations.shape[:-1], *space.shape)
        if isinstance(space, spaces.Discrete):
            return actions
        return self._lowest + (1 - self._lowest) * (actions - space.low) / (space.high - space.low)

    def __deepcopy__(self, memo: dict[int, Any]) -> _Playing:
        """Copies share the network, and have a state of their own, since a call replaces it."""
        return copy.copy(self)


def _owner(thing: Any) -> Any:
    return thing.__self__ if inspect.ismethod(thing) and thing.__name__ == "predict" else thing


def _are_raw(observations: Array, parts: Mapping[str, slice], assisted: bool) -> bool:
    """The game's observations have a positive share, a clock on the unit circle, and nothing else below 0."""
    observations = expand(observations) if assisted else observations
    rest = np.delete(observations, parts["time_of_day"], axis=-1)
    clock = np.linalg.norm(observations[..., parts["time_of_day"]], axis=-1)
    return bool(np.allclose(clock, 1, atol=1e-5) and (rest >= 0).all() and observations[..., parts["share"]].all())


def _open_model(path: Path) -> tuple[Any, dict[str, Any]]:
    """Rebuild the network alone, which is done alike for every algorithm."""
    if not path.is_file():
        raise ValueError(f"policy file {str(path)!r} not found; check the path")
    damaged = f"policy: {str(path)!r} is not a whole Stable-Baselines3 model; give a file that model.save() wrote"
    try:
        with zipfile.ZipFile(path) as archive:
            if not {"data", "policy.pth"} <= set(archive.namelist()):
                raise ValueError(damaged)
        from stable_baselines3.common.save_util import load_from_zip_file

        data, weights, _ = load_from_zip_file(path, device="cpu")
    except zipfile.BadZipFile:
        raise ValueError(damaged) from None
    except ModuleNotFoundError as error:
        module = str(error.name).partition(".")[0]
        fix = f"pip install {module}" if module in ("stable_baselines3", "sb3_contrib") else "make it importable"
        raise ModuleNotFoundError(f"policy: {str(path)!r} needs {module}; {fix}", name=error.name) from None
    if data is None or not {"policy_class", "policy_kwargs", "observation_space", "action_space"} <= data.keys():
        raise ValueError(f"policy: {str(path)!r} names classes that cannot be found; load it yourself, and pass that")
    settings = dict(data["policy_kwargs"]) | ({"use_sde": True} if data.get("use_sde") else {})
    if any("lr_schedule" in inspect.signature(base.__init__).parameters for base in data["policy_class"].__mro__):
        settings["lr_schedule"] = lambda _: 0.0
    network = data["policy_class"](data["observation_space"], data["action_space"], **settings)
    network.load_state_dict(weights["policy"])
    return network, data


def _statistics_beside(model: Path, last: Array | None) -> Normalizer | None:
    """A file with a general name may be another model's, so it must reproduce this one's last observation."""
    checkpoint = re.sub(r"_(\d+_steps)$", r"_vecnormalize_\1", model.stem)
    for name in sorted({f"{model.stem}_vecnormalize", checkpoint} - {model.stem}):
        if (path := model.with_name(f"{name}.pkl")).is_file():
            return _open_statistics(path)
    if last is None:
        return None
    for statistics in map(_open_statistics, _general_names(model)):
        raw = np.asarray(vars(statistics).get("old_obs"))
        if raw.shape == last.shape and np.allclose(statistics.normalize_obs(raw), last, atol=1e-5):
            return statistics
    return None


def _general_names(model: Path) -> list[Path]:
    """Files of statistics near a model. rl_zoo3 keeps its own in a folder that is named after the id."""
    folders = (model.parent, model.with_suffix(""), *sorted(model.parent.glob("*SliceVs*")))
    paths = (folder / name for folder in folders for name in ("vecnormalize.pkl", "vec_normalize.pkl"))
    return [path for path in paths if path.is_file()]


def _open_statistics(path: Path) -> Any:
    try:
        statistics = pickle.loads(path.read_bytes())
    except (OSError, EOFError, pickle.UnpicklingError) as error:
        statistics = error
    if not hasattr(type(statistics), "normalize_obs"):
        raise ValueError(f"{str(path)!r} is not a file that VecNormalize.save() wrote: {statistics!s:.80}")
    return statistics
