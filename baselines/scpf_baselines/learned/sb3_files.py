"""Opening what Stable-Baselines3 saved. That library is imported only here, and only when a file is opened."""

from __future__ import annotations

import inspect
import os
import pickle
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from scpf_env.envs import VIEW_RECORD
from scpf_env.support import Array


@dataclass(frozen=True, eq=False)
class OpenedModel:
    """A model, from a file or from memory.

    Attributes:
        label: what messages call it.
        network: its `policy`.
        attributes: the model's other attributes, as `model.save` stores them. A bare `policy` has none of those.
        path: its .zip, if it came from one.
    """

    label: str
    network: Any
    attributes: dict[str, Any]
    path: Path | None = None

    @property
    def last_observations(self) -> Array | None:
        """What it was last given in training. `set_env` erases that, and so does `load` with an environment."""
        return self.attributes.get("_last_obs")

    @property
    def last_original_observations(self) -> Array | None:
        """Observations from before any `VecNormalize`. On-policy algorithms keep these only if there is one."""
        return self.attributes.get("_last_original_obs")

    @property
    def timesteps(self) -> int:
        return self.attributes.get("num_timesteps", 0)

    @property
    def view_record(self) -> dict[str, Any] | None:
        """The newest `VIEW_RECORD` that it has, which may be from an earlier training than its latest."""
        first_record = getattr(self.network.observation_space, VIEW_RECORD, None)
        return self.current_view_record or self._episode_record or first_record

    @property
    def current_view_record(self) -> dict[str, Any] | None:
        """The `VIEW_RECORD` of the environment that it last learned in, or None if that is not known for certain.

        The record on its own observation space is that of its first environment, and stays when it moves to another.
        """
        began = self.attributes.get("start_time")  # of its latest call of `learn`
        if began is None:  # a bare policy
            return None
        if began == 0:  # it has never learned
            return getattr(self.network.observation_space, VIEW_RECORD, None)

        # A model in memory still has the environment, unless it was given a new one since.
        env = self.attributes.get("env")
        if env is not None and self.last_observations is not None and hasattr(env.observation_space, VIEW_RECORD):
            return getattr(env.observation_space, VIEW_RECORD)

        # `ScoreCallback` and the ends of episodes leave records, with the time at which they were made.
        for record in (self.attributes.get(VIEW_RECORD), self._episode_record):
            if record is not None and record.get("time", 0) >= began:
                return record
        if self.attributes.get("_num_timesteps_at_start") == 0:  # then `learn` began by dropping earlier episodes
            return self._episode_record
        return None

    @property
    def _episode_record(self) -> dict[str, Any] | None:
        episodes = self.attributes.get("ep_info_buffer")
        if not episodes:
            return None
        return episodes[-1].get(VIEW_RECORD)

    def network_for(self, sectors: int) -> Any:
        """Return its network, resized to this many sectors if it is a `PerSectorPolicy`."""
        if hasattr(self.network, "for_sectors"):
            return self.network.for_sectors(sectors)
        return self.network

    def error(self, problem: str) -> ValueError:
        return ValueError(f"policy: {self.label} {problem}")


def is_model_file(path: str | os.PathLike[str]) -> bool:
    """Return whether a path names a saved model. `model.save` adds no ".zip" to a name with a dot, like "lr_0.003"."""
    path = os.path.expanduser(path)
    if path.lower().endswith(".zip"):
        return not os.path.isdir(path)
    return os.path.isfile(path) and zipfile.is_zipfile(path)


def open_model(path: Path, label: str) -> OpenedModel:
    """Open a .zip. Only its network is rebuilt, which is done alike for every algorithm."""
    _check_archive(path)
    try:
        from stable_baselines3.common.save_util import load_from_zip_file

        attributes, weights, _ = load_from_zip_file(path, device="cpu")
    except ModuleNotFoundError as error:
        module = str(error.name).partition(".")[0]
        fix = "make it importable"
        if module in ("stable_baselines3", "sb3_contrib"):
            fix = f"pip install {module}"
        raise ModuleNotFoundError(f"policy: {str(path)!r} needs {module}; {fix}", name=error.name) from None
    needed = {"policy_class", "policy_kwargs", "observation_space", "action_space"}
    if attributes is None or not needed <= attributes.keys():
        raise ValueError(f"policy: {str(path)!r} names classes that cannot be found; load it yourself, and pass that")

    # Give the policy's class what its algorithm would have given it.
    policy_class = attributes["policy_class"]
    settings = dict(attributes["policy_kwargs"])
    if attributes.get("use_sde"):
        settings["use_sde"] = True
    if any("lr_schedule" in inspect.signature(base.__init__).parameters for base in policy_class.__mro__):
        settings["lr_schedule"] = lambda _: 0.0
    network = policy_class(attributes["observation_space"], attributes["action_space"], **settings)
    network.load_state_dict(weights["policy"])
    return OpenedModel(label, network, attributes, path)


def open_statistics(path: Path) -> Any:
    """Return the `VecNormalize` in a .pkl."""
    problem = f"{str(path)!r} is not a file that VecNormalize.save() wrote"
    try:
        statistics = pickle.loads(path.read_bytes())
    except (OSError, EOFError, pickle.UnpicklingError) as error:
        raise ValueError(f"{problem}: {error!s:.80}") from None
    if not hasattr(type(statistics), "normalize_obs"):
        raise ValueError(f"{problem}: {statistics!s:.80}")
    return statistics


def _check_archive(path: Path) -> None:
    if not path.is_file():
        raise ValueError(f"policy file {str(path)!r} not found; check the path")
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.namelist()
            is_whole = "data" in members and archive.testzip() is None
    except zipfile.BadZipFile:
        is_whole = False
    if not is_whole:
        raise ValueError(
            f"policy: {str(path)!r} is not a whole Stable-Baselines3 model; give a file that model.save() wrote"
        )
    if "policy.pth" not in members:
        raise ValueError(
            f"policy: {str(path)!r} holds no PyTorch weights, as when SBX saves a model; "
            "load it with the library that saved it, and pass the model"
        )
